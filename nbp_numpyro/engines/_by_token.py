"""What the engines share whose state is each token's topic."""

from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from ..distributions import Stream
from ..program import pick
from ..zoo import Data
from ._tokens import Tokens, Weights, tokens_of


class ByToken:
    """`EntryEngine` has the same methods, for its own state."""

    def read(self, data: Data) -> Any:
        """The data as `step` takes them."""
        return self.layout(tokens_of(data))

    def layout(self, tokens: Tokens) -> Any:
        """The same from tokens, which may be traced."""
        return tokens

    def start(self, stream: Stream, tokens: Any, weights: Weights) -> Array:
        """A state that is uniform over the topics that the model opens to each document."""
        return _initial_topics(stream, tokens.documents, weights)

    def state_of(self, tokens: Tokens, topics: Array) -> Array:
        """The state in which the tokens have these (token,) topics."""
        return topics

    def topics_of(self, stream: Stream, tokens: Tokens, state: Array, weights: Weights) -> Array:
        """(token,) topics that have the posterior's law if `state` has."""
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
