"""Proposals for scores that are near standard normal, and what warm-up learns of them.

A proposal is autoregressive, and leaves a Student's t unchanged (Kamatani 2017):

    x' = sqrt(1 - h^2) x + h sqrt((nu + |x|^2) / chi^2) z,  with nu + size degrees of freedom.

At h = 1 it forgets where it was, and at a small h it is a random walk, which no poor fit can stall.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ...distributions import Stream, normal_of
from ._cholesky import cholesky, diagonals, identities, times

_FREEDOM = 6
_ACCEPTANCE, _WIDEST = 0.25, 2.0  # that h is tuned for, and the most that its log can be
_FORGOTTEN = 0.7  # in a sweep, which gives about one effective draw in two
_MEMORY = 0.02  # the weight of a sweep in the running mean of progress


class Tally(NamedTuple):
    """(block,) sums over the proposals of one sweep."""

    made: Array
    accepted: Array
    progress: Array  # the share of its position that the chain is expected to have forgotten

    @classmethod
    def empty(cls, count: int) -> "Tally":
        return cls(*[jnp.zeros(count)] * 3)

    def plus(self, log_ratio: Array, step: Array) -> "Tally":
        chance = jnp.nan_to_num(jnp.exp(jnp.minimum(log_ratio, 0)))
        progress = chance * (1 - jnp.sqrt(1 - step**2))
        return Tally(self.made + 1, self.accepted + chance, self.progress + progress)


class Moments(NamedTuple):
    """Sums over the warm-up's sweeps."""

    sweeps: Array
    first: Array  # (slot, block)
    second: Array  # (slot, slot, block)
    jumps: Array  # (slot, block) squared

    def plus(self, before: Array, after: Array) -> "Moments":
        more = (jnp.ones(()), after, after * after[:, None], (after - before) ** 2)
        return Moments(*(total + each for total, each in zip(self, more, strict=True)))


class Walk(NamedTuple):
    """For each block, a t with centre `mean` and scale `root`."""

    mean: Array  # (slot, block)
    root: Array  # (slot, slot, block)
    inverse: Array
    log_step: Array  # (block,)
    progress: Array  # (block,) of one proposal
    moments: Moments
    effort: Array  # the multiple of the usual proposals that its slowest entries need

    @classmethod
    def standard(cls, size: int, count: int) -> "Walk":
        zeros, unit, ones = jnp.zeros((size, count)), identities(size, count), jnp.ones(count)
        return cls(
            zeros,
            unit,
            unit,
            0 * ones,
            ones / 2,
            Moments(jnp.zeros(()), zeros, 0 * unit, zeros),
            jnp.ones(()),
        )

    def propose(self, stream: Stream, scores: Array) -> tuple[Array, Array, Array, Array]:
        """New scores, and for each block the log of Hastings's ratio, h, and a log uniform."""
        size, count = scores.shape
        # The more entries, the more a t's radius differs from a normal's, so nu grows with them.
        half = _FREEDOM // 2 + size  # A whole shape makes the gamma a sum of exponentials.
        freedom, (first, second) = 2 * half - size, stream.split()
        normal = normal_of(first.bits((size, count))[0])
        logs = jnp.log(second.uniform((half + 2, count)))
        step = jnp.exp(jnp.minimum(self.log_step + 0.7 * logs[0], 0))
        old = times(self.inverse, scores - self.mean)
        spread = freedom + (old**2).sum(0)
        new = (
            jnp.sqrt(1 - step**2) * old + step * jnp.sqrt(spread / (-2 * logs[2:].sum(0))) * normal
        )
        log_ratio = half * jnp.log((freedom + (new**2).sum(0)) / spread)
        return self.mean + times(self.root, new), log_ratio, step, logs[1]

    def tuned(self, tally: Tally, before: Array, after: Array, is_counted: Array) -> "Walk":
        """After a sweep of the warm-up, which took the scores from `before` to `after`."""
        count = jnp.maximum(tally.made, 1)
        log_step = self.log_step + 0.3 * (tally.accepted / count - _ACCEPTANCE)
        moments = jax.tree.map(
            lambda new, old: jnp.where(is_counted, new, old),
            self.moments.plus(before, after),
            self.moments,
        )
        return self._replace(
            log_step=jnp.clip(log_step, -12, _WIDEST),
            progress=self.progress + _MEMORY * (tally.progress / count - self.progress),
            moments=moments,
        )

    def reshaped(self) -> "Walk":
        """Fitted to the moments, as far as they differ from a standard normal's beyond chance."""
        count, first, second, jumps = self.moments
        mean = first / count
        covariance = second / count - mean * mean[:, None]
        variance = jnp.maximum(diagonals(covariance), 1e-12)
        error = jnp.clip((jumps / variance).mean(0) / 3, 1e-3, count) ** -0.5
        sd, unit = jnp.sqrt(variance), identities(len(mean), 1)
        correlation = jnp.clip(covariance / (sd * sd[:, None]), -0.999, 0.999)
        correlation = _shrunk(correlation, 1.5 * error * (1 - correlation**2)) * (1 - unit) + unit
        scale = jnp.exp(_shrunk(jnp.log(sd), error))
        root, inverse = cholesky(correlation, lambda _, pivot: jnp.maximum(pivot, 1e-3))
        new = (_shrunk(mean, error * sd), root * scale[:, None], inverse / scale)
        is_fit = jnp.isfinite(new[1].sum((0, 1)) + new[2].sum((0, 1)) + new[0].sum(0))
        mean, root, inverse = (jnp.where(is_fit, a, b) for a, b in zip(new, self[:3], strict=True))
        # 1 less the correlation of neighbouring sweeps, which acceptance alone overrates.
        forgotten = (jumps / (2 * count * variance)).min(0).mean()
        effort = jnp.clip(jnp.nan_to_num(_FORGOTTEN / forgotten), 1, 4)
        return self._replace(mean=mean, root=root, inverse=inverse, effort=effort)

    def turns(self, most: int) -> Array:
        """How many proposals a sweep needs for the slower blocks to forget most of their place."""
        slowness = (jnp.maximum(self.progress, 1e-3) ** -4).mean() ** 0.25
        return jnp.clip(jnp.ceil(slowness * self.effort), 1, most).astype(jnp.int32)


def _shrunk(value: Array, by: Array) -> Array:
    return jnp.sign(value) * jnp.maximum(abs(value) - by, 0)
