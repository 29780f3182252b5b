"""Simulation-based calibration (Talts and others 2018), run as a user runs a model.

Sites are drawn from the prior, and data given them. Chains then start where they always do, far
from that truth. If they reach the posterior, the truth's rank among their draws is uniform.
Geweke's test starts at the truth, so it cannot see a chain that never gets there.
"""

import os
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import NDArray
from numpyro.diagnostics import effective_sample_size, split_gelman_rubin
from scipy import stats

from ..gibbs import Inputs, Sampler
from ..program import labels_of
from ._problems import Problems
from ._simulate import MAX_COUNT

NUM_PROBLEMS = 200
_NUM_WARMUP, _NUM_DRAWS, _NUM_CHAINS = 1000, 500, 2
_MOST_R_HAT, _LEAST_EFFECTIVE = 1.1, 30  # for a problem's ranks to count
_GROWTH = 10  # of the largest simulated count over the user's, for which the sweep has bits enough


def calibrated(
    run_model: Callable, sampler: Sampler, seed: int, count: int
) -> tuple[dict[str, float], int]:
    """Each statistic's departure from uniform in standard errors, and the problems that count."""
    program, sampler.num_warmup = sampler.program, _NUM_WARMUP
    largest = max((np.nanmax(x.constant, initial=0) for x in program.observed.values()), default=0)
    problems = Problems(run_model, program, seed, count, max(MAX_COUNT, _GROWTH * int(largest)))
    truth, data = problems.start
    features = _features(sampler, list(truth))

    @jax.jit
    def chain(key: Array, tokens: Any, observed: Any) -> dict[str, Array]:
        inputs = Inputs(tokens and sampler.engine.layout(tokens), observed)

        def step(state: Any, _: None) -> tuple[Any, dict[str, Array]]:
            state = sampler.sweep(state, inputs)
            values = sampler.values(state.free, inputs)
            return state, features({name: values.plain(program.nodes[name]) for name in truth})

        return lax.scan(step, sampler.init(key, inputs, {}), length=_NUM_WARMUP + _NUM_DRAWS)[1]

    keys = [problems.keys(1, number) for number in range(_NUM_CHAINS)]

    def sampled(number: int) -> dict[str, NDArray]:
        own = jax.tree.map(lambda x: x[number], (data.tokens, data.observed))
        chains = [chain(each[number], *own) for each in keys]
        return jax.tree.map(lambda *each: np.stack(each)[:, _NUM_WARMUP:], *chains)

    first = sampled(0)  # It compiles, which the threads then need not.
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        draws = [first, *pool.map(sampled, range(1, count))]
    settled = [number for number, each in enumerate(draws) if all(map(_has_settled, each.values()))]
    true = jax.device_get(jax.vmap(features)(truth))
    rng, z_scores = np.random.default_rng([seed, 2]), {}
    for name, values in true.items() if settled else ():
        ranks = np.array([_rank(values[n], draws[n][name], rng) for n in settled]) - 0.5
        z_scores[f"rank of {name}"] = float(ranks.mean() * np.sqrt(12 * len(ranks)))
        spread = (ranks**2).mean() - 1 / 12
        z_scores[f"spread of the rank of {name}"] = float(spread * np.sqrt(180 * len(ranks)))
    return z_scores, len(settled)


def _features(sampler: Sampler, names: list[str]) -> Callable[[Mapping[str, Array]], dict]:
    """Scalars of the sites, none of which changes when labels swap."""
    labels, symmetry = labels_of(sampler.program), sampler.symmetry
    swapped = {*symmetry.topic_axes, *(name for each in labels for name in each.axes)}
    swapped.update(name for units in symmetry.units for name in units.axes)
    lost = {name for each in labels for name in (*each.values, *each.mirrored)}

    def features(sites: Mapping[str, Array]) -> dict[str, Array]:
        found = {}
        for name in (name for name in names if name not in {*lost, *symmetry.unaligned}):
            flat = jnp.ravel(sites[name]).astype(float)
            if name not in swapped:
                found[name] = flat[0]
            if flat.size > 1:
                found |= {f"least {name}": flat.min(), f"greatest {name}": flat.max()}
        return found

    return features


def _has_settled(trace: NDArray) -> bool:
    if not np.isfinite(trace).all():
        return False
    if not np.ptp(trace):
        return True
    scores = stats.rankdata(trace).reshape(trace.shape)
    with np.errstate(divide="ignore", invalid="ignore"):
        r_hat, size = split_gelman_rubin(scores), effective_sample_size(scores)
    return bool(r_hat < _MOST_R_HAT and not 0 <= size < _LEAST_EFFECTIVE)


def _rank(truth: float, draws: NDArray, rng: np.random.Generator) -> float:
    """From 0 to 1, with ties broken at random."""
    return ((draws < truth).sum() + rng.random() * ((draws == truth).sum() + 1)) / (draws.size + 1)
