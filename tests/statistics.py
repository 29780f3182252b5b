"""Tolerances that come from the Monte Carlo error."""

import numpy as np
from scipy import stats

FALSE_ALARM_RATE = 0.001


def frequencies_agree(counts, trials, probabilities):
    """Whether independent trials gave these counts, by exact binomial tails and Bonferroni."""
    counts, probabilities = np.ravel(counts), np.clip(np.ravel(probabilities), 0, 1)
    lower = stats.binom.cdf(counts, trials, probabilities)
    upper = stats.binom.sf(counts - 1, trials, probabilities)
    return np.minimum(lower, upper).min() > FALSE_ALARM_RATE / 2 / len(counts)


def means_agree(chain, expected, batches=40):
    """Whether a (draw, statistic) chain has these means, by batch means and Bonferroni."""
    chain = np.asarray(chain, float).reshape(len(chain), -1)
    means = chain[: len(chain) // batches * batches].reshape(batches, -1, chain.shape[1]).mean(1)
    error = means.std(0, ddof=1) / np.sqrt(batches)
    bound = stats.t.isf(FALSE_ALARM_RATE / 2 / chain.shape[1], batches - 1)
    return bool((np.abs(means.mean(0) - np.ravel(expected)) <= bound * error).all())
