"""A gate's rule with an extra move, for the dispersion that it switches off.

Given the gates, r is pinned by the open ones that have no counts, and those gates by r. With the
gates summed out, r and pi lie on a ridge along which the chance of a count, pi (1 - (1 - P)^R),
stays the same. The move is a Metropolis step along that ridge, and the gates are then redrawn.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ...distributions import Stream, normal_of
from ...program import LINKS, Index, Product, Program, Term, Values, log_sum_by, sum_by
from .._density import Entrywise, reaches_of
from .._draft import Draft
from .._update import Changes, Context, Moved, Step, Update
from ..conjugate._gate import Gate, gates, product_of, silence_parts

# Standard deviations of the steps in log r and log pi, times the root of the cells with counts.
_ALONG, _ACROSS = 3.0, 1.0


def log_jacobian(logit: Array, moved: Array) -> Array:
    """Of a shift in log pi, on the logit scale: log (1 - pi) / (1 - pi')."""
    return jax.nn.log_sigmoid(-logit) - jax.nn.log_sigmoid(-moved)


@dataclass(frozen=True, eq=False)
class SummedGate(Gate):
    """`index` is the entry of r and pi behind each gate; `others` are their remaining terms."""

    r: str
    pi: str
    size: int
    index: Index
    others: Mapping[Term, Index]

    @property
    def moves(self) -> tuple[str, ...]:
        return (*self.sites, self.r, self.pi)

    def steps(self) -> list[Step]:
        move = f"Metropolis, entry by entry, with {self.prior.name} summed out"
        reason = "an extra move that keeps the chance of a count, to mix faster"
        return [Step(f"{self.r}, {self.pi}", move, reason), *super().steps()]

    def reports(self, context: Context) -> tuple[str, ...]:
        return ("acceptance_rate",)

    def __call__(self, stream: Stream, context: Context, tuning: Any) -> Moved:
        move_stream, gate_stream = stream.split()
        moved, accepted = self._move(move_stream, context)
        context = context._replace(values=context.values.updated(moved))
        moved |= super().__call__(gate_stream, context, tuning)[0]
        return Moved(moved, tuning, {"acceptance_rate": accepted.mean()})

    def _move(self, stream: Stream, context: Context) -> tuple[Changes, Array]:
        values, (step_stream, accept_stream) = context.values, stream.split()
        (use,) = self.uses
        in_use = context.counts[use.term.name].sum_by(*use.by).reshape(self.prior.shape) > 0
        # The counts alone set the length of the steps, so the proposal is symmetric.
        spread = 1 / jnp.sqrt(1 + self._by_entry(in_use.astype(jnp.int32)))
        along, across = (spread * normal_of(bits) for bits in step_stream.bits(spread.shape))
        proposed = {self.r: values.free[self.r].ravel() + _ALONG * along}
        logit = self._sign * values.free[self.pi].ravel()
        log_pi = jax.nn.log_sigmoid(logit) + _ACROSS * across
        log_pi += self._log_chance(values) - self._log_chance(values.updated(proposed))
        is_inside = (log_pi < 0) & (log_pi > -jnp.inf)
        moved = jnp.where(is_inside, log_pi - jnp.log(-jnp.expm1(log_pi)), logit)
        proposed[self.pi] = self._sign * moved
        change = self._change(context, in_use, proposed) + log_jacobian(logit, moved)
        accepted = is_inside & (jnp.log(accept_stream.uniform(logit.shape)) < change)
        return {
            name: jnp.where(accepted, free, values.free[name].ravel())
            for name, free in proposed.items()
        }, accepted

    @property
    def _sign(self) -> int:
        """-1 where the site is the chance of a closed gate, as in NumPyro's zero-inflated laws."""
        found = self.prior.arguments.get("probs", Product((), 0)).split(self.pi)
        return -1 if found and found[0].view == "complement" else 1

    def _by_entry(self, table: Array) -> Array:
        return sum_by(table, self.prior.shape, self.index, self.size)

    def _log_chance(self, values: Values) -> Array:
        """Roughly, the log chance of a count behind an open gate. Any function of r is exact."""
        parts, shape = silence_parts(self.uses[0], values), self.prior.shape
        log_mean = log_sum_by(parts, shape, self.index, self.size)
        log_mean -= jnp.log(self._by_entry(jnp.ones(())))
        return jnp.where(log_mean < -20, log_mean, jnp.log(-jnp.expm1(-jnp.exp(log_mean))))

    def _change(self, context: Context, in_use: Array, proposed: Changes) -> Array:
        """How the log density of each entry changes, with the gates summed out."""
        (use,) = self.uses
        counts = context.counts[use.term.name]
        of_counts = counts.log_rising if use.role == "dispersion" else counts.times

        def of_gates(values: Values) -> Array:
            logit = self.prior.logit(values)
            if_open = jax.nn.log_sigmoid(logit) - product_of(silence_parts(use, values))
            return jnp.where(in_use, if_open, jnp.logaddexp(if_open, jax.nn.log_sigmoid(-logit)))

        both = context.values, context.values.updated(proposed)
        old, new = (of_counts(values.parts(use.rest)) for values in both)
        return (
            new._replace(values=new.values - old.values).sum_by(self.index, self.size)
            + self._by_entry(of_gates(both[1]) - of_gates(both[0]))
            + Entrywise(self.r, self.others, "").change(context)(proposed)
        )


def summed_gates(draft: Draft) -> Iterator[Update]:
    for gate in gates(draft):
        if isinstance(gate, Gate) and (found := _summed(draft.program, gate)):
            yield found


def _summed(program: Program, gate: Gate) -> SummedGate | None:
    """The move fits where each count has its own gate, and an entry of r shares all with pi's."""
    if not gate.is_one_for_each_count:
        return None
    prior, term = gate.prior, gate.uses[0].term
    sites = program.sites
    for pi in sorted(prior.parents - term.parents):
        for r in sorted(gate.uses[0].rest.sites - prior.parents):
            is_twin = (sites[r].scale, sites[pi].scale) == ("log", "logit")
            size = math.prod(sites[r].node.shape)
            is_twin &= size == math.prod(sites[pi].node.shape)
            is_twin &= not any(r in p.sites for role, p in term.arguments.items() if role in LINKS)
            reaches = reaches_of(program, r, pi) if is_twin else None
            if reaches and np.array_equal(reaches[prior], reaches[term]):
                index = reaches.pop(term)
                del reaches[prior]
                return SummedGate(prior, gate.uses, r, pi, size, index, reaches)
    return None
