"""Turning a run into arrays and back, and making sure that it resumes with the same model."""

import hashlib
from functools import cached_property, partial
from types import SimpleNamespace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from numpy.typing import ArrayLike

from .. import __version__
from .._caching import caching
from ..corpus import Corpus
from ..gibbs import Inputs, NBGibbsState, Sampler, rules_named
from ..program import initial_sites, log_density
from ..zoo import resolve_model
from ._call import Call
from ._describing import observed_of
from ._job import Job
from ._packing import Packed
from ._record import Record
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

    def __init__(self, sampler: Sampler, inputs: Inputs) -> None:
        # On no device, so that one host can save without the others.
        self._lengths = np.asarray(inputs.tokens.lengths) if sampler.engine else None
        self._measure = partial(_measure, sampler)
        self._x64 = jax.config.values["jax_enable_x64"]

    @cached_property
    def _values(self) -> np.ndarray:
        with caching(), jax.enable_x64(self._x64):
            return np.array(jax.device_get(jax.jit(self._measure)(self._lengths)), float)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self._values, dtype)

    def __reduce__(self) -> tuple:
        return np.array, (self._values,)


def _measure(sampler: Sampler, lengths: jax.Array | None) -> list[jax.Array]:
    inputs = sampler.inputs() if lengths is None else Inputs(SimpleNamespace(lengths=lengths))
    sites = sampler.program.sites
    neutral = {name: _NEUTRAL[site.scale] for name, site in sites.items() if site.scale in _NEUTRAL}

    def uneven(array: Any) -> Any:
        return jnp.cos(jnp.arange(array.size)).reshape(array.shape) / 8 + 0.2

    start = initial_sites(sampler.program, neutral)
    free = {name: x + uneven(x) if x.dtype.kind == "f" else x for name, x in start.items()}
    values, counts = sampler.values(free, inputs), sampler.observed_counts(inputs)
    arrays = jax.tree.leaves(sampler.weights(free, inputs)) if sampler.engine else []
    for term in (term for term in sampler.program.terms.values() if term.value is not None):
        pieces = log_density(term, values, counts.get(term.name), term.shape)
        arrays += [piece.values for piece in pieces]
    arrays = [x for x in arrays if x.size]
    return [(jnp.nan_to_num(x * 1.0, neginf=-99, posinf=99) * uneven(x)).mean() for x in arrays]


class Saver:
    """Makes a `Saved` of a run at any point between its segments."""

    def __init__(self, run: Run, job: Job) -> None:
        self._run, self._job, self._arguments = run, job, job.call.packed()
        self.settings = job.settings(run.sampler.engine and run.sampler.engine.name)
        self.probe: Any = _Probe(run.sampler, run.inputs)

    def other_data(self, saved: Saved) -> list[str]:
        return _other_data(saved, self._job.corpus, self._arguments, self._run.sampler)

    def __call__(self) -> Saved:
        run = self._run
        states = [_named(run.placement.fetch_state(state)) for state in run.states]
        chains = {name: np.stack([state[name] for state in states]) for name in states[0]}
        if run.trace.size:
            chains["trace"] = run.trace
        settings = {**self.settings, **run.schedule.settings(), **self._job.call.layout()}
        settings |= {"stride": run.stride, "shared_start": run.shared_start}
        settings["versions"] = {"nbp-numpyro": __version__} | {
            each.__name__: each.__version__ for each in (numpyro, jax)
        }
        return Saved(run.record(), settings, {**chains, "probe": self.probe}, self._arguments)


def _other_data(
    saved: Saved, corpus: Corpus | None, arguments: Packed, sampler: Sampler
) -> list[str]:
    """The names of the arguments and observed sites whose data differ from the saved ones."""
    record, observed = saved.record, observed_of(sampler.program)
    names = arguments.differences(saved.arguments)
    for name in record.observed.keys() & observed.keys():
        before, now = record.observed[name], observed[name]
        if before.shape != now.shape or not np.array_equal(before.astype(now.dtype), now, True):
            names.append(name)
    if (
        corpus is not None
        and isinstance(record, Record)
        and digest(record.corpus) != digest(corpus)
    ):
        names.append("corpus")
    return [name.replace("<prepared>", "formula or table") for name in dict.fromkeys(names)]


def _refusal(saved: Saved, other_data: list[str]) -> ValueError:
    cause = f"the code of {saved.settings['model']}, a keyword, a covariate or the optimiser"
    cause = " and ".join(other_data) or cause
    return ValueError(
        f"These chains were run with another model than this one: {cause} "
        f"differ{'s' * (len(other_data) < 2)}. Pass the same again, or start a new run."
    )


def require_same_model(saved: Saved, call: Call) -> None:
    """Refuse a model without a layer, or its arguments, unless they are those of the run."""
    model = resolve_model(call.model)
    sampler = Sampler(model, *call.given(), rules=rules_named(saved.settings["rules"], model))
    other_data = _other_data(saved, None, call.packed(), sampler)
    if other_data or not _close(_Probe(sampler, sampler.inputs()), saved.chains["probe"]):
        raise _refusal(saved, other_data)


def restore(run: Run, saved: Saved, saver: Saver) -> None:
    """Put a run where `saved` left off, if it has the same model."""
    shape, chains = run.state_shape, saved.chains
    wanted = {name: s.shape for name, s in _named(shape).items() if name != "assignments"}
    found = {
        name: x.shape[1:]
        for name, x in chains.items()
        if name not in ("assignments", "probe", "trace")
    }
    is_same, other_data = wanted == found and run.accepts(saved.record), saver.other_data(saved)
    if other_data or not is_same or not _close(saver.probe, chains["probe"]):
        raise _refusal(saved, other_data)
    run.shared_start = saved.settings["shared_start"]
    run.schedule = run.schedule.following(Schedule.of(saved.settings))
    if run.schedule.is_open:
        run.trace = chains.get("trace", run.trace)
    run.restore(
        saved.record,
        [_state(shape, chains, c) for c in range(len(chains["i"]))],
        saved.settings["stride"],
    )


def _close(first: ArrayLike, second: ArrayLike) -> bool:
    first, second = np.asarray(first), np.asarray(second)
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
