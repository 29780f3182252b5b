"""Turning a run into arrays and back, and making sure that it resumes with the same model."""

import hashlib
from collections.abc import Mapping
from functools import cached_property, partial
from types import SimpleNamespace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from .._caching import caching
from ..corpus import Corpus
from ..gibbs import Inputs, NBGibbsState, Sampler
from ..program import initial_sites, log_density
from ._run import Run
from ._schedule import Schedule
from ._storage import Arrays, Saved

_NEUTRAL = {"log": 1.0, "logit": 0.5}


def _named(state: NBGibbsState) -> dict[str, Any]:
    """What the next sweep depends on. The other fields only describe the last one."""
    named = {name: getattr(state, name) for name in ("i", "rng_key", "assignments")}
    named |= {f"free/{name}": value for name, value in state.free.items()}
    return named | {f"tuning/{i}": leaf for i, leaf in enumerate(jax.tree.leaves(state.tuning))}


class _Probe:
    """Numbers that change with the model's code, hyperparameters or covariates.

    They are its densities and weights at one fixed point, so they do not depend on how a version
    of JAX happens to trace it, nor on where chains start. Saved fits hold them. They are computed
    only when NumPy or pickle asks for them, which most fits never do.
    """

    def __init__(self, run: Run) -> None:
        # On no device, so that one host can save without the others.
        self._lengths = np.asarray(run.inputs.tokens.lengths)
        self._measure = partial(_measure, run.sampler)
        self._x64 = jax.config.values["jax_enable_x64"]

    @cached_property
    def _values(self) -> np.ndarray:
        with caching(), jax.enable_x64(self._x64):
            return np.array(jax.device_get(jax.jit(self._measure)(self._lengths)), float)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self._values, dtype)

    def __reduce__(self) -> tuple:
        return np.array, (self._values,)


def _measure(sampler: Sampler, lengths: jax.Array) -> list[jax.Array]:
    inputs, sites = Inputs(SimpleNamespace(lengths=lengths)), sampler.program.sites
    neutral = {name: _NEUTRAL[site.scale] for name, site in sites.items() if site.scale in _NEUTRAL}

    def uneven(array: Any) -> Any:
        return jnp.cos(jnp.arange(array.size)).reshape(array.shape) / 8 + 0.2

    start = initial_sites(sampler.program, neutral)
    free = {name: x if x.dtype == bool else x + uneven(x) for name, x in start.items()}
    values, counts = sampler.values(free, inputs), sampler.observed_counts(inputs)
    arrays = jax.tree.leaves(sampler.weights(free, inputs))
    for term in (term for term in sampler.program.terms.values() if term.value is not None):
        pieces = log_density(term, values, counts.get(term.name), term.shape)
        arrays += [piece.values for piece in pieces]
    return [(jnp.nan_to_num(x * 1.0, neginf=-99, posinf=99) * uneven(x)).mean() for x in arrays]


class Saver:
    """Makes a `Saved` of a run at any point between its segments."""

    def __init__(self, run: Run, settings: Mapping[str, Any]) -> None:
        self._run, self._settings = run, settings
        self.probe: Any = _Probe(run)

    def __call__(self) -> Saved:
        run = self._run
        states = [_named(run.placement.fetch_state(state)) for state in run.states]
        chains = {name: np.stack([state[name] for state in states]) for name in states[0]}
        if run.trace.size:
            chains["trace"] = run.trace
        settings = {**self._settings, **run.schedule.settings()}
        settings |= {"stride": run.stride, "shared_start": run.shared_start}
        return Saved(run.record(), settings, {**chains, "probe": self.probe})


def restore(run: Run, saved: Saved, probe: ArrayLike) -> None:
    """Put a run where `saved` left off, if it has the same model."""
    shape, chains = run.state_shape, saved.chains
    wanted = {name: s.shape for name, s in _named(shape).items() if name != "assignments"}
    found = {
        name: x.shape[1:]
        for name, x in chains.items()
        if name not in ("assignments", "probe", "trace")
    }
    is_same = wanted == found and saved.record.sites.keys() == shape.z.keys()
    is_same = is_same and saved.record.num_topics == run.sampler.engine.num_topics
    if not is_same or not _close(np.asarray(probe), np.asarray(chains["probe"])):
        raise ValueError(
            f"These chains were run with another model than this one: the code of "
            f"{saved.settings['model']}, a keyword, a covariate or the optimiser differs. "
            "Pass the same again, or start a new fit."
        )
    run.shared_start = saved.settings["shared_start"]
    run.schedule = run.schedule.following(Schedule.of(saved.settings))
    if run.schedule.is_open:
        run.trace = chains.get("trace", run.trace)
    run.restore(
        saved.record,
        [_state(shape, chains, c) for c in range(len(chains["i"]))],
        saved.settings["stride"],
    )


def _close(first: np.ndarray, second: np.ndarray) -> bool:
    return first.shape == second.shape and np.allclose(first, second, rtol=1e-4, atol=1e-6)


def _state(shape: NBGibbsState, chains: Arrays, chain: int) -> NBGibbsState:
    own = {name: chains[name][chain].astype(s.dtype) for name, s in _named(shape).items()}
    tuning = [value for name, value in own.items() if name.startswith("tuning/")]
    return jax.tree.map(lambda s: np.zeros(s.shape, s.dtype), shape)._replace(
        i=own["i"],
        rng_key=own["rng_key"],
        assignments=own["assignments"],
        free={name: own[f"free/{name}"] for name in shape.free},
        tuning=jax.tree.unflatten(jax.tree.structure(shape.tuning), tuning),
    )


def digest(corpus: Corpus) -> str:
    counts = corpus.counts
    arrays = (counts.shape, counts.indptr, counts.indices, counts.data)
    return hashlib.sha256(b"".join(np.asarray(a, np.int64).tobytes() for a in arrays)).hexdigest()
