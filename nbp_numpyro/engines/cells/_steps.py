"""Splitting each cell's count among the columns, in proportion to the product of its rows.

Every mode has a (row, column) table of weights, and every cell a row in each. A *tally* holds, for
each place in a table, the counts that went to it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._native.calls import call
from ..._native.rows import row_width
from ...distributions import Stream, while_pending
from ...program import Dense, Listings, products_at
from .._tokens import MOST_SINGLY
from ..tables import OnCpu
from ._split_loop import PART, entry_sweep
from ._sum_loops import cell_rates, row_sums

_FEWEST, _MOST_WEIGHTS = 32, 2**20  # counts in a chunk, and their columns
_WIDEST = 1024  # columns for which a loop is unrolled
# A thread has a tally of its own, and needs some parts to repay its start.
_MOST_THREADS, _LEAST_PARTS = 8, 4


class CellSteps(Listings):
    """In pure JAX, for any device."""

    table: ClassVar[type[Dense]] = Dense  # for the counts that a step leaves

    def split(
        self, stream: Stream, tables: Sequence[Array], rows: Sequence[Array], counts: Array
    ) -> list[Array]:
        """Each table's tally. The counts are listed one at a time, in chunks."""
        width, ends = tables[0].shape[1], jnp.cumsum(jnp.asarray(counts), dtype=jnp.int32)
        chunk = max(min(len(counts), _MOST_WEIGHTS // width), _FEWEST)

        def step(carry: tuple[Array, list[Array]]) -> tuple[Array, list[Array]]:
            number, tallies = carry
            places = number * chunk + jnp.arange(chunk, dtype=jnp.int32)
            cells = jnp.minimum(jnp.searchsorted(ends, places, "right"), len(ends) - 1)
            at = [jnp.asarray(each)[cells] for each in rows]
            running = running_sums(products_at(tables, at))
            chosen = choose(stream.branch(number).uniform((chunk,)), running)
            amounts = ((places < ends[-1]) & (running[:, -1] > 0)).astype(jnp.int32)
            pairs = zip(tallies, at, strict=True)
            return number + 1, [tally.at[own, chosen].add(amounts) for tally, own in pairs]

        start = (jnp.int32(0), [jnp.zeros(each.shape, jnp.int32) for each in tables])
        return while_pending(lambda carry: carry[0] * chunk < ends[-1], step, start, batch=2)[1]


def running_sums(weights: Array) -> Array:
    """Along each row. XLA's CPU matrix product is several times as fast as its `cumsum`."""
    size = weights.shape[1]
    return (
        weights @ np.triu(np.ones((size, size), np.float32)) if size <= 128 else weights.cumsum(1)
    )


def choose(uniform: Array, running: Array) -> Array:
    """(count,) a column for each row of running sums, in proportion to its weight."""
    return (running < uniform[:, None] * running[:, -1:]).sum(1, dtype=jnp.int32)


@dataclass(frozen=True)
class NativeCells(CellSteps):
    """In compiled loops, where a large count costs no more than one binomial a column."""

    table = OnCpu
    cores: int = 1  # that one split may use
    most_singly: int = MOST_SINGLY

    def rates(self, tables: Sequence[Array], rows: Sequence[Array]) -> Array:
        (first, others), places = _operands(tables, rows)
        found = jax.ShapeDtypeStruct(places[0].shape, jnp.float32)
        return call(cell_rates(first.shape[1]), [found], first, others, *places)[0]

    def sums(self, tables: Sequence[Array], rows: Sequence[Array], amounts: Array) -> Array:
        (first, others), places = _operands(tables, rows)
        found, amounts = jax.ShapeDtypeStruct(first.shape, first.dtype), jnp.float32(amounts)
        sums = call(row_sums(first.shape[1]), [found], first, others, *places, amounts)[0]
        return sums[:, : tables[0].shape[1]]

    def split(
        self, stream: Stream, tables: Sequence[Array], rows: Sequence[Array], counts: Array
    ) -> list[Array]:
        ends = np.cumsum([len(each) for each in tables])
        return jnp.split(self.tally(stream, tables, rows, counts), ends[:-1])

    def tally(
        self,
        stream: Stream,
        tables: Sequence[Array],
        rows: Sequence[Any],
        counts: Any,
        bursts: Sequence[Any] = (np.zeros(0), np.zeros(0)),
    ) -> Array:
        """The tallies, one above another. `bursts` holds the logs of the loop's two factors."""
        (first, others), places = _operands(tables, rows)
        split_turn = partial(
            call,
            entry_sweep(first.shape[1]),
            [jax.ShapeDtypeStruct((len(first) + len(others), first.shape[1]), jnp.int32)],
            stream.words(),
            *places,
            jnp.asarray(counts, jnp.int32),
            first,
            others,
            jnp.int32(self.most_singly),
            *(jnp.asarray(logs, jnp.float32) for logs in bursts),
        )
        parts = len(counts) // int(PART)
        threads = max(min(self.cores, _MOST_THREADS, parts // _LEAST_PARTS), 1)
        turns = jnp.array([(number, threads) for number in range(threads)], jnp.int32)
        # Only the innermost `vmap` starts threads, so with one thread it is left to the chains.
        tallies = split_turn(turns[0]) if threads == 1 else jax.vmap(split_turn)(turns)[0]
        return reduce(jnp.add, tallies)[:, : tables[0].shape[1]]


def _operands(tables: Sequence[Array], rows: Sequence[Any]) -> tuple[list[Array], list[Array]]:
    """The first table and the others stacked, in whole vectors; and the cells' rows in them."""
    width = tables[0].shape[1]
    padded = [
        jnp.pad(jnp.float32(each), ((0, 0), (0, row_width(width) - width))) for each in tables
    ]
    starts = np.cumsum([0, *(len(each) for each in tables[1:])]).tolist()
    places = [jnp.asarray(each, jnp.int32) for each in rows]
    shifted = [own + start for own, start in zip(places[1:], starts, strict=False)]
    others = jnp.concatenate(padded[1:] or [padded[0][:0]])
    return [padded[0], others], [places[0], jnp.concatenate(shifted or [places[0][:0]])]


def cell_steps(engine: str, platform: str, cores: int, width: int) -> CellSteps:
    """Those that `engine=` asks for, on a rate with `width` columns."""
    is_native = platform == "cpu" and engine != "blocked" and width <= _WIDEST
    return NativeCells(cores) if is_native else CellSteps()
