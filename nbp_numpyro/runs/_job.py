"""The settings of a run, and their form in a saved fit."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

from ..corpus import Corpus
from ..engines import check_engine, needs_cpu
from ..gibbs import require_tokens, rule_names
from ..warmup import Start, resolve_start
from ..zoo import Model, resolve_model
from ._arguments import check_integer
from ._call import Call
from ._schedule import Schedule, Stop
from ._storage import Saved


@dataclass(frozen=True)
class Method:
    """How the chains move, and where."""

    engine: str = "auto"
    start: Start = resolve_start("auto")
    optimizer: Any = None
    init_params: Mapping[str, Any] = field(default_factory=dict)
    devices: Any = None
    rules: tuple[str, ...] | None = None  # by name, where the chains were begun earlier

    def __post_init__(self) -> None:
        check_engine(self.engine)


@dataclass(frozen=True)
class Job:
    """Everything that decides a run's draws."""

    corpus: Corpus | None  # the one that a layer reads, once that is known
    call: Call
    schedule: Schedule
    method: Method

    def __post_init__(self) -> None:
        require_tokens([self.corpus, *self.call.keywords.values()])

    @cached_property
    def model(self) -> Model:
        return resolve_model(self.call.model)

    @property
    def rules(self) -> tuple[str, ...]:
        return self.method.rules or rule_names(self.model)

    def __getstate__(self) -> dict[str, Any]:
        return {each.name: getattr(self, each.name) for each in fields(self)}

    def around(self, corpus: Corpus) -> "Job":
        """This job, once its layer is known to read `corpus`."""
        return replace(self, corpus=corpus, call=self.call.around(corpus))

    def settings(self, engine: str | None) -> dict[str, Any]:
        """The job as JSON, with the engine that was chosen for it."""
        start = self.method.start
        return {
            **self.call.settings(),
            **self.schedule.settings(),
            "engine": engine,
            "rules": list(self.rules),
            "start": {
                "mass": float(start.mass),
                "sweeps": int(start.sweeps),
                "search": bool(start.search),
            },
        }

    def resuming(self, saved: Saved) -> "Job":
        """This job as a checkpoint began it, with the engine and update rules of that release."""
        method = replace(self.method, rules=tuple(saved.settings["rules"]))
        if (
            method.engine == "auto"
            and method.devices is None
            and needs_cpu(saved.settings["engine"])
        ):
            method = replace(method, engine=saved.settings["engine"])
        starts = method.start, Start(**saved.settings["start"])
        # In 0.1.0, "auto" meant today's "random".
        if starts == (resolve_start("auto"), resolve_start("random")):
            method = replace(method, start=starts[1])
        return replace(self, method=method)

    @classmethod
    def of(cls, saved: Saved, call: Call) -> "Job":
        """The job behind a loaded fit."""
        settings = saved.settings
        schedule = Schedule.of(settings)
        method = Method(
            settings["engine"] or "auto", Start(**settings["start"]), rules=tuple(settings["rules"])
        )
        corpus = getattr(saved.record, "corpus", None) if call.corpus_name else None
        return cls(corpus, call, schedule, method)

    def longer(self, saved: Saved, num_samples: int, optimizer: Any, devices: Any) -> "Job":
        """This job with more sweeps than `saved`, and with any optimiser and devices given."""
        check_integer("num_samples", num_samples)
        done = Schedule.of(saved.settings)
        stop = done.sampling_stop and Stop.EXTENDED
        schedule = replace(done, num_samples=done.num_samples + num_samples, sampling_stop=stop)
        optimizer, devices = optimizer or self.method.optimizer, devices or self.method.devices
        rules = tuple(saved.settings["rules"])
        method = replace(self.method, optimizer=optimizer, devices=devices, rules=rules)
        return replace(self, schedule=schedule, method=method)
