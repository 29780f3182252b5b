"""Log probabilities of the logarithmic family, arranged so that no large terms cancel.

Throughout, p = sigmoid(logits) and q = -log(1 - p) = softplus(logits). Counts are integers.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.nn import log_sigmoid, softplus
from jax.scipy.special import gammaln

from ._stirling import crt_log_prob, with_slope_of

_SERIES_BELOW = 0.25
_SMALLEST_LOGIT = -40.0


def _log_normalizer(logits: Array) -> Array:
    """log(q / p), which tends to 0 with p."""
    q = softplus(logits)
    small, large = jnp.minimum(q, 1.0), jnp.maximum(q, _SERIES_BELOW / 2)
    series = small / 2 - small**2 / 24 + small**4 / 2880 - small**6 / 181440
    return jnp.where(q < _SERIES_BELOW, series, jnp.log(large) - log_sigmoid(logits))


def _log_kernel(total: Array, terms: Array | int, logits: Array) -> Array:
    """log(p^total / q^terms): all that a sum of logarithmic terms knows of p."""
    extra = total - terms
    return extra * log_sigmoid(jnp.where(extra == 0, 0.0, logits)) - terms * _log_normalizer(logits)


def _stirling_error(x: Array) -> Array:
    """log x! less Stirling's approximation of it."""
    y = 1 / x**2
    series = (1 / 12 - (1 / 360 - (1 / 1260 - y / 1680) * y) * y) / x
    direct = gammaln(x + 1) - (x + 0.5) * jnp.log(x) + x - np.log(2 * np.pi) / 2
    return jnp.where(x < 8, direct, series)


def _deviance(x: Array, other: Array, log_share: Array) -> Array:
    """x log(x / mean) + mean - x, where mean = (x + other) exp(log_share)."""
    log_total = jnp.log(x + other)
    u = log_share + jnp.where(x < 1, log_total - jnp.log(x), jnp.log1p(other / x))
    return jnp.where(u < 1, x * (jnp.expm1(u) - u), jnp.exp(log_total + log_share) - x * (1 + u))


def _nb_log_prob(count: Array, r: Array, logits: Array) -> Array:
    """log NB(count; r, p) in saddle-point form. For values only: it is not differentiated."""
    m = jnp.maximum(count, 1).astype(float)
    value = (
        _stirling_error(m + r)
        - _stirling_error(m)
        - _stirling_error(r)
        - _deviance(m, r, log_sigmoid(logits))
        - _deviance(r, m, log_sigmoid(-logits))
        + (jnp.log(r) - jnp.log(m + r) - jnp.log(2 * np.pi * m)) / 2
    )
    return jnp.where(count == 0, -r * softplus(logits), value)


@jax.jit
def logarithmic_log_prob(count: Array, logits: Array) -> Array:
    """log Log(count; p)."""
    safe = jnp.maximum(count, 1)
    return jnp.where(count >= 1, _log_kernel(safe, 1, logits) - jnp.log(safe), -jnp.inf)


@jax.jit
def logarithmic_moments(logits: Array) -> tuple[Array, Array]:
    """The mean and variance of Log(p)."""
    q = softplus(logits)
    small, large = jnp.minimum(q, 1.0), jnp.maximum(q, _SERIES_BELOW / 2)
    series = 1 / 2 + small / 12 - small**3 / 720 + small**5 / 30240 - small**7 / 1209600
    direct = 1 - 1 / large - jnp.exp(-large) / jnp.expm1(-large)
    mean = jnp.exp(q - _log_normalizer(logits))
    return mean, mean * jnp.exp(logits) * jnp.where(q < _SERIES_BELOW, series, direct)


@jax.jit
def poisson_logarithmic_log_prob(customers: Array, tables: Array, r: Array, logits: Array) -> Array:
    """log PoisLog(customers, tables; r, p), as the CRT times the negative binomial."""
    fixed_r, fixed_logits = lax.stop_gradient((r, logits))
    value = crt_log_prob(tables, customers, fixed_r) + _nb_log_prob(
        customers, fixed_r, fixed_logits
    )
    impossible = (customers > 0) & ((r == 0) | (logits == -jnp.inf))
    kernel = (
        tables * jnp.log(jnp.where((tables > 0) & (r > 0), r, 1.0))
        + customers * log_sigmoid(logits)
        - r * softplus(logits)
    )
    return jnp.where(impossible, -jnp.inf, with_slope_of(value, kernel))


@jax.jit
def sum_logarithmic_log_prob(total: Array, terms: Array, logits: Array) -> Array:
    """log SumLog(total; terms, p), as PoisLog over the Poisson whose mean is `terms`."""
    some = jnp.maximum(terms, 1)
    # The floor keeps the dispersion finite; below it the law depends on p through a power.
    fixed = lax.stop_gradient(logits)
    floored = jnp.maximum(fixed, _SMALLEST_LOGIT)
    joint = poisson_logarithmic_log_prob(total, some, some / softplus(floored), floored)
    poisson = -jnp.log(2 * np.pi * some) / 2 - _stirling_error(some.astype(float))
    below_floor = jnp.where(total > some, (total - some) * (fixed - floored), 0.0)
    value = with_slope_of(joint - poisson + below_floor, _log_kernel(total, some, logits))
    return jnp.where(terms == 0, jnp.where(total == 0, 0.0, -jnp.inf), value)
