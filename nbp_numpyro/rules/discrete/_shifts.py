"""Extra moves along the directions in which the conjugate draws of an augmented program crawl.

Counts pin a negative binomial's mean r p / (1 - p), and a Dirichlet-multinomial's proportions.
So r moves against p, and all the concentrations move by one factor.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import reduce
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from ...distributions import Stream, normal_of
from ...program import TOPIC_COUNTS, Program, Term
from .._density import joint_change, terms_of
from .._draft import Draft
from .._update import Changes, Context, Moved, Step, Update
from .._uses import NoRule, Use, uses_of
from ..conjugate._probability import Probability
from ._enumeration import owned_change

_TURNS, _ACCEPTANCE = 3, 0.44


@dataclass(frozen=True, eq=False)
class Shift(Update):
    """Random-walk Metropolis with one step, times `signs`, for all the sites' entries."""

    signs: Mapping[str, int]
    terms: tuple[Term, ...]
    keeps: str

    @property
    def moves(self) -> tuple[str, ...]:
        return tuple(self.signs)

    def steps(self) -> list[Step]:
        reason = f"an extra move that keeps {self.keeps}, to mix faster"
        return [Step(", ".join(self.signs), "Metropolis", reason)]

    def init(self, context: Context) -> Array:
        return jnp.full(1, 0.3, float)

    def change(self, context: Context) -> Callable[[Changes], Array]:
        return joint_change(context, self.terms)

    def __call__(self, stream: Stream, context: Context, tuning: Any) -> Moved:
        free, change = context.values.free, self.change(context)

        def moved(step: Array) -> Changes:
            return {name: free[name].ravel() + sign * step for name, sign in self.signs.items()}

        def turn(number: Array, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            step, level, rate = carry
            walk, accept = stream.branch(number).split()
            trial = step + tuning * normal_of(walk.bits(tuning.shape)[0])
            reached = change(moved(trial))
            taken = jnp.log(accept.uniform(tuning.shape)) < reached - level
            return jnp.where(taken, trial, step), jnp.where(taken, reached, level), rate + taken

        step, _, rate = lax.fori_loop(0, _TURNS, turn, (0 * tuning,) * 3)
        tuned = jnp.clip(tuning * jnp.exp(0.3 * (rate / _TURNS - _ACCEPTANCE)), 1e-5, 10.0)
        return Moved(moved(step), jnp.where(context.sweep < context.num_warmup, tuned, tuning))


@dataclass(frozen=True, eq=False)
class EntrywiseShift(Shift):
    """The same with a step for each entry. `terms` are the priors, and `uses` all the rest."""

    uses: tuple[Use, ...]

    def init(self, context: Context) -> Array:
        return jnp.full(math.prod(self.terms[0].shape), 0.3, float)

    def change(self, context: Context) -> Callable[[Changes], Array]:
        size = math.prod(self.terms[0].shape)
        read: dict[Term, list[Any]] = {prior: [prior.reach(prior.name)] for prior in self.terms}
        for use in self.uses:
            read.setdefault(use.term, []).append(use.at(context.values).factor.index)
        owners = {term: reduce(jnp.minimum, indices) for term, indices in read.items()}
        # Labels could pair one entry of r with another of p. They are given, so staying is exact.
        is_apart = jnp.array(
            [jnp.all((i == owners[term]) | (i == size)) for term in read for i in read[term]]
        ).all()
        change = owned_change(context, owners, size)
        return lambda changes: jnp.where(
            is_apart, change(context.values.updated(changes)), -jnp.inf
        )


def shifts(draft: Draft) -> Iterator[Update]:
    program = draft.program
    for update in [update for update in draft.updates if isinstance(update, Probability)]:
        for use in update.uses:
            if use.term.family == "negative_binomial" and use.term.name != TOPIC_COUNTS:
                yield from _against(program, update, use)
    for term in program.terms.values():
        scales = [name for name in sorted(term.parents) if program.sites[name].scale == "log"]
        if term.family == "dirichlet_multinomial" and term.name != TOPIC_COUNTS and scales:
            yield Shift(dict.fromkeys(scales, 1), terms_of(program, scales), "the proportions")


def _against(program: Program, update: Probability, use: Use) -> Iterator[Update]:
    p, sign = update.prior, use.factor.power * (1 if use.factor.view == "complement" else -1)
    for name in sorted(use.term.arguments["dispersion"].sites):
        if program.sites[name].scale != "log" or program.terms[name].shape != p.shape:
            continue
        try:
            uses = (*uses_of(program, name, chosen=True), *update.uses)
        except NoRule:
            continue
        # A Dirichlet's normaliser couples the entries of a row.
        if not any(each.role == "concentration" for each in uses):
            yield EntrywiseShift(
                {name: 1, p.name: sign}, (program.terms[name], p), "the mean", uses
            )
