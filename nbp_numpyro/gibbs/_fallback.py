"""Exact updates that need only the density: slice sampling, NUTS, and flipping a Bernoulli."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.flatten_util import ravel_pytree
from numpyro.infer.hmc import hmc

from ..distributions._bits import Stream
from ._conjugate import draw_bernoulli
from ._counts import Piece
from ._index import Index, Shape
from ._terms import Term, log_density
from ._update import Changes, Context, Step, Update
from ._values import Values

# Staying put after this many rejections is still a reversible move.
_MAX_SHRINKS = 100


def _longest_axis(term: Term) -> Shape:
    """Where to keep a sum resolved, so that its summands stay small enough for float32."""
    longest = np.argmax(term.shape) if term.shape else None
    return tuple(n if axis == longest else 1 for axis, n in enumerate(term.shape))


def _density_change(
    context: Context, terms: Sequence[Term], keeps: Sequence[Shape]
) -> Callable[[Values], list[list[Piece]]]:
    """For each term, how its pieces differ from those at the present values.

    Subtracting before summing keeps a sum over millions of tokens accurate in float32.
    """

    def pieces(values: Values) -> list[list[Piece]]:
        return [
            log_density(term, values, context.counts.get(term.name), keep)
            for term, keep in zip(terms, keeps, strict=True)
        ]

    def minus(new: Piece, old: Piece) -> Piece:
        return new._replace(values=new.values - jnp.where(jnp.isfinite(old.values), old.values, 0))

    present = pieces(context.values)
    return lambda values: [
        list(map(minus, new, old)) for new, old in zip(pieces(values), present, strict=True)
    ]


def _log_jacobian(values: Values, name: str) -> Array:
    """`log_density` is already on the free scale for every site but a transformed one."""
    site, free = values.sites[name], values.free[name]
    if site.scale != "transformed" or site.is_parameter:
        return jnp.zeros(free.shape)
    return site.transform.log_abs_det_jacobian(free, site.plain(free))


def joint_change(context: Context, terms: Sequence[Term]) -> Callable[[Changes], Array]:
    """How the log density of `terms` changes when sites take new free values."""
    change = _density_change(context, terms, [_longest_axis(term) for term in terms])

    def total(changes: Changes) -> Array:
        values = context.values.updated(changes)
        jacobian = sum(_log_jacobian(values, name).sum() for name in changes)
        return (
            sum((piece.total() for pieces in change(values) for piece in pieces), jnp.zeros(()))
            + jacobian
        )

    return total


@dataclass(frozen=True, eq=False)
class Entrywise(Update):
    """An update of a site whose entries are independent given all else, so all move at once."""

    site: str
    reaches: Mapping[Term, Index]
    reason: str

    def change(self, context: Context) -> Callable[[Changes], Array]:
        """How the log density that belongs to each entry changes with new free values."""
        keeps = [i.shape if i.size > 1 else _longest_axis(t) for t, i in self.reaches.items()]
        change = _density_change(context, list(self.reaches), keeps)
        present = _log_jacobian(context.values, self.site)

        def by_entry(changes: Changes) -> Array:
            values = context.values.updated(changes)
            total = (_log_jacobian(values, self.site) - present).ravel()
            for index, pieces in zip(self.reaches.values(), change(values), strict=True):
                total += sum(piece.sum_by(index, total.size) for piece in pieces)
            return total

        return by_entry


class Flip(Entrywise):
    """Gibbs sampling of a Bernoulli site from the density at its two values."""

    def steps(self) -> list[Step]:
        return [Step(self.site, "Bernoulli, from the density at 0 and 1", self.reason)]

    def __call__(self, stream: Stream, context: Context, tuning: Any) -> tuple[Changes, Any]:
        present = context.values.free[self.site].ravel()
        flipped = draw_bernoulli(stream, self.change(context)({self.site: ~present}))
        return {self.site: present ^ flipped}, tuning


def slice_step(stream: Stream, change: Callable[[Array], Array], width: Array) -> Array:
    """Neal's (2003) shrinking slice sampler on many lines at once. Returns each one's step."""
    level_stream, place_stream, shrink_stream = stream.split(3)
    level = jnp.log(level_stream.uniform(width.shape))
    low = -width * place_stream.uniform(width.shape)

    def shrink(carry: tuple) -> tuple:
        attempt, low, high, step, done = carry
        trial = low + (high - low) * shrink_stream.branch(attempt).uniform(width.shape)
        # Entries that have finished stay at a point where the density is known to be finite.
        inside = change(jnp.where(done, step, trial)) > level
        low, high = jnp.where(trial < 0, trial, low), jnp.where(trial < 0, high, trial)
        return attempt + 1, low, high, jnp.where(inside & ~done, trial, step), done | inside

    start = (jnp.int32(0), low, low + width, jnp.zeros_like(low), jnp.zeros(width.shape, bool))
    return lax.while_loop(lambda c: (c[0] < _MAX_SHRINKS) & ~c[4].all(), shrink, start)[3]


@dataclass(frozen=True, eq=False)
class Slice(Entrywise):
    """Slice sampling on the free scale. With `against`, that site moves by the opposite step."""

    against: str | None = None

    def steps(self) -> list[Step]:
        sites = self.site if self.against is None else f"{self.site}, {self.against}"
        return [Step(sites, "slice sampling, entry by entry", self.reason)]

    def init(self, context: Context) -> Array:
        return jnp.full(context.values.free[self.site].size, 3.0, float)

    def __call__(self, stream: Stream, context: Context, tuning: Any) -> tuple[Changes, Any]:
        stretch_stream, slice_stream = stream.split()
        free, change = context.values.free, self.change(context)
        signs = {self.site: 1} if self.against is None else {self.site: 1, self.against: -1}

        def moved(step: Array) -> Changes:
            return {name: free[name].ravel() + sign * step for name, sign in signs.items()}

        # A rare wide interval lets an entry cope when its scale changes after warm-up.
        stretch = 1 / stretch_stream.uniform(())
        step = slice_step(slice_stream, lambda step: change(moved(step)), tuning * stretch)
        tuned = jnp.clip(0.9 * tuning + 0.1 * 6 * jnp.abs(step), 1e-6, 1e6)
        return moved(step), jnp.where(context.sweep < context.num_warmup, tuned, tuning)


@dataclass(frozen=True, eq=False)
class Nuts(Update):
    """One NUTS transition for all the sites whose entries are coupled."""

    reasons: Mapping[str, str]
    terms: tuple[Term, ...]
    max_depth: int = 6

    def steps(self) -> list[Step]:
        return [Step(site, "NUTS", reason) for site, reason in self.reasons.items()]

    def _kernel(self, stream: Stream, context: Context) -> tuple[Any, Callable, Callable]:
        values = context.values
        simplices = {name for name in self.reasons if values.sites[name].scale == "log_simplex"}
        # A simplex moves by its log ratios to the last entry, whose Jacobian is the product of
        # all entries: the very factor that puts `log_density` on the free scale.
        position, unravel = ravel_pytree(
            {
                name: free[..., :-1] - free[..., -1:] if name in simplices else free
                for name, free in values.free.items()
                if name in self.reasons
            }
        )

        def changes(position: Array) -> Changes:
            moved = unravel(position)
            for name in simplices:
                ratios = jnp.insert(moved[name], moved[name].shape[-1], 0.0, axis=-1)
                moved[name] = jax.nn.log_softmax(ratios)
            return moved

        change = joint_change(context, self.terms)
        init, sample = hmc(lambda position: -change(changes(position)), algo="NUTS")
        state = init(
            position,
            context.num_warmup,
            step_size=0.2,
            max_tree_depth=self.max_depth,
            rng_key=stream.words(),
        )
        return state, sample, changes

    def init(self, context: Context) -> Any:
        return self._kernel(Stream(jnp.uint32(0), jnp.uint32(0)), context)[0].adapt_state

    def __call__(self, stream: Stream, context: Context, tuning: Any) -> tuple[Changes, Any]:
        state, sample, changes = self._kernel(stream, context)
        state = sample(state._replace(i=context.sweep, adapt_state=tuning))
        return changes(state.z), state.adapt_state
