"""An extra move of gamma factors along the directions in which their rate does not change.

The counts fix theta_k phi_k, and only the priors say how the two share it. Gibbs steps would take
as many sweeps to cross that ridge as a topic has counts. Here each site is multiplied by exp(e t),
for exponents e that cancel in every summand. A gamma term with the shape a and the value s = x rate
then changes by a c t - s (exp(c t) - 1), where c is the exponent of s. So t needs only two sums.
"""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scipy.linalg import null_space

from ...distributions import Stream, normal_of
from ...program import Part, Program, Term, is_reshape
from .._draft import Draft
from .._evidence import log_prior
from .._update import Context, Moved, Step, Update
from .._uses import NoRule, uses_of

_TURNS, _LONGEST_STEP = 4, 3.0


@dataclass(frozen=True, eq=False)
class Rescaling(Update):
    """With `by_topic`, a part of each site, every column has its own t."""

    is_conjugate = True  # It weighs no counts.
    exponents: Mapping[str, float]
    terms: Mapping[Term, float]  # the gamma terms that change, each with its c
    by_topic: Mapping[str, Part]

    @property
    def moves(self) -> tuple[str, ...]:
        return tuple(self.exponents)

    def steps(self) -> list[Step]:
        update = (
            "Metropolis, of each topic's scale" if self.by_topic else "Metropolis, of their scale"
        )
        return [
            Step(", ".join(self.moves), update, "an extra move that keeps the rate, to mix faster")
        ]

    def _sums(self, term: Term, logs: Array) -> Array:
        if part := self.by_topic.get(term.name):
            return jnp.exp(part.table({part.node: logs.reshape(term.shape)}) / part.power).sum(0)
        return jnp.exp(logs).sum(keepdims=True)

    def __call__(self, stream: Stream, context: Context, tuning: Any) -> Moved:
        values, c = context.values, np.array([*self.terms.values()], np.float32)[:, None]
        shapes = jnp.stack([self._sums(t, log_prior(t, "shape", values)) for t in self.terms])
        logs = (log_prior(t, "rate", values) + values.free[t.name].ravel() for t in self.terms)
        totals = jnp.stack(list(map(self._sums, self.terms, logs)))
        # The shapes stay as they are along the ridge, so the step may follow them.
        length = jnp.minimum(2.4 * lax.rsqrt((shapes * c**2).sum(0)), _LONGEST_STEP)
        normal_stream, accept_stream = stream.split()
        steps = length * normal_of(normal_stream.bits((_TURNS, len(length)))[0])
        t, level = jnp.zeros(len(length)), jnp.zeros(len(length))
        for step, bar in zip(steps, jnp.log(accept_stream.uniform(steps.shape)), strict=True):
            found = log_change(shapes, totals, c * (t + step))
            is_taken = bar < found - level
            t, level = jnp.where(is_taken, t + step, t), jnp.where(is_taken, found, level)
        shifts = {n: e * self._spread(n, t) for n, e in self.exponents.items()}
        return Moved({name: values.free[name] + shift for name, shift in shifts.items()}, tuning)

    def _spread(self, name: str, t: Array) -> Array:
        part = self.by_topic.get(name)
        return part.collected(jnp.broadcast_to(t, (part.num_rows, len(t)))) if part else t[0]


def log_change(shapes: Array, totals: Array, shifts: Array) -> Array:
    return (shapes * shifts - totals * jnp.expm1(shifts)).sum(0)


def rescalings(draft: Draft) -> Iterator[Update]:
    program = draft.program
    summands = [each for site in program.factorised.values() for each in site.rate.summands]
    parts = {
        name: [
            (part, each.width)
            for each in summands
            for part in each.parts
            if name in part.node.sites
        ]
        for name in program.sites
        if name not in draft.held and _is_free_gamma(program, name)
    }
    parts = {n: own for n, own in parts.items() if own and all(p.node.site == n for p, _ in own)}
    by_width: dict[int, dict[str, Part]] = {}
    for name, own in parts.items():
        first, size = own[0][0], int(np.prod(own[0][0].node.shape)) // own[0][0].num_rows
        if size > 1 and all(
            width == size and is_reshape(part.columns, size) and part.order == first.order
            for part, width in own
        ):
            by_width.setdefault(size, {})[name] = first

    def directions(names: Mapping[str, Any]) -> Iterator[dict[str, float]]:
        powers = [
            [sum(p.power for p in s.parts if p.node.site == n) for n in names] for s in summands
        ]
        for column in null_space(np.array(powers, float)).T if names else ():
            yield {name: float(e) for name, e in zip(names, column, strict=True) if abs(e) > 1e-9}

    for by_topic in by_width.values():
        for found in directions(by_topic):
            yield Rescaling(found, {program.terms[n]: e for n, e in found.items()}, by_topic)
    moved = {name for each in by_width.values() for name in each}
    for found in directions(parts):
        exponents, terms = _with_rates(draft, found)
        if terms and not moved.issuperset(exponents):
            yield Rescaling(exponents, terms, {})


def _is_plain_gamma(term: Term | None) -> bool:
    return bool(term and term.family == "gamma" and not term.is_chain)


def _is_free_gamma(program: Program, name: str) -> bool:
    """Whether nothing but factorised rates reads it."""
    children = [term.factorised for term in program.children(name)]
    is_alone = all(each and not (each.link and name in each.link.parents) for each in children)
    return _is_plain_gamma(program.terms.get(name)) and is_alone


def _with_rates(
    draft: Draft, found: dict[str, float]
) -> tuple[dict[str, float], dict[Term, float]]:
    """With any gamma that is the rate of one of the sites alone, which then keeps its density."""
    program, exponents = draft.program, dict(found)
    terms = {program.terms[name]: e for name, e in found.items()}
    for name in reversed(program.sites):
        if name in {*exponents, *draft.held} or not _is_plain_gamma(program.terms.get(name)):
            continue
        with suppress(NoRule):
            use, *others = uses_of(program, name) or [None]
            if use and not others and use.role == "rate" and use.is_linear and use.term in terms:
                exponents[name] = terms[program.terms[name]] = -terms.pop(use.term)
    return exponents, terms
