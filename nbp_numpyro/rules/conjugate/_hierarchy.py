"""The rule for gamma, Dirichlet and beta-odds sites, and for trees of them."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import reduce
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from ...distributions import Stream, log_dirichlet, log_gamma
from ...program import Counts, Program, Term, Values
from .._draft import Draft
from .._evidence import (
    Evidence,
    concentration_evidence,
    dispersion_evidence,
    log_prior,
    poisson_evidence,
    rate_evidence,
)
from .._update import Changes, Conjugate, Context, Moved, Step, Update
from .._uses import NoRule, Use, uses_of

_SCALED_ROLES = {
    ("negative_binomial", "dispersion"),
    ("poisson", "rate"),
    ("dirichlet_multinomial", "concentration"),
    ("gamma", "rate"),
}


_INTEGRATED_ROLES = {("gamma", "shape"), ("dirichlet", "concentration")}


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
    ("multinomial", "probs"): "the counts of {}",
    ("gamma", "rate"): "the rate of {}",
    ("gamma", "shape"): "CRT tables of {0}'s counts, {0} integrated out",
    ("dirichlet", "concentration"): "CRT tables of {0}'s counts, {0} integrated out",
}


@dataclass(frozen=True, eq=False)
class Hierarchy(Conjugate):
    """A gamma, Dirichlet or beta-odds site, with the sites below it that are integrated out.

    Table counts travel up the tree, and draws come back down.
    """

    below: Mapping[str, "Hierarchy"]

    def members(self) -> Iterator["Hierarchy"]:
        yield self
        for child in self.below.values():
            yield from child.members()

    @property
    def sites(self) -> tuple[str, ...]:
        return tuple(member.prior.name for member in self.members())

    def steps(self) -> list[Step]:
        return [member._step() for member in self.members()]

    def _step(self) -> Step:
        law = {"gamma": "Gamma", "dirichlet": "Dirichlet", "beta": "Gamma odds"}[self.prior.family]
        sources = [_USES[use.term.family, use.role].format(use.term.name) for use in self.uses]
        return Step(
            self.prior.name, f"{law}, from {'; '.join(dict.fromkeys(sources)) or 'its prior'}"
        )

    def __call__(self, stream: Stream, context: Context, tuning: Any) -> Moved:
        up_stream, down_stream = stream.split()
        found: dict[str, Evidence] = {}
        self._gather(up_stream, context, found)
        changes: Changes = {}
        for number, member in enumerate(self.members()):
            name, own = member.prior.name, down_stream.branch(number)
            changes[name] = member._draw(own, context.values.updated(changes), found[name])
        return Moved(changes, tuning)

    def _gather(self, stream: Stream, context: Context, found: dict[str, Evidence]) -> Evidence:
        size = context.values.free[self.prior.name].size
        each = [
            self._evidence(stream.branch(number), use.at(context.values), context, found)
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
            counts: Counts = context.table(child.power.reshape(term.shape))
            if term.family == "dirichlet":
                return concentration_evidence(stream, use, values, counts)
            # With y ~ Gamma(x c, d) integrated out, its count is NB(x c, q / (q + d)).
            logit = (child.log_rate - log_prior(term, "rate", values)).reshape(term.shape)
            return dispersion_evidence(stream, use, values, counts, logit)
        if term.family == "gamma":
            return rate_evidence(use, values)
        counts = context.counts[term.name]
        if term.family == "multinomial":
            return Evidence(counts.sum_by(*use.by), jnp.full(use.by[1], -jnp.inf))
        if term.family == "poisson":
            return poisson_evidence(use, values, counts)
        if term.family == "dirichlet_multinomial":
            return concentration_evidence(stream, use, values, counts)
        return dispersion_evidence(stream, use, values, counts, term.logit(values))

    def _draw(self, stream: Stream, values: Values, evidence: Evidence) -> Array:
        prior = self.prior
        if prior.family == "gamma":
            shape = jnp.exp(log_prior(prior, "shape", values))
            return draw_gamma(stream, shape, log_prior(prior, "rate", values), evidence)
        if prior.family == "dirichlet":
            posterior = jnp.exp(log_prior(prior, "concentration", values)) + evidence.power
            return log_dirichlet(stream, posterior.reshape(prior.shape))
        sign = self.uses[0].factor.power
        a, b = (jnp.exp(log_prior(prior, role, values)) for role in "ab"[::sign])
        return sign * draw_odds(stream, a, b, sign * values.free[prior.name].ravel(), evidence)


def hierarchies(draft: Draft) -> Iterator[Update]:
    for prior in draft.open_priors("gamma", "dirichlet", "beta"):
        with draft.trying(prior.name):
            yield hierarchy_of(draft.program, prior)


def hierarchy_of(program: Program, prior: Term) -> Hierarchy:
    tree = _hierarchy(program, prior)
    _check_is_tree(program, tree)
    return tree


def _hierarchy(program: Program, prior: Term) -> Hierarchy:
    uses, below = uses_of(program, prior.name, chosen=True), {}
    for use in uses:
        factor, kind = use.factor, (use.term.family, use.role)
        if (prior.family, *kind) == ("dirichlet", "multinomial", "probs") and use.is_linear:
            continue
        if prior.family == "beta":
            fits = factor.view == "odds" and abs(factor.power) == 1
            fits &= factor.power == uses[0].factor.power
        else:
            fits = use.is_linear and (prior.family == "gamma" or _keeps_row_sums(prior, use))
        if not fits or kind not in _SCALED_ROLES | _INTEGRATED_ROLES:
            raise use.misfit()
        if kind in _INTEGRATED_ROLES:
            below[use.term.name] = _integrable(program, use)
    return Hierarchy(prior, uses, below)


def _integrable(program: Program, use: Use) -> Hierarchy:
    """The child as a hierarchy whose likelihood is a whole-number count, as the CRT needs."""
    name = use.term.name
    where = f"it enters the {use.role} of {name}, which"
    if name not in program.sites:
        raise NoRule(f"{where} is observed")
    try:
        child = _hierarchy(program, use.term)
    except NoRule:
        raise NoRule(f"{where} has no conjugate rule") from None
    if any((u.term.family, u.role) == ("gamma", "rate") for u in child.uses):
        raise NoRule(f"{where} is the rate of another gamma")
    return child


def _keeps_row_sums(prior: Term, use: Use) -> bool:
    """Whether each row of the child holds one whole simplex, with the same weight on every entry.

    Only then is the child's normaliser the same for every value of a Dirichlet site.
    """
    term, size = use.term, prior.shape[-1]
    if term.family == "gamma" or term.shape[-1:] != (size,):
        return False
    even = all(p.shape[-1] == 1 for role, p in term.arguments.items() if role != use.role)
    if use.choice is not None:
        return even and use.choice.keeps_rows
    if use.factor.index.shape[-1:] != (size,):
        return False
    rows = np.sort(use.factor.index, axis=-1)
    whole = (rows == rows[..., :1] // size * size + np.arange(size)).all()
    return bool(whole) and even and use.rest.shape[-1] == 1


def _check_is_tree(program: Program, tree: Hierarchy) -> None:
    """Sites can be integrated out together only if no term involves two of them."""
    names = [member.prior.name for member in tree.members()]
    for term in program.terms.values():
        if len(shared := sorted(term.parents.intersection(names))) > 1:
            raise NoRule(f"{' and '.join(shared)} depend on it and both enter {term.name}")
