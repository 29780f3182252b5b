"""Draws from the gamma, Dirichlet, beta, negative binomial and CRT processes.

Each takes a base measure. A number is the mass of a continuous base; an `AtomicMeasure`, such as
an earlier draw, is a discrete base whose atoms the new draw shares. That builds the hierarchies.
"""

import warnings
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, random
from jax.typing import ArrayLike
from numpyro.distributions import Distribution

from . import _count_draws
from ._arguments import (
    as_logits,
    checked_counts,
    checked_nonnegative,
    checked_positive,
    known,
    require,
)
from ._counts import PoissonLogarithmic

_DEFAULT_NUM_ATOMS = 1000


class AtomicMeasure(NamedTuple):
    """A measure made of weighted points.

    Attributes
    ----------
    atoms : array, shape (atom, ...)
        The locations.
    weights : array, shape (atom,)
        The mass, or the count, at each location.
    remainder : scalar
        The mass, or the count, of all the atoms that are not listed.
    """

    atoms: Array
    weights: Array
    remainder: Array | float = 0

    @property
    def total(self) -> Array:
        """The measure of the whole space, the remainder included."""
        return jnp.sum(jnp.asarray(self.weights), axis=-1) + self.remainder

    def scale(self, factor: ArrayLike) -> "AtomicMeasure":
        """This measure times `factor`, such as a Dirichlet process times a concentration."""
        factor = jnp.asarray(factor)
        weights = jnp.asarray(self.weights) * factor[..., None]
        return AtomicMeasure(self.atoms, weights, self.remainder * factor)


def gamma_process(
    rng_key: Array,
    base: ArrayLike | AtomicMeasure,
    rate: ArrayLike = 1.0,
    *,
    locations: Distribution | None = None,
    num_atoms: int | None = None,
) -> AtomicMeasure:
    """Draw G ~ GaP(rate, base), so that G(A) ~ Gamma(base(A), rate).

    Parameters
    ----------
    rng_key : PRNG key
    base : float or AtomicMeasure
        The mass of a continuous base measure, or a discrete one.
    rate : float
        The paper's c.
    locations : Distribution, default Uniform(0, 1)
        For a continuous base, the law of an atom's location.
    num_atoms : int, default 1000
        For a continuous base, how many of the infinitely many atoms to list.

    Returns
    -------
    AtomicMeasure
        The first atoms in size-biased order, and the exact mass of the others as `remainder`.
    """
    rate = _scalar(checked_positive(rate, "rate"), "rate")
    if isinstance(base, AtomicMeasure):
        cells = _base_cells(base, locations, num_atoms)
        return _from_cells(base.atoms, jnp.exp(_log_gammas(rng_key, cells)) / rate)
    total_key, shape_key = random.split(rng_key)
    shape = dirichlet_process(shape_key, base, locations=locations, num_atoms=num_atoms)
    return shape.scale(jnp.exp(_log_gammas(total_key, _mass(base))) / rate)


def dirichlet_process(
    rng_key: Array,
    base: ArrayLike | AtomicMeasure,
    *,
    locations: Distribution | None = None,
    num_atoms: int | None = None,
) -> AtomicMeasure:
    """Draw the Dirichlet process whose concentration is the total mass of `base`.

    Parameters
    ----------
    rng_key, base, locations, num_atoms
        As for `gamma_process`. For a group of an HDP, pass `shared.scale(alpha)` as the base.

    Returns
    -------
    AtomicMeasure
        The first atoms in stick-breaking order, and the unbroken stick as `remainder`.
    """
    if isinstance(base, AtomicMeasure):
        cells = _base_cells(base, locations, num_atoms)
        checked_positive(cells.sum(), "The total mass of a Dirichlet process's base")
        return _from_cells(base.atoms, _dirichlet(rng_key, cells))
    size = _size(num_atoms, "num_atoms")
    atom_key, weight_key = random.split(rng_key)
    cells = _break_sticks(weight_key, _mass(base), size)
    return _from_cells(_draw_atoms(atom_key, locations, size), cells)


def beta_process(
    rng_key: Array,
    base: ArrayLike | AtomicMeasure,
    concentration: ArrayLike = 1.0,
    *,
    locations: Distribution | None = None,
    num_atoms: int | None = None,
) -> AtomicMeasure:
    """Draw B ~ BP(c, base), whose Levy measure is c p^-1 (1 - p)^(c - 1) dp base(dw).

    Parameters
    ----------
    rng_key, base, locations, num_atoms
        As for `gamma_process`. A discrete base needs weights b <= 1, and gives each atom the
        weight Beta(c b, c (1 - b)).
    concentration : float
        The paper's c.

    Returns
    -------
    AtomicMeasure
        The first atoms in stick-breaking order. `remainder` is the expected mass of the others,
        not a draw of it.
    """
    c = _scalar(checked_positive(concentration, "concentration"), "concentration")
    if isinstance(base, AtomicMeasure):
        cells = _base_cells(base, locations, num_atoms)
        given = known(base.weights)
        require(given <= 1, given, "The base of a beta process must have weights of at most 1")
        pairs = c * jnp.stack([cells[:-1], 1 - cells[:-1]], axis=-1)
        return AtomicMeasure(base.atoms, _dirichlet(rng_key, pairs)[:, 0], cells[-1])
    size = _size(num_atoms, "num_atoms")
    atom_key, weight_key = random.split(rng_key)
    cells = _beta_sticks(weight_key, _mass(base), c, size)
    return _from_cells(_draw_atoms(atom_key, locations, size), cells)


def negative_binomial_process(
    rng_key: Array,
    base: ArrayLike | AtomicMeasure,
    probs: ArrayLike | None = None,
    *,
    logits: ArrayLike | None = None,
    locations: Distribution | None = None,
    max_atoms: int | None = None,
) -> AtomicMeasure:
    """Draw X ~ NBP(base, p) exactly, so that X(A) ~ NB(base(A), p).

    A continuous base gives Poisson(-mass log(1 - p)) atoms, each with a Logarithmic(p) count.

    Parameters
    ----------
    rng_key, base, locations
        As for `gamma_process`.
    probs, logits : float
        Exactly one of p, in [0, 1), and log(p / (1 - p)).
    max_atoms : int, optional
        For a continuous base, fixes the length of the result, as `jit` and `vmap` require.
        Spare places have count 0. The counts of atoms that do not fit go to `remainder`, with a
        warning outside `jit` and `vmap`. By default every atom is listed.

    Returns
    -------
    AtomicMeasure
        Integer counts. `total` is exactly NB(mass, p), whatever `max_atoms` is.
    """
    logits = _scalar(as_logits(probs, logits), "probs or logits")
    if isinstance(base, AtomicMeasure):
        cells = _base_cells(base, locations, max_atoms)
        counts = PoissonLogarithmic(cells, logits=logits).sample(rng_key)[:, 0]
        return _unsaturated(_from_cells(base.atoms, counts))

    number_key, atom_key, count_key, rest_key = random.split(rng_key, 4)
    number = _count_draws.draw_poisson(number_key, _mass(base) * jax.nn.softplus(logits))
    size = _room_for(number, max_atoms)
    # Drawing a power of two and cutting it lets draws of many lengths share compiled code.
    drawn = size if max_atoms is not None else 1 << max(size, 63).bit_length()
    counts = _count_draws.draw_logarithmic(count_key, jnp.full(drawn, logits))
    counts = jnp.where(jnp.arange(drawn) < number, counts, 0)
    rest = _count_draws.draw_sum_logarithmic(rest_key, jnp.maximum(number - size, 0), logits)
    atoms = _draw_atoms(atom_key, locations, drawn)
    return _unsaturated(AtomicMeasure(_first(atoms, size), _first(counts, size), rest))


def crt_process(
    rng_key: Array, counts: AtomicMeasure, base: ArrayLike | AtomicMeasure
) -> AtomicMeasure:
    """Draw L ~ CRTP(counts, base): at each atom, CRT(count, base weight) tables.

    Parameters
    ----------
    rng_key : PRNG key
    counts : AtomicMeasure
        The customers, such as a draw of `negative_binomial_process`.
    base : float or AtomicMeasure
        A discrete base with the atoms of `counts`, or the mass of a continuous one. A continuous
        base puts no mass on a point, so each occupied atom has exactly one table.

    Returns
    -------
    AtomicMeasure
        Integer table counts. With a discrete base, the remainders are treated as one more atom,
        which is exact for counts from an NB process on that base. With a continuous base, the
        remainder is 1 if any counts were unlisted: a lower bound.
    """
    checked_counts(counts.weights, "A weight of counts")
    checked_counts(counts.remainder, "The remainder of counts")
    customers = _cells(counts, int)
    if not isinstance(base, AtomicMeasure):
        _mass(base)
        return _from_cells(counts.atoms, jnp.minimum(customers, 1))
    cells = _base_cells(base, None, None)
    ours, theirs = known(counts.atoms), known(base.atoms)
    moved = ours.size and theirs.size and not np.array_equal(ours, theirs)
    if cells.shape != customers.shape or moved:
        raise ValueError(
            "counts and base must list the same atoms in the same order. Pass the base that the "
            "counts were drawn from, or its mass if it is continuous."
        )
    return _from_cells(counts.atoms, _count_draws.draw_crt(rng_key, customers, cells))


def _scalar(value: Array, name: str) -> Array:
    if value.ndim:
        raise ValueError(
            f"{name} must be a scalar; got shape {value.shape}. Use jax.vmap for many draws, and "
            "an AtomicMeasure for a discrete base."
        )
    return value


def _mass(base: ArrayLike) -> Array:
    return _scalar(checked_nonnegative(base, "The mass of base"), "The mass of base")


def _size(size: int | None, name: str) -> int:
    if size is None:
        return _DEFAULT_NUM_ATOMS
    if not isinstance(size, int | np.integer) or size < 1:
        raise ValueError(f"{name} must be a positive Python integer, static under jit; got {size}.")
    return int(size)


def _cells(measure: AtomicMeasure, dtype: type) -> Array:
    """The weights with the remainder appended, shape (atom + 1,)."""
    weights: Array = jnp.asarray(measure.weights, dtype)
    if weights.ndim != 1 or np.shape(measure.atoms)[:1] != weights.shape:
        raise ValueError(
            f"A measure needs one weight an atom; got atoms {np.shape(measure.atoms)} and weights "
            f"{weights.shape}. Use jax.vmap for a batch of measures."
        )
    return jnp.append(weights, _scalar(jnp.asarray(measure.remainder, dtype), "remainder"))


def _base_cells(base: AtomicMeasure, locations: Distribution | None, size: int | None) -> Array:
    if locations is not None or size is not None:
        raise ValueError(
            "A discrete base brings its own atoms: drop locations and the number of atoms."
        )
    checked_nonnegative(base.weights, "A weight of base")
    checked_nonnegative(base.remainder, "The remainder of base")
    return _cells(base, float)


def _from_cells(atoms: Array, cells: Array) -> AtomicMeasure:
    return AtomicMeasure(atoms, cells[:-1], cells[-1])


def _first(array: Array, size: int) -> Array:
    """Cut on the host where possible: JAX compiles a slice anew for each length."""
    if isinstance(array, jax.core.Tracer):
        return array[:size]
    return jax.device_put(np.asarray(array)[:size])


def _draw_atoms(rng_key: Array, locations: Distribution | None, size: int) -> Array:
    if locations is None:
        return random.uniform(rng_key, (size,))
    return jnp.asarray(locations.sample(rng_key, (size,)))


def _room_for(number: Array, max_atoms: int | None) -> int:
    traced = isinstance(number, jax.core.Tracer)
    if max_atoms is None:
        if traced:
            raise ValueError(
                "The number of atoms is random, and jit and vmap need a fixed shape. Pass "
                "max_atoms, well above -mass * log(1 - probs), and check that remainder is 0."
            )
        return int(number)
    size = _size(max_atoms, "max_atoms")
    if not traced and int(number) > size:
        warnings.warn(
            f"The draw has {int(number)} atoms and max_atoms is {size}; the counts of the others "
            "are summed in remainder. Raise max_atoms or leave it out.",
            stacklevel=3,
        )
    return size


def _unsaturated(counts: AtomicMeasure) -> AtomicMeasure:
    total = known(counts.weights).sum(dtype=float) + known(counts.remainder).sum(dtype=float)
    if total >= _count_draws.largest_count():
        raise OverflowError(
            f"The counts drawn exceed {_count_draws.largest_count()}, the largest integer. Lower "
            "probs, or turn on jax_enable_x64."
        )
    return counts


@jax.jit
def _log_gammas(rng_key: Array, shape: Array) -> Array:
    """log Gamma(shape, 1), which is minus infinity for a shape of 0."""
    return jnp.where(shape > 0, random.loggamma(rng_key, jnp.where(shape > 0, shape, 1)), -jnp.inf)


@jax.jit
def _dirichlet(rng_key: Array, concentration: Array) -> Array:
    # When the whole row is this small the draw is one corner, chosen in proportion, and scaling
    # up changes nothing but keeps the log gammas finite.
    total = concentration.sum(axis=-1, keepdims=True)
    scaled = jnp.where(total < 1e-20, concentration / total * 1e-20, concentration)
    return jax.nn.softmax(_log_gammas(rng_key, scaled))


def _positive_exponentials(rng_key: Array, shape: tuple[int, ...]) -> Array:
    """Never 0, so that dividing by a mass that has underflowed gives infinity and not NaN."""
    return jnp.maximum(random.exponential(rng_key, shape), 1e-30)


@partial(jax.jit, static_argnames="size")
def _break_sticks(rng_key: Array, mass: Array, size: int) -> Array:
    """Beta(1, mass) breaks, each leaving exp(-E / mass) of the stick; shape (size + 1,)."""
    shrink = _positive_exponentials(rng_key, (size,)) / mass
    left = jnp.exp(-jnp.append(0.0, jnp.cumsum(shrink)))
    return left * jnp.append(-jnp.expm1(-shrink), 1.0)


@partial(jax.jit, static_argnames="size")
def _beta_sticks(rng_key: Array, mass: Array, c: Array, size: int) -> Array:
    """Round i = 0, 1, ... has Poisson(mass) atoms, each the piece after i Beta(1, c) breaks.

    The rounds are unit intervals of a Poisson process's time, so the list may stop inside one.
    Returns the weights and the expected mass still to come, shape (size + 1,).
    """
    time_key, stick_key = random.split(rng_key)
    gaps, breaks = _positive_exponentials(time_key, (2, size))
    time = jnp.minimum(jnp.cumsum(gaps) / mass, 1e30)
    rounds = jnp.floor(time)
    weights = -jnp.expm1(-breaks / c) * jnp.exp(-jnp.exp(_log_gammas(stick_key, rounds)) / c)
    to_come = mass * jnp.exp(-rounds[-1] * jnp.log1p(1 / c)) * (1 - time[-1] % 1 / (1 + c))
    return jnp.append(weights, to_come)
