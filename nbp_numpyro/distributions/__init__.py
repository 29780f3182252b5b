"""The count distributions and random measures behind the negative binomial process."""

from ._counts import CRT, Logarithmic, PoissonLogarithmic, SumLogarithmic
from ._processes import (
    AtomicMeasure,
    beta_process,
    crt_process,
    dirichlet_process,
    gamma_process,
    negative_binomial_process,
)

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
