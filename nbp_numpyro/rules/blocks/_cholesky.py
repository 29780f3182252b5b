"""Many small matrices at once, with the batch as the last axis."""

from collections.abc import Callable
from functools import reduce
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

_UNROLLED, _SHORT, _LONG = 3, 12, 64


def cholesky(matrices: Array, mended: Callable[[Array, Array], Array]) -> tuple[Array, Array]:
    """The lower factor and its inverse, by elimination: a sweep calls no library of the device.

    `mended(place, pivots)` makes the pivots positive. Any such factor gives a valid proposal.
    """
    size = len(matrices)
    places = jnp.arange(size)

    def eliminate(at: Array, rows: Array) -> Array:
        pivot = mended(at, rows[at, at])
        row = jnp.where(jnp.arange(2 * size)[:, None] == at, pivot, rows[at]) / jnp.sqrt(pivot)
        below = jnp.where(places[:, None] > at, row[:size], 0)
        return jnp.where(places[:, None, None] == at, row, rows - below[:, None] * row)

    rows = jnp.concatenate([matrices, identities(size, matrices.shape[2])], 1)
    if size:
        rows = lax.fori_loop(0, size, eliminate, rows, unroll=size <= _UNROLLED)
    is_lower = (places[:, None] >= places)[..., None]
    return jnp.where(is_lower, rows[:, :size].swapaxes(0, 1), 0), rows[:, size:]


def identities(size: int, count: int) -> Array:
    return jnp.broadcast_to(jnp.eye(size)[..., None], (size, size, count))


def summed(array: Array, axis: int = 0) -> Array:
    """Along a short axis of a long batch, XLA adds slices twenty times as fast as it reduces."""
    if not 0 < array.shape[axis] <= _SHORT or array.shape[-1] < _LONG:
        return array.sum(axis)
    return reduce(jnp.add, jnp.unstack(array, axis=axis))


def times(matrices: Array, vectors: Array) -> Array:
    return summed(matrices * vectors, 1)


def transposed_times(matrices: Array, vectors: Array) -> Array:
    return summed(matrices * vectors[:, None])


def diagonals(matrices: Array) -> Array:
    return summed(matrices * identities(len(matrices), 1), 1)


def where(mask: Array, new: Any, old: Any) -> Any:
    """Between two trees, for all of a batch or for each of it."""
    return jax.tree.map(lambda a, b: jnp.where(mask, a, b), new, old)
