"""From a corpus and settings to a finished run, with progress and checkpoints on the way."""

import json
import os
import signal
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field, replace
from numbers import Integral
from pathlib import Path
from typing import Any

import jax
import numpy as np
import numpyro.distributions as dist
from tqdm.auto import tqdm

from ..corpus import Corpus
from ..gibbs._placement import Placement
from ..gibbs._preflight import check_start, require_tokens
from ..gibbs._sampler import Sampler, check_engine
from ..gibbs._start import Start
from ..zoo._catalog import CATALOG, Model, model_name, resolve_model
from . import _memory, _storage
from ._record import Record
from ._resume import Saver, digest, restore
from ._run import Run, Schedule
from ._storage import Saved

_NEAR_TRUNCATION = 0.9


class TruncationWarning(UserWarning):
    """The active topics came near `num_topics`, which then limits the fit."""


@dataclass(frozen=True)
class Job:
    """Everything that decides a run's draws."""

    corpus: Corpus
    model: str | Model
    keywords: Mapping[str, Any]
    schedule: Schedule
    seed: int
    engine: str
    start: Start
    optimizer: Any = None
    init_params: Mapping[str, Any] = field(default_factory=dict)
    devices: Any = None

    def __post_init__(self) -> None:
        if not isinstance(self.corpus, Corpus):
            raise TypeError(
                f"fit needs a Corpus, not {type(self.corpus).__name__}. Build one with "
                "read_corpus or Corpus.from_counts; for other data, run NBGibbs under MCMC."
            )
        require_tokens([self.corpus])
        check_engine(self.engine)
        for name, value in {**asdict(self.schedule), "seed": self.seed}.items():
            least = 0 if name in ("num_warmup", "seed") else 1
            if not isinstance(value, Integral) or not least <= int(value) < 2**31:
                raise ValueError(f"{name} is {value!r}. Pass an integer from {least} to 2^31 - 1.")
        if self.schedule.num_draws == 0:
            raise ValueError("thinning exceeds num_samples, which leaves no draw. Lower thinning.")

    def settings(self, engine: str) -> dict[str, Any]:
        """The job as JSON. A keyword that JSON cannot hold is listed under "unsaved"."""
        keywords = {name: _encoded(value) for name, value in self.keywords.items()}
        name = model_name(self.model)
        return {
            "model": name,
            "in_zoo": name in CATALOG and self.model in (name, resolve_model(name)),
            "keywords": {name: value for name, value in keywords.items() if value is not _UNSAVED},
            "unsaved": sorted(name for name, value in keywords.items() if value is _UNSAVED),
            **{name: int(value) for name, value in asdict(self.schedule).items()},
            "seed": int(self.seed),
            "engine": engine,
            "start": {"mass": float(self.start.mass), "sweeps": int(self.start.sweeps)},
        }

    @classmethod
    def of(cls, saved: Saved, model: str | Model | None, keywords: Mapping[str, Any]) -> "Job":
        """The job behind a loaded fit. Only a zoo model is found by name, so a file runs no code."""
        settings = saved.settings
        missing = [name for name in settings["unsaved"] if name not in keywords]
        if model is None and not settings["in_zoo"]:
            missing.insert(0, "model")
        if missing:
            raise ValueError(
                f"A saved fit holds no code or arrays of {settings['model']}. "
                f"Pass {' and '.join(missing)} again."
            )
        known = {name: _decoded(value) for name, value in settings["keywords"].items()}
        return cls(
            saved.record.corpus,
            model or settings["model"],
            {**known, **keywords},
            Schedule(**{name: settings[name] for name in Schedule.__annotations__}),
            settings["seed"],
            settings["engine"],
            Start(**settings["start"]),
        )

    def longer(self, num_samples: int) -> "Job":
        if not isinstance(num_samples, Integral) or num_samples < 1:
            raise ValueError(f"num_samples is {num_samples!r}. Pass the number of sweeps to add.")
        total = self.schedule.num_samples + num_samples
        return replace(self, schedule=replace(self.schedule, num_samples=total))


_UNSAVED = object()


def _encoded(value: Any) -> Any:
    if type(value) is dist.Gamma and value.batch_shape == ():
        return {"Gamma": [float(value.concentration), float(value.rate)]}
    value = value.item() if isinstance(value, np.generic) else value
    return value if isinstance(value, bool | int | float | str | None) else _UNSAVED


def _decoded(value: Any) -> Any:
    return dist.Gamma(*value["Gamma"]) if isinstance(value, dict) else value


def _placement(job: Job) -> Placement:
    if job.devices is None:
        return Placement(job.corpus, job.engine)
    from ..gibbs._mesh import MeshPlacement

    return MeshPlacement(job.corpus, job.engine, job.devices)


def sample(
    job: Job,
    progress_bar: bool,
    checkpoint: str | os.PathLike | None = None,
    checkpoint_seconds: float = 60.0,
    saved: Saved | None = None,
) -> Saved:
    """Run `job` to its end: from its checkpoint if that exists, else from `saved` or afresh."""
    placement = _placement(job)
    _memory.check_tokens(job.corpus.num_tokens)
    with jax.default_device(placement.devices[0]), placement.watching():
        sampler = _sampler(job, placement)
        settings = job.settings(sampler.engine.name)
        placement.require_same(settings)
        store = None if checkpoint is None else Checkpoint(Path(checkpoint), placement)
        saved = (store and store.read(job, settings)) or saved
        run = Run(sampler, placement, job.schedule, job.init_params)
        check_start(sampler, run.inputs, job.init_params)
        _memory.check_run(run, run.compile())
        saver = Saver(run, settings)
        run.start(job.seed) if saved is None else restore(run, saved, saver.probe)
        _drive(run, progress_bar, store and (lambda: store.write(saver())), checkpoint_seconds)
        finished = saver()
    _warn_if_truncated(finished.record, settings)
    return finished


def _sampler(job: Job, placement: Placement) -> Sampler:
    sampler = Sampler(
        resolve_model(job.model),
        (placement.model_corpus,),
        job.keywords,
        engine=job.engine if job.devices is None else "blocked",
        start=job.start,
        optimizer=job.optimizer,
        num_warmup=job.schedule.num_warmup,
        platform=placement.platform,
    )
    if sampler.layer is None or sampler.layer.data is not placement.model_corpus:
        raise ValueError(
            f"{model_name(job.model)} does not pass its corpus to a likelihood layer. End it with "
            "nbp.poisson_factors(corpus, ...); for plain counts, run NBGibbs under MCMC."
        )
    sampler.engine = placement.engine_for(sampler.engine)
    return sampler


def _drive(run: Run, progress_bar: bool, save: Callable[[], None] | None, seconds: float) -> None:
    schedule, placement = run.schedule, run.placement
    hidden = not progress_bar or placement.host != 0
    bar = tqdm(total=schedule.num_sweeps, initial=run.sweeps, unit="sweep", disable=hidden)
    if save:
        save()  # A path that cannot be written should fail now, and not after an hour.
    due = time.monotonic() + seconds
    with bar, _deferred_interrupt(save is not None) as interrupted:
        for count in run.segments():
            active = "/".join(str(int(state.active_topics)) for state in run.states)
            bar.set_description("warm-up" if run.sweeps <= schedule.num_warmup else "sample", False)
            bar.set_postfix_str(f"{active} active topics", refresh=False)
            bar.update(count)
            if save is None:
                continue
            stops = not placement.agree(not interrupted.is_set())
            if (
                stops
                or run.sweeps == schedule.num_sweeps
                or placement.agree(time.monotonic() > due)
            ):
                save()
                due = time.monotonic() + seconds
            if stops:
                raise KeyboardInterrupt


@contextmanager
def _deferred_interrupt(enabled: bool) -> Iterator[threading.Event]:
    """Turn the first Ctrl-C into a flag, so that the chains can be saved between two segments."""
    flag, previous = threading.Event(), signal.getsignal(signal.SIGINT)
    enabled &= threading.current_thread() is threading.main_thread() and previous is not None

    def note(*_: Any) -> None:
        flag.set()
        signal.signal(signal.SIGINT, previous)

    if enabled:
        signal.signal(signal.SIGINT, note)
    try:
        yield flag
    finally:
        if enabled:
            signal.signal(signal.SIGINT, previous)


class Checkpoint:
    """A saved fit that a run rewrites as it goes.

    Several hosts each write their own, and cannot do so at one instant. Each therefore keeps its
    previous file too, and a resumed run takes the newest sweep that all of them hold.
    """

    def __init__(self, path: Path, placement: Placement) -> None:
        self.placement, self.paths = placement, [path]
        if placement.num_hosts > 1:
            own = f"{path.name}.host{placement.host}of{placement.num_hosts}"
            self.paths = [path.with_name(f"{own}.{slot}") for slot in "ab"]

    def write(self, saved: Saved) -> None:
        _storage.write(saved, self.paths[0], overwrite=True)
        self.paths.reverse()

    def read(self, job: Job, settings: Mapping[str, Any]) -> Saved | None:
        found = {path: _storage.read(path) for path in self.paths if path.exists()}
        for path, saved in found.items():
            _require_same_run(path, saved, job, settings)
        sweeps = {int(saved.chains["i"][0]): path for path, saved in found.items()}
        common = self.placement.agree(max(sweeps, default=-1))
        if not self.placement.agree(common in sweeps or max(sweeps, default=0) == 0):
            raise ValueError(
                f"The hosts' checkpoints beside {self.paths[0]} have no sweep in common. "
                "Restore the missing files, or choose another checkpoint path."
            )
        if common not in sweeps:
            return None
        self.paths.sort(key=lambda path: path == sweeps[common])
        return found[sweeps[common]]


def _require_same_run(path: Path, saved: Saved, job: Job, settings: Mapping[str, Any]) -> None:
    wanted = json.loads(json.dumps(settings))
    differing = [name for name, value in wanted.items() if saved.settings.get(name) != value]
    if wanted["num_samples"] > saved.settings["num_samples"]:
        differing.remove("num_samples")
    if digest(saved.record.corpus) != digest(job.corpus):
        differing.append("corpus")
    if differing:
        raise ValueError(
            f"The checkpoint {path} is of a run with another {', '.join(differing)}. "
            "Pass the same again to resume it, or choose another checkpoint path."
        )


def _warn_if_truncated(record: Record, settings: Mapping[str, Any]) -> None:
    active = record.stats["active_topics"].mean(1).max()
    # A model that gives every topic the same prior weight, such as LDA, means to use them all.
    by_topic = (record.weights.log_topic, record.weights.log_scale, record.weights.cell)
    learns_weights = any(w is not None and (w != w[..., :1]).any() for w in by_topic)
    if learns_weights and active >= _NEAR_TRUNCATION * record.num_topics:
        warnings.warn(
            f"{active:.0f} of {record.num_topics} topics are active, so the truncation limits "
            f"{settings['model']}. Raise num_topics (--num-topics), for example to "
            f"{2 * record.num_topics}.",
            TruncationWarning,
            stacklevel=4,
        )
