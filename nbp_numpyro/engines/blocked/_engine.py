"""The blocked engine: draw theta and the atoms, then every token's topic at once. Pure JAX."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from ...distributions import Stream, log_gamma
from .._by_token import ByToken
from .._engine import check_cells
from .._tokens import REPEAT, Assigned, Tokens, Weights, count_repeats, ranked, repeat_weights

# Tokens x topics in one chunk: what fits a CPU's cache, or keeps an accelerator busy.
_CHUNK_ENTRIES = {"cpu": 2**18, "accelerator": 2**26}


@dataclass(frozen=True)
class BlockedEngine(ByToken):
    """Appendix B of the paper. `coupled` is false where the model gives theta itself."""

    name = "blocked"
    needs_cpu = moves_blocks = False
    num_topics: int
    num_terms: int
    coupled: bool
    platform: str

    def describe(self, kept: str, is_factored: Callable[[], bool]) -> tuple[str, str]:
        return "blocked: draw theta and the atoms, then every token's topic", ""

    def check_size(self, layout: Any) -> None:
        remedy = "shard the documents over more devices, or use engine='collapsed'"
        check_cells(self.table_rows(layout), self.num_topics, remedy)

    def table_rows(self, tokens: Any) -> int:
        """The most rows of any table over topics that one device holds."""
        return max(len(tokens.lengths), self.num_terms)

    def step(self, stream: Stream, tokens: Any, topics: Array, weights: Weights) -> Assigned:
        theta_stream, phi_stream, token_stream = stream.split(3)
        theta, peaks = self.draw_theta(theta_stream, tokens, topics, weights, slice(None))
        phi = self.draw_phi(phi_stream, self.term_counts(tokens, topics), weights)
        repeat = repeat_weights(tokens, weights, slice(None), peaks)
        topics = self.assign(token_stream, tokens, topics, theta, phi.__getitem__, repeat)
        return self.summarise(tokens, topics, weights)

    def _tally(self, tokens: Tokens, rows: Array, size: int, topics: Array) -> Array:
        table = jnp.zeros((size, self.num_topics), jnp.int32)
        return table.at[rows, topics].add((tokens.valid & (topics != REPEAT)).astype(jnp.int32))

    def term_counts(self, tokens: Tokens, topics: Array) -> Array:
        """(term, topic)."""
        return self._tally(tokens, tokens.items, self.num_terms, topics)

    def draw_theta(
        self, stream: Stream, tokens: Tokens, topics: Array, weights: Weights, rows: Any
    ) -> tuple[Array, Array]:
        """(document, topic) Gamma(R + n, scale P), over the largest of its row, and that's log."""
        log_theta = weights.log_dispersion(rows)
        if self.coupled:
            counts = self._tally(tokens, tokens.documents, len(tokens.lengths), topics)
            log_theta = log_gamma(stream, jnp.exp(jnp.minimum(log_theta, 80.0)) + counts)
        log_scale = weights.log_scale[rows] if len(weights.log_scale) > 1 else weights.log_scale
        if log_scale.shape[1] > 1:
            log_theta, log_scale = log_theta + log_scale, jnp.zeros((1, 1))
        peaks = log_theta.max(1, keepdims=True)
        return jnp.exp(log_theta - peaks), (peaks + log_scale)[:, 0]

    def draw_phi(self, stream: Stream, term_counts: Array, weights: Weights) -> Array:
        """(term, topic) Dirichlet(eta + counts) columns."""
        eta = jnp.broadcast_to(jnp.exp(weights.log_eta)[:, None], term_counts.shape)
        if weights.own_eta is not None:
            eta = eta.at[:, : len(weights.own_eta)].set(jnp.exp(weights.own_eta).T)
        return jax.nn.softmax(log_gamma(stream, eta + term_counts), axis=0)

    def assign(
        self,
        stream: Stream,
        tokens: Tokens,
        topics: Array,
        theta: Array,
        likelihood: Callable[[Array], Array],
        repeat: Array | None = None,
    ) -> Array:
        """(token,) topics drawn in proportion to theta times `likelihood(items)`, in chunks.

        `repeat` is each token's weight for being a repeat instead.
        """
        entries = _CHUNK_ENTRIES["cpu" if self.platform == "cpu" else "accelerator"]
        size = len(topics)
        num_chunks = -(-size * self.num_topics // entries)
        chunk = -(-size // num_chunks)

        def chunked(array: Array) -> Array:
            padding = [(0, num_chunks * chunk - size)] + [(0, 0)] * (array.ndim - 1)
            return jnp.pad(array, padding).reshape(num_chunks, chunk, *array.shape[1:])

        def draw(arguments: tuple[Array, ...]) -> tuple[Array, Array]:
            documents, items, first, second = arguments
            return _categorical(theta[documents] * likelihood(items), first, second)

        if repeat is not None:
            stream, repeat_stream = stream.split()
        arguments = (tokens.documents, tokens.items, *stream.uniforms((size,)))
        drawn, totals = (x.ravel()[:size] for x in lax.map(draw, tuple(map(chunked, arguments))))
        drawn = jnp.where(drawn < 0, topics, drawn)
        if repeat is not None:
            uniform = repeat_stream.uniform((size,))
            drawn = jnp.where(uniform * totals < (1 - uniform) * repeat, REPEAT, drawn)
        return drawn.astype(topics.dtype)

    def summarise(self, tokens: Tokens, topics: Array, weights: Weights | None = None) -> Assigned:
        fresh, repeats = tokens.valid & (topics != REPEAT), None
        totals = jnp.zeros(self.num_topics, jnp.int32).at[topics].add(fresh.astype(jnp.int32))
        by_document = ranked(tokens.documents, topics, self.num_topics, fresh)
        by_term = ranked(topics, tokens.items, self.num_terms, fresh) if self.num_terms else None
        if weights is not None and weights.burstiness is not None:
            repeats = count_repeats(weights, tokens.documents, tokens.items, tokens.valid & ~fresh)
        return Assigned(topics, totals, by_document, by_term, repeats=repeats)


def _categorical(weights: Array, first: Array, second: Array) -> tuple[Array, Array]:
    """Draw a column for each row, by lane and then within the lane; -1 if all weights are 0.

    The rows' sums come second. Lane i holds columns i, i + lanes, ..., so that its sum is a sum of
    whole vectors.
    """
    rows, size = weights.shape
    lanes = min(size, 8 * max(1, round(math.sqrt(size) / 8 - 0.1)))
    table = jnp.pad(weights, ((0, 0), (0, -size % lanes))).reshape(rows, -1, lanes)
    sums = table.sum(1)
    lane = _invert(sums, first)
    within = _invert(
        jnp.take_along_axis(table, lane[:, None, None], 2, mode="clip")[..., 0], second
    )
    return jnp.where(lane < 0, -1, within * lanes + lane), sums.sum(1)


def _invert(weights: Array, uniform: Array) -> Array:
    """The inverse CDF of each row. Rounding never selects a weight of 0."""
    size = weights.shape[1]
    upper = jnp.triu(jnp.ones((size, size), weights.dtype))
    running = jnp.matmul(weights, upper, precision=lax.Precision.HIGHEST)
    starts_below = running - weights <= uniform[:, None] * running[:, -1:]
    return jnp.where(starts_below & (weights > 0), jnp.arange(size), -1).max(1)
