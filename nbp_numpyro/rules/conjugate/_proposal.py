"""The rule for a theta or a phi that other sites read.

Its conditional given the tokens alone is conjugate: Gamma(R + n, 1 / P), or a Dirichlet. That is
proposed, and accepted row by row with the ratio of the other children's densities, in which
everything else cancels.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ...distributions import Stream
from ...program import (
    TERM_COUNTS,
    TOPIC_COUNTS,
    Index,
    Program,
    Term,
    Values,
    initial_sites,
    refusal,
)
from .._density import density_change, joint_change
from .._draft import Draft
from .._update import Context, Moved, Step, Update
from .._uses import use_in
from ._hierarchy import Hierarchy

_PROBES = 6  # points at which theta's gates are looked at


def accepts(stream: Stream, log_ratio: Array) -> Array:
    return jnp.log(stream.uniform(log_ratio.shape)) < log_ratio


@dataclass(frozen=True, eq=False)
class Proposal(Update):
    """`rows` holds the row behind each summand of each of `others`, or None if rows meet."""

    tunes_slowly = True
    conjugate: Hierarchy
    others: tuple[Term, ...]
    rows: tuple[Index, ...] | None

    @property
    def sites(self) -> tuple[str, ...]:
        return self.conjugate.sites

    def steps(self) -> list[Step]:
        (site, law, _), readers = self.conjugate.steps()[0], ", ".join(t.name for t in self.others)
        manner = "one row at a time, which is slow" if self.rows is None else "row by row"
        return [
            Step(site, f"{law}, as a proposal that is accepted {manner}", f"it enters {readers}")
        ]

    def reports(self, context: Context) -> tuple[str, ...]:
        return ("acceptance_rate",)

    def __call__(self, stream: Stream, context: Context, tuning: Any) -> Moved:
        draw_stream, accept_stream = stream.split()
        name = self.conjugate.prior.name
        present = context.values.free[name]
        proposed = self.conjugate(draw_stream, context, ())[0][name].reshape(present.shape)
        judge = self._in_turn if self.rows is None else self._at_once
        taken = judge(accept_stream, context, proposed)
        # Topics form from the tokens first, or the other sites would hold theta to their start.
        taken |= context.sweep < context.num_warmup // 4
        changes = {name: jnp.where(taken[:, None], proposed, present)}
        return Moved(changes, tuning, {"acceptance_rate": taken.mean()})

    def _at_once(self, stream: Stream, context: Context, proposed: Array) -> Array:
        assert self.rows is not None
        change = density_change(context, self.others, [index.shape for index in self.rows])
        each = change(context.values.updated({self.conjugate.prior.name: proposed}))
        log_ratio = jnp.zeros(len(proposed))
        for index, pieces in zip(self.rows, each, strict=True):
            log_ratio += sum(piece.sum_by(index, len(proposed)) for piece in pieces)
        return accepts(stream, log_ratio)

    def _in_turn(self, stream: Stream, context: Context, proposed: Array) -> Array:
        name, change = self.conjugate.prior.name, joint_change(context, self.others)

        def offer(row: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
            taken, level = carry
            trial = taken.at[row].set(True)
            found = change({name: jnp.where(trial[:, None], proposed, context.values.free[name])})
            is_taken = accepts(stream.branch(row), found - level)
            return jnp.where(is_taken, trial, taken), jnp.where(is_taken, found, level)

        start = (jnp.zeros(len(proposed), bool), jnp.zeros(()))
        return lax.fori_loop(0, len(proposed), offer, start)[0]


def proposals(draft: Draft) -> Iterator[Update]:
    program = draft.program
    for prior in draft.open_priors():
        if prior.name not in program.kept.values() or program.scales:
            continue
        is_theta = prior.name == program.kept.get("theta")
        table = program.terms[TOPIC_COUNTS if is_theta else TERM_COUNTS]
        if is_theta:
            require_steady_gates(program, prior)
        others = tuple(term for term in program.children(prior.name) if term is not table)
        rows = [term.reach(prior.name, rows=True) for term in others]
        known = tuple(index for index in rows if index is not None)
        conjugate = Hierarchy(prior, (use_in(table, prior.name),), {})
        yield Proposal(conjugate, others, known if len(known) == len(rows) else None)


def require_steady_gates(program: Program, prior: Term) -> None:
    """Given theta, a gate could never open or close, since theta is 0 just where it is closed."""
    shape = prior.arguments["shape" if prior.family == "gamma" else "concentration"]
    unproved = {
        site
        for factor in shape.factors
        if factor.node.name != "exp"
        for site in factor.node.sites
        if factor.node.site is None or program.sites[site].scale == "binary"
    }
    if not unproved:
        return
    rng, start, closed = np.random.default_rng(0), initial_sites(program, {}), []
    for shift in np.linspace(-3, 3, _PROBES):
        noise = {name: rng.normal(shift, 1, start[name].shape) for name in sorted(unproved)}
        moved = {
            n: jnp.asarray(x > 0 if start[n].dtype == bool else start[n] + x)
            for n, x in noise.items()
        }
        closed.append(Values(program.sites, start | moved).log(shape) == -jnp.inf)
    if np.ptp(np.array(closed, int), axis=0).any():
        raise refusal(
            prior.name,
            f"is read by other sites, and {' or '.join(sorted(unproved))} can make its prior's "
            "shape exactly 0",
            "Keep that shape positive, as in r * (0.01 + gate).",
        )
