"""The settings of a run, and their form in a saved fit."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np
import numpyro.distributions as dist

from ..corpus import Corpus
from ..engines import check_engine
from ..gibbs import Start, require_tokens
from ..zoo import CATALOG, Model, model_name, resolve_model
from ._arguments import check_integer
from ._run import Schedule
from ._storage import Saved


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
            check_integer(name, value, 0 if name in ("num_warmup", "seed") else 1, 2**31 - 1)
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
        """The job behind a loaded fit. Only zoo models are found by name: a file runs no code."""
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
        check_integer("num_samples", num_samples)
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
