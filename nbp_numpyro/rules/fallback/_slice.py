"""The fallback for a continuous site whose entries are independent given the rest."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
from jax import Array

from ...distributions import Stream, while_pending
from .._density import Entrywise, entry_reaches, linked
from .._draft import Draft
from .._update import Changes, Context, Moved, Step, Update

# Staying put after this many rejections is still a reversible move.
_MAX_SHRINKS = 100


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
    return while_pending(lambda c: (c[0] < _MAX_SHRINKS) & ~c[4].all(), shrink, start, batch=10)[3]


@dataclass(frozen=True, eq=False)
class Slice(Entrywise):
    """Slice sampling on the free scale. With `against`, that site moves by the opposite step."""

    against: str | None = None

    @property
    def sites(self) -> tuple[str, ...]:
        return (self.site,) if self.against is None else ()

    @property
    def moves(self) -> tuple[str, ...]:
        return (self.site,) if self.against is None else (self.site, self.against)

    def steps(self) -> list[Step]:
        sites = self.site if self.against is None else f"{self.site}, {self.against}"
        return [Step(sites, "slice sampling, entry by entry", self.reason)]

    def init(self, context: Context) -> Array:
        return jnp.full(context.values.free[self.site].size, 3.0, float)

    def __call__(self, stream: Stream, context: Context, tuning: Any) -> Moved:
        stretch_stream, slice_stream = stream.split()
        free, change = context.values.free, self.change(context)
        signs = {self.site: 1} if self.against is None else {self.site: 1, self.against: -1}

        def moved(step: Array) -> Changes:
            return {name: free[name].ravel() + sign * step for name, sign in signs.items()}

        # A rare wide interval lets an entry cope when its scale changes after warm-up.
        stretch = 1 / stretch_stream.uniform(())
        step = slice_step(slice_stream, lambda step: change(moved(step)), tuning * stretch)
        tuned = jnp.clip(0.9 * tuning + 0.1 * 6 * jnp.abs(step), 1e-6, 1e6)
        return Moved(moved(step), jnp.where(context.sweep < context.num_warmup, tuned, tuning))


def slices(draft: Draft) -> Iterator[Update]:
    program = draft.program
    reaches = {prior.name: entry_reaches(program, prior.name) for prior in draft.open_priors()}
    groups = [[name] for name in reaches] if program.has_topics else linked(program, [*reaches])
    for group in groups:
        # A site that shares a term with a coupled one moves with it, in NUTS.
        is_joint = any(reaches[name] is None for name in group)
        for name in group:
            found, prior = reaches[name], program.terms[name]
            if found is not None and (not is_joint or prior.inside is not None):
                yield Slice(name, found, draft.reason(name))
