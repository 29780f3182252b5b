"""A call from XLA's foreign function interface, as a Numba handler reads it.

The offsets below, in 64-bit words, follow `xla/ffi/api/c_api.h`; the range of JAX versions that
the package declares keeps them true.
"""

from typing import Any

import numpy as np
from numba import carray, types

from ._machine import allocating, primitive

_EXTENSION, _ARGUMENTS, _RESULTS = np.array([1, 9, 14])  # in XLA_FFI_CallFrame
_NUM_ARGUMENTS, _NUM_RESULTS = np.array([7, 12])
_DATA, _RANK, _DIMS = np.array([3, 4, 5])  # in XLA_FFI_Buffer
_METADATA_EXTENSION, _API_MAJOR, _API_MINOR = 1, 0, 3
_LOG_LIMIT = 200.0  # keeps a product of three factors inside float64


@primitive
def _pointer(_: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], context.get_value_type(types.voidptr))

    return types.voidptr(types.int64), generate


@allocating
def _word(address: int, offset: Any) -> int:
    return carray(_pointer(address), offset + 1, np.int64)[offset]


@allocating
def _buffer(table: int, number: Any, dtype: Any) -> Any:
    buffer = _word(table, number)
    size = 1
    for axis in range(_word(buffer, _RANK)):
        size *= _word(_word(buffer, _DIMS), axis)
    return carray(_pointer(_word(buffer, _DATA)), size, dtype)


@allocating
def argument(frame: int, number: Any, dtype: Any) -> Any:
    """An operand of the call, flat."""
    return _buffer(_word(frame, _ARGUMENTS), number, dtype)


@allocating
def result(frame: int, number: Any, dtype: Any) -> Any:
    """An output of the call, flat and not yet initialised."""
    return _buffer(_word(frame, _RESULTS), number, dtype)


@allocating
def exp_of(frame: int, number: Any) -> Any:
    """In float64, an operand that holds logs."""
    logs = argument(frame, number, np.float32)
    values = np.zeros(len(logs))
    for i in range(len(logs)):
        if i > 0 and logs[i] == logs[i - 1]:
            values[i] = values[i - 1]
        elif logs[i] > -np.inf:
            values[i] = np.exp(min(max(np.float64(logs[i]), -_LOG_LIMIT), _LOG_LIMIT))
    return values


@allocating
def zeroed(frame: int, number: Any) -> Any:
    """An int32 output of the call, set to 0."""
    counts = result(frame, number, np.int32)
    for cell in range(len(counts)):
        counts[cell] = 0
    return counts


@allocating
def seed_of(frame: int, number: Any) -> Any:
    """The seed in an operand that holds `Stream.words`."""
    key = argument(frame, number, np.uint32)
    return np.uint64(key[0]) << np.uint64(32) | np.uint64(key[1])


@allocating
def answers_query(frame: int) -> bool:
    """XLA first calls a handler only to ask for its version. If this is that call, answer it."""
    extension = _word(frame, _EXTENSION)
    if extension == 0 or np.int32(_word(extension, 1)) != _METADATA_EXTENSION:
        return False
    metadata = carray(_pointer(_word(extension, 3)), 9, np.int32)
    metadata[6], metadata[7], metadata[8] = _API_MAJOR, _API_MINOR, 0
    return True


@allocating
def share_frame(frame: int, count: int) -> Any:
    """A row for each of `count` calls whose operands and results follow each other in `frame`.

    A handler can read a row as its frame. It does not read the first word.
    """
    frames = np.zeros((count, _RESULTS + 1), np.int64)
    for number in range(count):
        for table, length in ((_ARGUMENTS, _NUM_ARGUMENTS), (_RESULTS, _NUM_RESULTS)):
            share = _word(frame, length) // count
            frames[number, table] = _word(frame, table) + 8 * number * share
    return frames
