"""The one sum that Numba does not vectorise by itself, written in LLVM's vector types."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from ._machine import data_of, primitive

LANES = 8
_INTEGERS = ir.VectorType(cgutils.int32_t, LANES)
_REALS = ir.VectorType(ir.DoubleType(), LANES)


def _gather(builder: Any, values: Any, indices: list) -> Any:
    vector = _REALS(None)
    for lane, index in enumerate(indices):
        value = builder.fpext(builder.load(builder.gep(values, [index])), _REALS.element)
        vector = builder.insert_element(vector, value, cgutils.int32_t(lane))
    return vector


def _weights(builder: Any, group: Any, factors: list) -> Any:
    """A group's counts, times each of `factors` at its topics."""
    *slots, counts = (builder.gep(group, [cgutils.intp_t(word)]) for word in range(LANES + 1))
    topics = [builder.zext(builder.load(slot), cgutils.intp_t) for slot in slots]
    counts = builder.load(builder.bitcast(counts, _INTEGERS.as_pointer()), align=4)
    weights = builder.sitofp(counts, _REALS)
    for values in factors:
        weights = builder.fmul(weights, _gather(builder, values, topics))
    return weights


def _total(builder: Any, vector: Any) -> Any:
    for distance in (4, 2, 1):
        partners = _INTEGERS([lane ^ distance for lane in range(LANES)])
        vector = builder.fadd(vector, builder.shuffle_vector(vector, vector, partners))
    return builder.extract_element(vector, cgutils.int32_t(0))


@primitive
def sum_lanes(_: Any, start: Any, end: Any, words: Any, lanes: Any, f: Any, scale: Any) -> Any:
    """Fill `lanes` with the sums of count f scale over the groups in words[start:end].

    Returns their total. `scale` may be None.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        groups, out, *factors = (
            data_of(context, builder, kind, array)
            for kind, array in zip(signature.args[2:], arguments[2:], strict=True)
            if kind != types.none
        )
        sums, step = cgutils.alloca_once_value(builder, _REALS(None)), cgutils.intp_t(2 * LANES)
        with cgutils.for_range_slice(builder, arguments[0], arguments[1], step) as (first, _):
            weights = _weights(builder, builder.gep(groups, [first]), factors)
            builder.store(builder.fadd(builder.load(sums), weights), sums)
        builder.store(builder.load(sums), builder.bitcast(out, _REALS.as_pointer()), align=8)
        return _total(builder, builder.load(sums))

    return types.float64(types.uint64, types.uint64, words, lanes, f, scale), generate
