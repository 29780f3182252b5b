"""A model with its keywords, and their form in a saved fit."""

import base64
import io
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import numpyro.distributions as dist
from scipy import sparse

from ..zoo import CATALOG, Model, checked_seeds, checked_widths, model_name, resolve_model


@dataclass(frozen=True)
class Call:
    """All that a model is given, but for the corpus."""

    model: str | Model
    keywords: Mapping[str, Any]

    def settings(self) -> dict[str, Any]:
        """As JSON. A keyword that JSON cannot hold is listed under "unsaved"."""
        name = model_name(self.model)
        in_zoo = name in CATALOG and self.model in (name, resolve_model(name))
        # To a model of the user's own, a keyword of the same name may mean something else.
        encoders = _OPTIONS if in_zoo else {}
        keywords = {
            key: None if value is None else encoders.get(key, _encoded)(value)
            for key, value in self.keywords.items()
        }
        return {
            "model": name,
            "in_zoo": in_zoo,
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


def _encoded_table(table: Any) -> dict[str, Any]:
    """A .npy file as text, with a DataFrame's labels."""
    file, labels = io.BytesIO(), {}
    np.save(file, np.asarray(table.toarray() if sparse.issparse(table) else table, float, "C"))
    if hasattr(table, "columns") and hasattr(table, "index"):
        labels = {
            axis: [label if type(label) is int else str(label) for label in getattr(table, axis)]
            for axis in ("index", "columns")
        }
    return {"table": base64.b64encode(file.getvalue()).decode(), **labels}


_OPTIONS: dict[str, Callable[[Any], Any]] = {
    "seed_words": lambda seeds: {"pairs": [list(pair) for pair in checked_seeds(seeds).items()]},
    "fixed_topics": _encoded_table,
    "widths": checked_widths,
}


def _decoded(value: Any) -> Any:
    match value:
        case {"Gamma": arguments}:
            return dist.Gamma(*arguments)
        case {"pairs": pairs}:
            return dict(pairs)
        case {"table": text, "index": index, "columns": columns}:
            import pandas as pd

            return pd.DataFrame(_decoded({"table": text}), index, columns)
        case {"table": text}:
            return np.load(io.BytesIO(base64.b64decode(text)), allow_pickle=False)
    return value
