"""Geweke's (2004) joint-distribution test, run on many independent chains.

Each chain starts at an exact draw of (sites, topics, data), then alternates sweeps with fresh data
given its sites. A correct sampler leaves that joint distribution unchanged, so each statistic's
mean change from the start is 0, with a standard error that needs no autocorrelation estimate.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray
from scipy import special

from ..distributions import Stream
from ..engines import REPEAT
from ..gibbs import Inputs, Sampler
from ..program import REPEATS
from ._problems import Problems, choose
from ._simulate import Dataset

NUM_CHAINS, NUM_ROUNDS, SWEEPS_A_ROUND = 2000, 6, 2


class Geweke:
    """One model's simulated problems, on which any sampler of it can be tested."""

    def __init__(self, run_model: Callable, sampler: Sampler, seed: int) -> None:
        self._program = sampler.program
        self._problems = Problems(run_model, sampler.program, seed, NUM_CHAINS)

    def z_scores(self, sampler: Sampler) -> dict[str, float]:
        """For each statistic, its mean drift under `sampler` in standard errors."""
        sites, data = self._problems.start
        sampler.plan = [stage.brief() for stage in sampler.plan]
        advance = jax.jit(jax.vmap(lambda *args: _advance(sampler, *args)))
        is_bursty = REPEATS in self._program.terms
        features = _features(sites, self._seen(data), is_bursty)
        scales = {name: _scale(values) for name, values in features.items()}
        before = _statistics(features, scales)
        drift = {name: -value for name, value in before.items()}
        for turn in range(NUM_ROUNDS):
            sites, topics = jax.device_get(advance(self._problems.keys(1, turn), sites, data))
            data = data._replace(topics=topics)
            for name, value in _statistics(
                _features(sites, self._seen(data), is_bursty), scales
            ).items():
                drift[name] += value / NUM_ROUNDS
            # A Metropolis step: a proposal that is too large leaves the data as they were.
            proposal = self._problems.draw(self._problems.keys(2, turn), sites, False)[1]
            data = choose(proposal.fits, proposal, data)
        return {
            name: float(change.mean() / change.std(ddof=1) * np.sqrt(NUM_CHAINS))
            for name, change in drift.items()
            if not change.std() < 1e-6
        }

    def _seen(self, data: Dataset) -> Dataset:
        """Without masked values. A sweep is not given those, so they soon lose their link to it."""
        observed: dict[str, NDArray] = {}
        for name, values in data.observed.items():
            weights = self._program.terms[name].weights
            is_seen = np.broadcast_to(weights is None or weights.constant != 0, values.shape)[0]
            observed |= {name: values[:, is_seen]} if is_seen.any() else {}
        return data._replace(observed=observed)


def _advance(sampler: Sampler, key: Array, sites: dict, data: Dataset) -> tuple[dict, Array]:
    inputs = Inputs(data.tokens and sampler.engine.layout(data.tokens), data.observed)
    # A simulated value may have rounded to the edge of its support.
    known = sampler.program.sites
    inside = {n: known[n].plain(known[n].free(x)) for n, x in sites.items()}
    state, topics = sampler.init(key, inputs, inside), jnp.asarray(data.topics)
    if data.tokens is not None:
        state = state._replace(assignments=sampler.engine.state_of(data.tokens, topics))
    state = jax.lax.fori_loop(0, SWEEPS_A_ROUND, lambda _, s: sampler.sweep(s, inputs), state)
    values, nodes = sampler.values(state.free, inputs), sampler.program.nodes
    if data.tokens is not None:
        stream, weights = Stream.at(key, state.i + 1), sampler.weights(state.free, inputs)
        topics = sampler.engine.topics_of(stream, data.tokens, state.assignments, weights)
    return {name: values.plain(nodes[name]) for name in sites}, topics


def _features(sites: dict[str, NDArray], data: Dataset, is_bursty: bool) -> dict[str, NDArray]:
    """(chain,) summaries: the first entry and the mean of each site, and of the counts."""
    arrays = {**sites, **data.observed}
    if data.tokens is not None:
        lengths, documents, items = data.tokens
        valid = np.arange(documents.shape[1]) < lengths.sum(1, keepdims=True)
        first = valid & (data.topics == 0)
        pairs = (data.topics[:, 1:] == data.topics[:, :-1]) & valid[:, 1:]
        distance = np.abs(np.diff(items.reshape(*valid.shape, -1)[..., 0], axis=1))
        arrays |= {
            "first document's length": lengths[:, 0],
            "first topic's size": first.sum(1),
            "first topic count": (first & (documents == 0)).sum(1),
            "neighbours in one topic": pairs.sum(1) / np.maximum(valid[:, 1:].sum(1), 1),
            "like neighbours in one topic": (pairs * np.exp(-4.0 * distance)).sum(1)
            / np.maximum(pairs.sum(1), 1),
        }
        if is_bursty:
            arrays["share of repeats"] = (valid & (data.topics == REPEAT)).sum(1) / np.maximum(
                valid.sum(1), 1
            )
    features = {}
    for name, array in arrays.items():
        flat = array.reshape(NUM_CHAINS, -1).astype(float)
        features[name] = flat[:, 0]
        if flat.shape[1] > 1:
            features[f"mean {name}"] = np.arcsinh(flat).mean(1)
    return features


def _scale(values: NDArray) -> Callable[[NDArray], NDArray]:
    """A map to roughly standard normal scores, so that heavy tails cannot hide a drift."""
    ordered = np.sort(values)

    def score(x: NDArray) -> NDArray:
        rank = (np.searchsorted(ordered, x, "left") + np.searchsorted(ordered, x, "right")) / 2
        return np.where(
            np.isnan(x), np.nan, special.ndtri(np.clip(rank / len(ordered), 0.01, 0.99))
        )

    return score


def _statistics(features: dict[str, NDArray], scales: dict[str, Callable]) -> dict[str, NDArray]:
    scores = [(name, scales[name](values)) for name, values in features.items()]
    products = {f"{a} x {b}": x * y for i, (a, x) in enumerate(scores) for b, y in scores[i:]}
    return dict(scores) | products
