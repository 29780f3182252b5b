"""R-hat and the effective sample size of Vehtari and others (2021).

They equal ArviZ's, which takes longer to import than a small fit takes to judge.
"""

import numpy as np
from numpy.typing import NDArray
from numpyro.diagnostics import autocovariance, gelman_rubin
from scipy.special import ndtri


def diagnose(trace: NDArray) -> tuple[float, float]:
    """Rank-normalised split R-hat and bulk effective sample size of a (chain, draw) array.

    A single chain's R-hat compares its halves. Both are NaN for a constant or too short a trace.
    """
    half = trace.shape[1] // 2
    chains = trace if len(trace) > 1 else trace[0, : 2 * half].reshape(2, half)
    if chains.shape[1] < 4 or not np.isfinite(trace).all() or np.ptp(chains) == 0:
        return np.nan, np.nan
    halves = _split(chains)
    with np.errstate(divide="ignore", invalid="ignore"):
        # Folding makes some two-valued traces constant, and their R-hat NaN.
        bulk, tails = (gelman_rubin(_scores(x)) for x in (halves, abs(halves - np.median(halves))))
    return float(np.fmax(bulk, tails)), _effective_size(_scores(_split(trace)))


def _split(chains: NDArray) -> NDArray:
    half = chains.shape[1] // 2
    return np.vstack([chains[:, :half], chains[:, -half:]])


def _scores(values: NDArray) -> NDArray:
    """The normal quantiles of the ranks, which ties share."""
    _, places, counts = np.unique(values, return_inverse=True, return_counts=True)
    ranks = counts.cumsum() - (counts - 1) / 2
    return ndtri((ranks - 3 / 8) / (values.size + 1 / 4))[places].reshape(values.shape)


def _effective_size(chains: NDArray) -> float:
    """By Geyer's initial monotone sequence."""
    if np.ptp(chains) == 0:
        return chains.size
    length = chains.shape[1]
    with np.errstate(invalid="ignore"):  # A constant chain has no correlation, and adds nothing.
        covariances = np.nan_to_num(autocovariance(chains, 1)).mean(0)
    within, total = (
        covariances[0] * length / (length - 1),
        covariances[0] + chains.mean(1).var(ddof=1),
    )
    correlations = np.append(1, 1 - (within - covariances[1:]) / total)
    pairs = correlations[: max((length - 1) // 2, 1) * 2].reshape(-1, 2).sum(1)
    last = np.append(pairs[:-1] > 0, False).argmin()
    rest = correlations[2 * last] if pairs[last] >= 0 else max(correlations[2 * last], 0)
    time = 2 * np.minimum.accumulate(pairs[:last]).sum() - 1 + rest
    return float(chains.size / max(time, 1 / np.log10(chains.size)))
