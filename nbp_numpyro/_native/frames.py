"""A call from XLA's foreign function interface, as a Numba handler reads it.

The offsets below, in 64-bit words, follow `xla/ffi/api/c_api.h`. Each of its structs opens with
its own size, by which `has_known_layout` tells whether they still hold.
"""

from typing import Any

import numpy as np
from numba import carray

from .machine import allocating, pointer_to, set_word, subroutine, word

# In XLA_FFI_CallFrame, where a list of operands and one of results follow each other.
_EXTENSION, _API, _ARGUMENTS, _RESULTS = np.array([1, 2, 5, 10])
_LENGTH, _BUFFERS = np.array([2, 4])  # in either list
_DATA, _RANK, _DIMS = np.array([3, 4, 5])  # in XLA_FFI_Buffer
_FRAME_BYTES, _LIST_BYTES, _BUFFER_BYTES, _METADATA_BYTES = 168, 40, 48, 36
_CREATE_ERROR = 6  # in XLA_FFI_Api
_METADATA_EXTENSION, _API_MAJOR, _API_MINOR = 1, 0, 3
_LOG_LIMIT = 200.0  # keeps a product of three factors inside float64
FRAME_WORDS = 15  # that a handler may read


@allocating
def _buffer(buffers: int, number: Any, dtype: Any) -> Any:
    buffer = word(word(buffers, _BUFFERS), number)
    size = 1
    for axis in range(word(buffer, _RANK)):
        size *= word(word(buffer, _DIMS), axis)
    return carray(pointer_to(word(buffer, _DATA)), size, dtype)


@allocating
def argument(frame: int, number: Any, dtype: Any) -> Any:
    """An operand of the call, flat."""
    return _buffer(frame + 8 * _ARGUMENTS, number, dtype)


@allocating
def result(frame: int, number: Any, dtype: Any) -> Any:
    """An output of the call, flat and not yet initialised."""
    return _buffer(frame + 8 * _RESULTS, number, dtype)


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
    extension = word(frame, _EXTENSION)
    if extension == 0 or np.int32(word(extension, 1)) != _METADATA_EXTENSION:
        return False
    if word(word(extension, 3), 0) >= _METADATA_BYTES:  # XLA refuses a handler with no version.
        metadata = carray(pointer_to(word(extension, 3)), 9, np.int32)
        metadata[6], metadata[7], metadata[8] = _API_MAJOR, _API_MINOR, 0
    return True


@subroutine
def has_known_layout(frame: int) -> bool:
    """XLA may add fields at the end of a struct, which moves nothing unless a frame embeds it."""
    if word(frame, 0) < _FRAME_BYTES:
        return False
    for buffers in (frame + 8 * _ARGUMENTS, frame + 8 * _RESULTS):
        if word(buffers, 0) != _LIST_BYTES:
            return False
        for number in range(word(buffers, _LENGTH)):
            if word(word(word(buffers, _BUFFERS), number), 0) < _BUFFER_BYTES:
                return False
    return True


@subroutine
def error_maker(frame: int) -> int:
    """The address of XLA_FFI_Error_Create."""
    return word(word(frame, _API), _CREATE_ERROR)


@subroutine
def share_frame(frame: int, number: int, count: int, own: int) -> None:
    """Write at `own` a frame for one of `count` calls whose buffers follow each other in `frame`.

    Its first five words are left to the caller.
    """
    for start in (_ARGUMENTS, _RESULTS):
        share = word(frame, start + _LENGTH) // count
        set_word(own, start + _BUFFERS, word(frame, start + _BUFFERS) + 8 * number * share)
