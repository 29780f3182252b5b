"""Sharing out the counts of one factorised site among its summands and their columns.

Each law first becomes Poisson counts l ~ Poisson(`scale` x the rate), by one more latent variable:

| Law | l | `scale` |
|---|---|---|
| NB(m, p) | CRT(n, m) | -log(1 - p) |
| Bernoulli(1 - exp(-m)) | Poisson(m) given that it is not 0, for each 1 (Zhou 2015) | |
| NB of mean m and dispersion r | n | Gamma(r + n, r + m), for each cell |
| A multinomial of m over its total | n | Gamma(the row's n, the row's m) |
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ...distributions import Stream, draw_poisson, log_gamma
from ...engines import CellSteps
from ...program import Cells, Factorised, Part, Values, identity, log_hazard, safe_log

_LOG_MOST_RATE = 16.0  # behind one link, so that the tallies fit 32 bits


class Shared(NamedTuple):
    tallies: dict[Part, Array]  # the counts of each entry of a part's node
    scale: Array | None


def shared_out(
    stream: Stream, site: Factorised, values: Values, cells: Cells, steps: CellSteps
) -> Shared:
    (latent_stream, split_stream), rate = stream.split(), site.rate
    logs = rate.logs(values)
    counts, scale = _as_poisson(latent_stream, site, values, cells, steps)
    by_mode = steps.split(split_stream, rate.tables(logs)[0], cells.counted.rows, counts)
    tallies = {
        part: part.collected(by_mode[rate.mode_of[part]][:, rate.span(part)])
        for part in rate.parts
        if part.node.sites
    }
    return Shared(tallies, scale)


def _as_poisson(
    stream: Stream, site: Factorised, values: Values, cells: Cells, steps: CellSteps
) -> tuple[Array, Array | None]:
    counts, logs = jnp.asarray(cells.counts), site.rate.logs(values)
    if site.law in ("poisson", "multinomial"):
        return counts, None
    if site.law in ("mean", "normalised"):
        n, log_m = site.group_counts(cells), safe_log(site.group_rates(logs, cells, steps))
        if site.law == "normalised":
            return counts, jnp.where(n > 0, jnp.exp(log_gamma(stream, n) - log_m), 0.0)
        log_r = jnp.minimum(site.linked(values), 70.0)
        return counts, jnp.exp(log_gamma(stream, jnp.exp(log_r) + n) - jnp.logaddexp(log_r, log_m))
    log_m = site.log_rates(logs, cells.counted, steps)
    if site.law == "bernoulli":
        return counts * positive_poisson(stream, jnp.where(counts > 0, log_m, 0.0)), None
    tables = steps.table(counts).tables(stream, [log_m], identity(counts.shape), counts.size)
    return tables, jnp.exp(log_hazard(site.linked(values)))


def positive_poisson(stream: Stream, log_rate: Array) -> Array:
    """Poisson given that it is not 0: a first arrival, and all that follow it in the time left."""
    (time_stream, count_stream), rate = stream.split(), jnp.exp(jnp.fmin(log_rate, _LOG_MOST_RATE))
    first = -jnp.log1p(time_stream.uniform(rate.shape) * jnp.expm1(-rate))
    return 1 + draw_poisson(count_stream.key(), jnp.maximum(rate - first, 0.0)).astype(jnp.int32)
