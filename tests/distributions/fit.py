"""Goodness-of-fit p-values. A right sampler stays above LEVEL and a wrong one falls below."""

import numpy as np
from scipy import stats

LEVEL = 1e-4


def chi_square(draws, values, probabilities):
    """Pearson's test of `draws` (draw, ...) on `values` (value, ...); rare values are pooled."""
    draws = np.asarray(draws).reshape(len(draws), -1)
    seen, times = np.unique(draws, axis=0, return_counts=True)
    tally = dict(zip(map(tuple, seen), times, strict=True))
    observed = np.array([tally.get(tuple(v), 0) for v in values.reshape(len(values), -1)])
    expected = len(draws) * probabilities
    common = expected >= 10
    observed, expected = observed[common], expected[common]
    # The last common cell takes in all the rest, so that no cell is small.
    observed[-1] += len(draws) - observed.sum()
    expected[-1] += len(draws) - expected.sum()
    return stats.chisquare(observed, expected).pvalue


def against(draws, law):
    """The p-value of scalar draws under a frozen SciPy distribution."""
    draws = np.asarray(draws)
    if hasattr(law, "pmf"):
        values = np.arange(law.ppf(1e-9), law.ppf(1 - 1e-9) + 1).astype(int)
        return chi_square(draws, values, law.pmf(values))
    return stats.kstest(draws, law.cdf).pvalue


def assert_law(draws, law, wrong_draws):
    assert against(draws, law) > LEVEL
    assert against(wrong_draws, law) < LEVEL


def mean_score(values, expected):
    """The two-sided p-value of the sample mean."""
    return stats.ttest_1samp(np.asarray(values, float), expected).pvalue
