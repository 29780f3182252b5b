"""The sums and searches that Numba does not vectorise by itself, written in LLVM's vector types."""

from functools import reduce
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from ...._native.machine import data_of, primitive
from ...._native.vectors import FUSED, lane_sum, prefix_sums, spread

LANES = 8
_INTEGERS = ir.VectorType(cgutils.int32_t, LANES)
_REALS = ir.VectorType(ir.DoubleType(), LANES)


def _load(builder: Any, data: Any, index: Any, kind: Any) -> Any:
    return builder.load(builder.bitcast(builder.gep(data, [index]), kind.as_pointer()), align=4)


def _bits(builder: Any, flags: Any) -> Any:
    return builder.zext(builder.bitcast(flags, ir.IntType(LANES)), cgutils.intp_t)


def _gather(builder: Any, values: Any, indices: list) -> Any:
    """One at a time. On many processors the instruction for it is slower."""
    vector = _REALS(None)
    for lane, index in enumerate(indices):
        value = builder.fpext(builder.load(builder.gep(values, [index])), _REALS.element)
        vector = builder.insert_element(vector, value, cgutils.int32_t(lane))
    return vector


def _group(builder: Any, words: Any, first: Any) -> tuple[Any, Any]:
    """Its topics and its counts."""
    second = builder.add(first, first.type(LANES))
    return _load(builder, words, first, _INTEGERS), _load(builder, words, second, _INTEGERS)


@primitive
def sum_lanes(_: Any, start: Any, end: Any, words: Any, lanes: Any, f: Any, scale: Any) -> Any:
    """Fill `lanes` with the sums of count f scale over the groups in words[start:end].

    Returns their total. `scale` may be None.
    """

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        groups, out, *factors = (
            data_of(context, builder, kind, array)
            for kind, array in zip((words, lanes, f, scale), arguments[2:], strict=True)
            if kind != types.none
        )
        sums, step = cgutils.alloca_once_value(builder, _REALS(None)), cgutils.intp_t(2 * LANES)
        with cgutils.for_range_slice(builder, arguments[0], arguments[1], step) as (first, _):
            slots = (builder.gep(groups, [builder.add(first, first.type(i))]) for i in range(LANES))
            topics = [builder.zext(builder.load(slot), cgutils.intp_t) for slot in slots]
            weights = builder.sitofp(_group(builder, groups, first)[1], _REALS)
            for factor in factors:
                weights = builder.fmul(weights, _gather(builder, factor, topics), flags=FUSED)
            builder.store(builder.fadd(builder.load(sums), weights, flags=FUSED), sums)
        builder.store(builder.load(sums), builder.bitcast(out, _REALS.as_pointer()), align=8)
        return lane_sum(builder, builder.load(sums))

    return types.float64(types.uint64, types.uint64, words, lanes, f, scale), generate


@primitive
def pass_lanes(_: Any, values: Any, factors: Any, first: Any, target: Any) -> Any:
    """How many of `LANES` values from `first` on sum to at most `target`, and what is left.

    The values are multiplied by `factors`, unless that is None.
    """
    result = types.Tuple([types.uint64, types.float64])

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        sums, *others = (
            _load(builder, data_of(context, builder, kind, array), arguments[2], _REALS)
            for kind, array in zip((values, factors), arguments[:2], strict=True)
            if kind != types.none
        )
        sums = prefix_sums(builder, reduce(builder.fmul, others, sums), _REALS(None))
        passed = builder.fcmp_ordered("<=", sums, spread(builder, arguments[3], LANES))
        count = builder.ctpop(_bits(builder, passed))
        last = builder.and_(builder.sub(count, count.type(1)), count.type(LANES - 1))
        used = builder.extract_element(sums, last)
        used = builder.select(cgutils.is_null(builder, count), used.type(0), used)
        return context.make_tuple(builder, result, [count, builder.fsub(arguments[3], used)])

    return result(values, factors, types.uint64, types.float64), generate


@primitive
def find_slots(_: Any, words: Any, first: Any, topic: Any) -> Any:
    """A group's lane that has a topic, and its first unused lane; `LANES` for none."""
    result = types.UniTuple(types.uint64, 2)

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        topics, counts = _group(
            builder, data_of(context, builder, words, arguments[0]), arguments[1]
        )
        is_used = builder.icmp_signed(">", counts, _INTEGERS(None))
        is_own = builder.icmp_signed("==", topics, spread(builder, arguments[2], LANES))
        lanes = (
            builder.cttz(
                builder.or_(_bits(builder, flags), cgutils.intp_t(2**LANES)), cgutils.true_bit
            )
            for flags in (builder.and_(is_own, is_used), builder.not_(is_used))
        )
        return context.make_tuple(builder, result, list(lanes))

    return result(words, types.uint64, types.int32), generate
