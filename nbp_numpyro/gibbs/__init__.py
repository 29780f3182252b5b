"""From a program to an exact sampler: the plan, the sweep, the kernel and `explain`."""

from ._explain import explain
from ._kernel import NBGibbs
from ._plan import RULES, rule_names, rules_named
from ._preflight import check_start, require_tokens
from ._sampler import Sampler
from ._state import Inputs, NBGibbsState

__all__ = ["NBGibbs", "explain"]
