"""Products of a sparse matrix and float32 tables whose width is a multiple of `LANES`.

LLVM's own vectoriser takes 32 columns at a time, and would leave most rows to a scalar loop.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial, reduce
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from .machine import primitive
from .vectors import spread

LANES = 8
NARROW = 8 * LANES  # the widest row that `visit` holds in registers
TINY = 1e-20  # added to a rate that is divided by
_REAL = ir.FloatType()
_VECTOR = ir.VectorType(_REAL, LANES)
_FAST = ("fast",)


class _Emitter:
    """Writes the code of one call, given as Numba gives it."""

    def __init__(self, context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        self.builder = builder
        self.arguments = [
            context.make_array(kind)(context, builder, x) if isinstance(kind, types.Array) else x
            for kind, x in zip(signature.args, arguments, strict=True)
        ]

    def place(self, table: Any, row: Any, column: Any) -> Any:
        builder = self.builder
        first = builder.mul(row, builder.extract_value(table.shape, 1))
        cell = builder.gep(table.data, [builder.add(first, column)])
        return builder.bitcast(cell, _VECTOR.as_pointer())

    def total(self, vector: Any) -> Any:
        kind = ir.FunctionType(_REAL, [_REAL, _VECTOR])
        name = f"llvm.vector.reduce.fadd.v{LANES}f32"
        function = cgutils.get_or_insert_function(self.builder.module, kind, name)
        return self.builder.call(function, [_REAL(0.0), vector], fastmath=_FAST)

    def load(self, *place: Any) -> Any:
        return self.builder.load(self.place(*place), align=4)

    def add_product(self, pointer: Any, first: Any, second: Any) -> None:
        builder = self.builder
        product = builder.fmul(first, second, flags=_FAST)
        total = builder.fadd(builder.load(pointer, align=4), product, flags=_FAST)
        builder.store(total, pointer, align=4)

    @contextmanager
    def columns(self, table: Any) -> Iterator[Any]:
        """A loop over the first column of each vector in a row."""
        width, index = self.builder.extract_value(table.shape, 1), cgutils.intp_t
        with cgutils.for_range_slice(self.builder, index(0), width, index(LANES)) as (column, _):
            yield column

    @contextmanager
    def entries(self, rows: Any, factors: Any) -> Iterator[tuple[Any, Any]]:
        """A loop over each of `rows`, with its factor in every lane."""
        builder = self.builder
        with cgutils.for_range(builder, rows.nitems) as loop:
            row, factor = (builder.load(builder.gep(x.data, [loop.index])) for x in (rows, factors))
            yield builder.zext(row, cgutils.intp_t), spread(builder, factor, LANES)


@primitive
def dot(_: Any, left: Any, i: Any, right: Any, j: Any) -> Any:
    """left[i] @ right[j]."""

    def generate(*call: Any) -> Any:
        emit = _Emitter(*call)
        builder, (left, i, right, j) = emit.builder, emit.arguments
        sums = cgutils.alloca_once_value(builder, _VECTOR(None))
        with emit.columns(left) as column:
            emit.add_product(sums, emit.load(left, i, column), emit.load(right, j, column))
        return emit.total(builder.load(sums))

    return types.float32(left, types.intp, right, types.intp), generate


@primitive
def gather(_: Any, target: Any, i: Any, source: Any, rows: Any, factors: Any) -> Any:
    """target[i] = factors @ source[rows], for int32 `rows`."""

    def generate(*call: Any) -> None:
        emit = _Emitter(*call)
        builder, (target, i, source, rows, factors) = emit.builder, emit.arguments
        with emit.columns(target) as column:
            sums = cgutils.alloca_once_value(builder, _VECTOR(None))
            with emit.entries(rows, factors) as (row, factor):
                emit.add_product(sums, factor, emit.load(source, row, column))
            builder.store(builder.load(sums), emit.place(target, i, column), align=4)

    return types.void(target, types.intp, source, rows, factors), generate


@primitive
def scatter(_: Any, source: Any, i: Any, target: Any, rows: Any, factors: Any) -> Any:
    """target[rows] += factors[:, None] * source[i], for int32 `rows`."""

    def generate(*call: Any) -> None:
        emit = _Emitter(*call)
        source, i, target, rows, factors = emit.arguments
        with emit.columns(target) as column:
            part = emit.load(source, i, column)
            with emit.entries(rows, factors) as (row, factor):
                emit.add_product(emit.place(target, row, column), factor, part)

    return types.void(source, types.intp, target, rows, factors), generate


@primitive
def visit(_: Any, tables: Any, i: Any, rows: Any, counts: Any, ratios: Any) -> Any:
    """`dot`, `gather` and `scatter` in one pass, for `tables` no wider than `NARROW`.

    With `tables` as (theta, phi, by_document, by_term), ratios = counts / (phi[rows] @ theta[i]),
    by_document[i] = ratios @ phi[rows] and by_term[rows] += ratios[:, None] * theta[i].
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        emit = _Emitter(context, builder, signature, arguments)
        table = context.make_array(signature.args[0].dtype)
        arrays = [table(context, builder, x) for x in cgutils.unpack_tuple(builder, arguments[0])]
        for width in range(LANES, NARROW + 1, LANES):
            found = builder.extract_value(arrays[0].shape, 1)
            with builder.if_then(builder.icmp_signed("==", found, cgutils.intp_t(width))):
                _visit(emit, [*map(cgutils.intp_t, range(0, width, LANES))], arrays)

    return types.void(tables, types.intp, rows, counts, ratios), generate


def _visit(emit: _Emitter, columns: list[Any], tables: list[Any]) -> None:
    builder, (_, i, rows, counts, ratios) = emit.builder, emit.arguments
    theta, phi, by_document, by_term = tables
    own = [emit.load(theta, i, column) for column in columns]
    sums = [cgutils.alloca_once_value(builder, _VECTOR(None)) for _ in columns]
    with cgutils.for_range(builder, rows.nitems) as loop:
        row, count, ratio = (builder.gep(x.data, [loop.index]) for x in (rows, counts, ratios))
        row = builder.zext(builder.load(row), cgutils.intp_t)
        terms = [emit.load(phi, row, column) for column in columns]
        products = map(partial(builder.fmul, flags=_FAST), own, terms)
        rate = emit.total(reduce(partial(builder.fadd, flags=_FAST), products))
        factor = builder.fdiv(builder.load(count), builder.fadd(rate, _REAL(TINY)))
        builder.store(factor, ratio)
        factor = spread(builder, factor, LANES)
        for column, total, term, part in zip(columns, sums, terms, own, strict=True):
            emit.add_product(total, factor, term)
            emit.add_product(emit.place(by_term, row, column), factor, part)
    for column, total in zip(columns, sums, strict=True):
        builder.store(builder.load(total), emit.place(by_document, i, column), align=4)
