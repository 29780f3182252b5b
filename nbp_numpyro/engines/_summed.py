"""The posterior of theta and phi with the tokens summed out, in coordinates that suit leapfrogs.

Gibbs steps move a count by about its root, so they crawl along a ridge between overlapping topics.
A trajectory follows the ridge. Theta over its scale, and phi times a total G, are gammas a, and

    a = softplus(s x)^2 / (2 s^2).

In x the curvature is near 1 at any count, and there is no pole at 0. A topic's G is Gamma(its eta's
sum + m), for an m near its size, which makes phi's gammas about as large as their counts.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..distributions import Stream, log_gamma, normal_of
from ._tokens import Weights

_SHARPNESS = 1.5, 2.0  # s, for theta and for phi
_SPREAD = 0.2  # of log m around the log of its topic's size
_FIRM = 1e4  # A prior with a larger shape is left to Gibbs steps, as is a fixed topic.
_FAR, _TINY = -20.0, 1e-30


def prior_shapes(weights: Weights, num_terms: int) -> Array:
    """The (document, topic) R above the (term, topic) eta."""
    eta = jnp.broadcast_to(jnp.exp(weights.log_eta)[:, None], (num_terms, weights.log_topic.size))
    if weights.own_eta is not None:
        eta = eta.at[:, : len(weights.own_eta)].set(jnp.exp(weights.own_eta).T)
    return jnp.concatenate([jnp.exp(jnp.minimum(weights.log_dispersion(), 80.0)), eta])


class Landscape(NamedTuple):
    """Tables have the documents' rows above the terms', and a column a topic."""

    shapes: Array
    is_free: Array
    logs: Array  # of a, where the trajectory starts
    scale: Array  # (document, topic), with a largest entry of 1 in each row
    masses: Array  # (topic,) m

    @classmethod
    def at(cls, stream: Stream, log_gammas: Array, log_phi: Array, weights: Weights) -> "Landscape":
        """From theta over its scale, and (term, topic) phi. It draws m and G."""
        mass_stream, total_stream = stream.split()
        shapes, size = prior_shapes(weights, len(log_phi)), len(log_gammas)
        log_scale = weights.log_scale - weights.log_scale.max(1, keepdims=True)
        scale = jnp.broadcast_to(jnp.exp(log_scale), log_gammas.shape)
        noise = normal_of(mass_stream.bits(log_phi.shape[1:])[0])
        masses = (1 + (jnp.exp(log_gammas) * scale).sum(0)) * jnp.exp(_SPREAD * noise)
        is_learned = shapes[size:].max(0) < _FIRM
        log_totals = log_gamma(
            total_stream, jnp.where(is_learned, shapes[size:].sum(0), 0) + masses
        )
        is_free = (shapes > 0) & (shapes < _FIRM)
        is_free = is_free.at[size:].set(is_free[size:] & is_learned)
        logs = jnp.concatenate([log_gammas, log_phi + log_totals])
        return cls(jnp.where(is_free, shapes, 0), is_free, logs, scale, masses)

    @property
    def _sharpness(self) -> np.ndarray:
        rows = len(self.scale), len(self.logs) - len(self.scale)
        return np.repeat(np.array(_SHARPNESS, np.float32), rows)[:, None]

    def start(self) -> Array:
        log_soft = (self.logs + math.log(2)) / 2 + np.log(self._sharpness)
        soft = jnp.exp(jnp.maximum(log_soft, _FAR))
        z = jnp.where(log_soft < _FAR, log_soft, soft + jnp.log(-jnp.expm1(-soft)))
        return jnp.where(self.is_free, z, 0) / self._sharpness

    def momentum(self, stream: Stream) -> Array:
        return self.is_free * normal_of(stream.bits(self.logs.shape)[0])

    def _parts(self, x: Array) -> tuple[Array, Array, Array]:
        """a, and the softplus and the sigmoid of s x, which stop at `_FAR`."""
        z = jnp.maximum(self._sharpness * x, _FAR)
        decay = jnp.exp(-abs(z))
        soft = jnp.maximum(z, 0) + jnp.log1p(decay)
        a = jnp.where(z > _FAR, soft**2 / (2 * self._sharpness**2), 0)
        sigmoid = jnp.where(z > 0, 1, decay) / (1 + decay)
        return jnp.where(self.is_free, a, jnp.exp(self.logs)), soft, sigmoid

    def logs_at(self, x: Array) -> Array:
        beyond = jnp.minimum(self._sharpness * x - _FAR, 0)
        logs = 2 * (jnp.log(self._parts(x)[1] / self._sharpness) + beyond) - math.log(2)
        return jnp.where(self.is_free, logs, self.logs)

    def factors(self, x: Array) -> tuple[Array, Array]:
        """(document, topic) theta, up to a factor for each document, and (term, topic) phi."""
        gammas, by_term = jnp.split(self._parts(x)[0], [len(self.scale)])
        return gammas * self.scale, by_term * (1 / (by_term.sum(0) + _TINY))

    def force(self, x: Array, by_document: Array, by_term: Array) -> Array:
        """The gradient, given the products of counts / rates with phi and with theta."""
        (a, soft, sigmoid), (theta, phi) = self._parts(x), self.factors(x)
        sizes, by_term = 1 + theta.sum(0), phi * by_term
        pull = jnp.log(self.masses / sizes) / (_SPREAD**2 * sizes)
        counts = [theta * (by_document + pull), by_term + phi * (self.masses - by_term.sum(0))]
        ratio = sigmoid / soft
        slope = 2 * ratio * (self.shapes + jnp.concatenate(counts) - a) + 1 - sigmoid - ratio
        return jnp.where(self.is_free, self._sharpness * slope, 0)

    def log_density(self, x: Array, counts: Array) -> list[Array]:
        """In summands that are all small, so that differences keep their digits."""
        logs, (_, soft, sigmoid), size = self.logs_at(x), self._parts(x), len(self.scale)
        gammas, totals = jnp.exp(logs[:size]), jnp.exp(logs[size:]).sum(0)
        theta = gammas * self.scale
        rates = theta @ (jnp.exp(logs[size:]) / totals).T
        return [
            jnp.where(self.is_free, self.shapes * logs + jnp.log(sigmoid / soft), 0),
            gammas * (self.scale - 1),
            _poisson(counts, rates),
            _poisson(self.masses, totals),
            -((jnp.log(self.masses / (1 + theta.sum(0))) / _SPREAD) ** 2) / 2,
        ]


def _poisson(counts: Array, rates: Array) -> Array:
    """n log(rate / n) - rate + n."""
    safe = jnp.where(counts > 0, counts, 1)
    gap = (rates - counts) / safe
    logs = jnp.where(gap > -0.5, jnp.log1p(gap), jnp.log(rates / safe))
    return jnp.where(counts > 0, counts * (logs - gap), -rates)


def step_size(num_entries: int) -> float:
    """That at which most trajectories of so many coordinates are accepted."""
    return min(1.7 * num_entries**-0.25, 0.4)


def hamiltonian_move(
    stream: Stream, counts: Array, logs: tuple[Array, Array], weights: Weights, leapfrogs: int
) -> tuple[tuple[Array, Array], Array]:
    """An exact move of the `logs` of theta and phi, given dense counts, and its chance."""
    own_stream, momentum_stream, uniform_stream = stream.split(3)
    land = Landscape.at(own_stream, logs[0] - weights.log_scale, logs[1], weights)
    level, jitter = uniform_stream.uniforms(())
    step = step_size(land.logs.size) * (1 - 0.6 * jitter)

    def force(x: Array) -> Array:
        theta, phi = land.factors(x)
        ratios = counts / (theta @ phi.T + _TINY)
        return land.force(x, ratios @ phi, ratios.T @ theta)

    def leap(number: Array, point: tuple[Array, Array]) -> tuple[Array, Array]:
        """The first and the last kick are halves, and no drift follows the last."""
        x, momentum = point
        momentum += jnp.where(number % leapfrogs, step, step / 2) * force(x)
        return x + jnp.where(number < leapfrogs, step, 0) * momentum, momentum

    first = land.start(), land.momentum(momentum_stream)
    last = lax.fori_loop(0, leapfrogs + 1, leap, first)
    before, after = ([*land.log_density(x, counts), -(p**2) / 2] for x, p in (first, last))
    change = sum((new - old).sum() for new, old in zip(after, before, strict=True))
    change = jnp.where(jnp.isnan(change), -jnp.inf, change)
    log_gammas, by_term = jnp.split(land.logs_at(last[0]), [len(counts)])
    moved = log_gammas + weights.log_scale, jax.nn.log_softmax(by_term, axis=0)
    theta, phi = (
        jnp.where(jnp.log(level) < change, new, old) for new, old in zip(moved, logs, strict=True)
    )
    return (theta, phi), jnp.exp(jnp.minimum(change, 0))
