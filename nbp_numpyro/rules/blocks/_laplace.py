"""A normal approximation to each block, given the shared sites, by Newton's method.

It depends on the shared sites and on the tuning, and never on the blocks' present values. That is
all that exactness asks of it.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ._cholesky import cholesky, diagonals, identities, summed, times, transposed_times, where
from ._target import Density, Target

_STRAGGLERS = 0.005  # a share of the blocks, for each step
_TRUSTED = 4.0  # the squared length of a step, in standard deviations
_LEAST_PIVOT = 1e-3  # as a share of the reference's


class Normals(NamedTuple):
    """For each block, a `mode` and a precision `lower` `lower`'."""

    mode: Array  # (slot, block)
    lower: Array  # (slot, slot, block)
    inverse: Array  # of `lower`

    @classmethod
    def standard(cls, mode: Array) -> "Normals":
        return cls(mode, identities(*mode.shape), identities(*mode.shape))

    def scores(self, table: Array) -> Array:
        return transposed_times(self.lower, table - self.mode)

    def table(self, scores: Array) -> Array:
        return self.mode + transposed_times(self.inverse, scores)

    @property
    def log_volume(self) -> Array:
        """(block,) log |d table / d scores|."""
        return -summed(jnp.log(diagonals(self.lower)))


class _Search(NamedTuple):
    turn: Array
    best: Normals  # about the best point so far
    step: Array
    density: Density
    decrement: Array  # (block,) the squared length of the step, in standard deviations


def laplace(
    target: Target, position: Array, start: Normals, tolerance: float, most_steps: int
) -> tuple[Normals, Density]:
    """From `start`. The density is that of `position`, with the blocks integrated out."""
    size, count = start.mode.shape
    if not size:
        return start, target(position, start.mode)
    least = _LEAST_PIVOT * diagonals(start.lower) ** 2

    def total(table: Array) -> tuple[Array, Density]:
        density = target(position, table)
        return density.blocks.sum(), density

    def improve(old: _Search) -> _Search:
        trial = old.best.mode + old.step
        gradient, change, density = jax.linearize(
            jax.grad(total, has_aux=True), trial, has_aux=True
        )
        # The blocks are independent, so one product gives a column of every block's Hessian.
        curvature = -jax.vmap(change)(identities(size, count))
        lower, inverse = cholesky(curvature, lambda at, pivot: jnp.maximum(abs(pivot), least[at]))
        scores = times(inverse, gradient)
        step, decrement = transposed_times(inverse, scores), summed(scores**2)
        gain = (density.blocks - old.density.blocks).sum(0)
        # Near the mode, the gain is lost in rounding.
        is_better = (gain > 0) | ((old.decrement < 1) & (decrement < old.decrement))
        is_better &= jnp.isfinite(decrement + summed(summed(lower)))
        new = (Normals(trial, lower, inverse), step, density.blocks, decrement)
        kept = (old.best, old.step / 4, old.density.blocks, old.decrement)
        best, step, blocks, decrement = where(is_better, new, kept)
        return _Search(old.turn + 1, best, step, Density(blocks, density.rest), decrement)

    def goes_on(search: _Search) -> Array:
        # A few blocks that are slow to settle do not hold up the rest.
        most = _STRAGGLERS * (1 + search.turn)
        return (search.turn < most_steps) & ((search.decrement > tolerance).mean() > most)

    unknown = impossible(jax.eval_shape(target, position, start.mode))
    first = _Search(jnp.int32(0), start, 0 * start.mode, unknown, jnp.full(count, jnp.inf, float))
    found = lax.while_loop(goes_on, improve, first)
    # The last step is not checked, so a long one is cut short. A threshold would make modes jump.
    trust = 1 / jnp.maximum(found.decrement / _TRUSTED, 1)
    normals = found.best._replace(mode=found.best.mode + trust * found.step)
    more = jnp.minimum(found.decrement, _TRUSTED) / 2 + normals.log_volume
    return normals, found.density._replace(blocks=found.density.blocks.at[0].add(more))


def impossible(shapes: Density) -> Density:
    return jax.tree.map(lambda each: jnp.full(each.shape, -jnp.inf, each.dtype), shapes)
