"""Index maps, and sums along them that never build a product of broadcast arrays.

An *index* says which entry of a small array stands at each position of a larger one. It is a NumPy
array of flat positions, with size 1 along every axis where it does not vary. One that a
discrete site chooses is a JAX array, in which the small array's size stands for no entry.

A *part* is one factor of a product, broadcast in the same way: its log, or a boolean mask.
"""

import math
from collections.abc import Sequence
from functools import reduce
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

Index = NDArray[np.int32]
Shape = tuple[int, ...]


def identity(shape: Shape) -> Index:
    return np.arange(math.prod(shape), dtype=np.int32).reshape(shape)


def coordinates_of(shape: Shape) -> tuple[Index, ...]:
    """Each axis's own places."""
    return tuple(np.indices(shape, np.int32, sparse=True))


def picked(array: NDArray, at: Sequence[NDArray], ndim: int) -> NDArray:
    """A broadcast array at the coordinates `at` of its leading axes, which span `ndim` axes."""
    first = np.zeros((1,) * ndim, np.int32)
    places = tuple(each if n > 1 else first for each, n in zip(at, array.shape, strict=False))
    if not places:
        return array.reshape(first.shape + array.shape)
    is_in_place = ndim == len(at) and all(map(same, places, coordinates_of(array.shape[:ndim])))
    return array if is_in_place else np.asarray(array[places])


def compact(index: Index) -> Index:
    """Shrink to size 1 each axis along which `index` is constant."""
    for axis in range(index.ndim):
        first = index[(slice(None),) * axis + (slice(1),)]
        if (index == first).all():
            index = first
    return np.array(index)


def with_rank(array: Any, ndim: int) -> Any:
    return array.reshape((1,) * (ndim - array.ndim) + array.shape)


def same(first: Index, second: Index) -> bool:
    return first is second or np.array_equal(first, second)


def is_reshape(index: Index, size: int) -> bool:
    return (
        isinstance(index, np.ndarray) and index.size == size and same(index, identity(index.shape))
    )


def spread(values: Array, index: Index) -> Array:
    """The entries of `values` that `index` names."""
    if is_reshape(index, values.size):
        return values.reshape(index.shape)
    return values.ravel()[index]


def flat_positions(shape: Shape, positions: Sequence[Any]) -> Array:
    flat = jnp.zeros((), jnp.int32)
    for size, position in zip(shape, positions, strict=True):
        flat = flat * size + position if size > 1 else flat
    return flat


def pick(values: Any, positions: Sequence[Any]) -> Array:
    """The entries of broadcast `values` at `positions`, which holds one array for each axis."""
    flat = flat_positions(values.shape, positions)
    return jnp.asarray(values).ravel().at[flat].get(mode="clip", wrap_negative_indices=False)


def pick_index(index: Index, positions: Sequence[Any]) -> Array:
    if is_reshape(index, index.size):
        return flat_positions(index.shape, positions)
    return pick(index, positions)


def sum_by(values: Array, shape: Shape, index: Index, size: int) -> Array:
    """(size,) sums of `values`, broadcast to `shape`, over the positions that share an index."""
    values = with_rank(jnp.asarray(values), len(shape))
    shared = [axis for axis, n in enumerate(index.shape) if n == 1]
    repeats = math.prod(shape[axis] for axis in shared if values.shape[axis] == 1)
    sums = jnp.broadcast_to(values.sum(shared, keepdims=True) * repeats, index.shape).ravel()
    return sums if is_reshape(index, size) else jax.ops.segment_sum(sums, index.ravel(), size)


def as_log(part: Array) -> Array:
    return jnp.where(part, 0.0, -jnp.inf) if part.dtype == bool else part


def log_product(parts: Sequence[Array]) -> Array:
    return reduce(jnp.add, map(as_log, parts), jnp.zeros(()))


def safe_log(values: Array) -> Array:
    """A log whose gradient at 0 is 0 and not NaN."""
    return jnp.where(values == 0, -jnp.inf, jnp.log(jnp.where(values == 0, 1.0, values)))


def finite_peak(peak: Array) -> Array:
    return jax.lax.stop_gradient(jnp.where(jnp.isfinite(peak), peak, 0.0))


def log_sum_along(parts: Sequence[Array], shape: Shape, axes: Sequence[int]) -> Array:
    """The log of the product of `parts`, summed over `axes`.

    Each axis is summed over only the parts that vary along it, so a (document, 1) part and a
    (1, topic) part cost documents + topics.
    """
    parts = [with_rank(jnp.asarray(part), len(shape)) for part in parts]
    for axis in axes:
        varying = [part for part in parts if part.shape[axis] > 1]
        parts = [part for part in parts if part.shape[axis] == 1]
        if not varying:
            parts.append(jnp.full((1,) * len(shape), math.log(shape[axis])))
            continue
        logs = with_rank(log_product([p for p in varying if p.dtype != bool]), len(shape))
        peak = finite_peak(logs.max(axis, keepdims=True))
        terms = jnp.exp(logs - peak)
        for mask in (part for part in varying if part.dtype == bool):
            terms = jnp.where(mask, terms, 0.0)
        parts.append(safe_log(terms.sum(axis, keepdims=True)) + peak)
    return with_rank(log_product(parts), len(shape))


def log_sum_by(parts: Sequence[Array], shape: Shape, index: Index, size: int) -> Array:
    """(size,) logs of the product of `parts`, summed over the positions that share an index."""
    shared = [axis for axis, n in enumerate(index.shape) if n == 1]
    logs = jnp.broadcast_to(log_sum_along(parts, shape, shared), index.shape).ravel()
    if is_reshape(index, size):
        return logs
    segments = index.ravel()
    peak = finite_peak(jax.ops.segment_max(logs, segments, size))
    return safe_log(jax.ops.segment_sum(jnp.exp(logs - peak[segments]), segments, size)) + peak
