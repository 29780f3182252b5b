"""Inside a primitive: the code for operations across the lanes of one of LLVM's vectors."""

from typing import Any

from llvmlite import ir
from numba.core import cgutils

FUSED = ("contract",)


def _shuffled(builder: Any, first: Any, second: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.VectorType(cgutils.int32_t, len(lanes))(lanes))


def _distances(vector: Any) -> list[int]:
    return [2**power for power in range(vector.type.count.bit_length() - 1)]


def spread(builder: Any, value: Any, lanes: int) -> Any:
    """`value` in every lane."""
    vector = ir.VectorType(value.type, lanes)(None)
    vector = builder.insert_element(vector, value, cgutils.int32_t(0))
    return _shuffled(builder, vector, vector, [0] * lanes)


def lane_sum(builder: Any, vector: Any) -> Any:
    """The sum of the lanes, always in the same order."""
    add = builder.add if isinstance(vector.type.element, ir.IntType) else builder.fadd
    for distance in reversed(_distances(vector)):
        partners = [lane ^ distance for lane in range(vector.type.count)]
        vector = add(vector, _shuffled(builder, vector, vector, partners))
    return builder.extract_element(vector, cgutils.int32_t(0))


def shifted(builder: Any, vector: Any, distance: int, zeros: Any) -> Any:
    """Each lane's number moved to a later one, behind `zeros`."""
    lanes = vector.type.count
    return _shuffled(builder, zeros, vector, [lanes + lane - distance for lane in range(lanes)])


def prefix_sums(builder: Any, vector: Any, zeros: Any) -> Any:
    """In each lane, the sum of its own real number and the earlier ones."""
    for distance in _distances(vector):
        vector = builder.fadd(vector, shifted(builder, vector, distance, zeros))
    return vector
