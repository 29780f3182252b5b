"""An extra move of all topics' dispersions against the documents' probabilities.

A long document pins its mean length, sum_k r_k p / (1 - p). Given p, the sum of r can then barely
move, and the other way round. This multiplies every r by c, and divides every p's odds by it.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
from jax import Array

from ...distributions import Stream, normal_of
from ...program import TOPIC_COUNTS, Term
from ...zoo import document_lengths
from .._density import joint_change, terms_of
from .._draft import Draft
from .._update import Context, Moved, Step, Update
from ..conjugate._probability import Probability

_LONG = 1000  # tokens of an average document, below which Gibbs steps do well enough
_ACCEPTANCE = 0.44


@dataclass(frozen=True, eq=False)
class TotalRidge(Update):
    """A random walk in log c, whose step is tuned in the warm-up."""

    dispersion: str
    probability: str
    terms: tuple[Term, ...]

    @property
    def moves(self) -> tuple[str, ...]:
        return self.dispersion, self.probability

    def steps(self) -> list[Step]:
        reason = "an extra move that keeps the documents' lengths, to mix faster"
        return [Step(", ".join(self.moves), "Metropolis, all entries by one factor", reason)]

    def init(self, context: Context) -> Array:
        return jnp.log(jnp.asarray(0.1, float))

    def __call__(self, stream: Stream, context: Context, tuning: Any) -> Moved:
        (step_stream, level_stream), free = stream.split(), context.values.free
        step = jnp.exp(tuning) * normal_of(step_stream.bits(())[0])
        changes = {self.dispersion: free[self.dispersion] + step}
        changes[self.probability] = free[self.probability] - step
        log_ratio = joint_change(context, self.terms)(changes)
        is_accepted = jnp.log(level_stream.uniform(())) < log_ratio
        changes = {name: jnp.where(is_accepted, new, free[name]) for name, new in changes.items()}
        is_tuning = context.sweep < context.num_warmup
        return Moved(changes, tuning + is_tuning * 0.15 * (is_accepted - _ACCEPTANCE))


def total_ridges(draft: Draft) -> Iterator[Update]:
    program = draft.program
    if not program.has_topics or document_lengths(program.topics.data).mean() < _LONG:
        return
    for update in [update for update in draft.updates if isinstance(update, Probability)]:
        for use in update.uses:
            is_direct = use.factor.view != "complement" and use.factor.power == 1
            if use.term.name != TOPIC_COUNTS or use.factor.index.shape[-1] > 1 or not is_direct:
                continue
            factors = use.term.arguments["dispersion"].factors
            names = [each.node.site for each in factors if each.node.site and each.power == 1]
            for name in [name for name in names if program.sites[name].scale == "log"][:1]:
                yield TotalRidge(name, update.prior.name, terms_of(program, [name, *update.sites]))
