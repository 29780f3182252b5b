"""Running a function in 64 bits inside a program of 32.

`jax.enable_x64` covers only the tracing. A caller's `vmap` and `jit` transform and lower the result
later, outside that scope, where several of JAX's own operations fall back to 32 bits and fail. So
the function becomes one operation, whose rules enter the scope again.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.extend.core import Primitive, jaxpr_as_fun
from jax.interpreters import batching, mlir

_NARROW = {"float64": jnp.float32, "int64": jnp.int32, "uint64": jnp.uint32}
_scoped = Primitive("in_double")
_scoped.multiple_results = True


def in_double(function: Callable, *args: Any) -> Any:
    """`function(*args)` with 64 bits enabled. Arguments and results have 32 bits."""
    leaves, tree = jax.tree.flatten(jax.tree.map(jnp.asarray, args))

    def narrowed(*flat: Array) -> Any:
        return jax.tree.map(_narrow, function(*jax.tree.unflatten(tree, flat)))

    with jax.enable_x64(True):
        closed, shapes = jax.make_jaxpr(narrowed, return_shape=True)(*leaves)
    results = _scoped.bind(*leaves, body=_Body(closed))
    return jax.tree.unflatten(jax.tree.structure(shapes), results)


class _Body:
    """A traced function, wrapped so that JAX's passes do not look into it outside the scope."""

    def __init__(self, closed: Any) -> None:
        self.closed, self.run = closed, jax.jit(jaxpr_as_fun(closed))


def _narrow(value: Any) -> Array:
    value = jnp.asarray(value)
    narrow = _NARROW.get(value.dtype.name)
    return value.astype(narrow) if narrow else value


def _run(*args: Array, body: _Body) -> list[Array]:
    with jax.enable_x64(True):
        return body.run(*args)


def _lower(context: Any, *args: Any, body: _Body) -> Any:
    with jax.enable_x64(True):
        return mlir.lower_fun(jaxpr_as_fun(body.closed), multiple_results=True)(context, *args)


def _batch(args: tuple, axes: tuple, *, body: _Body) -> tuple[list[Array], list[int]]:
    results = in_double(jax.vmap(jaxpr_as_fun(body.closed), tuple(axes)), *args)
    return results, [0] * len(results)


_scoped.def_impl(_run)
_scoped.def_effectful_abstract_eval(lambda *_, body: (body.closed.out_avals, body.closed.effects))
mlir.register_lowering(_scoped, _lower)
batching.primitive_batchers[_scoped] = _batch
