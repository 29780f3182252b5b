"""Tables of counts, with the few sums over them that every update needs."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ...distributions import Stream, opens_table, table_counts
from ._index import Index, Shape, log_product, pick, pick_index, sum_by, with_rank

# Observed counts are listed one customer at a time while that is at most this many an entry.
_CUSTOMERS_PER_ENTRY = 50
SUM_ROW = 512
_FIRST_FACTORS = 4


def _steady_sum(values: Array) -> Array:
    """A sum in rows of a fixed length. XLA splits a long sum by thread, which changes rounding."""
    while values.size > SUM_ROW:
        values = jnp.pad(values.ravel(), (0, -values.size % SUM_ROW)).reshape(-1, SUM_ROW).sum(1)
    return values.sum()


class Piece(NamedTuple):
    """Summands of a log density: one for each of `positions`, or broadcast to `shape`."""

    values: Array
    shape: Shape = ()
    positions: Sequence[Any] | None = None

    def sum_by(self, index: Index, size: int) -> Array:
        if self.positions is None:
            shape = self.shape or self.values.shape
            return sum_by(self.values, shape, with_rank(index, len(shape)), size)
        if index.size == 1:
            return (
                jnp.zeros(size, self.values.dtype)
                .at[index.reshape(())]
                .set(_steady_sum(self.values))
            )
        return jax.ops.segment_sum(self.values, pick_index(index, self.positions), size)

    def total(self) -> Array:
        repeats = math.prod(self.shape) // self.values.size if self.shape else 1
        return _steady_sum(self.values) * repeats


def log_rising(log_r: Array, n: Array) -> Array:
    """log Gamma(r + n) - log Gamma(r) for whole n, accurate in float32 for r both tiny and huge.

    The first factors are multiplied out, and Stirling's series gives the rest. XLA does not
    vectorise its own log-gamma function.
    """
    n = jnp.asarray(n, float)
    log_r = jnp.where(n > 0, log_r, 0.0)
    r = jnp.exp(jnp.minimum(log_r, 40.0))  # The gradient needs 1 / r^2.
    x, rest = r + _FIRST_FACTORS, jnp.maximum(n - _FIRST_FACTORS, 0)
    near, far = 1 / x, 1 / (x + rest)
    first = math.prod(jnp.where(n > i, (r + i) * near, 1.0) for i in range(1, _FIRST_FACTORS))
    logs = log_r + (n - 1) * (jnp.log(x) + jnp.maximum(log_r - 40, 0)) + jnp.log(first)
    logs += (x + rest - 0.5) * jnp.log1p(rest * near) - rest
    logs += (far - near) / 12 - (far**3 - near**3) / 360 + (far**5 - near**5) / 1260
    return jnp.where(n > 0, logs, 0.0)


@dataclass(frozen=True)
class Seats:
    """A sparse table as a list of customers, so that its cost follows the tokens.

    `positions` holds each customer's cell, one (customer,) array for each axis, and `seated` how
    many came to that cell before it, or -1 for padding. `margins[axis]` is the table summed over
    all other axes.
    """

    shape: Shape
    positions: tuple[Any, ...]
    seated: Any
    margins: tuple[Any, ...] = ()

    def _at(self, parts: Sequence[Array]) -> Array:
        picked = [pick(with_rank(part, len(self.shape)), self.positions) for part in parts]
        return log_product(picked)

    def _product_at(self, parts: Sequence[Array]) -> Array:
        """The product itself, exponentiated before it is spread if that is the less work."""
        shape = np.broadcast_shapes((1,) * len(self.shape), *(part.shape for part in parts))
        if math.prod(shape) >= self.seated.size:
            return jnp.exp(jnp.minimum(self._at(parts), 80.0))
        return pick(jnp.exp(jnp.minimum(log_product(parts), 80.0)).reshape(shape), self.positions)

    def _listed(self, values: Array) -> Piece:
        return Piece(jnp.where(self.seated >= 0, values, 0), positions=self.positions)

    def without_rows(self, count: int) -> "Seats":
        """The table with its first rows set to 0."""
        seated = jnp.where(self.positions[0] < count, -1, self.seated)
        by_row = (
            jnp.asarray(m).at[:count].set(0) for m in self.margins if len(m) == self.shape[0] > 1
        )
        return Seats(self.shape, self.positions, seated, tuple(by_row))

    def sum_by(self, index: Index, size: int) -> Array:
        for margin in self.margins:
            if all(n == 1 or m > 1 for n, m in zip(index.shape, margin.shape, strict=True)):
                return sum_by(margin, margin.shape, index, size)
        return self._listed(jnp.int32(1)).sum_by(index, size)

    def tables(self, stream: Stream, parts: Sequence[Array], index: Index, size: int) -> Array:
        """(size,) sums of CRT(count, product of `parts`) over the cells that share an index."""
        opens = opens_table(stream, self._product_at(parts), self.seated)
        return self._listed(opens.astype(jnp.int32)).sum_by(index, size)

    def log_rising(self, parts: Sequence[Array]) -> Piece:
        """log Gamma(r + count) - log Gamma(r), for r the product of `parts`."""
        log_r = jnp.where(self.seated >= 0, self._at(parts), 0.0)
        later = jnp.log(self._product_at(parts) + jnp.maximum(self.seated, 1))
        return self._listed(jnp.where(self.seated == 0, log_r, later + jnp.maximum(log_r - 80, 0)))

    def times(self, parts: Sequence[Array]) -> Piece:
        """count x the log of the product of `parts`."""
        return self._listed(self._at(parts))


@dataclass(frozen=True)
class Dense:
    """A table held as an array, with the methods of `Seats`."""

    counts: Any

    @property
    def shape(self) -> Shape:
        return self.counts.shape

    def without_rows(self, count: int) -> "Dense":
        kept = np.arange(self.shape[0]).reshape(-1, *[1] * (len(self.shape) - 1)) >= count
        return replace(self, counts=self.counts * kept)

    def sum_by(self, index: Index, size: int) -> Array:
        return sum_by(self.counts, self.shape, index, size)

    def tables(self, stream: Stream, parts: Sequence[Array], index: Index, size: int) -> Array:
        tables = table_counts(stream, jnp.asarray(self.counts), log_product(parts))
        return sum_by(tables, self.shape, index, size)

    def log_rising(self, parts: Sequence[Array]) -> Piece:
        return Piece(log_rising(log_product(parts), self.counts))

    def times(self, parts: Sequence[Array]) -> Piece:
        logs = with_rank(log_product(parts), len(self.shape))
        totals = self.counts.sum(_shared_axes(logs.shape), keepdims=True, dtype=float)
        return Piece(totals * jnp.where(totals > 0, logs, 0.0))


class Observed(Dense):
    """A NumPy table that never changes, so that work on it can be done once, before compiling."""

    def _exceedances(self, parts: Sequence[Array]) -> tuple[Seats, np.ndarray] | None:
        """For each value of r and each i, one seat and how many counts that share r exceed i."""
        shape = np.broadcast_shapes((1,) * len(self.shape), *(part.shape for part in parts))
        depth, cells = int(self.counts.max(initial=0)) + 1, math.prod(shape)
        if not shape or depth * cells > 8 * self.counts.size:
            return None
        slots = np.arange(cells).reshape(shape) * depth + self.counts
        histogram = np.bincount(slots.ravel(), minlength=cells * depth).reshape(cells, depth)
        exceeding = histogram[:, :0:-1].cumsum(1)[:, ::-1]
        cell, seated = np.nonzero(exceeding)
        return Seats(self.shape, np.unravel_index(cell, shape), seated), exceeding[cell, seated]

    def tables(self, stream: Stream, parts: Sequence[Array], index: Index, size: int) -> Array:
        total = self.counts.sum(dtype=np.int64)
        if not self.shape or not 0 < total <= _CUSTOMERS_PER_ENTRY * self.counts.size:
            return super().tables(stream, parts, index, size)
        counts = self.counts.ravel()
        cell = np.repeat(np.arange(counts.size), counts)
        seated = np.arange(total) - (counts.cumsum() - counts)[cell]
        seats = Seats(self.shape, np.unravel_index(cell, self.shape), seated)
        return seats.tables(stream, parts, index, size)

    def log_rising(self, parts: Sequence[Array]) -> Piece:
        found = self._exceedances(parts)
        if found is None:
            return super().log_rising(parts)
        piece = found[0].log_rising(parts)
        return piece._replace(values=piece.values * found[1])


@dataclass(frozen=True)
class Bursts(Dense):
    """Tokens by document or by term, of which `fresh` came from topics and the rest repeat one."""

    fresh: Any


def _shared_axes(shape: Shape) -> tuple[int, ...]:
    return tuple(axis for axis, n in enumerate(shape) if n == 1)


Counts = Seats | Dense
