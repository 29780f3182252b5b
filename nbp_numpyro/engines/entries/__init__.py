"""Theta and phi drawn, and each non-zero count split among the topics, on a CPU."""

from ._engine import EntryEngine
from ._scaled import ScaledEngine
