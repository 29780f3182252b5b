"""The one function that XLA calls. It checks the frame, runs a handler, and reports any failure.

It allocates nothing and never takes the GIL, so it works when memory has run out, and a Ctrl-C
cannot leave results unwritten.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from .frames import FRAME_WORDS, answers_query, error_maker, has_known_layout, share_frame
from .machine import primitive, set_word, subroutine, word

MOST_CALLS = 16  # in one frame
# The words of a target: addresses of functions, the calls in a frame, and addresses of messages.
HANDLER, RUN, START_THREAD, JOIN_THREAD, COUNT, FAILURE, MISMATCH = np.arange(7)
_THREAD, _HANDLER, _FAILED = np.arange(3)  # in one call's own frame
_RESOURCE_EXHAUSTED, _FAILED_PRECONDITION = np.array([8, 9])  # XLA_FFI_Error_Code
_ERROR_BYTES = 28  # of XLA_FFI_Error_Create_Args
_WORD = ir.IntType(64)


@primitive
def _scratch(_: Any) -> Any:
    """The address of room on the stack for `MOST_CALLS` frames."""

    def generate(_: Any, builder: Any, *__: Any) -> Any:
        words = cgutils.alloca_once(builder, ir.ArrayType(_WORD, MOST_CALLS * FRAME_WORDS))
        return builder.ptrtoint(words, _WORD)

    return types.int64(), generate


@primitive
def _call_c(_: Any, address: Any, words: Any) -> Any:
    """Call the C function at an address with a tuple of words."""

    def generate(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(_WORD, [_WORD] * len(words)).as_pointer()
        function = builder.inttoptr(arguments[0], kind)
        return builder.call(function, cgutils.unpack_tuple(builder, arguments[1]))

    return types.int64(types.int64, types.UniTuple(types.int64, len(words))), generate


@primitive
def _raises(_: Any, address: Any, frame: Any) -> Any:
    """Run a handler as Numba calls its own functions. Its wrapper for C would hide an exception."""

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        signature = types.none, [types.int64]
        kind = context.call_conv.get_function_type(*signature).as_pointer()
        function = builder.inttoptr(arguments[0], kind)
        status, _ = context.call_conv.call_function(builder, function, *signature, arguments[1:])
        return status.is_error

    return types.boolean(types.int64, types.int64), generate


@subroutine
def _error(frame: int, code: Any, message: int) -> int:
    """An error that JAX will raise in Python."""
    request = _scratch()
    set_word(request, 0, _ERROR_BYTES)
    set_word(request, 1, 0)
    set_word(request, 2, message)
    set_word(request, 3, code)
    return _call_c(error_maker(frame), (request,))


def run(own: int) -> int:
    """One call, perhaps as a thread."""
    set_word(own, _FAILED, _raises(word(own, _HANDLER), own))
    return 0


def dispatch(frame: int, target: int) -> int:
    """Run a frame's calls at once, each on a thread. XLA would run them one after another."""
    if answers_query(frame):
        return 0
    if not has_known_layout(frame):
        return _error(frame, _FAILED_PRECONDITION, word(target, MISMATCH))
    frames, count, runner, failures = _scratch(), word(target, COUNT), word(target, RUN), 0
    for number in range(count - 1, -1, -1):
        own = frames + 8 * FRAME_WORDS * number
        share_frame(frame, number, count, own)
        set_word(own, _HANDLER, word(target, HANDLER))
        if number == 0 or np.int32(_call_c(word(target, START_THREAD), (own, 0, runner, own))):
            set_word(own, _THREAD, _call_c(runner, (own,)))
    for number in range(count):
        own = frames + 8 * FRAME_WORDS * number
        if word(own, _THREAD) != 0:
            _call_c(word(target, JOIN_THREAD), (word(own, _THREAD), 0))
        failures += word(own, _FAILED)
    return _error(frame, _RESOURCE_EXHAUSTED, word(target, FAILURE)) if failures else 0
