"""The collapsed engine for few topics, which keeps whole tables of counts."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from ..._native.calls import call
from ..._native.rows import row_width
from ...distributions import Stream
from .._tokens import REPEAT, Assigned, Weights, count_repeats
from ._base import Collapsed
from .loops import dense_sweep

_LARGEST_WEIGHT = 75.0  # a log, which keeps the loop's weights and their sum inside float32


@dataclass(frozen=True)
class DenseEngine(Collapsed):
    def step(self, stream: Stream, tokens: Any, topics: Array, weights: Weights) -> Assigned:
        size, lengths = self.num_topics, jnp.asarray(tokens.lengths, jnp.int32)
        width = row_width(size)

        def widened(table: Array, fill: float = 0.0) -> Array:
            padding = ((0, 0), (0, width - size))
            return jnp.pad(table.astype(jnp.float32), padding, constant_values=fill)

        eta = weights.eta_table(self.num_terms)
        eta_sums = eta.sum(0, keepdims=True) * (self.num_terms / len(eta))
        eta_sums = jnp.where(eta_sums > 0, eta_sums, 1.0)
        # The loop divides by a topic's total before it multiplies by the term's count.
        largest = _LARGEST_WEIGHT + jnp.minimum(jnp.log(eta_sums.min()), 0.0)
        slope, base, log_factor = self._slope_and_base(lengths, weights, largest)
        by_document, by_term = (
            (jnp.zeros(0),) * 2 if weights.burstiness is None else weights.log_repeat()
        )
        log_repeat = (by_document + log_factor if by_term.size else by_document, by_term)
        shapes = ((width,), (len(lengths), width), (self.num_terms, width))
        topics, totals, by_document, by_term = call(
            dense_sweep(width),
            [
                jax.ShapeDtypeStruct(topics.shape, jnp.int16),
                *(jax.ShapeDtypeStruct(shape, jnp.int32) for shape in shapes),
            ],
            stream.words(),
            lengths,
            jnp.asarray(tokens.items, jnp.int32),
            topics.astype(jnp.int16),
            slope.astype(jnp.float32),
            base.astype(jnp.float32),
            widened(eta),
            widened(eta_sums, 1.0),
            *(part.astype(jnp.float32) for part in log_repeat),
        )
        assigned = Assigned(topics, totals[:size], by_document[:, :size], by_term[:, :size].T)
        if weights.burstiness is None:
            return assigned
        repeats = count_repeats(weights, tokens.documents, tokens.items, topics == REPEAT)
        return assigned._replace(
            repeats=repeats._replace(by_document=lengths - by_document.sum(1, dtype=jnp.int32))
        )

    def _slope_and_base(
        self, lengths: Array, weights: Weights, largest: Array
    ) -> tuple[Array, Array, Array]:
        """(document, topic) scale and R scale, over the largest scale and times a factor.

        The log of each document's factor comes last.
        """
        log_scale = weights.log_scale
        log_scale = log_scale - log_scale.max(1, keepdims=True) if log_scale.shape[1] > 1 else 0.0
        log_base = weights.log_dispersion() + log_scale
        others = jnp.maximum(lengths[:, None] - 1, 0) * self.coupled
        peak = jnp.maximum(log_base.max(1, keepdims=True), jnp.log(others))
        peak = jnp.where(peak > -jnp.inf, peak, 0.0)
        slope = jnp.where(others > 0, jnp.exp(log_scale - peak + largest), 0.0)
        base = jnp.exp(log_base - peak + largest)
        return jnp.broadcast_to(slope, base.shape), base, largest - peak[:, 0]
