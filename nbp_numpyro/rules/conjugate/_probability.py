"""The rule for a beta site that is a probability."""

from collections.abc import Iterator
from typing import Any

import jax.numpy as jnp
from jax import Array

from ...distributions import Stream, log_gamma, logit_beta
from ...program import Bursts, log_hazard, log_sum_by, sum_by
from .._draft import Draft
from .._evidence import log_prior
from .._update import Conjugate, Context, Moved, Step, Update
from .._uses import Use, uses_of


def trials(use: Use, context: Context) -> tuple[Array, Array]:
    """The powers of P and 1 - P: sum n and sum R for an NB, the ones and zeros for a Bernoulli."""
    term, values = use.term, context.values
    if term.family == "multinomial":
        return context.counts[term.name].sum_by(*use.by), jnp.zeros(())
    if term.family == "bernoulli":
        ones = sum_by(term.outcomes(values).astype(jnp.int32), term.shape, *use.by)
        return ones, sum_by(jnp.int32(1), term.shape, *use.by) - ones
    log_dispersion = log_sum_by(values.parts(term.arguments["dispersion"]), term.shape, *use.by)
    return context.counts[term.name].sum_by(*use.by), jnp.exp(log_dispersion)


def burst_trials(stream: Stream, use: Use, context: Context) -> tuple[Array, Array]:
    """The same for n tokens in l bursts, whose likelihood is P^n / q^l with q = -log(1 - P).

    Given an auxiliary t ~ Gamma(l, q), the rate of the bursts, it is P^n (1 - P)^t.
    """
    term, bursts = use.term, context.counts[use.term.name]
    assert isinstance(bursts, Bursts)
    log_t = log_gamma(stream, bursts.fresh) - log_hazard(term.logit(context.values))
    t = jnp.where(bursts.fresh > 0, jnp.exp(jnp.minimum(log_t, 70.0)), 0.0)
    return bursts.sum_by(*use.by), sum_by(t, term.shape, *use.by)


class Probability(Conjugate):
    """A beta site that is the probability P of its children: Beta(a + sum n, b + sum R)."""

    def steps(self) -> list[Step]:
        sources = ", ".join(dict.fromkeys(use.term.name for use in self.uses)) or "its prior"
        return [Step(self.prior.name, f"Beta, from {sources}")]

    def __call__(self, stream: Stream, context: Context, tuning: Any) -> Moved:
        a, b = (jnp.exp(log_prior(self.prior, role, context.values)) for role in "ab")
        for use in (each.at(context.values) for each in self.uses):
            if use.term.family == "logarithmic":
                stream, own = stream.split()
                successes, failures = burst_trials(own, use, context)
            else:
                successes, failures = trials(use, context)
            if use.factor.view == "complement" or use.factor.power < 0:
                successes, failures = failures, successes
            a, b = a + successes, b + failures
        return Moved({self.prior.name: logit_beta(stream, a, b)}, tuning)


def probabilities(draft: Draft) -> Iterator[Update]:
    for prior in draft.open_priors("beta"):
        with draft.trying(prior.name):
            uses = uses_of(draft.program, prior.name, chosen=True)
            if all(map(_is_probability, uses)):
                yield Probability(prior, uses)


def _is_probability(use: Use) -> bool:
    """Whether the term's probability is exactly the site, or 1 minus it."""
    view, power = use.factor.view, use.factor.power
    as_probs = use.role == "probs" and view != "odds" and power == 1
    as_odds = use.role == "odds" and view == "odds" and abs(power) == 1
    return (as_probs or as_odds) and (use.rest.is_one() or use.term.family == "multinomial")
