"""From a model to an exact sampler: trace, plan, and sweep."""

from ._check import check
from ._explain import explain
from ._hosts import connect_hosts
from ._kernel import NBGibbs
from ._program import UnsupportedModelError
from ._start import Start

__all__ = ["NBGibbs", "Start", "UnsupportedModelError", "check", "connect_hosts", "explain"]
