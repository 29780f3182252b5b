"""What a site's children say about it, as a likelihood to which a gamma is conjugate.

Throughout, x is the site, c the rest of the product that it is a factor of, and sums run over the
entries that share x.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ..distributions import Stream, logit_beta
from ..program import Counts, Term, Values, log_hazard, log_sum_along, log_sum_by, row_totals
from ._uses import Use


class Evidence(NamedTuple):
    """A likelihood x^power exp(-rate x), for each entry of x. A Dirichlet site has no rate."""

    power: Array
    log_rate: Array


def log_prior(term: Term, role: str, values: Values) -> Array:
    """The log of one argument of a site's prior, flat."""
    return jnp.broadcast_to(values.log(term.arguments[role]), term.shape).ravel()


def log_rate_of(use: Use, values: Values, *weights: Array) -> Array:
    """log sum c weights."""
    return log_sum_by([*values.parts(use.rest), *weights], use.term.shape, *use.by)


def _tables(stream: Stream, use: Use, values: Values, counts: Counts) -> Array:
    """sum l, for l ~ CRT(count, x c)."""
    return counts.tables(stream, values.parts(use.term.arguments[use.role]), *use.by)


def dispersion_evidence(
    stream: Stream, use: Use, values: Values, counts: Counts, logit: Array
) -> Evidence:
    """n ~ NB(x c, P): the power is sum CRT(n, x c), and the rate -sum c log(1 - P)."""
    return Evidence(
        _tables(stream, use, values, counts), log_rate_of(use, values, log_hazard(logit))
    )


def log_row_exposure(stream: Stream, term: Term, values: Values, counts: Counts) -> Array:
    """log(-log w), for w ~ Beta(sum s, row total) in each row of Dirichlet(s) that has counts."""
    shape, totals = term.shape, row_totals(counts)
    parts = values.parts(term.arguments["concentration"])
    log_mass = log_sum_along(parts, shape, [len(shape) - 1])
    logit = logit_beta(stream, jnp.exp(log_mass), jnp.maximum(totals, 1).astype(float))
    return jnp.where(totals > 0, log_hazard(-logit), -jnp.inf)


def concentration_evidence(stream: Stream, use: Use, values: Values, counts: Counts) -> Evidence:
    """Rows of counts from Dirichlet(s = x c): the power is sum CRT(n, s), the rate -sum c log w."""
    table_stream, row_stream = stream.split()
    weight = log_row_exposure(row_stream, use.term, values, counts)
    return Evidence(_tables(table_stream, use, values, counts), log_rate_of(use, values, weight))


def poisson_evidence(use: Use, values: Values, counts: Counts) -> Evidence:
    """n ~ Poisson(x c): the power is sum n, and the rate sum c."""
    return Evidence(counts.sum_by(*use.by), log_rate_of(use, values))


def rate_evidence(use: Use, values: Values) -> Evidence:
    """y ~ Gamma(s, x c): the power is sum s, and the rate sum c y."""
    term = use.term
    power = log_sum_by(values.parts(term.arguments["shape"]), term.shape, *use.by)
    return Evidence(jnp.exp(power), log_rate_of(use, values, term.log_value(values)))
