"""R-hat and the effective sample sizes of Vehtari and others (2021), of many quantities at once.

They equal ArviZ's, which takes longer to import than a small fit takes to judge.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft
from scipy.special import ndtri

_BLOCK = 200_000  # numbers, which stay in a cache


class Mixing(NamedTuple):
    """(quantity,) each. They are NaN for a trace that is constant, too short or not finite."""

    r_hat: NDArray
    ess_bulk: NDArray
    ess_tail: NDArray


def diagnose(trace: NDArray) -> tuple[float, float]:
    """Rank-normalised split R-hat and bulk effective sample size of a (chain, draw) array."""
    found = mixing(trace[..., None], tails=False)
    return float(found.r_hat[0]), float(found.ess_bulk[0])


def monte_carlo_error(draws: NDArray) -> NDArray:
    """(...) of the mean of (chain, draw, ...) `draws`, which may be few. NaN if under four.

    It is the larger of two estimates by batch means, from the chains' halves and from the chains.
    """
    halves, count = draws.shape[1] // 2, len(draws)
    if halves < 2:
        return np.full(draws.shape[2:], np.nan)
    means = np.concatenate([draws[:, :halves].mean(1), draws[:, -halves:].mean(1)])
    between = draws.mean(1).var(0, ddof=1) / count if count > 1 else 0
    return np.sqrt(np.maximum(means.var(0, ddof=1) / (2 * count), between))


def mixing(traces: NDArray, tails: bool = True) -> Mixing:
    """Of (chain, draw, quantity) `traces`. A single chain's R-hat compares its halves."""
    found = [_of_block(block, tails) for block in blocks(traces)]
    return Mixing(*np.concatenate([np.zeros((3, 0)), *found], axis=1))


def blocks(traces: NDArray) -> Iterator[NDArray]:
    """A few quantities at a time."""
    width = max(_BLOCK // max(traces.shape[0] * traces.shape[1], 1), 1)
    return (traces[..., first : first + width] for first in range(0, traces.shape[2], width))


def _of_block(block: NDArray, tails: bool) -> NDArray:
    traces = np.ascontiguousarray(np.moveaxis(block, -1, 0), float)  # (quantity, chain, draw)
    found, half = np.full((3, len(traces)), np.nan), traces.shape[2] // 2
    is_single = traces.shape[1] == 1
    chains = traces[..., : 2 * half].reshape(len(traces), 2, half) if is_single else traces
    if chains.shape[2] < 4:
        return found
    with np.errstate(divide="ignore", invalid="ignore"):
        usable = np.isfinite(traces).all((1, 2)) & (np.ptp(chains, axis=(1, 2)) > 0)
        if not usable.any():
            return found
        traces, halves = traces[usable], _split(chains[usable])
        scores, folded = _scores(halves), abs(halves - np.median(halves, (1, 2), keepdims=True))
        # Folding makes some two-valued traces constant, and their R-hat NaN.
        found[0, usable] = np.fmax(_r_hat(scores), _r_hat(_scores(folded)))
        found[1, usable] = _effective_size(_scores(_split(traces)) if is_single else scores)
        if tails:
            ends = np.quantile(traces, [0.05, 0.95], axis=(1, 2), keepdims=True)
            sizes = [_effective_size(_split(traces <= end).astype(float)) for end in ends]
            found[2, usable] = np.minimum(*sizes)
    return found


def _split(chains: NDArray) -> NDArray:
    half = chains.shape[2] // 2
    return np.concatenate([chains[..., :half], chains[..., -half:]], axis=1)


def _scores(values: NDArray) -> NDArray:
    """The normal quantiles of each quantity's ranks, which ties share."""
    flat = values.reshape(len(values), -1)
    order, size = np.argsort(flat, axis=1), flat.shape[1]
    is_first = np.ones(flat.shape, bool)
    ordered = np.take_along_axis(flat, order, 1)
    is_first[:, 1:] = ordered[:, 1:] != ordered[:, :-1]
    firsts = np.flatnonzero(is_first)
    ties = np.diff(firsts, append=flat.size)
    quantiles = ndtri((np.arange(2 * size - 1) / 2 + 5 / 8) / (size + 1 / 4))  # of each half rank
    scores = np.empty(flat.shape)
    shared = np.repeat(quantiles[2 * (firsts % size) + ties - 1], ties)
    np.put_along_axis(scores, order, shared.reshape(flat.shape), 1)
    return scores.reshape(values.shape)


def _r_hat(chains: NDArray) -> NDArray:
    length, within = chains.shape[2], chains.var(2, ddof=1).mean(1)
    return np.sqrt((length - 1) / length + chains.mean(2).var(1, ddof=1) / within)


def _effective_size(chains: NDArray) -> NDArray:
    """By Geyer's initial monotone sequence."""
    length, size = chains.shape[2], chains[0].size
    means, padded = chains.mean(2, keepdims=True), fft.next_fast_len(2 * length, real=True)
    waves = fft.rfft(chains - means, padded)
    covariances = fft.irfft((waves.real**2 + waves.imag**2).mean(1), padded)[:, :length] / length
    within = covariances[:, :1] * length / (length - 1)
    total = covariances[:, :1] + means.var(1, ddof=1)
    correlations = 1 - (within - covariances) / total
    correlations[:, 0] = 1
    pairs = correlations[:, : max((length - 1) // 2, 1) * 2].reshape(len(chains), -1, 2).sum(2)
    goes_on, rows = pairs > 0, np.arange(len(chains))
    goes_on[:, -1] = False
    last = goes_on.argmin(1)
    rest = correlations[rows, 2 * last]
    rest = np.where(pairs[rows, last] >= 0, rest, np.maximum(rest, 0))
    counted = np.arange(pairs.shape[1]) < last[:, None]
    time = 2 * np.minimum.accumulate(pairs, 1).sum(1, where=counted) - 1 + rest
    return np.where(total[:, 0] > 0, size / np.maximum(time, 1 / np.log10(size)), size)
