"""The rule for normal coefficients that enter counts as a factor exp(u), with u linear in them.

Given the table counts, the likelihood of each entry of u is a Poisson regression's,
exp(count u - rate exp(u)). A Metropolis step proposes from one Newton step (Gamerman 1997).
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ...distributions import Stream, log_gamma, normal_of
from ...program import Product, Program, Term, log_density
from .._draft import Draft
from .._evidence import Evidence, concentration_evidence, dispersion_evidence, poisson_evidence
from .._update import Context, Moved, Step, Update
from .._uses import Use
from ._cholesky import cholesky
from ._linear import Columns, Entries, linear_in

_ROLES = {
    ("negative_binomial", "dispersion"),
    ("poisson", "rate"),
    ("dirichlet_multinomial", "concentration"),
}
# Under a normal proposal, the way back to a poor start is so unlikely that a chain never leaves it.
_FREEDOM = 30


class Proposal(NamedTuple):
    """For each block, Student's t with centre `mean` and precision `lower` `lower`'."""

    mean: Array  # (block, coefficient)
    lower: Array  # (block, coefficient, coefficient)
    inverse: Array  # of `lower`

    @classmethod
    def newton(cls, position: Array, gradient: Array, curvature: Array) -> "Proposal":
        # Rounding must not make a pivot negative.
        found = cholesky(
            jnp.moveaxis(curvature, 0, 2), lambda at, x: jnp.maximum(x, 1e-6 * curvature[:, at, at])
        )
        lower, inverse = (jnp.moveaxis(each, 2, 0) for each in found)
        return cls(
            position + _row_times((inverse * gradient[:, None]).sum(2), inverse), lower, inverse
        )

    def draw(self, stream: Stream) -> Array:
        normal_stream, scale_stream = stream.split()
        normal = normal_of(normal_stream.bits(self.mean.shape)[0])
        log_precision = log_gamma(scale_stream, jnp.full((len(self.mean), 1), _FREEDOM / 2))
        scale = jnp.exp((np.log(_FREEDOM / 2).item() - log_precision) / 2)
        return self.mean + scale * _row_times(normal, self.inverse)

    def log_density(self, position: Array) -> Array:
        distance = (_row_times(position - self.mean, self.lower) ** 2).sum(1)
        log_root = jnp.log(jnp.diagonal(self.lower, axis1=1, axis2=2)).sum(1)
        return log_root - (_FREEDOM + position.shape[1]) / 2 * jnp.log1p(distance / _FREEDOM)


def _row_times(rows: Array, matrices: Array) -> Array:
    return (rows[:, :, None] * matrices).sum(1)


@dataclass(frozen=True, eq=False)
class Regression(Update):
    """`use.factor` is exp(u), and `linear` tells how u depends on the site."""

    prior: Term
    use: Use
    linear: Columns | Entries

    @property
    def sites(self) -> tuple[str, ...]:
        return (self.prior.name,)

    def steps(self) -> list[Step]:
        source = f"a Poisson regression for {self.use.term.name}"
        return [Step(self.prior.name, f"Metropolis, by a Newton step of {source}")]

    def reports(self, context: Context) -> tuple[str, ...]:
        return ("acceptance_rate",)

    def __call__(self, stream: Stream, context: Context, tuning: Any) -> Moved:
        evidence_stream, round_stream = stream.split()
        name, values, node = self.prior.name, context.values, self.use.factor.node
        evidence = _evidence(evidence_stream, self.use, context)
        power, log_rate = (part.reshape(node.shape).astype(float) for part in evidence)

        def log_prior(flat: Array) -> Array:
            (piece,) = log_density(self.prior, values.updated({name: flat}), None, self.prior.shape)
            return piece.values.ravel()

        def one_round(carry: tuple, inputs: tuple) -> tuple[tuple, Array]:
            (flat, log_mean), (number, places, slopes) = carry, inputs
            local = Evidence(power, log_mean)
            moved = self._step(round_stream.branch(number), flat, places, slopes, local, log_prior)
            shift = self.linear.shift(slopes, moved - flat[places]).reshape(node.shape)
            is_taken = (moved != flat[places]).any(1)
            return (flat.at[places].set(moved), log_mean + shift), is_taken.mean()

        places, slopes = self.linear.rounds(values)
        start = (values.free[name].ravel(), log_rate + values.plain(node.inputs[0]))
        (flat, _), taken = lax.scan(one_round, start, (jnp.arange(len(places)), places, slopes))
        return Moved({name: flat}, tuning, {"acceptance_rate": taken.mean()})

    def _step(
        self,
        stream: Stream,
        flat: Array,
        places: Array,
        slopes: Array,
        evidence: Evidence,
        log_prior: Callable[[Array], Array],
    ) -> Array:
        """The (block, coefficient) `places` of `flat`, moved. `evidence` is for a change in u."""
        proposal_stream, choice_stream = stream.split()
        linear, power, (num_blocks, size) = self.linear, evidence.power, places.shape
        pairs = (slopes[..., None] * slopes[..., None, :]).reshape(*slopes.shape[:-1], -1)

        def proposal_at(flat: Array, mean: Array) -> Proposal:
            prior_gradient = jax.grad(lambda x: log_prior(x).sum())
            gradient, second = jax.jvp(prior_gradient, (flat,), (jnp.ones_like(flat),))
            # Newton's own weight, the mean, overshoots without bound where it is far too small.
            curvature = linear.sums((power + mean) / 2, pairs).reshape(num_blocks, size, size)
            curvature -= second[places][..., None] * jnp.eye(size)
            gradient = gradient[places] + linear.sums(power - mean, slopes)
            return Proposal.newton(flat[places], gradient, curvature)

        mean, old = jnp.exp(evidence.log_rate), flat[places]
        forward = proposal_at(flat, mean)
        new = forward.draw(proposal_stream)
        trial, shift = flat.at[places].set(new), linear.shift(slopes, new - old).reshape(mean.shape)
        backward = proposal_at(trial, jnp.exp(evidence.log_rate + shift))
        gain = linear.sums(power * shift - mean * jnp.expm1(shift), jnp.ones_like(slopes[..., :1]))
        log_ratio = gain[:, 0] + (log_prior(trial) - log_prior(flat))[places].sum(1)
        log_ratio += log_hastings(forward, backward, old, new)
        is_taken = jnp.log(choice_stream.uniform((num_blocks,))) < log_ratio
        return jnp.where(is_taken[:, None], new, old)


def _evidence(stream: Stream, use: Use, context: Context) -> Evidence:
    term, values, counts = use.term, context.values, context.counts[use.term.name]
    if term.family == "negative_binomial":
        return dispersion_evidence(stream, use, values, counts, term.logit(values))
    if term.family == "poisson":
        return poisson_evidence(use, values, counts)
    return concentration_evidence(stream, use, values, counts)


def log_hastings(forward: Proposal, backward: Proposal, old: Array, new: Array) -> Array:
    return backward.log_density(old) - forward.log_density(new)


def regressions(draft: Draft) -> Iterator[Update]:
    for prior in draft.open_priors("other"):
        if found := _regression(draft.program, prior):
            yield found


def _regression(program: Program, prior: Term) -> Regression | None:
    name, children = prior.name, program.children(prior.name)
    site, reach = program.sites[name].node, prior.reach(name)
    if prior.label != "Normal" or prior.is_weighted or reach is None or len(children) != 1:
        return None
    if prior.shape != site.shape or not np.array_equal(
        np.ravel(reach), range(math.prod(site.shape))
    ):
        return None
    (term,) = children
    found = [
        (role, factor)
        for role, product in term.arguments.items()
        for factor in product.factors
        if name in factor.node.sites
    ]
    if len(found) != 1:
        return None
    ((role, factor),) = found
    if (term.family, role) not in _ROLES or factor.node.name != "exp" or factor.power != 1:
        return None
    product = term.arguments[role]
    rest = Product(tuple(other for other in product.factors if other is not factor), product.ndim)
    linear = linear_in(factor.node.inputs[0], site)
    return None if linear is None else Regression(prior, Use(term, role, factor, rest), linear)
