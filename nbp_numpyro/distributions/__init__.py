"""The count distributions and random measures behind the negative binomial process."""

from ._bits import THREEFRY, Stream, as_threefry, chain_key, is_one_key, normal_of
from ._count_draws import draw_poisson
from ._counts import CRT, Logarithmic, PoissonLogarithmic, SumLogarithmic
from ._draws import (
    LOG_FLOOR,
    draw_bernoulli,
    log_dirichlet,
    log_gamma,
    logit_beta,
    opens_table,
    table_counts,
)
from ._processes import (
    AtomicMeasure,
    beta_process,
    crt_process,
    dirichlet_process,
    gamma_process,
    negative_binomial_process,
)
from ._rounds import while_pending

__all__ = [
    "CRT",
    "AtomicMeasure",
    "Logarithmic",
    "PoissonLogarithmic",
    "SumLogarithmic",
    "beta_process",
    "crt_process",
    "dirichlet_process",
    "gamma_process",
    "negative_binomial_process",
]
