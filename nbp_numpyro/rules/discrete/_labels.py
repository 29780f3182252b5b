"""The rule for a latent site with finitely many values: a label, a state, a change point."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ...distributions import Stream
from ...program import Program, Term, chooses_entries, refusal
from .._density import reaches_of, terms_of
from .._draft import Draft, reading
from .._update import Context, Moved, Step, Update
from ..fallback._flip import require_no_zero
from ._enumeration import Enumeration, gumbel
from ._markov import MOST_STATES, draw_paths

# A sweep may evaluate a site's terms this many times.
_MOST_TRIALS = 20_000


def draw_entries(stream: Stream, table: Array, choices: np.ndarray, present: Array) -> Array:
    """A value for each entry, by its (value, entry) log weights. One that has none stays."""
    peak = table.max(0)
    drawn = choices[0] + (table - peak + gumbel(stream, table.shape)).argmax(0)
    return jnp.where(peak > -jnp.inf, drawn.astype(present.dtype), present.ravel())


@dataclass(frozen=True, eq=False)
class Labels(Update):
    """Gibbs sampling from the density at each value, for all the entries of a colour at once."""

    enumeration: Enumeration

    @property
    def sites(self) -> tuple[str, ...]:
        return (self.enumeration.site.name,)

    @property
    def is_chain(self) -> bool:
        own = self.enumeration
        return own.num_colours == 2 and len(own.choices) <= MOST_STATES

    def steps(self) -> list[Step]:
        own, reason = self.enumeration, ""
        update = f"Categorical, from the density at its {len(own.choices):,} values"
        if self.is_chain:
            update = "Categorical, whole paths by forward filtering and backward sampling"
        elif own.num_colours > 1:
            couplers = ", ".join(t.name for t, span in own.spans.items() if not span.is_entrywise)
            update += f", in {own.num_colours:,} turns"
            reason = f"its entries are coupled by {couplers}"
        return [Step(own.site.name, update, reason)]

    def __call__(self, stream: Stream, context: Context, tuning: Any) -> Moved:
        own = self.enumeration
        present = context.values.free[own.site.name]
        if self.is_chain:
            drawn = draw_paths(stream, own, context)
        elif own.num_colours == 1:
            drawn = draw_entries(
                stream, own.marginals(context)(context.values), own.choices, present
            )
        else:
            drawn = lax.fori_loop(
                0, own.num_colours, lambda turn, z: self._turn(stream, context, turn, z), present
            )
        return Moved({own.site.name: drawn}, tuning)

    def _turn(self, stream: Stream, context: Context, turn: Array, present: Array) -> Array:
        own = self.enumeration
        colour, is_due = jnp.unravel_index(turn, own.widths), jnp.asarray(True)
        for place, width, due in zip(
            np.indices(own.shape, sparse=True), own.widths, colour, strict=True
        ):
            is_due &= due == place % width
        values = context.values.updated({own.site.name: present})
        table = own.table(
            context._replace(values=values),
            own.owners(colour),
            lambda value: jnp.where(is_due, value, present),
            own.choices,
        )(values)
        drawn = draw_entries(stream.branch(turn), table + own.log_support(), own.choices, present)
        return jnp.where(is_due, drawn.reshape(own.shape), present)


@reading("opens_loops")
def labels(draft: Draft) -> Iterator[Update]:
    program = draft.program
    for prior in draft.open_priors():
        if _is_label(program, prior):
            require_no_zero(program, prior.name)
            own = Enumeration.of(program.sites[prior.name], terms_of(program, [prior.name]))
            _require_few_trials(own)
            yield Labels(own)


def _is_label(program: Program, prior: Term) -> bool:
    """A Bernoulli site that is only a number in its children's arguments has simpler rules."""
    name = prior.name
    if program.sites[name].scale != "binary":
        return program.sites[name].scale == "finite"
    is_index = any(name in chooses_entries(term) for term in program.children(name))
    return is_index or reaches_of(program, name) is None


def _require_few_trials(own: Enumeration) -> None:
    low, high = own.site.bounds
    count = int(high.max()) - int(low.min()) + 1
    if count > _MOST_TRIALS:
        cause = f"has {count:,} values, and the density is computed at each"
        raise refusal(own.site.name, cause, "Use a coarser grid of values, or a continuous prior.")
    if count * own.num_colours > _MOST_TRIALS:
        raise refusal(
            own.site.name,
            f"is discrete, and {math.prod(own.widths):,} of its entries are coupled, which is too "
            "many to draw in turn",
            "Sum it out, or let each observation depend on one entry, or on a few neighbours.",
        )
