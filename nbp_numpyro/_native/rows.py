"""A Numba type for one number of each topic, held in vector registers.

A row's width is part of its type, so every loop over topics is unrolled, and code is compiled once
for each width. Rows add, subtract, multiply and divide; integers become float32 beside reals.
"""

import operator
from functools import partial, reduce
from itertools import accumulate
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from .machine import LANES, data_of, emit_prefetch, primitive
from .vectors import FUSED, lane_sum, prefix_sums, shifted, spread

_INTEGERS, _REALS = ir.VectorType(cgutils.int32_t, LANES), ir.VectorType(ir.FloatType(), LANES)
_LINE = 16  # numbers in a cache line
NO_TOPIC = -2


def row_width(num_topics: int) -> int:
    """Whole vectors."""
    return -(-num_topics // LANES) * LANES


class Row(types.Type):
    def __init__(self, is_real: bool, num_vectors: int) -> None:
        self.is_real, self.num_vectors = is_real, num_vectors
        self.vector = _REALS if is_real else _INTEGERS
        super().__init__(f"Row({is_real}, {num_vectors})")

    def __reduce__(self) -> tuple:
        return Row, (self.is_real, self.num_vectors)


@register_model(Row)
class _RowModel(models.PrimitiveModel):
    def __init__(self, manager: Any, row: Row) -> None:
        super().__init__(manager, row, ir.ArrayType(row.vector, row.num_vectors))


def _vectors(builder: Any, row: Any) -> list:
    return cgutils.unpack_tuple(builder, row, row.type.count)


def _define(operation: Any, instruction: str) -> None:
    @type_callable(operation)
    def infer(_: Any) -> Any:
        def result(left: Any, right: Any) -> Row | None:
            if isinstance(left, Row) and isinstance(right, Row):
                return left if left.is_real else right
            return None

        return result

    @lower_builtin(operation, Row, Row)
    def generate(_: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def apply(*pair: Any) -> Any:
            if not signature.return_type.is_real:
                return getattr(builder, instruction)(*pair)
            reals = (x if x.type == _REALS else builder.sitofp(x, _REALS) for x in pair)
            return getattr(builder, f"f{instruction}")(*reals, flags=FUSED)

        vectors = (_vectors(builder, row) for row in arguments)
        return cgutils.pack_array(builder, list(map(apply, *vectors)))


for _name in ("add", "sub", "mul"):
    _define(getattr(operator, _name), _name)
_define(operator.truediv, "div")


@primitive
def topic_numbers(_: Any, width: Any) -> Any:
    """The row 0, 1, 2, ..., from which the others take their width. `width` is a constant."""
    if not isinstance(width, types.IntegerLiteral):
        return None
    starts = range(0, width.literal_value, LANES)

    def generate(_: Any, builder: Any, *__: Any) -> Any:
        return cgutils.pack_array(builder, [_INTEGERS([*range(i, i + LANES)]) for i in starts])

    return Row(False, len(starts))(width), generate


def _places(context: Any, builder: Any, kind: Any, table: Any, number: Any, row: Row) -> list:
    vectors = builder.bitcast(data_of(context, builder, kind, table), row.vector.as_pointer())
    first = builder.mul(number, number.type(row.num_vectors))
    return [
        builder.gep(vectors, [builder.add(first, first.type(i))]) for i in range(row.num_vectors)
    ]


@primitive
def load(_: Any, table: Any, number: Any, like: Any) -> Any:
    """A row of a flat int32 or float32 table."""
    row = Row(table.dtype == types.float32, like.num_vectors)

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        places = _places(context, builder, table, arguments[0], arguments[1], row)
        return cgutils.pack_array(builder, [builder.load(place, align=4) for place in places])

    return row(table, types.int64, like), generate


@primitive
def fetch_early(_: Any, table: Any, number: Any, like: Any) -> Any:
    """Have the cache load a row."""

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> None:
        places = _places(context, builder, table, arguments[0], arguments[1], like)
        for place in places[:: _LINE // LANES]:
            emit_prefetch(builder, place)

    return types.void(table, types.int64, like), generate


@primitive
def store(_: Any, table: Any, number: Any, row: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> None:
        places = _places(context, builder, table, arguments[0], arguments[1], row)
        for vector, place in zip(_vectors(builder, arguments[2]), places, strict=True):
            builder.store(vector, place, align=4)

    return types.void(table, types.int64, row), generate


@primitive
def all_at(_: Any, numbers: Any, value: Any) -> Any:
    """The row with one integer throughout."""

    def generate(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        return cgutils.pack_array(
            builder, [spread(builder, arguments[1], LANES)] * numbers.num_vectors
        )

    return numbers(numbers, types.int32), generate


@primitive
def least(_: Any, left: Any, right: Any) -> Any:
    """The lesser entries of two rows of integers."""

    def generate(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        pairs = zip(*(_vectors(builder, row) for row in arguments), strict=True)
        lesser = [builder.select(builder.icmp_signed("<", *pair), *pair) for pair in pairs]
        return cgutils.pack_array(builder, lesser)

    return left(left, right), generate


@primitive
def one_at(_: Any, numbers: Any, topic: Any) -> Any:
    """The row with 1 at a topic and 0 elsewhere."""

    def generate(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        wanted = spread(builder, arguments[1], LANES)
        hits = (builder.icmp_signed("==", x, wanted) for x in _vectors(builder, arguments[0]))
        return cgutils.pack_array(builder, [builder.zext(hit, _INTEGERS) for hit in hits])

    return numbers(numbers, types.int32), generate


def _opaque(builder: Any, reals: Any) -> Any:
    kind, name = ir.FunctionType(_REALS, [_REALS]), f"llvm.arithmetic.fence.v{LANES}f32"
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), [reals])


def _scan(builder: Any, lanes: Any) -> tuple[Any, Any]:
    """In each lane: the sum of all lanes, and that of the earlier ones."""
    zeros = _opaque(builder, _REALS(None))  # LLVM picks a slower shift for zeros that it can see.
    sums = prefix_sums(builder, lanes, zeros)
    total = builder.shuffle_vector(sums, sums, _INTEGERS([LANES - 1] * LANES))
    return total, shifted(builder, sums, 1, zeros)


@primitive
def running_sums(_: Any, weights: Any) -> Any:
    """Down each lane."""

    def generate(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        add = partial(builder.fadd, flags=FUSED)
        return cgutils.pack_array(builder, list(accumulate(_vectors(builder, arguments[0]), add)))

    return weights(weights), generate


@primitive
def aim(_: Any, sums: Any, fraction: Any, first: Any) -> Any:
    """How far down each lane lies the point at `fraction` of the sum of `first` and the weights."""

    def generate(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        fraction, first = (spread(builder, value, LANES) for value in arguments[1:])
        total, earlier = _scan(builder, _vectors(builder, arguments[0])[-1])
        target = builder.fmul(builder.fadd(total, first), fraction, flags=FUSED)
        target = builder.fsub(builder.fsub(target, first, flags=FUSED), earlier)
        return cgutils.pack_array(builder, [target])

    return Row(True, 1)(sums, types.float32, types.float32), generate


@primitive
def hit(_: Any, sums: Any, target: Any) -> Any:
    """The topic at the point that `aim` gave.

    No step branches, and none selects a weight of 0. The topic is -1 for `first`, and `NO_TOPIC`
    where all weights are 0 or rounding between lanes selects none or two.
    """

    def generate(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        limits, (target,) = (_vectors(builder, row) for row in arguments)
        is_before, *below, is_below = (
            builder.fcmp_ordered("<", target, limit) for limit in (_REALS(None), *limits)
        )
        rows = _INTEGERS([len(below)] * LANES)  # In each lane, the sums that the point has passed.
        rows = reduce(builder.add, (builder.sext(each, _INTEGERS) for each in below), rows)
        word = cgutils.int32_t
        inside = builder.and_(is_below, builder.not_(is_before))
        inside = builder.zext(builder.bitcast(inside, ir.IntType(LANES)), word)
        lane = builder.and_(builder.cttz(inside, cgutils.false_bit), word(LANES - 1))
        topic = builder.add(builder.mul(builder.extract_element(rows, lane), word(LANES)), lane)
        is_first = builder.extract_element(is_before, word(0))
        otherwise = builder.select(is_first, word(-1), word(NO_TOPIC))
        is_one = builder.icmp_signed("==", builder.ctpop(inside), word(1))
        return builder.select(is_one, topic, otherwise)

    return types.int32(sums, target), generate


@primitive
def total_of(_: Any, row: Any) -> Any:
    """The sum of a row."""

    def generate(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        add = builder.fadd if row.is_real else builder.add
        return lane_sum(builder, reduce(add, _vectors(builder, arguments[0])))

    return (types.float32 if row.is_real else types.int32)(row), generate


@primitive
def invert_all(_: Any, weights: Any, fractions: Any, start: Any, end: Any) -> Any:
    """The sum of the rows that `hit` would give for `fractions[start:end]`.

    Where rounding between lanes selects none or two, it does not add up to their number.
    """
    kinds = (weights, fractions, types.uint64, types.uint64)

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        sums = [_REALS(None), *accumulate(_vectors(builder, arguments[0]), builder.fadd)]
        total, earlier = _scan(builder, sums[-1])
        data = data_of(context, builder, fractions, arguments[1])
        below = [cgutils.alloca_once_value(builder, _INTEGERS(None)) for _ in sums]
        start, end = arguments[2:]
        with cgutils.for_range_slice(builder, start, end, cgutils.intp_t(1)) as (token, _):
            fraction = spread(builder, builder.load(builder.gep(data, [token])), LANES)
            target = builder.fsub(builder.fmul(total, fraction, flags=FUSED), earlier, flags=FUSED)
            for count, limit in zip(below, sums, strict=True):
                hits = builder.zext(builder.fcmp_ordered("<", target, limit), _INTEGERS)
                builder.store(builder.add(builder.load(count), hits), count)
        counts = list(map(builder.load, below))
        return cgutils.pack_array(builder, list(map(builder.sub, counts[1:], counts)))

    return Row(False, weights.num_vectors)(*kinds), generate


@type_callable(len)
def _infer_length(_: Any) -> Any:
    return lambda row: types.int64 if isinstance(row, Row) else None


@lower_builtin(len, Row)
def _length(_: Any, __: Any, signature: Any, ___: Any) -> Any:
    return cgutils.intp_t(LANES * signature.args[0].num_vectors)
