"""A start for a mixture's components, once in the warm-up.

Gibbs steps seldom part a component that holds two clusters, or revive an empty one. So several
partitions of the data are tried: first around scattered seeds (Arthur and Vassilvitskii 2007), and
then by moving the component that the best fit needs least into another. The components are fitted
to each, and then to the density with the labels summed out, by which the fits are compared. Each
chain searches for itself, so chains can still disagree.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.flatten_util import ravel_pytree

from ..distributions import Stream
from ..program import Term
from ..rules import Changes, Context, Draft, Mixture, Moved, Stage, Step, gumbel, mixtures_of

_LATEST = 10  # sweep at which it is done
_SEEDED, _MOST_TRIALS = 3, 24
_LABELLED_STEPS, _STEPS = 20, 60


class _Fit(NamedTuple):
    position: Array
    table: Array  # (component, entry) log densities
    score: Array


def _pick(stream: Stream, weights: Array) -> Array:
    return (jnp.log(weights) + gumbel(stream, weights.shape)).argmax()


def _distances(features: Array, entry: Array) -> Array:
    return ((features - features[entry]) ** 2).sum(1)


def seeded(stream: Stream, features: Array, count: int, is_sorted: Array) -> Array:
    """(entry,) the nearest of `count` entries, each drawn far from those before it."""

    def add(nearest: Array, number: Array) -> tuple[Array, tuple[Array, Array]]:
        entry = _pick(stream.branch(number), jnp.where(number == 0, 1.0, nearest + 1e-12))
        distances = _distances(features, entry)
        return jnp.minimum(nearest, distances), (distances, features[entry].sum())

    distances, sizes = lax.scan(add, jnp.full(len(features), jnp.inf), jnp.arange(count))[1]
    # A model that orders its components needs them in rising order.
    numbers = jnp.where(is_sorted, (sizes[:, None] > sizes).sum(1), jnp.arange(count))
    return numbers[distances.argmin(0)]


def resplit(stream: Stream, features: Array, table: Array) -> Array:
    """(entry,) labels with one component emptied, and given a part of another."""
    streams, places = stream.split(4), jnp.arange(len(table))[:, None]
    shares = jax.nn.softmax(table, 0)
    overlap = ((shares * (1 - shares)).sum(1) + 1) / (shares.sum(1) + 1)
    freed = _pick(streams[0], overlap + 0.01)
    labels = jnp.where(places == freed, -jnp.inf, table).argmax(0)
    members = (labels == places).astype(float)
    centres = members @ features / jnp.maximum(members.sum(1, keepdims=True), 1)
    scatter = members @ ((features - centres[labels]) ** 2).sum(1)
    is_parted = labels == _pick(streams[1], scatter + 1e-12 * members.sum(1))
    near = _distances(features, _pick(streams[2], is_parted.astype(float)))
    far = _distances(features, _pick(streams[3], is_parted * (near + 1e-12)))
    return jnp.where(is_parted & (far < near), freed, labels)


def climb(gradient: Callable[[Array, Array], Array], start: Array) -> Array:
    """Steps by the gradient's signs (Riedmiller and Braun 1993), which need no scale."""

    def step(number: Array, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        position, length, last = carry
        slope = gradient(number, position)
        sign = jnp.where(jnp.isnan(slope), -last, jnp.sign(slope))
        length *= jnp.where(sign * last > 0, 1.4, jnp.where(sign * last < 0, 0.45, 1.0))
        return position + sign * length, length, sign

    return lax.fori_loop(0, _STEPS, step, (start, 0.1 + 0 * start, 0 * start))[0]


@dataclass(frozen=True, eq=False)
class MixtureStart(Stage):
    mixture: Mixture

    @property
    def moves(self) -> tuple[str, ...]:
        return self.mixture.components

    def steps(self) -> list[Step]:
        return []

    def __call__(self, stream: Stream, context: Context, tuning: Any) -> Moved:
        if isinstance(context.num_warmup, int) and not context.num_warmup:
            return Moved({}, tuning)
        present = {name: context.values.free[name] for name in self.mixture.components}
        is_due = context.sweep == jnp.minimum(_LATEST, context.num_warmup // 10)
        # A loop and no branch, which under `vmap` would run in every sweep.
        changes = lax.while_loop(
            lambda carry: carry[0],
            lambda carry: (jnp.asarray(False), self._search(stream, context, carry[1])),
            (is_due & (context.num_warmup > 0), present),
        )[1]
        return Moved(changes, tuning)

    def _search(self, stream: Stream, context: Context, present: Changes) -> Changes:
        # From the loop's own values, or XLA would move this work out of it, into every sweep.
        context = context._replace(values=context.values.updated(present))
        density, features = self.mixture.density(context), self._features(context)
        (start, unravel), count = ravel_pytree(present), len(self.mixture.enumeration.choices)

        def changes(position: Array) -> Changes:
            return {
                name: jax.nn.log_softmax(x)
                if context.values.sites[name].scale == "log_simplex"
                else x
                for name, x in unravel(position).items()
            }

        def expected(position: Array, labels: Array, is_labelled: Array) -> Array:
            table, rest = density(changes(position))
            shares = jnp.where(
                is_labelled,
                labels == jnp.arange(count)[:, None],
                jax.nn.softmax(lax.stop_gradient(table), 0),
            )
            return rest + (shares * jnp.where(table > -jnp.inf, table, 0.0)).sum()

        def judged(position: Array) -> _Fit:
            table, rest = density(changes(position))
            return _Fit(position, table, rest + jax.nn.logsumexp(table, 0).sum())

        def trial(number: Array, best: _Fit) -> _Fit:
            own, is_seeded = stream.branch(number).split(), number < _SEEDED
            labels = jnp.where(
                is_seeded,
                seeded(own[0], features, count, number == 0),
                resplit(own[1], features, best.table),
            )
            position = climb(
                lambda step, x: jax.grad(expected)(x, labels, step < _LABELLED_STEPS),
                jnp.where(is_seeded, start, best.position),
            )
            found = judged(position)
            is_better = (found.score > best.score) | jnp.isnan(best.score)
            is_better &= jnp.isfinite(found.score)
            return jax.tree.map(lambda new, old: jnp.where(is_better, new, old), found, best)

        num_trials = min(_SEEDED + 2 * count, _MOST_TRIALS)
        return changes(lax.fori_loop(0, num_trials, trial, judged(start)).position)

    def _features(self, context: Context) -> Array:
        """(entry, feature) the values that each label bears on."""
        own = self.mixture.enumeration
        columns = [
            _by_entry(
                _scaled(term, context),
                np.broadcast_to(index, term.shape).ravel(),
                math.prod(own.shape),
            )
            for term, index in own.owners().items()
            if term.name != own.site.name and term.value is not None
        ]
        return jnp.hstack(columns)


def _scaled(term: Term, context: Context) -> Array:
    """(summand, feature) a term's value, on a scale where distances mean something."""
    assert term.value is not None
    value = jnp.nan_to_num(context.values.plain(term.value).astype(float))
    is_vector = value.ndim > len(term.shape)
    value = jnp.broadcast_to(
        value if is_vector else value[..., None], (*term.shape, value.shape[-1] if is_vector else 1)
    )
    value = value.reshape(math.prod(term.shape), -1)
    is_count = ((value >= 0) & (value % 1 == 0)).all()
    counts = (
        jnp.sqrt(value / jnp.maximum(value.sum(1, keepdims=True), 1))
        if is_vector
        else jnp.arcsinh(value)
    )
    return jnp.where(is_count, counts, value / (value.std(0) + 1e-30))


def _by_entry(values: Array, owners: np.ndarray, size: int) -> Array:
    """Side by side if every entry owns as many summands, and else their mean."""
    counts = np.bincount(owners, minlength=size + 1)[:size]
    if counts.min() == counts.max():
        return values[np.argsort(owners, kind="stable")[: counts.sum()]].reshape(size, -1)
    return jax.ops.segment_sum(values, owners, size) / np.maximum(counts, 1)[:, None]


def mixture_starts(draft: Draft) -> Iterator[Stage]:
    yield from map(MixtureStart, mixtures_of(draft.program))
