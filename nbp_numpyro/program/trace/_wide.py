"""Whole numbers too large for 32 bits, which JAX would wrap around without a word."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np


def with_arrays(change: Callable[[np.ndarray], Any], held: Any) -> Any:
    """`held`, with `change` made to the NumPy arrays in its tuples, lists and dicts."""
    if type(held) is np.ndarray:
        return change(held)
    if type(held) is dict:
        return {key: with_arrays(change, value) for key, value in held.items()}
    if type(held) in (tuple, list):
        return type(held)(with_arrays(change, each) for each in held)
    return held


def unwrappable(value: Any) -> Any:
    """Integers past 32 bits as floats, where those hold them exactly. Anything else as it is."""
    if isinstance(value, jax.Array) or jax.config.values["jax_enable_x64"]:
        return value
    array = np.asarray(value) if isinstance(value, int) or hasattr(value, "__array__") else None
    if array is None or array.dtype.kind not in "iu" or array.dtype.itemsize < 8:
        return value
    return array.astype(float) if 2**31 <= np.abs(array).max(initial=0) <= 2**53 else value
