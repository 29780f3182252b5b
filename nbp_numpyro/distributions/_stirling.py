"""The CRT probabilities, and with them the Stirling numbers, at a cost free of the count.

The usual recurrence needs a table whose size is known when tracing, and log |s(m, l)| is so
large (38,000 at m = 5,000) that float32 keeps two decimals of it. So no Stirling number is
formed here. The first customer opens a table, and each later one, finding x = 1, ..., m - 1
seated, opens one with probability r / (r + x). Three steps give the law of their sum:

1. Choose the concentration at which the asked number of tables is typical (the saddle point).
2. There the characteristic function is a smooth bump, and a short midpoint rule inverts it.
3. The family is exponential in log r, so one exact ratio carries the result to the asked r.

Each step sums a smooth function of x, which `seats` turns into a fixed quadrature rule.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

_EXACT_SEATS = 16
_LEGENDRE = np.polynomial.legendre.leggauss(24)
# Euler-Maclaurin's end term f'/24 - 7 f'''/5760 + ..., from six values around the end.
_END_WEIGHTS = (
    np.array([0, 0, -1, 1, 0, 0]) / 24
    - np.array([0, -1, 3, -3, 1, 0]) * 17 / 5760
    + np.array([-1, 5, -10, 10, -5, 1]) * 367 / 967680
)
_NEWTON_STEPS = 6
_FREQUENCIES = 12
# Frequencies at which the characteristic function is below exp(-20) are dropped.
_LOG_CUTOFF = 20.0


class Seats(NamedTuple):
    """A rule for sums over x = 1, ..., n. Both fields have shape (..., node)."""

    position: Array
    weight: Array

    def sum(self, values: Array) -> Array:
        """The sum of f(x), from `values` = f(position)."""
        return jnp.sum(self.weight * values, axis=-1)


def seats(n: Array) -> Seats:
    """The first terms one by one; the rest as an integral over log x with end corrections."""
    last = n.astype(float)[..., None]
    has_tail = last > _EXACT_SEATS + 3
    head = np.arange(1.0, _EXACT_SEATS + 4)
    joined = (head <= _EXACT_SEATS) + np.pad(_END_WEIGHTS, (_EXACT_SEATS - 3, 0))
    head_weight = jnp.where(has_tail, joined, head <= last)

    last = jnp.maximum(last, _EXACT_SEATS)
    half_width = jnp.log((last + 0.5) / (_EXACT_SEATS + 0.5)) / 2
    # Copies, because JAX remembers an array's first dtype across a switch of jax_enable_x64.
    nodes, node_weights = np.array(_LEGENDRE)
    # Measured from the upper end, where most of the weight is, so that it is rounded least.
    body = (last + 0.5) * jnp.exp(half_width * (nodes - 1))
    body_weight = has_tail * half_width * node_weights * body
    end = last + np.arange(-2.0, 4.0)
    return Seats(
        jnp.concatenate([jnp.broadcast_to(head, head_weight.shape), body, end], axis=-1),
        jnp.concatenate([head_weight, body_weight, has_tail * -_END_WEIGHTS], axis=-1),
    )


def opening_odds(rule: Seats, concentration: Array) -> tuple[Array, Array]:
    """Each seat's probability of opening a table and of joining one, shape (..., node)."""
    r = concentration[..., None]
    return r / (r + rule.position), rule.position / (r + rule.position)


def _saddle_point(rule: Seats, opened: Array, joined: Array) -> Array:
    """The concentration that expects these counts. It need only be near: the rest is exact."""
    # A count of 0 has its saddle at infinity.
    opened, joined = opened + 0.25, joined + 0.25

    def newton(_: int, r: Array) -> Array:
        opens, joins = opening_odds(rule, r)
        mean_opened, mean_joined, variance = (
            rule.sum(x) + 1e-20 for x in (opens, joins, opens * joins)
        )
        excess = jnp.log(mean_opened / opened * (joined / mean_joined))
        return r * jnp.exp(-excess / (variance / mean_opened + variance / mean_joined))

    return lax.fori_loop(0, _NEWTON_STEPS, newton, opened * (opened + joined) / (2 * joined))


def _central_probability(rule: Seats, chance: Array, count: Array) -> Array:
    """Pr(sum of Bernoulli(chance) = count) by Fourier inversion, for a count near the mean."""
    spread = chance * (1 - chance)
    variance = jnp.maximum(rule.sum(spread), _LOG_CUTOFF / 2)
    width = 2 * jnp.arcsin(jnp.sqrt(jnp.minimum(_LOG_CUTOFF / 2 / variance, 1.0)))

    def add_frequency(index: Array, total: Array) -> Array:
        t = width * (index + 0.5) / _FREQUENCIES
        versine = 2 * jnp.sin(t / 2)[..., None] ** 2
        log_modulus = rule.sum(jnp.log1p(-2 * spread * versine)) / 2
        phase = rule.sum(jnp.arctan2(chance * jnp.sin(t)[..., None], 1 - chance * versine))
        return total + jnp.exp(log_modulus) * jnp.cos(phase - count * t)

    total = lax.fori_loop(0, _FREQUENCIES, add_frequency, jnp.zeros_like(width))
    return total * width / (_FREQUENCIES * np.pi)


def _log_tilt(chance: Array, shift: Array) -> Array:
    """log E[exp(shift * B)] for B ~ Bernoulli(chance), to full relative precision."""
    near = jnp.log1p(chance * jnp.expm1(shift))
    far = jnp.logaddexp(jnp.log1p(-chance), jnp.log(chance) + shift)
    return jnp.where(jnp.abs(shift) < 1, near, far)


def _log_prob_by_saddle(rule: Seats, opened: Array, joined: Array, r: Array) -> Array:
    saddle = _saddle_point(rule, opened, joined)
    opens, joins = opening_odds(rule, saddle)
    # Rounding grows with the count, so count whichever outcome is the rarer.
    flip = opened > joined
    count = jnp.minimum(opened, joined)
    chance = jnp.where(flip[..., None], joins, opens)
    ratio = r / saddle
    shift = jnp.where((ratio > 0.1) & (ratio < 10), jnp.log(ratio), jnp.log(r) - jnp.log(saddle))
    shift = jnp.where(flip, -shift, shift)
    tilt = count * shift - rule.sum(_log_tilt(chance, shift[..., None]))
    return jnp.log(_central_probability(rule, chance, count)) + tilt


@jax.custom_jvp
def with_slope_of(value: Array, kernel: Array) -> Array:
    """`value`, differentiated as `kernel`, which must differ from it by a constant."""
    return value


@with_slope_of.defjvp
def _slope(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    return with_slope_of(*primals), jnp.broadcast_to(tangents[1], primals[0].shape)


@jax.jit
def crt_log_prob(tables: Array, customers: Array, concentration: Array) -> Array:
    """log CRT(tables; customers, concentration), for integer counts. Arguments broadcast."""
    possible = (tables >= jnp.minimum(customers, 1)) & (tables <= customers)
    later = jnp.maximum(customers - 1, 0)
    opened = jnp.clip(tables - 1, 0, later)
    opened, joined = opened.astype(float), (later - opened).astype(float)
    rule = seats(later)

    # The terms that hold r: the log probability that no later customer opens a table, or
    # that all do, whichever is the milder, and a power of r.
    large = concentration > jnp.maximum(later, 1)
    positive = jnp.where(concentration > 0, concentration, 1.0)
    odds = jnp.where(
        large[..., None],
        rule.position / jnp.maximum(concentration, 0.5)[..., None],
        concentration[..., None] / rule.position,
    )
    power = jnp.where(large, -joined, opened)
    kernel = power * jnp.log(jnp.where(power == 0, 1.0, positive)) - rule.sum(jnp.log1p(odds))

    value = _log_prob_by_saddle(rule, opened, joined, lax.stop_gradient(positive))
    value = with_slope_of(jnp.where(power == 0, lax.stop_gradient(kernel), value), kernel)
    possible &= (concentration != 0) | (opened == 0)
    return jnp.where(possible, value, -jnp.inf)


@jax.jit
def crt_moments(customers: Array, concentration: Array) -> tuple[Array, Array]:
    """The mean and variance of CRT(customers, concentration)."""
    rule = seats(jnp.maximum(customers - 1, 0))
    opens, joins = opening_odds(rule, concentration)
    return (customers > 0) + rule.sum(opens), rule.sum(opens * joins)
