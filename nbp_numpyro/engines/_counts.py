"""The result of a token step, as the tables of counts that the updates read."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jax import Array

from ..distributions import Stream
from ..program import Counts, Dense, Index, Seats, log_product, sum_by
from ._tokens import Assigned


class _OnCpu(Dense):
    """A table from the dense loop. That runs on a CPU, so Numba can draw its table counts."""

    def tables(self, stream: Stream, parts: Sequence[Array], index: Index, size: int) -> Array:
        from . import _loop

        r = jnp.exp(jnp.minimum(log_product(parts), 80.0)).astype(jnp.float32)
        (tables,) = _loop.call(
            _loop.table_counts,
            [jax.ShapeDtypeStruct(self.shape, jnp.int32)],
            stream.words(),
            self.counts,
            jnp.broadcast_to(r, self.shape),
        )
        return sum_by(tables, self.shape, index, size)


def topic_counts(assigned: Assigned, lengths: Array) -> Counts:
    """(document, topic)."""
    table, totals = assigned.by_document, assigned.topic_totals
    if not isinstance(table, tuple):
        return _OnCpu(table)
    margins = (jnp.asarray(lengths)[:, None], totals[None])
    return Seats((len(lengths), len(totals)), table[:2], table[2], margins)


def term_counts(assigned: Assigned, num_terms: int) -> Counts:
    """(topic, term)."""
    table, totals = assigned.by_term, assigned.topic_totals
    if not isinstance(table, tuple):
        return _OnCpu(table)
    return Seats((len(totals), num_terms), table[:2], table[2], (totals[:, None],))
