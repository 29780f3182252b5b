"""Sharing a term's counts out among the summands of its shape, dispersion or rate.

If l ~ Poisson(h sum_m x_m), the parts l_m ~ Multinomial(l, x) are independent Poisson(h x_m). The
counts are listed one at a time, in chunks, so the cost follows the counts and not the table.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ...distributions import Stream, opens_table, while_pending
from ...engines import choose, running_sums
from ...program import (
    Factor,
    Index,
    Product,
    Shape,
    Summand,
    Term,
    Values,
    as_log,
    log_sum_by,
    pick_index,
    sum_by,
)

_FEWEST, _MOST, _MOST_WEIGHTS = 32, 4096, 2**17  # counts in a chunk, and their summands' entries


class Share(NamedTuple):
    """A factor of a summand, for whose entries the counts are tallied."""

    summand: Summand
    factor: Factor

    @property
    def size(self) -> int:
        return math.prod(self.factor.node.shape)

    def rest(self, values: Values) -> list[Array]:
        """The parts of the summand's other factors."""
        return parts_of(self.summand, values, self.factor)


def parts_of(summand: Summand, values: Values, without: Factor | None = None) -> list[Array]:
    factors = tuple(factor for factor in summand.product.factors if factor is not without)
    parts = values.parts(Product(factors, summand.product.ndim))
    return parts if summand.mask.all() else [*parts, jnp.asarray(summand.mask)]


def outer(part: Any, summand: Summand) -> Any:
    """A part over a term's axes, as one over the summand's."""
    return part.reshape(part.shape + (1,) * len(summand.inner))


def log_contraction(parts: Sequence[Array], shape: Shape, index: Index, size: int) -> Array:
    """`log_sum_by`, as a matrix product where that spares an array larger than any part."""
    summed = [axis for axis, n in enumerate(index.shape) if n == 1 < shape[axis]]
    varying = [as_log(part) for part in parts if any(part.shape[axis] > 1 for axis in summed)]
    whole = np.broadcast_shapes((1,) * len(shape), *(part.shape for part in varying))
    if all(math.prod(whole) > part.size for part in varying) and varying:
        operands, peaks = [], []
        for part in varying:
            peak = part.max(summed, keepdims=True)
            peaks.append(jnp.where(jnp.isfinite(peak), peak, 0.0))
            axes = [axis for axis, n in enumerate(part.shape) if n > 1]
            operands += [jnp.exp(part - peaks[-1]).squeeze(), axes]
        left = [1 if axis in summed else n for axis, n in enumerate(whole)]
        sums = jnp.einsum(*operands, [axis for axis, n in enumerate(left) if n > 1])
        parts = [part for part in parts if all(part.shape[axis] == 1 for axis in summed)]
        parts += [jnp.log(sums).reshape(left), *peaks]
        shape = tuple(1 if n > m else s for s, n, m in zip(shape, whole, left, strict=True))
    return log_sum_by(parts, shape, index, size)


@dataclass(frozen=True, eq=False)
class Split:
    """A term whose argument `role` is the sum of `summands`. Each of `shares` gets a tally."""

    term: Term
    role: str
    summands: tuple[Summand, ...]
    shares: tuple[Share, ...]
    num_counts: int  # in the data. It sets the length of a chunk, and is no limit.

    def log_rate(self, share: Share, values: Values, log_exposure: Array) -> Array:
        """log sum c h for each entry x of the share's site, where the counts are Poisson(x c h)."""
        parts = [*share.rest(values), outer(log_exposure, share.summand)]
        shape = self.term.shape + share.summand.inner
        return log_contraction(parts, shape, share.factor.index, share.size)

    def of_counts(self, stream: Stream, values: Values, counts: Array) -> list[Array]:
        """The tallies of a table of counts."""
        if len(self.summands) == 1 and not self.summands[0].inner:
            return [sum_by(counts, self.term.shape, s.factor.index, s.size) for s in self.shares]
        return self.deal(stream, self.parts(values), counts, self.blank(), as_customers=False)

    def parts(self, values: Values) -> list[list[Array]]:
        return [parts_of(summand, values) for summand in self.summands]

    def blank(self) -> list[Array]:
        return [jnp.zeros(share.size, jnp.int32) for share in self.shares]

    def deal(
        self,
        stream: Stream,
        parts: list[list[Array]],
        counts: Array,
        tallies: list[Array],
        *,
        as_customers: bool,
        first_cell: Array | int = 0,
    ) -> list[Array]:
        """Add to `tallies` the `counts` of consecutive cells.

        With `as_customers`, only CRT(count, sum) of each cell's counts are shared out.
        """
        counts, width = (
            counts.ravel().astype(jnp.int32),
            sum(math.prod(s.inner) for s in self.summands),
        )
        expected = self.num_counts * counts.size // math.prod(self.term.shape)
        chunk = max(min(expected // 8, _MOST, _MOST_WEIGHTS // width), _FEWEST)
        ends = jnp.cumsum(counts)
        # Few cells have their weights worked out once, and their counts kept in one small table.
        is_small = counts.size <= chunk // 4
        every = _unravelled(first_cell + jnp.arange(counts.size), self.term.shape)
        known = self._weights(parts, every, counts.size) if is_small else ()
        method = "compare_all" if counts.size <= 32 else "scan"

        def step(carry: tuple[Array, Any]) -> tuple[Array, Any]:
            number, found = carry
            seat_stream, choice_stream = stream.branch(number).split()
            places = number * chunk + jnp.arange(chunk, dtype=jnp.int32)
            cells = jnp.minimum(
                jnp.searchsorted(ends, places, "right", method=method), len(ends) - 1
            )
            at = _unravelled(first_cell + cells, self.term.shape)
            running, total = (x[cells] for x in known) if known else self._weights(parts, at, chunk)
            counted = places < ends[-1]
            if as_customers:
                counted &= opens_table(seat_stream, total, places - (ends - counts)[cells])
            chosen, amounts = (
                choose(choice_stream.uniform((chunk,)), running),
                counted.astype(jnp.int32),
            )
            if is_small:
                return number + 1, found.at[cells * width + chosen].add(amounts)
            return number + 1, self._tallied(found, at, chosen, amounts)

        start: Any = (
            jnp.int32(0),
            jnp.zeros(counts.size * width, jnp.int32) if is_small else tallies,
        )
        found = while_pending(lambda carry: carry[0] * chunk < ends[-1], step, start, batch=4)[1]
        if not is_small:
            return found
        at = [jnp.repeat(each, width) for each in every]
        return self._tallied(tallies, at, jnp.tile(jnp.arange(width), counts.size), found)

    def _weights(self, parts: list[list[Array]], at: list[Array], size: int) -> tuple[Array, Array]:
        """For `size` cells: running sums over the summands' entries, in proportion, and the sum."""
        rows = zip(self.summands, parts, strict=True)
        logs = jnp.hstack([_rows(each, at, (size, *summand.inner)) for summand, each in rows])
        peak = logs.max(1)
        running = running_sums(jnp.exp(logs - jnp.where(peak > -jnp.inf, peak, 0.0)[:, None]))
        return running, jnp.exp(jnp.minimum(peak, 70.0)) * running[:, -1]

    def _tallied(
        self, tallies: list[Array], at: list[Array], chosen: Array, amounts: Array
    ) -> list[Array]:
        """With `amounts` added for the cells `at`. `chosen` runs over all the summands' entries."""
        starts = np.cumsum([0, *(math.prod(summand.inner) for summand in self.summands)]).tolist()
        added = []
        for share, tally in zip(self.shares, tallies, strict=True):
            number = self.summands.index(share.summand)
            is_own = (chosen >= starts[number]) & (chosen < starts[number + 1])
            inner = _unravelled(jnp.where(is_own, chosen - starts[number], 0), share.summand.inner)
            entries = jnp.broadcast_to(pick_index(share.factor.index, [*at, *inner]), chosen.shape)
            added.append(tally.at[entries].add(is_own * amounts))
        return added


def _unravelled(flat: Array, shape: Shape) -> list[Array]:
    return [flat // math.prod(shape[axis + 1 :]) % n for axis, n in enumerate(shape)]


def _rows(parts: Sequence[Array], at: Sequence[Array], shape: Shape) -> Array:
    """(count, inner entry) logs of a summand in the cells `at`. `shape` is (count, *inner)."""
    logs = jnp.zeros(shape)
    for part in parts:
        places = (a if n > 1 else 0 for a, n in zip(at, part.shape, strict=False))
        logs += as_log(part)[tuple(places)]
    return logs.reshape(shape[0], -1)
