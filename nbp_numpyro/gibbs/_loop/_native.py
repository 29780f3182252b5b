"""Calling a Numba function from compiled JAX code, through XLA's foreign function interface.

`jax.pure_callback` would do, but it takes the GIL and copies its arguments, which costs a fifth of
a sweep and makes parallel chains wait on each other. The offsets below, in 64-bit words, follow
`xla/ffi/api/c_api.h`; the range of JAX versions that the package declares keeps them true.
"""

import ctypes
import hashlib
from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numba
import numpy as np
from jax import Array
from numba import carray, types

from ._machine import allocating, primitive

_EXTENSION, _ARGUMENTS, _RESULTS = np.array([1, 9, 14])  # in XLA_FFI_CallFrame
_DATA, _RANK, _DIMS = np.array([3, 4, 5])  # in XLA_FFI_Buffer
_METADATA_EXTENSION, _API_MAJOR, _API_MINOR = 1, 0, 3
# Up to this many chains under `vmap` are separate calls, which XLA runs on its thread pool.
_MAX_SEPARATE_CALLS = 16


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
def answers_query(frame: int) -> bool:
    """XLA first calls a handler only to ask for its version. If this is that call, answer it."""
    extension = _word(frame, _EXTENSION)
    if extension == 0 or np.int32(_word(extension, 1)) != _METADATA_EXTENSION:
        return False
    metadata = carray(_pointer(_word(extension, 3)), 9, np.int32)
    metadata[6], metadata[7], metadata[8] = _API_MAJOR, _API_MINOR, 0
    return True


@cache
def _register(handler: Callable[[int], int]) -> tuple[str, Any]:
    """Compile a handler on first use. The cache keeps its machine code alive."""
    # Numba's cache watches only the handler's own file, so its entry is named after all of them.
    sources = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    handler.__qualname__ = f"{handler.__name__}_{hashlib.sha256(sources).hexdigest()[:12]}"
    function = numba.cfunc("int64(int64)", cache=True, error_model="numpy")(handler)
    name = f"nbp_numpyro_{handler.__name__}"
    capsule = jax.ffi.pycapsule(ctypes.c_void_p(function.address))
    jax.ffi.register_ffi_target(name, capsule, platform="cpu")
    return name, function


def call(
    handler: Callable[[int], int], results: Sequence[jax.ShapeDtypeStruct], *arguments: Array
) -> list[Array]:
    """Run `handler(frame)` on the CPU. It must write every result that is used, and return 0."""
    once = jax.ffi.ffi_call(_register(handler)[0], results, vmap_method="sequential")
    batchable = jax.custom_batching.custom_vmap(lambda *arguments: list(once(*arguments)))

    @batchable.def_vmap
    def batched(size: int, mapped: Sequence[bool], *arguments: Array) -> tuple[list, list[bool]]:
        def chain(number: Any) -> list[Array]:
            own = (a[number] if m else a for a, m in zip(arguments, mapped, strict=True))
            return list(once(*own))

        if size > _MAX_SEPARATE_CALLS:
            outputs = jax.lax.map(chain, jnp.arange(size))
        else:
            outputs = [jnp.stack(each) for each in zip(*map(chain, range(size)), strict=True)]
        return list(outputs), [True] * len(results)

    return batchable(*arguments)
