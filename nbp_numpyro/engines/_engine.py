"""What every engine offers. Nothing outside this folder asks which one it has."""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
from jax import Array
from numpy.typing import NDArray

from ..distributions import Stream
from ._tokens import Assigned, Tokens, Weights


class Guess(Protocol):
    """Topics from which a chain may start, in the two forms that engines take."""

    def topics(self, rng: np.random.Generator) -> NDArray:
        """(token,) a draw of each token's topic; -1 where none can take it."""

    def tables(self) -> list[NDArray]:
        """(document, topic) theta and (term, topic) phi, from which `topics` draws.

        Last come the (document, topic) chances that a lone token goes to a spare topic instead.
        """


class Engine(Protocol):
    """A token step, which redraws the topics of all tokens given `Weights`.

    It holds the data in a *layout* of its own, which has the documents' `lengths`. Its *state* is
    one array: each token's topic, or tables of counts.
    """

    @property
    def name(self) -> str:
        """The `engine=` that asks for it, which a saved fit records."""

    @property
    def num_topics(self) -> int: ...

    @property
    def num_terms(self) -> int: ...

    @property
    def coupled(self) -> bool:
        """False where the model gives theta itself, so that counts do not inform it."""

    @property
    def needs_cpu(self) -> bool:
        """Whether its step is a compiled loop, and not pure JAX."""

    @property
    def moves_blocks(self) -> bool:
        """Whether `move_blocks` can change its state."""

    def describe(self, kept: str, is_factored: Callable[[], bool]) -> tuple[str, str]:
        """For `explain`: what a step does, and the reason for any slow path.

        `kept` names those of theta and phi that other sites read.
        """

    def num_listed(self, data: Any, /) -> int:
        """The tokens or entries that `read` lists, which its memory follows."""

    def check_size(self, layout: Any) -> None:
        """Refuse data whose tables it could not index."""

    def read(self, data: Any, /) -> Any:
        """The layout of a layer's data."""

    def layout(self, tokens: Tokens) -> Any:
        """The same from tokens, which may be traced."""

    def start(self, stream: Stream, layout: Any, weights: Weights, /) -> Array:
        """A state that is uniform over the topics that the model opens to each document."""

    def starter(self, layout: Any, guess: Guess, /) -> Callable[[np.random.Generator], NDArray]:
        """A function that draws a state given a guess. Where that is negative, it has none."""

    def step(self, stream: Stream, layout: Any, state: Array, weights: Weights, /) -> Assigned:
        """The next state, and its tables of counts."""

    def state_of(self, tokens: Tokens, topics: Array) -> Array:
        """The state in which the tokens have these (token,) topics."""

    def topics_of(self, stream: Stream, tokens: Tokens, state: Array, weights: Weights, /) -> Array:
        """(token,) topics that have the posterior's law if `state` has."""


def check_cells(rows: int, num_topics: int, remedy: str) -> None:
    """The cells of a table are numbered in 32 bits."""
    if rows * num_topics >= 2**31:
        raise ValueError(
            f"The sampler cannot index {rows:,} x {num_topics:,} cells. Lower num_topics, {remedy}."
        )
