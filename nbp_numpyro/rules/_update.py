"""What every update of a sweep looks like."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

from jax import Array

from ..distributions import Stream
from ..engines import Weights
from ..program import Counts, Term, Values
from ._uses import Use

Changes = dict[str, Array]


class Context(NamedTuple):
    """All that an update conditions on, and how far the chain has come."""

    values: Values
    counts: Mapping[str, Counts]
    sweep: Array
    num_warmup: Any  # an int for an update that `tunes_slowly`, and otherwise perhaps traced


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

    tunes_slowly: ClassVar[bool] = False  # whether it needs a long warm-up, planned in advance

    @property
    def sites(self) -> tuple[str, ...]:
        """The latent sites that need no other update. An extra move has none."""
        return ()

    def steps(self) -> list[Step]:
        raise NotImplementedError

    def init(self, context: Context) -> Any:
        """What the update tunes in warm-up."""
        return ()

    def __call__(self, stream: Stream, context: Context, tuning: Any) -> tuple[Changes, Any]:
        raise NotImplementedError


class TokenMove(Update):
    """An extra move of the tokens' topics, and of sites with them, before the token step.

    It needs the collapsed engine. A plan for another engine leaves it out.
    """

    def move(
        self,
        stream: Stream,
        values: Values,
        engine: Any,
        tokens: Any,
        topics: Array,
        weights: Weights,
    ) -> tuple[Changes, Array]:
        raise NotImplementedError

    def __call__(self, stream: Stream, context: Context, tuning: Any) -> tuple[Changes, Any]:
        return {}, tuning


@dataclass(frozen=True, eq=False)
class Conjugate(Update):
    """A draw of one site from its full conditional."""

    prior: Term
    uses: tuple[Use, ...]

    @property
    def sites(self) -> tuple[str, ...]:
        return (self.prior.name,)
