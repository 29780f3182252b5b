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
from ._cholesky import cholesky, diagonals, identities, summed, times, where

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
    third: Array  # (slot, block)
    jumps: Array  # (slot, block) squared

    def plus(self, before: Array, after: Array) -> "Moments":
        more = (jnp.ones(()), after, after * after[:, None], after**3, (after - before) ** 2)
        return Moments(*(total + each for total, each in zip(self, more, strict=True)))


class Shape(NamedTuple):
    """Scores are `centre` + `scale` y (1 + |`bend` y|), for y = `root` x, on the side of `bend`.

    On that side a normal's tail becomes exponential, as that of a scale's logarithm is.
    """

    centre: Array  # (slot, block)
    scale: Array
    bend: Array
    root: Array  # (slot, slot, block)
    inverse: Array

    def scores(self, x: Array) -> tuple[Array, Array]:
        """And for each block the log of their stretch."""
        y = times(self.root, x)
        excess = jnp.maximum(self.bend * y, 0)
        return self.centre + self.scale * y * (1 + excess), summed(jnp.log1p(2 * excess))

    def straight(self, scores: Array) -> tuple[Array, Array]:
        """The inverse of `scores`, with the same stretch."""
        bent = (scores - self.centre) / self.scale
        stretch = jnp.sqrt(1 + 4 * jnp.maximum(self.bend * bent, 0))
        return times(self.inverse, 2 * bent / (1 + stretch)), summed(jnp.log(stretch))


class Walk(NamedTuple):
    """The proposal of each block."""

    shape: Shape
    log_step: Array  # (block,)
    progress: Array  # (block,) of one proposal
    moments: Moments
    effort: Array  # the multiple of the usual proposals that its slowest entries need

    @classmethod
    def standard(cls, size: int, count: int) -> "Walk":
        zeros, unit, ones = jnp.zeros((size, count)), identities(size, count), jnp.ones(count)
        moments = Moments(jnp.zeros(()), zeros, 0 * unit, zeros, zeros)
        return cls(
            Shape(zeros, zeros + 1, zeros, unit, unit), 0 * ones, ones / 2, moments, jnp.ones(())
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
        old, old_stretch = self.shape.straight(scores)
        spread = freedom + summed(old**2)
        width = step * jnp.sqrt(spread / (-2 * summed(logs[2:])))
        new = jnp.sqrt(1 - step**2) * old + width * normal
        proposal, stretch = self.shape.scores(new)
        log_ratio = half * jnp.log((freedom + summed(new**2)) / spread) + stretch - old_stretch
        return proposal, log_ratio, step, logs[1]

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
        count, first, second, third, jumps = self.moments
        mean = first / count
        covariance = second / count - mean * mean[:, None]
        variance = jnp.maximum(diagonals(covariance), 1e-12)
        error = jnp.clip((jumps / variance).mean(0) / 3, 1e-3, count) ** -0.5
        sd, unit = jnp.sqrt(variance), identities(len(mean), 1)
        correlation = jnp.clip(covariance / (sd * sd[:, None]), -0.999, 0.999)
        correlation = _shrunk(correlation, 1.5 * error * (1 - correlation**2)) * (1 - unit) + unit
        skew = (third / count - 3 * mean * variance - mean**3) / sd**3
        skew = jnp.clip(_shrunk(skew, 2.5 * error), -2.5, 2.5)
        bend = skew / (3.05 - 0.75 * abs(skew))  # which has about that skew
        scale = jnp.exp(_shrunk(jnp.log(sd), error)) / jnp.sqrt(
            1 + 1.6 * abs(bend) + 1.25 * bend**2
        )
        centre = _shrunk(mean, error * sd) - scale * bend / 2
        new = Shape(centre, scale, bend, *cholesky(correlation, lambda _, x: jnp.maximum(x, 1e-3)))
        is_fit = jnp.isfinite(centre.sum(0) + new.inverse.sum((0, 1)))
        # 1 less the correlation of neighbouring sweeps, which acceptance alone overrates.
        forgotten = (jumps / (2 * count * variance)).min(0).mean()
        effort = jnp.clip(jnp.nan_to_num(_FORGOTTEN / forgotten), 1, 4)
        return self._replace(shape=where(is_fit, new, self.shape), effort=effort)

    def turns(self, most: int) -> Array:
        """How many proposals a sweep needs for the slower blocks to forget most of their place."""
        slowness = (jnp.maximum(self.progress, 1e-3) ** -4).mean() ** 0.25
        return jnp.clip(jnp.ceil(slowness * self.effort), 1, most).astype(jnp.int32)


def _shrunk(value: Array, by: Array) -> Array:
    return jnp.sign(value) * jnp.maximum(abs(value) - by, 0)
