"""The collapsed engine for many topics, which lists those that each document uses."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._native.calls import Handler, call
from ...distributions import Stream
from ...program import as_log
from .._tokens import REPEAT, Assigned, InDocumentOrder, Tokens, Weights, count_repeats, is_factored
from . import loops
from ._base import Collapsed


class TermOrder(NamedTuple):
    """Tokens, with the order in which the loop visits them."""

    lengths: Any  # (document,)
    documents: Any  # (token,) in document order
    term_starts: Any  # (term + 1,)
    places: Any  # (token,) by term: the token's place in document order
    documents_by_term: Any
    terms_by_term: Any

    @property
    def items(self) -> Array:
        """(token,) terms in document order."""
        return jnp.zeros_like(self.terms_by_term).at[self.places].set(self.terms_by_term)


@dataclass(frozen=True)
class CollapsedEngine(Collapsed):
    def describe(self, kept: str, is_factored: Callable[[], bool]) -> tuple[str, str]:
        if kept or is_factored():
            return super().describe(kept, is_factored)
        reason = "the dispersion or the probability is not a document's part times a topic's part"
        return "collapsed, by the slower general path", reason

    def layout(self, tokens: Tokens) -> TermOrder:
        """The tokens as `step` takes them. NumPy arrays stay NumPy, and traced ones traced."""
        xp: Any = np if isinstance(tokens.items, np.ndarray) else jnp
        valid = xp.arange(len(tokens.items), dtype=xp.int32) < tokens.lengths.sum()
        terms = xp.where(valid, tokens.items, self.num_terms)
        places = xp.argsort(terms, stable=True).astype(xp.int32)
        terms = terms[places]
        starts = xp.searchsorted(terms, xp.arange(self.num_terms + 1, dtype=terms.dtype))
        return TermOrder(
            *tokens[:2], starts.astype(xp.int32), places, tokens.documents[places], terms
        )

    def step(self, stream: Stream, tokens: Any, topics: Array, weights: Weights) -> Assigned:
        extra, repeats, log_repeat = self.num_topics, None, (jnp.zeros(0),) * 2
        seen = weights
        if is_bursty := weights.burstiness is not None:
            # The loop keeps the repeats in one more topic, which has no weight of its own.
            topics = jnp.where(topics == REPEAT, extra, topics)
            seen, log_repeat = _with_closed_topic(weights), weights.log_repeat()
        topics, totals, term_topics, term_ranks = self._visit(
            stream, tokens, topics, seen, log_repeat
        )
        if is_bursty:
            topics, flags = jnp.where(topics == extra, REPEAT, topics), term_topics == extra
            term_topics, term_ranks = (
                jnp.where(flags, 0, term_topics),
                jnp.where(flags, -1, term_ranks),
            )
            repeats = count_repeats(weights, tokens.documents_by_term, tokens.terms_by_term, flags)
        shape, lengths = (
            jax.ShapeDtypeStruct(topics.shape, jnp.int32),
            jnp.asarray(tokens.lengths, jnp.int32),
        )
        (ranks,) = call(loops.document_ranks, [shape], lengths, topics)
        columns = jnp.maximum(topics, 0).astype(jnp.int32)
        by_document = InDocumentOrder(tokens.documents, columns, ranks, topics)
        by_term = (term_topics, tokens.terms_by_term, term_ranks)
        return Assigned(topics, totals[:extra], by_document, by_term, repeats=repeats)

    def _visit(
        self, stream: Stream, tokens: Any, topics: Array, weights: Weights, log_repeat: tuple
    ) -> list[Array]:
        """The topics, their totals, and by term the tokens' topics and ranks."""
        num_documents, size, width = len(tokens.lengths), len(topics), weights.log_topic.size
        loop, prior = _loop_and_prior(weights)
        results = [
            ((size,), jnp.int16),
            ((width,), jnp.int32),
            *[((size,), jnp.int32)] * 2,
            (loops.buffer_shape(num_documents, size, width), jnp.int32),
        ]
        integers = (tokens.lengths, tokens.term_starts, tokens.places, tokens.documents_by_term)
        return call(
            loop,
            [jax.ShapeDtypeStruct(*each) for each in results],
            stream.words(),
            *(jnp.asarray(array, jnp.int32) for array in integers),
            weights.log_eta.astype(jnp.float32),
            jnp.asarray(() if weights.own_eta is None else weights.own_eta, jnp.float32),
            topics.astype(jnp.int16),
            jnp.int32(self.coupled),
            *(part.astype(jnp.float32) for part in log_repeat),
            *prior,
        )[:-1]


def _with_closed_topic(weights: Weights) -> Weights:
    def widened(table: Any, fill: Any) -> Array:
        return jnp.pad(table, ((0, 0), (0, 1)), constant_values=fill)

    cell, log_scale = weights.cell, weights.log_scale
    # A scale that all of a document's topics share cancels.
    relative = log_scale if log_scale.shape[1] > 1 else jnp.zeros(weights.log_topic.shape)
    return weights._replace(
        log_topic=widened(weights.log_topic, -jnp.inf),
        cell=None if cell is None else widened(cell, 0),
        log_scale=widened(relative, -jnp.inf),
    )


def _loop_and_prior(weights: Weights) -> tuple[Handler, list[Array]]:
    """The quickest loop that the weights allow, with its log a, log r, log p, cell and scale."""
    log_document, log_topic, cell, log_scale, *_ = weights
    # Only ratios between a document's topics matter.
    log_scale = (
        log_scale - log_scale.max(1, keepdims=True) if log_scale.shape[1] > 1 else jnp.zeros((1, 1))
    )
    log_p = jnp.broadcast_to(log_scale if len(log_scale) == 1 else 0.0, log_topic.shape)
    peak = jnp.maximum(log_topic.max(), -80.0)
    prior = [x.astype(jnp.float32) for x in (log_document + peak, log_topic - peak, log_p)]
    if is_factored(weights):
        return loops.factored_sweep, prior
    if len(log_scale) == 1 and cell.dtype == bool:
        return loops.gated_sweep, [*prior, cell]
    shape = (log_document.size, log_topic.size)
    log_scale = jnp.broadcast_to(log_scale if len(log_scale) > 1 else 0.0, shape)
    log_cell = log_scale if cell is None else log_scale + as_log(cell)
    tables = (jnp.exp(jnp.minimum(x, 60.0)).astype(jnp.float32) for x in (log_cell, log_scale))
    return loops.general_sweep, [*prior, *tables]
