"""Calling a Numba handler from compiled JAX code, through XLA's foreign function interface.

`jax.pure_callback` would do, but it takes the GIL and copies its arguments, which costs a fifth of
a sweep and makes parallel chains wait on each other.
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
import numpy as np
from jax import Array
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils

from ..._compiling import compiled
from ._machine import primitive
from ._native import answers_query, share_frame

# Up to this many calls under `vmap` get a thread each. More run one after another.
_MAX_THREADS = 16 if os.name == "posix" else 1
_HANDLER = ir.FunctionType(ir.IntType(64), [ir.IntType(64)])
_start_thread: Any = types.ExternalFunction("pthread_create", types.intc(*[types.int64] * 4))
_join_thread: Any = types.ExternalFunction("pthread_join", types.intc(types.int64, types.int64))


@primitive
def _address_of(_: Any, symbol: Any) -> Any:
    """Of a handler, found by name when the code is loaded. Code with a constant is not cached."""
    if not isinstance(symbol, types.StringLiteral):
        return None

    def generate(_: Any, builder: Any, *__: Any) -> Any:
        function = cgutils.get_or_insert_function(builder.module, _HANDLER, symbol.literal_value)
        return builder.ptrtoint(function, _HANDLER.return_type)

    return types.int64(symbol), generate


@primitive
def _run_at(_: Any, address: Any, frame: Any) -> Any:
    def generate(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        return builder.call(builder.inttoptr(arguments[0], _HANDLER.as_pointer()), arguments[1:])

    return types.int64(types.int64, types.int64), generate


def _on_threads(symbol: str, count: int) -> Callable[[int], int]:
    """A handler that takes several calls' operands and results in a row, and runs them at once.

    XLA would run separate calls one after another. Threads of Python's own would take the GIL, and
    a Ctrl-C could then leave the results unwritten.
    """

    def on_threads(frame: int) -> int:
        if answers_query(frame):
            return 0
        address, frames = _address_of(symbol), share_frame(frame, count)
        for number in range(count - 1, -1, -1):
            own = np.int64(frames[number].ctypes.data)  # Its first word takes the thread's id.
            if number == 0 or _start_thread(own, 0, address, own) != 0:
                frames[number, 0] = _run_at(address, own)
        for number in range(count):
            if frames[number, 0] != 0:
                _join_thread(frames[number, 0], 0)
        return 0

    return on_threads


def _compile(handler: Callable[[int], int], name: str) -> Any:
    # Numba's cache watches only the handler's own file, so its entry is named after all of them.
    sources = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    handler.__qualname__ = f"{name}_{hashlib.sha256(sources).hexdigest()[:12]}"
    return compiled("int64(int64)", error_model="numpy")(handler)


@cache
def _register(handler: Callable[[int], int], count: int) -> tuple[str, Any]:
    """The name of a target for `count` calls. The cache keeps its machine code alive."""
    name = f"nbp_numpyro_{handler.__name__}_{count}"
    function = _compile(
        handler if count == 1 else _on_threads(_register(handler, 1)[0], count), name
    )
    binding.add_symbol(name, function.address)
    capsule = jax.ffi.pycapsule(ctypes.c_void_p(function.address))
    jax.ffi.register_ffi_target(name, capsule, platform="cpu")
    return name, function


def call(
    handler: Callable[[int], int], results: Sequence[jax.ShapeDtypeStruct], *arguments: Array
) -> list[Array]:
    """Run `handler(frame)` on the CPU. It must write every result that is used, and return 0."""

    def run(*calls: Sequence[Array]) -> list[Array]:
        name, shapes = _register(handler, len(calls))[0], [*results] * len(calls)
        operands = (operand for own in calls for operand in own)
        return list(jax.ffi.ffi_call(name, shapes, vmap_method="sequential")(*operands))

    batchable = jax.custom_batching.custom_vmap(lambda *arguments: run(arguments))

    @batchable.def_vmap
    def batched(size: int, mapped: Sequence[bool], *arguments: Array) -> tuple[list, list[bool]]:
        def own(number: Any) -> list[Array]:
            return [a[number] if m else a for a, m in zip(arguments, mapped, strict=True)]

        if size > _MAX_THREADS:
            outputs = jax.lax.map(lambda number: run(own(number)), jnp.arange(size))
        else:
            flat = run(*map(own, range(size)))
            outputs = [jnp.stack(flat[i :: len(results)]) for i in range(len(results))]
        return list(outputs), [True] * len(results)

    return batchable(*arguments)
