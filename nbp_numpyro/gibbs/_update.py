"""What every update of a sweep looks like."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from jax import Array

from ..distributions._bits import Stream
from ._counts import Counts
from ._index import Index
from ._product import Factor, Product
from ._terms import Term
from ._values import Values

Changes = dict[str, Array]


class Context(NamedTuple):
    """All that an update conditions on, and how far the chain has come."""

    values: Values
    counts: Mapping[str, Counts]
    sweep: Array
    num_warmup: int


class Step(NamedTuple):
    """One row of `explain`."""

    site: str
    update: str
    reason: str = ""


class Update:
    """A move that by itself leaves the posterior of the sites, given the counts, unchanged.

    It draws any auxiliary variables afresh and redraws all that it integrates out, so updates
    compose in any order.
    """

    def steps(self) -> list[Step]:
        raise NotImplementedError

    def init(self, context: Context) -> Any:
        """What the update tunes in warm-up."""
        return ()

    def __call__(self, stream: Stream, context: Context, tuning: Any) -> tuple[Changes, Any]:
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class Use:
    """A site's one appearance in a term: the argument `role` is `factor` times `rest`."""

    term: Term
    role: str
    factor: Factor
    rest: Product

    @property
    def by(self) -> tuple[Index, int]:
        """The index and size with which to sum over the entries that share the site."""
        return self.factor.index, math.prod(self.factor.node.shape)
