"""Calling a Numba function from compiled JAX code, through XLA's foreign function interface.

`jax.pure_callback` would do, but it takes the GIL and copies its arguments, which costs a fifth of
a sweep and makes parallel chains wait on each other. The offsets below, in 64-bit words, follow
`xla/ffi/api/c_api.h`; the range of JAX versions that the package declares keeps them true.
"""

import ctypes
import hashlib
import os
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

from ..._compiling import compiled
from ._machine import allocating, primitive

_EXTENSION, _ARGUMENTS, _RESULTS = np.array([1, 9, 14])  # in XLA_FFI_CallFrame
_NUM_ARGUMENTS, _NUM_RESULTS = np.array([7, 12])
_DATA, _RANK, _DIMS = np.array([3, 4, 5])  # in XLA_FFI_Buffer
_METADATA_EXTENSION, _API_MAJOR, _API_MINOR = 1, 0, 3
_LOG_LIMIT = 200.0  # keeps a product of three factors inside float64
# Up to this many chains under `vmap` get a thread each. More run one after another.
_MAX_THREADS = 16 if os.name == "posix" else 1
_start_thread: Any = types.ExternalFunction("pthread_create", types.intc(*[types.int64] * 4))
_join_thread: Any = types.ExternalFunction("pthread_join", types.intc(types.int64, types.int64))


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


@cache
def _compile(handler: Callable[[int], int]) -> Any:
    """Compile a handler on first use. The cache keeps its machine code alive."""
    # Numba's cache watches only the handler's own file, so its entry is named after all of them.
    sources = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    handler.__qualname__ = f"{handler.__name__}_{hashlib.sha256(sources).hexdigest()[:12]}"
    return compiled("int64(int64)", error_model="numpy")(handler)


def _on_threads(function: Any, num_chains: int) -> Any:
    """A handler that takes several calls' operands and results in a row, and runs them at once.

    XLA would run separate calls one after another. Threads of Python's own would take the GIL, and
    a Ctrl-C could then leave the results unwritten.
    """
    address, run = function.address, function.ctypes

    def handler(frame: int) -> int:
        if answers_query(frame):
            return 0
        # Each row is a frame for one chain, with the id of its thread in a word that is not read.
        frames = np.zeros((num_chains, _RESULTS + 1), np.int64)
        for chain in range(num_chains - 1, -1, -1):
            for table, length in ((_ARGUMENTS, _NUM_ARGUMENTS), (_RESULTS, _NUM_RESULTS)):
                share = _word(frame, length) // num_chains
                frames[chain, table] = _word(frame, table) + 8 * chain * share
            own = np.int64(frames[chain].ctypes.data)
            if chain == 0 or _start_thread(own, 0, address, own) != 0:
                frames[chain, 0] = run(own)
        for chain in range(num_chains):
            if frames[chain, 0] != 0:
                _join_thread(frames[chain, 0], 0)
        return 0

    return numba.cfunc("int64(int64)", error_model="numpy")(handler)


@cache
def _register(handler: Callable[[int], int], num_chains: int) -> tuple[str, Any]:
    function = _compile(handler) if num_chains == 1 else _on_threads(_compile(handler), num_chains)
    name = f"nbp_numpyro_{handler.__name__}_{num_chains}"
    capsule = jax.ffi.pycapsule(ctypes.c_void_p(function.address))
    jax.ffi.register_ffi_target(name, capsule, platform="cpu")
    return name, function


def call(
    handler: Callable[[int], int], results: Sequence[jax.ShapeDtypeStruct], *arguments: Array
) -> list[Array]:
    """Run `handler(frame)` on the CPU. It must write every result that is used, and return 0."""

    def run(*chains: Sequence[Array]) -> list[Array]:
        name, shapes = _register(handler, len(chains))[0], [*results] * len(chains)
        operands = (operand for own in chains for operand in own)
        return list(jax.ffi.ffi_call(name, shapes, vmap_method="sequential")(*operands))

    batchable = jax.custom_batching.custom_vmap(lambda *arguments: run(arguments))

    @batchable.def_vmap
    def batched(size: int, mapped: Sequence[bool], *arguments: Array) -> tuple[list, list[bool]]:
        def own(chain: Any) -> list[Array]:
            return [a[chain] if m else a for a, m in zip(arguments, mapped, strict=True)]

        if size > _MAX_THREADS:
            outputs = jax.lax.map(lambda chain: run(own(chain)), jnp.arange(size))
        else:
            flat = run(*map(own, range(size)))
            outputs = [jnp.stack(flat[i :: len(results)]) for i in range(len(results))]
        return list(outputs), [True] * len(results)

    return batchable(*arguments)
