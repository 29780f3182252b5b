"""What every update of a sweep looks like."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self

from jax import Array

from ..distributions import Stream
from ..engines import Weights
from ..program import Term, Values
from ._context import Changes, Context
from ._uses import Use


class Moved(NamedTuple):
    """What an update returns.

    Attributes
    ----------
    changes
        New values of sites, on their free scales.
    tuning
        What the update keeps for its next turn. It may change only during the warm-up.
    info
        Scalars that tell what it did: those that it `reports`, and perhaps "diverging".
    """

    changes: Changes
    tuning: Any = ()
    info: Mapping[str, Any] = {}


class Step(NamedTuple):
    """One row of `explain`: a `site`, its `update` in words, and the `reason` for a slow path."""

    site: str
    update: str
    reason: str = ""


class Stage:
    """One part of a sweep: an exact `Update`, or an aid to the warm-up."""

    tunes_slowly: ClassVar[bool] = False  # whether it needs a long warm-up, planned in advance
    is_conjugate: ClassVar[bool] = False  # whether it draws from counts, and weighs no density
    weighs_cells: ClassVar[bool] = False  # whether by `cell_density`, which needs no 64 bits
    holds_units: ClassVar[bool] = False  # whether its sites may be layers of units above topics

    @property
    def sites(self) -> tuple[str, ...]:
        """The latent sites that need no other update. An extra move has none."""
        return ()

    @property
    def moves(self) -> tuple[str, ...]:
        """All the sites that it may change."""
        return self.sites

    def steps(self) -> list[Step]:
        """Its rows in `explain`."""
        return [Step(", ".join(self.moves), type(self).__name__)]

    def init(self, context: Context) -> Any:
        """What it tunes in warm-up."""
        return ()

    def reports(self, context: Context) -> tuple[str, ...]:
        """The names in its `info`, such as "acceptance_rate". "diverging" need not be listed."""
        return ()

    def brief(self) -> Self:
        """The same with any long loop cut short, for a test of many chains at once."""
        return self

    def __call__(self, stream: Stream, context: Context, tuning: Any) -> Moved:
        raise NotImplementedError(f"{type(self).__name__} needs a __call__ that returns a Moved.")


class Update(Stage):
    """A move that by itself leaves the posterior of the sites, given the counts, unchanged.

    It draws any auxiliary variables afresh and redraws all that it integrates out, so updates
    compose in any order. A subclass states its `sites`, and has
    `__call__(stream, context, tuning)` return a `Moved`. `stream.key()` is a JAX key.
    """


class TokenMove(Update):
    """An extra move of the tokens' topics, and of sites with them, before the token step.

    A plan leaves it out where the engine cannot move blocks of tokens.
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

    def __call__(self, stream: Stream, context: Context, tuning: Any) -> Moved:
        return Moved({}, tuning)


@dataclass(frozen=True, eq=False)
class Conjugate(Update):
    """A draw of one site from its full conditional."""

    is_conjugate = True
    prior: Term
    uses: tuple[Use, ...]

    @property
    def sites(self) -> tuple[str, ...]:
        return (self.prior.name,)
