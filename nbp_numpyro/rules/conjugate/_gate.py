"""The rule for a Bernoulli site that switches counts off."""

from collections.abc import Iterator, Sequence
from functools import reduce
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from ...distributions import Stream, draw_bernoulli
from ...program import LINKS, Values, log_hazard, log_sum_by, sum_by
from .._draft import Draft
from .._update import Conjugate, Context, Moved, Step, Update
from .._uses import Use, uses_of


def silence_parts(use: Use, values: Values) -> list[Array]:
    """The parts of -R log(1 - P), which is minus the log probability of 0 behind an open gate."""
    hazard = [log_hazard(use.term.logit(values))] if use.role == "dispersion" else []
    return [*values.parts(use.rest), *hazard]


def product_of(parts: Sequence[Array]) -> Array:
    """Exponentiating each small part first saves a pass over the table."""
    return reduce(jnp.multiply, (p if p.dtype == bool else jnp.exp(p) for p in parts), jnp.ones(()))


def log_chance_of_silence(use: Use, values: Values) -> Array:
    """The log probability that the counts behind an open gate are all 0: sum R log(1 - P)."""
    parts, (index, size) = silence_parts(use, values), use.by
    if index.shape == use.term.shape:
        return -sum_by(product_of(parts), index.shape, index, size)
    return -jnp.exp(log_sum_by(parts, use.term.shape, index, size))


class Gate(Conjugate):
    """A Bernoulli factor of R: 1 where n > 0, and otherwise with odds pi (1 - P)^R : 1 - pi."""

    @property
    def is_one_for_each_count(self) -> bool:
        """Whether it switches one table of counts, cell by cell, and nothing else."""
        if len(self.uses) != 1 or self.prior.shape != self.uses[0].term.shape:
            return False
        own = self.uses[0].factor.index
        return np.array_equal(own.ravel(), np.arange(np.prod(self.prior.shape)))

    def steps(self) -> list[Step]:
        sources = ", ".join(use.term.name for use in self.uses) or "nothing"
        return [Step(self.prior.name, f"Bernoulli, as a gate on {sources}")]

    def __call__(self, stream: Stream, context: Context, tuning: Any) -> Moved:
        logit = jnp.broadcast_to(self.prior.logit(context.values), self.prior.shape).ravel()
        in_use = jnp.zeros(logit.shape, bool)
        for use in self.uses:
            logit += log_chance_of_silence(use, context.values)
            in_use |= context.counts[use.term.name].sum_by(*use.by) > 0
        # A gate that closed during the start would cut it short.
        is_open = in_use | draw_bernoulli(stream, logit) | context.is_starting
        return Moved({self.prior.name: is_open}, tuning)


def gates(draft: Draft) -> Iterator[Update]:
    for prior in draft.open_priors("bernoulli"):
        with draft.trying(prior.name):
            uses = uses_of(draft.program, prior.name)
            for use in uses:
                is_count = use.term.family in ("negative_binomial", "poisson")
                if not is_count or use.role in LINKS or not use.is_linear:
                    raise use.misfit()
            yield Gate(prior, uses)
