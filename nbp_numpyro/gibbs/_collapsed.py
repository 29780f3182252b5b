"""The collapsed engine: theta and phi integrated out, one token at a time, on a CPU."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..distributions._bits import Stream
from . import _loops, _native
from ._tokens import Assigned, Tokens, Weights, is_factored


class TermOrder(NamedTuple):
    """Tokens, with the order in which the loop visits them."""

    lengths: Any  # (document,)
    documents: Any  # (token,) in document order
    term_starts: Any  # (term + 1,)
    places: Any  # (token,) by term: the token's place in document order
    documents_by_term: Any
    terms_by_term: Any


@dataclass(frozen=True)
class CollapsedEngine:
    name = "collapsed"
    num_topics: int
    num_terms: int
    coupled: bool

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
        num_documents, size = len(tokens.lengths), len(topics)
        # A document's part of P cancels, and so does the largest entry of each row.
        log_scale = weights.log_scale if weights.log_scale.shape[1] > 1 else jnp.zeros((1, 1))
        log_scale -= log_scale.max(1, keepdims=True)
        log_scale = jnp.broadcast_to(log_scale, (len(log_scale), self.num_topics))
        if is_factored(weights):
            loop, prior = (
                _loops.factored_sweep,
                [weights.log_document, weights.log_topic, log_scale],
            )
            capacity = num_documents + min(size, num_documents * self.num_topics) + 1
            scratch = [((capacity, 2), jnp.int32)]
        else:
            loop, prior = _loops.general_sweep, [_dispersion(weights), jnp.exp(log_scale)]
            cells = num_documents * self.num_topics + 1
            scratch = [((2, cells), jnp.int32), ((cells,), jnp.float32)]
        by_token = [((size,), dtype) for dtype in (jnp.int32, jnp.int16, jnp.int32)]
        results = [((size,), jnp.int16), ((self.num_topics,), jnp.int32), *by_token, *scratch]
        integers = (tokens.lengths, tokens.term_starts, tokens.places, tokens.documents_by_term)
        topics, totals, document_rank, term_topics, term_rank, *_ = _native.call(
            loop,
            [jax.ShapeDtypeStruct(*each) for each in results],
            stream.words(),
            *(jnp.asarray(array, jnp.int32) for array in integers),
            weights.log_eta.astype(jnp.float32),
            topics.astype(jnp.int16),
            jnp.int32(self.coupled),
            *(array.astype(jnp.float32) for array in prior),
        )
        by_document = (tokens.documents, topics.astype(jnp.int32), document_rank)
        by_term = (term_topics.astype(jnp.int32), tokens.terms_by_term, term_rank)
        return Assigned(topics, totals, by_document, by_term)


def _dispersion(weights: Weights) -> Array:
    """(document, topic) R, with every open topic above 0 so that a row's size is stable."""
    log_r = weights.log_dispersion()
    return jnp.where(log_r > -jnp.inf, jnp.exp(jnp.clip(log_r, -60.0, 60.0)), 0.0)
