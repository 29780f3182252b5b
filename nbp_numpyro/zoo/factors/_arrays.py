"""Sparse arrays as a NumPyro program observes them."""

import sys
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray
from scipy import sparse


def _is_jax_sparse(value: Any) -> bool:
    """Without importing a module that the user has not."""
    return isinstance(value, getattr(sys.modules.get("jax.experimental.sparse"), "JAXSparse", ()))


def is_sparse(value: Any) -> bool:
    return sparse.issparse(value) or _is_jax_sparse(value)


def stored_cells(array: Any) -> tuple[tuple[NDArray, ...], NDArray]:
    """The coordinates and the values that a sparse array of SciPy or JAX stores."""
    if sparse.issparse(array):
        table = array.tocoo()
        return tuple(table.coords), table.data
    with jax.core.eval_context():
        array = array.to_bcoo() if hasattr(array, "to_bcoo") else array
        if array.n_batch or array.n_dense:
            array = array.update_layout(n_batch=0, n_dense=0)
    indices, values = np.asarray(array.indices), np.asarray(array.data)
    is_stored = (indices < array.shape).all(1)  # JAX pads with indices that are out of range.
    return tuple(indices[is_stored].T), values[is_stored]


def as_dense(value: Any) -> Any:
    """A sparse array as a JAX array, and anything else as it is.

    While a model is being read, this builds nothing: the sampler finds the cells in the trace.
    """
    if not is_sparse(value):
        return value
    cells, values = stored_cells(value)
    is_whole = values.dtype.kind in "biu" and np.abs(values, dtype=float).sum() < 2**31
    values = values.astype(np.int32 if is_whole else float)
    return jnp.zeros(value.shape, jnp.result_type(values)).at[cells].add(values)


def values_at(array: Any, cells: tuple[NDArray, ...]) -> NDArray:
    """(cell,) some entries of a dense or a sparse array."""
    if not is_sparse(array):
        return np.asarray(array)[cells]
    stored, values = stored_cells(array)
    flat = np.concatenate([np.ravel_multi_index(each, array.shape) for each in (stored, cells)])
    distinct, places = np.unique(flat, return_inverse=True)
    return np.bincount(places[: len(values)], values, len(distinct))[places[len(values) :]]
