"""When an automatic warm-up, or automatic sampling, has been long enough.

Each chain is judged by itself, since a large topic keeps its slot within a chain and not across
chains. Whether the chains agree is for the summary to say: more sweeps would seldom mend it.

In a large corpus a share is known to a tenth of a point, and its last digits mix slowly. Chains
that share their slots may then stop once their errors are too small to show in the tables.
"""

import numpy as np
from numpy.typing import NDArray
from numpyro.diagnostics import effective_sample_size

from ..gibbs import Sampler
from ._mixing import monte_carlo_error
from ._schedule import Stop

_LARGE = 0.8  # of the tokens are in the topics that are watched
# Effective draws. With so many, a share's Monte Carlo error is 7% of its posterior sd, and a 90%
# interval between quantiles of the draws loses one point of coverage.
PRECISE = 200
_LEAST_A_CHAIN = 25  # Fewer cannot be measured.
# In one chain. One that drifts has about 2, however long it is.
_SETTLED = 5
# Half of the last digit that is shown of a share, and the same error in posterior sds.
SHOWN, _SLIGHT = 0.0005, 0.2
# The warm-ups that tuning and the search are planned for, where its length is not yet known.
_SHORT_TUNING, _LONG_TUNING, _SEARCH = 100, 1000, 400


def tuning_length(sampler: Sampler) -> int:
    """The first part of an automatic warm-up. In the rest, the sampler is the final one."""
    return _LONG_TUNING if sampler.tunes_slowly else _SHORT_TUNING


def search_length(num_warmup: int, warmup_stop: str | None) -> int:
    """The warm-up to which the effort of searches is matched."""
    return _SEARCH if warmup_stop else num_warmup


def watched(sizes: NDArray, log_likelihood: NDArray) -> NDArray:
    """(..., slot + 1) what the rules below read: the topics' shares, then the log likelihood."""
    shares = sizes / np.maximum(sizes.sum(-1, keepdims=True), 1)
    return np.concatenate([shares, log_likelihood[..., None]], -1, dtype=np.float32)


def judge_warmup(trace: NDArray) -> Stop:
    """From the (chain, sweep, ...) trace of the whole warm-up, of which the later half counts."""
    effective = min(_effective_draws(trace[:, trace.shape[1] // 2 :]))
    return Stop.MET if effective >= _SETTLED else Stop.OPEN


def judge_settling(trace: NDArray) -> Stop:
    """The same for a program without topics, whose trace holds some entries of each site."""
    later = trace[:, trace.shape[1] // 2 :].astype(float)
    later = later[..., np.isfinite(later).all((0, 1))]
    if not later.size:
        return Stop.MET
    times = np.mean([_correlation_times(chain) for chain in later], 0)
    return Stop.MET if later.shape[1] / times.max() >= _SETTLED else Stop.OPEN


def judge_sampling(trace: NDArray) -> Stop:
    """From the (chain, draw, ...) trace of the draws."""
    enough = max(PRECISE / len(trace), _LEAST_A_CHAIN)
    return Stop.MET if _effective_draws(trace)[0] >= enough else Stop.OPEN


def large_topics(means: NDArray) -> NDArray:
    """The places of the largest (topic,) shares, which together hold most of the tokens."""
    order = np.argsort(-means, kind="stable")
    return order[: np.searchsorted(means[order].cumsum(), _LARGE * means.sum()) + 1]


def share_error(shares: NDArray) -> float:
    """The typical Monte Carlo error of the large (chain, draw, topic) shares. Up to 1 is slight."""
    shares = shares[..., large_topics(shares.mean((0, 1)))].astype(float)
    allowed = np.maximum(SHOWN, _SLIGHT * shares.std((0, 1)))
    return float(np.sqrt(np.mean((monte_carlo_error(shares) / allowed) ** 2)))


def share_drift(shares: NDArray) -> float:
    """How far the chains have moved together, from their first third to their last. Likewise."""
    shares = shares[..., large_topics(shares.mean((0, 1)))].astype(float)
    first, _, last = np.array_split(shares, 3, axis=1)
    changes = last.mean(1) - first.mean(1)
    noise = np.mean(changes.var(0, ddof=1)) / len(changes) if len(changes) > 1 else np.inf
    allowed = max(SHOWN**2, _SLIGHT**2 * shares.var((0, 1)).mean()) + 2.5 * noise
    return float(np.sqrt(np.mean(changes.mean(0) ** 2) / allowed))


def judge_digits(trace: NDArray, is_warmup: bool) -> Stop:
    """For several chains that share their slots, by what the tables show."""
    shares = trace[:, trace.shape[1] // 2 * is_warmup :, :-1]
    is_done = share_drift(shares) <= 1 and (is_warmup or share_error(shares) <= 1)
    return Stop.ROUNDED if is_done else Stop.OPEN


def _effective_draws(trace: NDArray) -> tuple[float, float]:
    """In one chain: of a large topic's share, and of the log likelihood.

    Both are harmonic means, which the slowest traces rule. The least of many noisy figures would
    measure mostly their number.
    """
    times = []
    for chain in trace.astype(float):
        each = _correlation_times(chain[:, [*large_topics(chain[:, :-1].mean(0)), -1]])
        times.append((each[:-1].mean(), each[-1]))
    shares, likelihood = trace.shape[1] / np.mean(times, 0)
    return shares, likelihood


def _correlation_times(draws: NDArray) -> NDArray:
    """(column,) from the two halves of (draw, column) `draws`, so that a drift shows."""
    halves = draws[len(draws) % 2 :].reshape(2, -1, draws.shape[1])
    with np.errstate(divide="ignore", invalid="ignore"):
        times = 2 * halves.shape[1] / effective_sample_size(halves)
    return np.where(np.ptp(halves, axis=(0, 1)) == 0, 1, np.maximum(times, 1))
