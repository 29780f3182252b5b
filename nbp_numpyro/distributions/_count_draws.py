"""Exact draws of the count distributions. Arguments share one shape, which the result has."""

import jax
import jax.numpy as jnp
from jax import Array, lax, random

from ._bits import Stream, as_threefry
from ._draws import table_counts

# JAX's Poisson sampler tests acceptance with a float32 difference of terms near rate * log(rate),
# which distorts the law at large rates.
_LARGEST_POISSON_RATE = 256.0


def largest_count() -> int:
    """The value at which a draw saturates, where the integer type would otherwise wrap."""
    return int(jnp.iinfo(jnp.result_type(int)).max)


def _saturating_add(total: Array, more: Array) -> Array:
    return total + jnp.minimum(more, largest_count() - total)


@jax.jit
def draw_crt(rng_key: Array, customers: Array, concentration: Array) -> Array:
    """CRT(customers, concentration), by the sweep's own sampler."""
    log_concentration = jnp.log(lax.stop_gradient(concentration))
    return table_counts(Stream.at(rng_key, 0), customers, log_concentration)


@jax.jit
def draw_logarithmic(rng_key: Array, logits: Array) -> Array:
    """Log(p) is geometric on 1, 2, ... with success probability (1 - p)^U, U uniform."""
    mix, wait = random.uniform(rng_key, (2, *logits.shape))
    x = mix * jax.nn.softplus(lax.stop_gradient(logits))
    rate = jnp.where(x < 1, -jnp.log(-jnp.expm1(-x)), -jnp.log1p(-jnp.exp(-x)))
    failures = jnp.where(wait > 0, -jnp.log1p(-wait) / jnp.abs(rate), 0.0)
    return jnp.where(failures < float(largest_count()), failures.astype(int) + 1, largest_count())


@jax.jit
def draw_sum_logarithmic(rng_key: Array, terms: Array, logits: Array) -> Array:
    """Add the terms one at a time, so that memory does not grow with their number."""

    def add(index: Array, total: Array) -> Array:
        term = draw_logarithmic(random.fold_in(rng_key, index), logits)
        return _saturating_add(total, jnp.where(index < terms, term, 0))

    return lax.fori_loop(0, jnp.max(terms, initial=0), add, jnp.zeros_like(terms))


@jax.jit
def draw_poisson(rng_key: Array, rate: Array) -> Array:
    """Poisson(rate), as a sum of pieces small enough for float32."""
    rng_key, rate = as_threefry(rng_key), lax.stop_gradient(rate)
    largest = jnp.max(jnp.where(jnp.isfinite(rate), rate, 0.0), initial=0.0)
    pieces = jnp.floor(largest / _LARGEST_POISSON_RATE).astype(int) + 1

    def add(index: Array, total: Array) -> Array:
        return _saturating_add(total, random.poisson(random.fold_in(rng_key, index), rate / pieces))

    return lax.fori_loop(0, pieces, add, jnp.zeros(rate.shape, int))
