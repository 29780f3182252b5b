"""From a program to an exact sampler: the plan, its rules, the start and the sweep."""

from importlib import import_module
from typing import Any

from ..engines import connect_hosts
from ..program import UnsupportedModelError, initial_sites
from ._explain import explain
from ._kernel import NBGibbs
from ._plan import rule_names, rules_named
from ._preflight import check_start, require_tokens
from ._sampler import Inputs, NBGibbsState, Sampler
from ._searching import dealer, with_tokens
from ._start import LEARNED_ETA, Start, resolve_start
from ._weights import weights_of
from .rules import Nuts

__all__ = ["NBGibbs", "Start", "UnsupportedModelError", "check", "connect_hosts", "explain"]


def __getattr__(name: str) -> Any:
    # 0.1.0 exported `check` from here. Its folder imports this one, so it loads on first use.
    if name == "check":
        return import_module("nbp_numpyro.checking").check
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
