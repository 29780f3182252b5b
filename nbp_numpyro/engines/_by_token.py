"""What the engines share whose state is each token's topic."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import NDArray

from ..distributions import Stream
from ..program import pick
from ..zoo import Data
from ._engine import Guess
from ._tokens import Tokens, Weights, tokens_of


class ByToken:
    """`Engine` says what each method does."""

    def num_listed(self, data: Any) -> int:
        return data.num_tokens

    def check_size(self, layout: Any) -> None:
        pass

    def read(self, data: Data) -> Any:
        return self.layout(tokens_of(data))

    def layout(self, tokens: Tokens) -> Any:
        return tokens

    def start(self, stream: Stream, tokens: Any, weights: Weights) -> Array:
        return _initial_topics(stream, tokens.documents, weights)

    def starter(self, tokens: Any, guess: Guess) -> Callable[[np.random.Generator], NDArray]:
        return guess.topics

    def state_of(self, tokens: Tokens, topics: Array) -> Array:
        return topics

    def topics_of(self, stream: Stream, tokens: Tokens, state: Array, weights: Weights) -> Array:
        return state


def _initial_topics(stream: Stream, documents: Array, weights: Weights) -> Array:
    parts = [part for part in (weights.log_topic, weights.cell) if part is not None]

    def closed(topics: Array) -> Array:
        picked = (pick(part, (documents, topics)) for part in parts)
        return jnp.stack([~p if p.dtype == bool else p == -jnp.inf for p in picked]).any(0)

    def redraw(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        attempt, topics, waiting = carry
        bits = stream.branch(attempt).bits(topics.shape)[0]
        drawn = (bits % weights.log_topic.size).astype(jnp.int32)
        return attempt + 1, jnp.where(waiting, drawn, topics), waiting & closed(drawn)

    start = (jnp.int32(0), jnp.zeros(documents.shape, jnp.int32), jnp.ones(documents.shape, bool))
    limit = 50 * weights.log_topic.size
    return lax.while_loop(lambda c: c[2].any() & (c[0] < limit), redraw, start)[1].astype(jnp.int16)
