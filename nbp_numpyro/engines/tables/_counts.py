"""The result of a token step, as the tables of counts that the updates read."""

from collections.abc import Sequence
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._native.calls import Handler, call
from ...distributions import Stream
from ...program import (
    Bursts,
    Counts,
    Dense,
    Index,
    Large,
    Piece,
    Seats,
    log_product,
    sum_by,
    with_rank,
)
from .._tokens import Assigned, InDocumentOrder
from . import _crt
from ._rising import REMEMBERED, log_risings

_MOST_COLUMNS = 4096  # whose histograms fit the cache


class OnCpu(Dense):
    """A table from a compiled loop. That runs on a CPU, so Numba can do the work on its cells."""

    def tables(self, stream: Stream, parts: Sequence[Array], index: Index, size: int) -> Array:
        shape, counts = self.shape, self.counts.astype(jnp.int32)
        if len(shape) == 2 and _is_by_column(parts, index) and shape[1] <= _MOST_COLUMNS:
            return _pooled(_crt.column_tables, stream, parts, index, size, shape, counts)
        r = jnp.exp(jnp.minimum(log_product(parts), 80.0)).astype(jnp.float32)
        (tables,) = call(
            _crt.table_counts,
            [jax.ShapeDtypeStruct(self.shape, jnp.int32)],
            stream.words(),
            counts,
            jnp.broadcast_to(r, self.shape),
        )
        return sum_by(tables, self.shape, index, size)

    def log_rising(self, parts: Sequence[Array]) -> Piece:
        log_r = with_rank(log_product(parts), 2)
        is_shared = len(self.shape) == 2 and log_r.size * REMEMBERED <= self.counts.size
        if not is_shared or log_r.dtype != jnp.float32:
            return super().log_rising(parts)
        return Piece(_shared_log_rising(log_r, self.counts))


class _Tallied(Large, OnCpu):
    """A table from the step by entry."""


@dataclass(frozen=True)
class _Ordered(Seats):
    """(document, topic) from the sparse loop."""

    tokens: tuple = ()  # their topics, and the documents' lengths

    def tables(self, stream: Stream, parts: Sequence[Array], index: Index, size: int) -> Array:
        if not _is_by_column(parts, index):
            return super().tables(stream, parts, index, size)
        return _pooled(_crt.topic_tables, stream, parts, index, size, self.shape, *self.tokens)


def _is_by_column(parts: Sequence[Array], index: Index) -> bool:
    return all(len(with_rank(each, 2)) == 1 for each in (*parts, index))


def _pooled(
    handler: Handler,
    stream: Stream,
    parts: Sequence[Array],
    index: Index,
    size: int,
    shape: tuple,
    *counts: Array,
) -> Array:
    row = (1, shape[1])
    r = jnp.broadcast_to(jnp.exp(jnp.minimum(log_product(parts), 80.0)), row).astype(jnp.float32)
    results = [jax.ShapeDtypeStruct(row, jnp.int32)]
    (tables,) = call(handler, results, stream.words(), counts[0], r, *counts[1:])
    return sum_by(tables, row, index, size)


@jax.custom_jvp
def _shared_log_rising(log_r: Array, counts: Array) -> Array:
    """`log_rising`, for a `log_r` that is much smaller than the table."""
    places = np.broadcast_to(
        np.arange(log_r.size, dtype=np.int32).reshape(log_r.shape), counts.shape
    )
    shape = jax.ShapeDtypeStruct(counts.shape, jnp.float32)
    starts, offsets = jnp.asarray(places[:, 0]), jnp.asarray(places[0])
    return call(log_risings, [shape], counts, log_r, starts, offsets)[0]


@_shared_log_rising.defjvp
def _with_gradient(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    table = Dense(primals[1])
    return jax.jvp(lambda log_r: table.log_rising([log_r]).values, primals[:1], tangents[:1])


def topic_counts(assigned: Assigned, lengths: Array) -> Counts:
    """(document, topic)."""
    table, totals = assigned.by_document, assigned.topic_totals
    if not isinstance(table, tuple):
        return _Tallied(table) if assigned.is_tallied else OnCpu(table)
    fresh = lengths if assigned.repeats is None else lengths - assigned.repeats.by_document
    margins = (jnp.asarray(fresh)[:, None], totals[None])
    seats = (len(lengths), len(totals)), table[:2], table[2], margins
    if isinstance(table, InDocumentOrder):
        return _Ordered(*seats, (table.topics, jnp.asarray(lengths, jnp.int32)))
    return Seats(*seats)


def term_counts(assigned: Assigned, num_terms: int, whole: bool = False) -> Counts:
    """(topic, term). Only if `whole` has its density the terms that depend on no site."""
    table, totals = assigned.by_term, assigned.topic_totals
    if not isinstance(table, tuple):
        return _Tallied(table) if assigned.is_tallied and not whole else OnCpu(table)
    return Seats((len(totals), num_terms), table[:2], table[2], (totals[:, None],))


def bursts(assigned: Assigned, lengths: Array, num_terms: int) -> Bursts:
    """(document, 1) or (1, term), as the burstiness is."""
    assert assigned.repeats is not None
    by_document, by_term = assigned.repeats
    if by_term is None:
        return Bursts(jnp.asarray(lengths)[:, None], (lengths - by_document)[:, None])
    terms = np.arange(num_terms, dtype=np.int32)[None]
    fresh = term_counts(assigned, num_terms).sum_by(terms, num_terms)[None]
    return Bursts(fresh + by_term, fresh)
