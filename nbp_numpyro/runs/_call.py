"""A model with its keywords, and their form in a saved fit."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import numpyro.distributions as dist

from ..zoo import CATALOG, Model, model_name, resolve_model


@dataclass(frozen=True)
class Call:
    """All that a model is given, but for the corpus."""

    model: str | Model
    keywords: Mapping[str, Any]

    def settings(self) -> dict[str, Any]:
        """As JSON. A keyword that JSON cannot hold is listed under "unsaved"."""
        keywords = {name: _encoded(value) for name, value in self.keywords.items()}
        name = model_name(self.model)
        return {
            "model": name,
            "in_zoo": name in CATALOG and self.model in (name, resolve_model(name)),
            "keywords": {name: value for name, value in keywords.items() if value is not _UNSAVED},
            "unsaved": sorted(name for name, value in keywords.items() if value is _UNSAVED),
        }

    @classmethod
    def of(
        cls, settings: Mapping[str, Any], model: str | Model | None, keywords: Mapping[str, Any]
    ) -> "Call":
        """The call behind a loaded fit. Only zoo models are found by name: a file runs no code."""
        missing = [name for name in settings["unsaved"] if name not in keywords]
        if model is None and not settings["in_zoo"]:
            missing.insert(0, "model")
        if missing:
            raise ValueError(
                f"A saved fit holds no code or arrays of {settings['model']}. "
                f"Pass {' and '.join(missing)} again."
            )
        known = {name: _decoded(value) for name, value in settings["keywords"].items()}
        return cls(model or settings["model"], {**known, **keywords})

    def updated(self, model: str | Model | None, keywords: Mapping[str, Any]) -> "Call":
        return Call(model or self.model, {**self.keywords, **keywords})


_UNSAVED = object()


def _encoded(value: Any) -> Any:
    if type(value) is dist.Gamma and value.batch_shape == ():
        return {"Gamma": [float(value.concentration), float(value.rate)]}
    value = value.item() if isinstance(value, np.generic) else value
    return value if isinstance(value, bool | int | float | str | None) else _UNSAVED


def _decoded(value: Any) -> Any:
    return dist.Gamma(*value["Gamma"]) if isinstance(value, dict) else value
