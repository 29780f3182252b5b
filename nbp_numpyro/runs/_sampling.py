"""From a job to a finished run, with progress and checkpoints on the way."""

import os
import signal
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import jax
from tqdm.auto import tqdm

from .._caching import caching
from ..corpus import Corpus
from ..engines import MeshPlacement, Placement, reporting_lost_hosts
from ..gibbs import Inputs, Sampler, check_start, require_tokens, rules_named
from ..zoo import model_name
from . import _memory
from ._checkpoint import Checkpoint
from ._job import Job
from ._record import Record
from ._resume import Saver, restore
from ._run import Run, usable_cores
from ._site_run import SiteRun
from ._stopping import tuning_length
from ._storage import Saved
from ._topic_run import TopicRun

_NEAR_TRUNCATION = 0.9


class TruncationWarning(UserWarning):
    """The active topics came near `num_topics`, which then limits the fit."""


def _placement(job: Job) -> Placement:
    if job.method.devices is None:
        return Placement(job.corpus, job.method.engine)
    if job.corpus is None:
        raise ValueError(
            "devices shards the documents of a Corpus, and the model is given none. Leave it out. "
            "To choose one device, call this under `with jax.default_device(device):`."
        )
    return MeshPlacement(job.corpus, job.method.engine, job.method.devices)


@caching()
def prepare(job: Job, placement: Placement | None = None) -> Run:
    """A compiled run that has passed every check, with no chain started."""
    placement = placement or _placement(job)
    _memory.check_formula(job)
    sampler = _sampler(job, placement)
    corpus = sampler.program.topics.data if sampler.program.has_topics else None
    kind: type[Run] = TopicRun if isinstance(corpus, Corpus) else SiteRun
    if isinstance(corpus, Corpus):
        if job.corpus is None:
            require_tokens([corpus])
            placement.corpus = corpus
        _memory.check_tokens(sampler.engine.num_listed(placement.corpus))
        placement.require_same(job.settings(sampler.engine.name))
        sites = sampler.program.factorised if job.method.devices is None else {}
        cells = jax.device_put({name: site.cells for name, site in sites.items()})
        inputs = Inputs(placement.tokens(sampler.engine), cells=cells)
    else:
        inputs = jax.device_put(sampler.inputs(), placement.devices[0])
    check_start(sampler, inputs, job.method.init_params)
    schedule = replace(job.schedule, num_warmup=max(job.schedule.num_warmup, sampler.num_warmup))
    run = kind(sampler, placement, inputs, schedule, job.method.init_params)
    _memory.check_run(run)
    return run


def complete(
    job: Job,
    progress_bar: bool,
    checkpoint: str | os.PathLike | None = None,
    checkpoint_seconds: float = 60.0,
    saved: Saved | None = None,
) -> tuple[Saved, Job]:
    """Run `job` to its end: from its checkpoint if that exists, else from `saved` or afresh."""
    with reporting_lost_hosts(), caching():
        placement = _placement(job)
        store = None if checkpoint is None else Checkpoint(Path(checkpoint), placement)
        job = store.resuming(job) if store else job
        run = prepare(job, placement)
        if job.corpus is None and isinstance(run, TopicRun):
            job = job.around(placement.corpus)
        saver = Saver(run, job)
        saved = (store.read(job, saver) if store else None) or saved
        run.start() if saved is None else restore(run, saved, saver)
        _drive(
            run, progress_bar, (lambda: store.write(saver())) if store else None, checkpoint_seconds
        )
        finished = saver()
    if isinstance(finished.record, Record) and run.sampler.program.topics.is_truncated:
        _warn_if_truncated(finished.record, finished.settings)
    return finished, job if job.call.corpus_name else replace(job, corpus=None)


def _sampler(job: Job, placement: Placement) -> Sampler:
    sampler = Sampler(
        job.model,
        *job.call.given(placement.model_corpus),
        engine=job.method.engine if job.method.devices is None else "blocked",
        start=job.method.start,
        optimizer=job.method.optimizer,
        num_warmup=job.schedule.num_warmup,
        platform=placement.platform,
        rules=rules_named(job.rules, job.model),
        cores=max(usable_cores() // job.schedule.num_chains, 1),
    )
    program = sampler.program
    reads_it = program.has_topics and program.topics.data is placement.model_corpus
    if job.corpus is not None and not reads_it:
        raise ValueError(
            f"{model_name(job.call.model)} does not pass its corpus to a likelihood layer. End it "
            "with nbp.poisson_factors(corpus, ...); for a model without one, call nbp.sample."
        )
    if program.scales and job.method.devices is not None:
        raise ValueError("batch, content and exposure need one device. Leave devices out.")
    if job.schedule.warmup_stop:
        sampler.num_warmup = tuning_length(sampler)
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
            schedule = run.schedule
            bar.total = schedule.num_sweeps
            bar.set_description("warm-up" if run.sweeps <= schedule.num_warmup else "sample", False)
            bar.set_postfix_str("" if hidden else run.progress(), refresh=False)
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


def _warn_if_truncated(record: Record, settings: Mapping[str, Any]) -> None:
    active = record.stats["active_topics"].mean(1).max()
    # A model that gives every topic the same prior weight, such as LDA, means to use them all.
    by_topic = (record.weights.log_topic, record.weights.log_scale, record.weights.cell)
    learns_weights = any(w is not None and (w != w[..., :1]).any() for w in by_topic)
    has_spare_topics = len(set(record.topic_classes.tolist())) < record.num_topics
    if learns_weights and has_spare_topics and active >= _NEAR_TRUNCATION * record.num_topics:
        warnings.warn(
            f"{active:.0f} of {record.num_topics} topics are active, so the truncation limits "
            f"{settings['model']}. Raise num_topics (--num-topics), for example to "
            f"{2 * record.num_topics}. If you chose this number on purpose, pass "
            "fixed_num_topics=True.",
            TruncationWarning,
            stacklevel=4,
        )
