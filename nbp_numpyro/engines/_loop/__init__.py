"""The sequential loop of the collapsed engine, in Numba. `_visit` has the mathematics."""

from ._handlers import factored_sweep, gated_sweep, general_sweep
from ._lists import buffer_shape
from ._native import call

__all__ = ["buffer_shape", "call", "factored_sweep", "gated_sweep", "general_sweep"]
