"""Theta and the atoms drawn, and then every token's topic at once, in pure JAX."""

from ._engine import BlockedEngine
from ._gaussian import GaussianEngine
from ._sharded import AXIS, REPLICATED, SHARDED, ShardedEngine, ShardedTokens, shard_width
