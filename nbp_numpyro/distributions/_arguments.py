"""Checks and conversions shared by the distributions and the processes."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from ._count_draws import largest_count


def known(value: ArrayLike) -> np.ndarray:
    """The values that can be checked now: all of them, or none while tracing."""
    return np.empty(0) if isinstance(value, jax.core.Tracer) else np.asarray(value)


def require(valid: np.ndarray, values: np.ndarray, demand: str) -> None:
    """Raise `demand`, with the first offending value, unless all are valid."""
    if not np.all(valid):
        raise ValueError(f"{demand}; got {values[~valid].flat[0]}.")


def as_floats(value: ArrayLike) -> Array:
    return jnp.asarray(value, dtype=float)


def as_counts(value: ArrayLike) -> Array:
    """Integers; a fraction or NaN becomes -1, which no support holds."""
    array = jnp.asarray(value)
    if jnp.issubdtype(array.dtype, jnp.floating):
        array = jnp.where(array % 1 == 0, array, -1)
    return array.astype(int)


def checked_counts(value: ArrayLike, name: str) -> Array:
    x = known(value)
    valid = (x >= 0) & (x <= largest_count()) & (np.floor(x) == x)
    require(valid, x, f"{name} must be a whole number from 0 to {largest_count()}")
    return as_counts(value)


def checked_nonnegative(value: ArrayLike, name: str) -> Array:
    x = known(value)
    require(np.isfinite(x) & (x >= 0), x, f"{name} must be finite and not negative")
    return as_floats(value)


def checked_positive(value: ArrayLike, name: str) -> Array:
    x = known(value)
    require(np.isfinite(x) & (x > 0), x, f"{name} must be finite and positive")
    return as_floats(value)


def as_logits(probs: ArrayLike | None, logits: ArrayLike | None, check: bool = True) -> Array:
    """log(p / (1 - p)), from whichever of the two was given."""
    if logits is not None and probs is None:
        if check:
            x = known(logits)
            require(x < np.inf, x, "logits must be a number below infinity")
        return as_floats(logits)
    if probs is None or logits is not None:
        raise ValueError("Pass exactly one of probs and logits.")
    x = known(probs)
    if check:
        demand = "probs must be in [0, 1) (pass logits if it has rounded to 1)"
        require((x >= 0) & (x < 1), x, demand)
    if x.size:
        # In float64, a probability such as 1 - 1e-9 keeps its distance from 1.
        with np.errstate(divide="ignore", invalid="ignore"):
            return as_floats(np.log(x, dtype=float) - np.log1p(-x.astype(float)))
    p = as_floats(probs)
    return jnp.log(p) - jnp.log1p(-p)
