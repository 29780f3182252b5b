"""The conjugate update rules. `_plan` decides where each one applies.

Throughout, x is the site, c the rest of the product that it is a factor of, and sums run over the
entries that share x.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import reduce
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from ..distributions._bits import Stream
from ..distributions._draws import log_dirichlet, log_gamma, logit_beta
from ._counts import Counts, Dense
from ._index import log_sum_along, log_sum_by, sum_by
from ._terms import Term, log_hazard, row_totals
from ._update import Changes, Context, Step, Update, Use
from ._values import Values


class Evidence(NamedTuple):
    """A likelihood x^power exp(-rate x), for each entry of x. A Dirichlet site has no rate."""

    power: Array
    log_rate: Array


def _prior(term: Term, role: str, values: Values) -> Array:
    """The log of one argument of a site's prior, flat."""
    return jnp.broadcast_to(values.log(term.arguments[role]), term.shape).ravel()


def _log_rate(use: Use, values: Values, *weights: Array) -> Array:
    """log sum c weights."""
    return log_sum_by([*values.parts(use.rest), *weights], use.term.shape, *use.by)


def _tables(stream: Stream, use: Use, values: Values, counts: Counts) -> Array:
    """sum l, for l ~ CRT(count, x c)."""
    return counts.tables(stream, values.parts(use.term.arguments[use.role]), *use.by)


def dispersion_evidence(
    stream: Stream, use: Use, values: Values, counts: Counts, logit: Array
) -> Evidence:
    """n ~ NB(x c, P): the power is sum CRT(n, x c), and the rate -sum c log(1 - P)."""
    return Evidence(_tables(stream, use, values, counts), _log_rate(use, values, log_hazard(logit)))


def concentration_evidence(stream: Stream, use: Use, values: Values, counts: Counts) -> Evidence:
    """Rows of counts from Dirichlet(s = x c): the power is sum CRT(n, s), the rate -sum c log w.

    For each row that has counts, w ~ Beta(sum s, row total).
    """
    table_stream, row_stream = stream.split()
    shape, totals = use.term.shape, row_totals(counts)
    log_mass = log_sum_along(values.parts(use.term.arguments[use.role]), shape, [len(shape) - 1])
    logit = logit_beta(row_stream, jnp.exp(log_mass), jnp.maximum(totals, 1).astype(float))
    weight = jnp.where(totals > 0, log_hazard(-logit), -jnp.inf)
    return Evidence(_tables(table_stream, use, values, counts), _log_rate(use, values, weight))


def poisson_evidence(use: Use, values: Values, counts: Counts) -> Evidence:
    """n ~ Poisson(x c): the power is sum n, and the rate sum c."""
    return Evidence(counts.sum_by(*use.by), _log_rate(use, values))


def rate_evidence(use: Use, values: Values) -> Evidence:
    """y ~ Gamma(s, x c): the power is sum s, and the rate sum c y."""
    term = use.term
    power = log_sum_by(values.parts(term.arguments["shape"]), term.shape, *use.by)
    return Evidence(jnp.exp(power), _log_rate(use, values, term.log_value(values)))


def draw_gamma(stream: Stream, shape: Array, log_rate: Array, evidence: Evidence) -> Array:
    """log Gamma(shape + power, rate + the evidence's rate)."""
    return log_gamma(stream, shape + evidence.power) - jnp.logaddexp(log_rate, evidence.log_rate)


def draw_odds(stream: Stream, a: Array, b: Array, log_odds: Array, evidence: Evidence) -> Array:
    """A beta's log odds. The odds x are a gamma mixture: x ~ Gamma(a, t), t ~ Gamma(b, 1)."""
    mixing_stream, odds_stream = stream.split()
    log_t = log_gamma(mixing_stream, a + b) - jnp.logaddexp(0.0, log_odds)
    return draw_gamma(odds_stream, a, log_t, evidence)


_USES = {
    ("negative_binomial", "dispersion"): "CRT tables of {}",
    ("dirichlet_multinomial", "concentration"): "CRT tables of {}",
    ("poisson", "rate"): "Poisson {}",
    ("gamma", "rate"): "the rate of {}",
    ("gamma", "shape"): "CRT tables of {0}'s counts, {0} integrated out",
    ("dirichlet", "concentration"): "CRT tables of {0}'s counts, {0} integrated out",
}


@dataclass(frozen=True, eq=False)
class Hierarchy(Update):
    """A gamma, Dirichlet or beta-odds site, with the sites below it that are integrated out.

    Table counts travel up the tree, and draws come back down.
    """

    prior: Term
    uses: tuple[Use, ...]
    below: Mapping[str, "Hierarchy"]

    def members(self) -> Iterator["Hierarchy"]:
        yield self
        for child in self.below.values():
            yield from child.members()

    def steps(self) -> list[Step]:
        return [member._step() for member in self.members()]

    def _step(self) -> Step:
        law = {"gamma": "Gamma", "dirichlet": "Dirichlet", "beta": "Gamma odds"}[self.prior.family]
        sources = [_USES[use.term.family, use.role].format(use.term.name) for use in self.uses]
        return Step(self.prior.name, f"{law}, from {'; '.join(sources) or 'its prior'}")

    def __call__(self, stream: Stream, context: Context, tuning: Any) -> tuple[Changes, Any]:
        up_stream, down_stream = stream.split()
        found: dict[str, Evidence] = {}
        self._gather(up_stream, context, found)
        changes: Changes = {}
        for number, member in enumerate(self.members()):
            name, own = member.prior.name, down_stream.branch(number)
            changes[name] = member._draw(own, context.values.updated(changes), found[name])
        return changes, tuning

    def _gather(self, stream: Stream, context: Context, found: dict[str, Evidence]) -> Evidence:
        size = context.values.free[self.prior.name].size
        each = [
            self._evidence(stream.branch(number), use, context, found)
            for number, use in enumerate(self.uses)
        ] or [Evidence(jnp.zeros(size, jnp.int32), jnp.full(size, -jnp.inf))]
        powers, log_rates = zip(*each, strict=True)
        found[self.prior.name] = Evidence(reduce(jnp.add, powers), reduce(jnp.logaddexp, log_rates))
        return found[self.prior.name]

    def _evidence(
        self, stream: Stream, use: Use, context: Context, found: dict[str, Evidence]
    ) -> Evidence:
        term, values = use.term, context.values
        if term.name in self.below:
            stream, child_stream = stream.split()
            child = self.below[term.name]._gather(child_stream, context, found)
            counts: Counts = Dense(child.power.reshape(term.shape))
            if term.family == "dirichlet":
                return concentration_evidence(stream, use, values, counts)
            # With y ~ Gamma(x c, d) integrated out, its count is NB(x c, q / (q + d)).
            logit = (child.log_rate - _prior(term, "rate", values)).reshape(term.shape)
            return dispersion_evidence(stream, use, values, counts, logit)
        if term.family == "gamma":
            return rate_evidence(use, values)
        counts = context.counts[term.name]
        if term.family == "poisson":
            return poisson_evidence(use, values, counts)
        if term.family == "dirichlet_multinomial":
            return concentration_evidence(stream, use, values, counts)
        return dispersion_evidence(stream, use, values, counts, term.logit(values))

    def _draw(self, stream: Stream, values: Values, evidence: Evidence) -> Array:
        prior = self.prior
        if prior.family == "gamma":
            shape = jnp.exp(_prior(prior, "shape", values))
            return draw_gamma(stream, shape, _prior(prior, "rate", values), evidence)
        if prior.family == "dirichlet":
            posterior = jnp.exp(_prior(prior, "concentration", values)) + evidence.power
            return log_dirichlet(stream, posterior.reshape(prior.shape))
        sign = self.uses[0].factor.power
        a, b = (jnp.exp(_prior(prior, role, values)) for role in "ab"[::sign])
        return sign * draw_odds(stream, a, b, sign * values.free[prior.name].ravel(), evidence)


def trials(use: Use, context: Context) -> tuple[Array, Array]:
    """The powers of P and 1 - P: sum n and sum R for an NB, the ones and zeros for a Bernoulli."""
    term, values = use.term, context.values
    if term.family == "bernoulli":
        ones = sum_by(term.outcomes(values).astype(jnp.int32), term.shape, *use.by)
        return ones, sum_by(jnp.int32(1), term.shape, *use.by) - ones
    log_dispersion = log_sum_by(values.parts(term.arguments["dispersion"]), term.shape, *use.by)
    return context.counts[term.name].sum_by(*use.by), jnp.exp(log_dispersion)


@dataclass(frozen=True, eq=False)
class Probability(Update):
    """A beta site that is the probability P of its children: Beta(a + sum n, b + sum R)."""

    prior: Term
    uses: tuple[Use, ...]

    def steps(self) -> list[Step]:
        sources = ", ".join(use.term.name for use in self.uses) or "its prior"
        return [Step(self.prior.name, f"Beta, from {sources}")]

    def __call__(self, stream: Stream, context: Context, tuning: Any) -> tuple[Changes, Any]:
        a, b = (jnp.exp(_prior(self.prior, role, context.values)) for role in "ab")
        for use in self.uses:
            successes, failures = trials(use, context)
            if use.factor.view == "complement" or use.factor.power < 0:
                successes, failures = failures, successes
            a, b = a + successes, b + failures
        return {self.prior.name: logit_beta(stream, a, b)}, tuning


def log_chance_of_silence(use: Use, values: Values) -> Array:
    """The log probability that the counts behind an open gate are all 0: sum R log(1 - P)."""
    weights = [log_hazard(use.term.logit(values))] if use.role == "dispersion" else []
    index, size = use.by
    if index.shape == use.term.shape:
        # One entry a cell: exponentiating each small part first saves a pass over the table.
        parts = (p if p.dtype == bool else jnp.exp(p) for p in (*values.parts(use.rest), *weights))
        return -sum_by(reduce(jnp.multiply, parts, jnp.ones(())), index.shape, index, size)
    return -jnp.exp(_log_rate(use, values, *weights))


@dataclass(frozen=True, eq=False)
class Gate(Update):
    """A Bernoulli factor of R: 1 where n > 0, and otherwise with odds pi (1 - P)^R : 1 - pi."""

    prior: Term
    uses: tuple[Use, ...]

    def steps(self) -> list[Step]:
        sources = ", ".join(use.term.name for use in self.uses) or "nothing"
        return [Step(self.prior.name, f"Bernoulli, as a gate on {sources}")]

    def __call__(self, stream: Stream, context: Context, tuning: Any) -> tuple[Changes, Any]:
        logit = jnp.broadcast_to(self.prior.logit(context.values), self.prior.shape).ravel()
        in_use = jnp.zeros(logit.shape, bool)
        for use in self.uses:
            logit += log_chance_of_silence(use, context.values)
            in_use |= context.counts[use.term.name].sum_by(*use.by) > 0
        return {self.prior.name: in_use | draw_bernoulli(stream, logit)}, tuning


def draw_bernoulli(stream: Stream, logit: Array) -> Array:
    uniform = stream.uniform(logit.shape)
    return uniform < (1 - uniform) * jnp.exp(logit)
