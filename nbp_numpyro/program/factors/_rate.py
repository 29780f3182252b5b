"""A rate as tables, and the sums over its cells that never build it.

    rate[cell] = sum over summands and their columns w, of the product of table[row(cell), w]

A *part* is one factor of one summand, as such a table. Parts whose rows follow the cells in the
same way form a *mode*, and multiply into one table that has the columns of all the summands.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from ..algebra._graph import Node
from ..algebra._index import Index, Shape, finite_peak, is_reshape, safe_log, same
from ..algebra._product import Product
from ..algebra._values import Values
from ._addends import Indexed
from ._constants import Coordinates, at_cells

Logs = Mapping[Node, Array]
_MOST_LOG, _RUN, _MOST_LEVELS = 80.0, 256, 1000


@dataclass(frozen=True, eq=False)
class Part:
    """`node ** power`, with its axes in `order` and then flattened to (`num_rows`, the rest)."""

    node: Node
    power: int
    order: tuple[int, ...]
    num_rows: int
    places: tuple[Index, ...]  # the coordinates that make up its row, over the data's axes
    columns: Index  # over the summand's inner axes
    at: tuple[NDArray, ...]  # each of the node's coordinates, over both

    @classmethod
    def of(cls, factor: Indexed, ndim: int, inner: Shape) -> "Part | None":
        """None where one of its axes follows both the cells and the sum."""
        node, at = factor.node, factor.at
        by_cell = [axis for axis, each in enumerate(at) if math.prod(each.shape[:ndim]) > 1]
        if any(math.prod(at[axis].shape[ndim:]) > 1 for axis in by_cell):
            return None
        by_cell.sort(key=lambda axis: np.argmax(np.array(at[axis].shape) > 1))
        others = [axis for axis in range(len(at)) if axis not in by_cell]

        columns = _flat([at[axis] for axis in others], [node.shape[axis] for axis in others])
        columns = np.broadcast_to(columns, (1,) * ndim + inner) if columns.size > 1 else columns
        num_rows = math.prod(node.shape[axis] for axis in by_cell)
        places = tuple(at[axis].reshape(at[axis].shape[:ndim]) for axis in by_cell)
        return cls(node, factor.power, (*by_cell, *others), num_rows, places, columns.ravel(), at)

    @property
    def sizes(self) -> list[int]:
        """Of the axes that make up its rows."""
        return [self.node.shape[axis] for axis in self.order[: len(self.places)]]

    @cached_property
    def rows(self) -> Index:
        """Over the data's axes."""
        return _flat(self.places, self.sizes)

    def rows_at(self, cells: Coordinates) -> Index:
        return _flat([at_cells(each, cells) for each in self.places], self.sizes)

    @property
    def axes(self) -> set[int]:
        """The data's axes along which it varies."""
        return {axis for each in self.places for axis in _long_axes(each)}

    def operands(self, labels: Iterator[int]) -> tuple[list[int], list[Any]] | None:
        """For `einsum`: a label for each axis of its rows, and operands that tie those to cells.

        An axis that is looked up, as a document's level is, gets a new label and a table of
        indicators. It is None for rows that are better gathered.
        """
        own, operands = list[int](), list[Any]()
        if len(self.axes) != sum(len(_long_axes(each)) for each in self.places):
            return None
        for places, size in zip(self.places, self.sizes, strict=True):
            axis, *others = _long_axes(places)
            if not others and is_reshape(places, size):
                own.append(axis)
            elif others or len(self.axes) == 1 or size > _MOST_LEVELS:
                return None
            else:
                own.append(next(labels))
                codes = jax.lax.optimization_barrier(jnp.asarray(places.ravel()))
                operands += [jax.nn.one_hot(codes, size), [axis, own[-1]]]
        return own, operands

    def table(self, logs: Logs) -> Array:
        """(row, column) logs, where either may be of length 1."""
        whole = self.power * logs[self.node].transpose(self.order).reshape(self.num_rows, -1)
        return whole if is_reshape(self.columns, whole.shape[1]) else whole[:, self.columns]

    def collected(self, table: Array) -> Array:
        """For each of the node's entries, the sum of the places in `table` that stand for it."""
        shape = [self.node.shape[axis] for axis in self.order]
        size = math.prod(shape) // self.num_rows
        table = table.sum(0, keepdims=True) if self.num_rows == 1 else table
        table = table.sum(1, keepdims=True) if len(self.columns) == 1 else table
        if not is_reshape(self.columns, size):
            table = jnp.zeros((len(table), size), table.dtype).at[:, self.columns].add(table)
        return table.reshape(shape).transpose(np.argsort(self.order).tolist())


@dataclass(frozen=True, eq=False)
class Summed:
    """A product of `parts` that is summed over the axes `inner`, flattened into its columns."""

    parts: tuple[Part, ...]
    inner: Shape

    @property
    def width(self) -> int:
        return math.prod(self.inner)

    def without(self, *parts: Part) -> "Summed":
        return Summed(tuple(each for each in self.parts if each not in parts), self.inner)


def products_at(tables: Sequence[Array], rows: Sequence[Array]) -> Array:
    """(cell, column)."""
    each = (t.at[r].get(mode="promise_in_bounds") for t, r in zip(tables, rows, strict=True))
    return reduce(jnp.multiply, each)


def sums_by(values: Array, rows: Array, size: int) -> Array:
    """A segment sum in short runs, since float32 drops small terms that it adds to a long one."""
    groups = max(len(values) // (_RUN * size), 1)
    places = rows + size * (jnp.arange(len(values), dtype=rows.dtype) % groups)
    sums = jax.ops.segment_sum(values, places, size * groups)
    return sums.reshape(groups, size, *values.shape[1:]).sum(0, dtype=values.dtype)


class Listings:
    """Sums over a list of cells, which have a row in each table. These can be differentiated."""

    def rates(self, tables: Sequence[Array], rows: Sequence[Array]) -> Array:
        """(cell,) the sum over the columns of the tables' product."""
        return products_at(tables, rows).sum(1)

    def sums(self, tables: Sequence[Array], rows: Sequence[Array], amounts: Array) -> Array:
        """For each place in the first table: that product times `amounts`, over its cells."""
        return sums_by(products_at(tables, rows) * amounts[:, None], rows[0], len(tables[0]))


@dataclass(frozen=True, eq=False)
class Rate:
    shape: Shape
    summands: tuple[Summed, ...]
    source: Node  # as the model computes it, which is never done

    @cached_property
    def parts(self) -> dict[Part, int]:
        """Each with the number of its summand."""
        return {part: n for n, each in enumerate(self.summands) for part in each.parts}

    @cached_property
    def modes(self) -> list[Part]:
        """One part of each, in the order of the data's axes."""
        found: list[Part] = []
        for part in sorted(self.parts, key=lambda part: sorted(part.axes)):
            if part.axes and not any(_share_rows(part, other) for other in found):
                found.append(part)
        return found

    @cached_property
    def mode_of(self) -> dict[Part, int]:
        """A part that is the same in all cells joins the first."""
        numbered = list(enumerate(self.modes))
        return {p: next((n for n, m in numbered if _share_rows(p, m)), 0) for p in self.parts}

    @property
    def width(self) -> int:
        return sum(each.width for each in self.summands)

    def span(self, part: Part) -> slice:
        """The columns of a part's summand, among those of a mode."""
        first = sum(each.width for each in self.summands[: self.parts[part]])
        return slice(first, first + self.summands[self.parts[part]].width)

    def logs(self, values: Values) -> Logs:
        def of(node: Node) -> Array:
            if not node.sites:  # Without the barrier XLA would take the logs while compiling.
                return safe_log(jax.lax.optimization_barrier(jnp.asarray(node.constant, float)))
            return jnp.broadcast_to(values.log(Product.of(node, len(node.shape))), node.shape)

        return {node: of(node) for node in dict.fromkeys(part.node for part in self.parts)}

    def _of_modes(self, logs: Logs, summand: Summed) -> list[Array]:
        tables = [jnp.zeros((mode.num_rows, summand.width)) for mode in self.modes]
        for part in summand.parts:
            tables[self.mode_of[part]] += part.table(logs)
        return tables

    def tables(self, logs: Logs) -> tuple[list[Array], list[Array]]:
        """Each mode's table with rows that peak at 1, and the (row,) logs that were taken out.

        The first mode takes over the others' scales, which a model may share out in any way.
        """
        by_mode = zip(*(self._of_modes(logs, each) for each in self.summands), strict=True)
        first, *others = (jnp.hstack(each) for each in by_mode)
        scales = [finite_peak(each.max(0)) for each in others]
        tables = [first + sum(scales), *map(jnp.subtract, others, scales)]
        peaks = [finite_peak(each.max(1)) for each in tables]
        return [jnp.exp(x - peak[:, None]) for x, peak in zip(tables, peaks, strict=True)], peaks

    def log_at(self, logs: Logs, rows: Sequence[Array], listings: Listings) -> Array:
        """(cell,) the log of the rate, in the cells that have these `rows` in the modes."""
        tables, peaks = self.tables(logs)
        taken = (peak[at] for peak, at in zip(peaks, rows, strict=True))
        return safe_log(listings.rates(tables, rows)) + sum(taken)

    def contracted(
        self, logs: Logs, summand: Summed, weights: Sequence[Any], kept: set[int]
    ) -> Array:
        """A summand times `weights`, summed over all axes but `kept`. The columns come last."""
        sizes = (*self.shape, summand.width)
        sums = self._summed(
            logs, summand, weights, {axis: sizes[axis] for axis in sorted(kept)}, []
        )
        return sums.reshape([n if axis in kept else 1 for axis, n in enumerate(sizes)])

    def _summed(
        self, logs: Logs, summand: Summed, weights: Sequence[Any], kept: dict[int, int], ties: list
    ) -> Array:
        """`kept` has the labels of the result's axes, and their lengths. `ties` are operands."""
        last, shift, operands = len(self.shape), jnp.zeros(1), [*ties]
        labels = itertools.count(2 * last + 1)
        for each in weights:
            operands += [each.squeeze(), _long_axes(each)]
        for part in summand.parts:
            table, peak = _by_columns(part.table(logs))
            if tied := part.operands(labels):
                array, own = table.reshape(*part.sizes, -1), [*tied[0], last]
                operands += tied[1]
            else:
                array, own = table[part.rows], list(range(last + 1))
            operands += [array.squeeze(), [own[axis] for axis in _long_axes(array)]]
            shift += peak
        operands += [jnp.exp(jnp.minimum(shift, _MOST_LOG)).squeeze(), [last] * (len(shift) > 1)]
        varying, sizes = set().union(*operands[1::2]), (*self.shape, summand.width)
        repeats = math.prod(n for axis, n in enumerate(sizes) if axis not in {*varying, *kept})
        sums = jnp.einsum(*operands, [x for x in kept if x in varying], precision="highest")
        sums = sums.reshape([n if label in varying else 1 for label, n in kept.items()])
        return jnp.broadcast_to(sums * float(repeats), tuple(kept.values()))

    def exposure(self, logs: Logs, part: Part, weights: Sequence[Any]) -> Array:
        """(row, column) what multiplies each place of a part, summed over all cells."""
        rest, last = self.summands[self.parts[part]].without(part), len(self.shape)
        if tied := part.operands(itertools.count(last + 1)):
            kept = dict(zip(tied[0], part.sizes, strict=True)) | {last: rest.width}
            return self._summed(logs, rest, weights, kept, tied[1]).reshape(-1, rest.width)
        sums = self.contracted(logs, rest, weights, {*part.axes, last}).reshape(-1, rest.width)
        return sums_by(sums, jnp.asarray(part.rows.ravel()), part.num_rows)

    def exposure_in(
        self, logs: Logs, part: Part, rows: Sequence[Array], amounts: Array, sums: Callable
    ) -> Array:
        """The same over some cells, each of which counts for its amount."""
        own = self.mode_of[part]
        order = [own, *(number for number in range(len(self.modes)) if number != own)]
        # A mode without a part has a table of zeros, on which XLA would work while compiling.
        rest = self.summands[self.parts[part]].without(part)
        by_mode = jax.lax.optimization_barrier(self._of_modes(logs, rest))
        tables, peaks = zip(*(_by_columns(by_mode[number]) for number in order), strict=True)
        found = sums(tables, [rows[number] for number in order], amounts)
        found *= jnp.exp(jnp.minimum(sum(peaks), _MOST_LOG))
        return found if part.axes else found.sum(0, keepdims=True)


def _share_rows(first: Part, second: Part) -> bool:
    return first.sizes == second.sizes and all(map(same, first.places, second.places))


def _long_axes(array: Any) -> list[int]:
    return [axis for axis, n in enumerate(array.shape) if n > 1]


def _flat(places: Sequence[NDArray], sizes: Sequence[int]) -> Index:
    flat: Any = np.zeros((), np.int32)
    for each, size in zip(places, sizes, strict=True):
        flat = flat * size + each
    return np.asarray(flat)


def _by_columns(logs: Array) -> tuple[Array, Array]:
    """A table whose columns peak at 1, and the logs that were taken out."""
    peaks = finite_peak(logs.max(0))
    return jnp.exp(logs - peaks), peaks
