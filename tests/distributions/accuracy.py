"""The error of `log_prob` against exact values: `python -m tests.distributions.accuracy`."""

import numpy as np
from scipy.special import expit

from nbp_numpyro.distributions import CRT, PoissonLogarithmic, SumLogarithmic

from . import exact

# Powers of two and whole logits mean the same in float32 and in float64.
CONCENTRATIONS = 2.0 ** np.array([-100, -20, -7, -2, 0, 3, 6, 9, 12, 16, 24, 40])[:, None]
LOGITS = np.array([-60.0, -12, -6, -3, -1, 0, 1, 2, 4, 6, 9, 14])[:, None]
LIKELY = -20.0


def errors(counts, large=exact.LARGE):
    """By distribution: the worst absolute error of likely values, and relative of the others."""
    customers = np.concatenate([np.full(m, m) for m in counts])
    tables = np.concatenate([np.arange(1, m + 1) for m in counts])
    pairs, p = np.stack([customers, tables], axis=-1), expit(LOGITS)
    # The dispersion at which the largest count is the mean.
    r = (max(counts) * np.exp(-LOGITS)).astype(np.float32).astype(float)
    results = {
        "CRT": (
            CRT(customers, CONCENTRATIONS).log_prob(tables),
            exact.crt(tables, customers, CONCENTRATIONS, large),
        ),
        "SumLogarithmic": (
            SumLogarithmic(tables, logits=LOGITS).log_prob(customers),
            exact.sum_logarithmic(customers, tables, p, large),
        ),
        "PoissonLogarithmic": (
            PoissonLogarithmic(r, logits=LOGITS).log_prob(pairs),
            exact.poisson_logarithmic(pairs, r, p, large),
        ),
    }
    return {name: _worst(np.asarray(ours), truth) for name, (ours, truth) in results.items()}


def _worst(ours, truth):
    error, likely = np.abs(ours - truth), truth > LIKELY
    return error[likely].max(), (error[~likely] / -truth[~likely]).max()


if __name__ == "__main__":
    for counts in (range(1, 101), [1000], [5000]):
        for name, (absolute, relative) in errors(counts, large=(1000, 5000)).items():
            print(f"m <= {max(counts):4d}  {name:18s}  {absolute:.1e}  {relative:.1e}")
