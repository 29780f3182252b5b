"""Calling a Numba handler from compiled JAX code, through XLA's foreign function interface.

`jax.pure_callback` would do, but it takes the GIL and copies its arguments, which costs a fifth of
a sweep and makes parallel chains wait on each other.
"""

import ctypes
import os
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from llvmlite import ir
from numba import types
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target

from .._compiling import compiled
from . import _dispatch

# Given the address of a frame, it writes every result that is used. Its name must be its own.
Handler = Callable[[int], None]

# Up to this many calls under `vmap` get a thread each. More run one after another.
_MAX_THREADS = _dispatch.MOST_CALLS if os.name == "posix" else 1
_FAILURE = (
    "The compiled loop {name} failed, most likely because memory ran out. "
    "Lower num_topics or num_chains, or fit fewer documents."
)
_MISMATCH = (
    "This version of jaxlib passes arrays to compiled loops in a layout that nbp-numpyro does not "
    "know. Install a version of JAX that nbp-numpyro declares, or use engine='blocked'."
)


class _Target(NamedTuple):
    """A function that XLA knows by name."""

    name: str
    address: int
    memory: tuple  # that its machine code reads, and which must outlive every call


_targets: dict[str, _Target] = {}
_handlers: dict[str, Any] = {}


@cache
def _entry_points() -> tuple[Any, Any]:
    run = compiled("int64(int64)", error_model="numpy")(_dispatch.run)
    return run, compiled("int64(int64, int64)", error_model="numpy")(_dispatch.dispatch)


def _address_of(handler: Handler) -> int:
    name = handler.__name__
    if name not in _handlers:
        # Handlers from one closure would otherwise share a symbol.
        handler.__qualname__ = name
        _handlers[name] = compiled(error_model="numpy", no_cfunc_wrapper=True)(handler)
    code = _handlers[name].get_compile_result(types.none(types.int64))
    return code.library.get_pointer_to_function(code.fndesc.llvm_func_name)


def _bound(name: str, function: int, last: int) -> Any:
    """A library whose function `name` calls `function` with its own argument and `last`."""
    word, library = ir.IntType(64), cpu_target.target_context.codegen().create_library(name)
    module = library.create_ir_module(name)
    own = ir.Function(module, ir.FunctionType(word, [word]), name)
    builder = ir.IRBuilder(own.append_basic_block())
    callee = builder.inttoptr(word(function), ir.FunctionType(word, [word, word]).as_pointer())
    builder.ret(builder.call(callee, [own.args[0], word(last)]))
    library.add_ir_module(module)
    return library


@global_compiler_lock
def _register(handler: Handler, count: int) -> _Target:
    """The target for `count` calls at once. Were it made twice, XLA would keep freed code."""
    name = f"nbp_numpyro_{handler.__name__}_{count}"
    if name in _targets:
        return _targets[name]
    (run, dispatch), words = _entry_points(), np.zeros(_dispatch.MISMATCH + 1, np.int64)
    texts = _FAILURE.format(name=handler.__name__), _MISMATCH
    messages = [ctypes.create_string_buffer(text.encode()) for text in texts]
    words[[_dispatch.HANDLER, _dispatch.RUN]] = _address_of(handler), run.address
    words[[_dispatch.FAILURE, _dispatch.MISMATCH]] = [*map(ctypes.addressof, messages)]
    words[_dispatch.COUNT] = count
    if count > 1:
        system = ctypes.CDLL(None)
        words[[_dispatch.START_THREAD, _dispatch.JOIN_THREAD]] = [
            ctypes.cast(function, ctypes.c_void_p).value or 0
            for function in (system.pthread_create, system.pthread_join)
        ]
    library = _bound(name, dispatch.address, words.ctypes.data)
    address = library.get_pointer_to_function(name)
    jax.ffi.register_ffi_target(name, jax.ffi.pycapsule(ctypes.c_void_p(address)), platform="cpu")
    _targets[name] = _Target(name, address, (library, words, messages))
    return _targets[name]


def call(
    handler: Handler, results: Sequence[jax.ShapeDtypeStruct], *arguments: Array
) -> list[Array]:
    """Run `handler` on the CPU. If it raises an exception, JAX raises one for these results."""

    def run(*calls: Sequence[Array]) -> list[Array]:
        name, shapes = _register(handler, len(calls)).name, [*results] * len(calls)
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
