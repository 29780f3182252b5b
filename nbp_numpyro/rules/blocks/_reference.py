"""A normal approximation to the shared sites, with the blocks integrated out. Warm-up finds it.

Newton's method runs on differences of Laplace's approximation, taken one standard deviation apart.
Those need no derivative of the blocks' curvature, and are not misled by a density's fine detail.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ._cholesky import cholesky, diagonals, summed, times, transposed_times, where
from ._laplace import Normals, impossible, laplace
from ._target import Density, Target

_MOST_ROUNDS, _MOST_STALLS = 80, 10
# The steps that are tried: multiples of Newton's, and then Levenberg's with more and more damping.
_STRETCHES, _DAMPINGS = 2.0 ** np.arange(8, 0, -1), np.r_[0, 4.0 ** np.arange(-1, 13)]
_TOLERANCE, _MOST_STEPS = 1e-5, 20  # of the blocks' own search
_LEAST_CURVATURE = 1 / 16  # A round may widen a direction fourfold.
_MOST_AVERAGED = 8
_QUADRATIC = 50.0  # A greater curvature was measured over too wide a span to trust.


class Reference(NamedTuple):
    """The shared sites are near `centre` + `root` @ standard normals."""

    centre: Array  # (shared,)
    root: Array  # (shared, shared)
    inverse: Array  # of `root`
    normals: Normals  # of the blocks, at the centre
    slopes: (
        Array  # (shared, 2, slot, block) of their modes, and of the logs of their precisions' roots
    )
    pull: Array  # (shared,) what `gradient` gave when this was found

    @classmethod
    def rough(cls, centre: Array, mode: Array) -> "Reference":
        unit, slopes = jnp.eye(len(centre)), jnp.zeros((len(centre), 2, *mode.shape))
        return cls(centre, unit / 4, unit * 4, Normals.standard(mode), slopes, 0 * centre)

    def near(self, position: Array) -> Normals:
        """A guess at the blocks, given other values of the shared sites."""
        shift, logs = summed((position - self.centre)[:, None, None, None] * self.slopes)
        (mode, lower, inverse), factors = self.normals, jnp.exp(jnp.clip(logs, -10, 10))
        return Normals(mode + shift, lower * factors[:, None], inverse / factors)

    def gradient(self, target: Target, most_steps: int) -> Array:
        """At the centre, with the blocks averaged out. It changes as other updates move sites."""
        size, count = self.normals.mode.shape
        normals = self.normals
        if most_steps:
            normals = laplace(target, self.centre, normals, 0.5, most_steps)[0]
        # Points with a standard normal's mean and covariance. A wide block has only its mode.
        axes = np.eye(size) * size**0.5
        scores = (
            np.concatenate([axes, -axes]) if 0 < size <= _MOST_AVERAGED else np.zeros((1, size))
        )
        tables = jax.vmap(normals.table)(
            jnp.broadcast_to(scores[..., None], (*scores.shape, count))
        )

        def total(position: Array) -> Array:
            density = jax.vmap(target, (None, 0))(position, tables)
            return (density.blocks.sum() + density.rest.sum()) / len(tables)

        return jnp.nan_to_num(jax.grad(total)(self.centre), posinf=0, neginf=0)

    def followed(self, gradient: Array) -> Array:
        """The centre, after a Newton step towards where the other sites have since taken it."""
        return self.centre + self.root @ (self.root.T @ (gradient - self.pull))


class _Round(NamedTuple):
    """A search among the steps, then the probes around the best, in one loop that compiles once."""

    turn: Array
    best: Reference
    density: Density
    choice: Array  # of the next step
    gain: Array
    heights: Array  # (probe,) over the best point
    modes: Array  # (2 x shared, 2, slot, block) what `slopes` are of, at the probes along the axes


def _probes(size: int) -> np.ndarray:
    """Both ways along each axis, and then along the sum of each two."""
    axes, (rows, columns) = np.eye(size), np.triu_indices(size, 1)
    sums = axes[rows] + axes[columns]
    return np.concatenate([axes, -axes, sums, -sums, np.zeros((1, size))])


def _round(target: Target, start: Reference, steps: Array) -> _Round:
    """`steps` go from the longest to the shortest, and Newton's own is tried first."""
    size, newton = len(start.centre), len(_STRETCHES)
    probes = jnp.asarray(_probes(size), float)
    # The first turn measures the start, and a turn with no step to try only does that.
    offsets, opening = jnp.concatenate([steps, probes @ start.root.T]), -len(steps) - 1

    def evaluate(old: _Round) -> _Round:
        is_first, is_trial, probe = old.turn == opening, old.turn < 0, jnp.maximum(old.turn, 0)
        row = jnp.where(is_first, -1, jnp.where(is_trial, old.choice, len(steps) + probe))
        position = jnp.where(is_trial, start.centre, old.best.centre) + offsets[row]
        guess = old.best.near(position)
        normals, density = laplace(target, position, guess, _TOLERANCE, _MOST_STEPS)
        height = density.over(old.density)
        is_better = is_first | (is_trial & (height > 0) & (height < jnp.inf))
        new = (old.best._replace(centre=position, normals=normals), density)
        best, density = where(is_better, new, (old.best, old.density))
        # From Newton's step go one way, for as long as that gains.
        is_longer = (old.choice < newton) | ((old.choice == newton) & is_better)
        choice = jnp.where(is_first, newton, old.choice + jnp.where(is_longer, -1, 1))
        is_over = ~is_first & (
            (~is_better & (old.gain > 0)) | (choice < 0) | (choice == len(steps))
        )
        return _Round(
            jnp.where(is_trial & (is_over | ~steps.any()), 0, old.turn + 1),
            best,
            density,
            choice,
            old.gain + jnp.where(is_better & ~is_first, height, 0),
            old.heights.at[probe].set(height),
            old.modes.at[jnp.minimum(probe, 2 * size)].set(
                jnp.stack([normals.mode, jnp.log(summed(normals.lower**2, 1)) / 2])
            ),
        )

    unknown = impossible(jax.eval_shape(target, start.centre, start.normals.mode))
    modes, heights = jnp.zeros((2 * size + 1, 2, *start.normals.mode.shape)), jnp.zeros(len(probes))
    first = _Round(jnp.int32(opening), start, unknown, jnp.int32(0), jnp.zeros(()), heights, modes)
    return lax.while_loop(lambda each: each.turn < len(probes) - 1, evaluate, first)


def _differences(size: int) -> np.ndarray:
    """(shared, shared, probe) the weights of the probes' heights in the curvature."""
    weights, (rows, columns) = np.zeros((size, size, len(_probes(size)))), np.triu_indices(size, 1)
    for axis in range(size):
        weights[axis, axis, [axis, size + axis]] = -1
    for place, (row, column) in enumerate(zip(rows, columns, strict=True), 2 * size):
        weights[row, column] = -(weights[row, row] + weights[column, column]) / 2
        weights[row, column, [place, place + len(rows)]] = -1 / 2
        weights[column, row] = weights[row, column]
    return weights


def _absolute(matrix: Array) -> Array:
    """With the sizes of its eigenvalues, by Newton and Schulz's iteration for their signs."""
    first = matrix / (abs(matrix).sum() + 1e-30)
    return matrix @ lax.fori_loop(0, 36, lambda _, x: 1.5 * x - 0.5 * x @ x @ x, first)


def _modelled(found: _Round) -> tuple[Reference, Array, Array]:
    """The reference that the probes give, the next steps, and whether it has settled."""
    old, size, unit = found.best, len(found.best.centre), np.eye(len(found.best.centre))
    heights = jnp.clip(jnp.nan_to_num(found.heights, nan=-1e9), -1e9, 1e9)
    curvature = jnp.asarray(_differences(size), float) @ heights
    along, rise = abs(jnp.diag(curvature)), (heights[:size] - heights[size : 2 * size]) / 2
    is_near = (along < _QUADRATIC) & (abs(rise) < 1e8)
    is_quadratic = is_near.all() & (abs(curvature) < _QUADRATIC).all()
    # Two axes that are fine alone may still be too wide together.
    along = jnp.where(is_near, along * jnp.where(is_near.all(), 4, 1), jnp.clip(along, 16, 900))
    curvature = jnp.where(is_quadratic, _absolute(curvature), unit * along)
    rise = jnp.where(is_near, rise, 0)
    # A direction that is flat only because it is steep must not be widened.
    added = np.c_[np.zeros((size, 1)), np.ones((size, 1)) * _DAMPINGS]
    added = added + (np.arange(added.shape[1]) == 0) * jnp.minimum(rise**2 / 100, 0.5)[:, None]
    lower, inverse = cholesky(
        curvature[..., None] + unit[..., None] * added,
        lambda _, pivot: jnp.maximum(pivot, _LEAST_CURVATURE),
    )
    scores = times(inverse, rise[:, None])
    steps = (old.root @ transposed_times(inverse, scores)).T[1:]
    moves = (found.modes[:size] - found.modes[size:-1]) * is_near[:, None, None, None]
    # A block whose mode jumped between two probes has no such slope.
    moves = jnp.nan_to_num(moves, posinf=0, neginf=0)
    lengths = abs(moves) * jnp.stack(
        [diagonals(old.normals.lower), jnp.ones_like(old.normals.mode)]
    )
    moves = jnp.where(lengths > 0.2 + 20 * lengths.mean(3, keepdims=True), 0, moves)
    new = old._replace(
        root=old.root @ inverse[..., 0].T,
        inverse=lower[..., 0].T @ old.inverse,
        slopes=jnp.tensordot(old.inverse.T, moves / 2, 1),
    )
    is_settled = is_quadratic & (abs(jnp.log2(jnp.diag(lower[..., 0]))) < 1).all()
    is_settled &= (scores[:, 0] ** 2).sum() < 1
    return new, jnp.concatenate([_STRETCHES[:, None] * steps[0], steps]), is_settled


def refitted(target: Target, start: Reference, is_due: Array) -> Reference:
    """`start`, unless `is_due`. A loop, unlike a `cond`, skips its work under `vmap` too."""

    def improve(carry: tuple) -> tuple:
        number, reference, steps, stalls = carry
        found = _round(target, reference, steps)
        reference, steps, is_settled = _modelled(found)
        stalls = jnp.where(found.gain < 0.1, stalls + 1, 0)
        return number + 1, reference, steps, jnp.where(is_settled, _MOST_STALLS, stalls)

    def goes_on(carry: tuple) -> Array:
        return is_due & (carry[0] < _MOST_ROUNDS) & (carry[3] < _MOST_STALLS)

    steps = jnp.zeros((len(_STRETCHES) + len(_DAMPINGS), len(start.centre)))
    return lax.while_loop(goes_on, improve, (jnp.int32(0), start, steps, jnp.int32(0)))[1]
