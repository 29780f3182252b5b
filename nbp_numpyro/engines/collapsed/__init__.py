"""Theta and phi integrated out, and one token redrawn at a time, on a CPU."""

from ._blocks import move_blocks
from ._dense import DenseEngine
from ._sparse import CollapsedEngine
