"""The dynamic model: topics whose weights drift from period to period."""

from typing import Any

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array
from numpyro.contrib.control_flow import scan

from ._catalog import Hyperparameters, zoo_model
from ._layer import Data
from ._layers import poisson_factors
from ._models import _documents, _gamma, _topics

_NO_PAST = 1e9  # the gap before the first period


@zoo_model("c a0 b0 e0 f0", ("NB(r_tk, p_j)", "1/(1 - p_j)", "1/r_tk"))
def dynamic_nb(
    corpus: Data,
    num_topics: int,
    h: Hyperparameters,
    *,
    time: str | None = None,
    period: str | float | None = None,
    memory: float = 10.0,
    steadiness: float = 100.0,
    **options: Any,
) -> None:
    """Dynamic gamma-NB process: each topic's weight drifts about its long-run level.

        n_jk ~ NB(r_tk, p_j) in period t,  r and p as in `gamma_nb`,
        r_tk ~ Gamma(s_t (w_t r_(t-1)k + (1 - w_t) r_k), s_t),
        w_t = exp(-gap_t / memory),  s_t = steadiness (1 - w^2) / (1 - w_t^2)

    `time` names a column of dates or numbers, whose gaps may be uneven; w is w_t at a typical gap.
    `period` groups its values: a width, or "day", "week", "month", "quarter" or "year". By default
    each value is a period, or as few are grouped as leaves at most 100. `memory`, in typical gaps,
    and `steadiness` are learned; the keywords are their priors' means. `fit.forecast()` gives the
    next periods' prevalence.

    Acharya, Ghosh and Zhou (2015), "Nonparametric Bayesian factor analysis for dynamic count
    matrices", AISTATS. Here the chain also returns to r, so that a topic can fade and come back.

    >>> fit = nbp.fit(corpus, "dynamic_nb", time="year")
    """
    from ._periods import periods_of  # On use, since it loads pandas.

    gaps, periods = periods_of(corpus, time, period)
    gamma0 = _gamma("gamma0", h.e0, h.f0)
    with _topics(num_topics):
        r = _gamma("r", gamma0 / num_topics, h.c)
    unit = 1 / _gamma("memory", 2.0, np.divide(2.0, memory))
    lags = np.append(_NO_PAST, gaps) * unit
    scale = _gamma("steadiness", 2.0, np.divide(2.0, steadiness)) * -jnp.expm1(-2 * unit)

    def step(last: Array, lag: Array) -> tuple[Array, Array]:
        kept, lost = jnp.exp(-lag), -jnp.expm1(-lag)
        rate = scale / (lost * (1 + kept))
        with _topics(num_topics):
            level = _gamma("r_t", rate * (kept * last + lost * r), rate)
        return level, level

    with _documents(corpus):
        p = numpyro.sample("p", dist.Beta(h.a0, h.b0))
    poisson_factors(
        corpus, num_topics, dispersion=scan(step, r, lags)[1][periods], probs=p, **options
    )
