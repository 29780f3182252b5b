"""A model with its arguments, and their form in a saved run."""

import base64
import inspect
import io
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import numpyro.distributions as dist
from scipy import sparse

from ..zoo import (
    CATALOG,
    PROGRAMS,
    Model,
    Prepared,
    checked_seeds,
    checked_topics,
    checked_widths,
    model_name,
    prepared_for,
    resolve_model,
)
from ._packing import Packed

# Names that no keyword can have.
_CORPUS, _PREPARED = "<corpus>", "<prepared>"


@dataclass(frozen=True)
class Call:
    """All that a model is given, but for the corpus that its layer reads."""

    model: str | Model
    keywords: Mapping[str, Any]  # every argument, by name
    positional: tuple[str, ...] = (_CORPUS,)  # the names of those that go by position
    corpus_name: str | None = _CORPUS  # None if no argument is that corpus
    prepared: Prepared | None = None  # what else a zoo model made of the user's arguments

    @classmethod
    def asked(cls, model: str | Model, args: tuple, kwargs: Mapping[str, Any]) -> "Call":
        """From the arguments of `sample`. Arrays are copied, since the user may change them."""
        function = resolve_model(model)
        if prepared := prepared_for(function, args, kwargs):
            return cls(
                model, _copied(dict(prepared.keywords)), (), None, replace(prepared, keywords={})
            )
        names = _names(function, len(args))
        if twice := [name for name in names if name in kwargs]:
            raise TypeError(f"{model_name(model)} got {twice[0]} twice. Pass it only once.")
        return cls(model, _copied({**dict(zip(names, args, strict=True)), **kwargs}), names, None)

    def around(self, corpus: Any) -> "Call":
        """Without the argument that is `corpus`, if there is one."""
        name = next((name for name, value in self.keywords.items() if value is corpus), None)
        others = {key: value for key, value in self.keywords.items() if key != name}
        return replace(self, keywords=others, corpus_name=name)

    def given(self, corpus: Any = None) -> tuple[tuple, dict[str, Any]]:
        """The model's positional and keyword arguments."""
        values = {**self.keywords, **({self.corpus_name: corpus} if self.corpus_name else {})}
        if self.prepared is not None:
            return (replace(self.prepared, keywords=values),), {}
        return tuple(values.pop(name) for name in self.positional), values

    def settings(self) -> dict[str, Any]:
        """As JSON. An argument that JSON cannot hold is listed under "unsaved"."""
        name = model_name(self.model)
        in_zoo = name in (*CATALOG, *PROGRAMS) and self.model in (name, resolve_model(name))
        # To a model of the user's own, a keyword of the same name may mean something else.
        encoders = _OPTIONS if in_zoo and name in CATALOG else {}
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

    def layout(self) -> dict[str, Any]:
        """As JSON, how the arguments reach the model. It has no bearing on the draws."""
        result = self.prepared and self.prepared.result
        return {
            "positional": list(self.positional),
            "corpus_name": self.corpus_name,
            "is_prepared": self.prepared is not None,
            "result": result,
        }

    def packed(self) -> Packed:
        """The "unsaved" arguments that arrays can hold."""
        values = {name: self.keywords[name] for name in self.settings()["unsaved"]}
        if self.prepared is not None:
            coords = {name: list(labels) for name, labels in self.prepared.coords.items()}
            values[_PREPARED] = [coords, dict(self.prepared.about)]
        packed = Packed.of(values)
        if self.prepared is not None and _PREPARED not in packed.described:
            raise TypeError(
                f"{model_name(self.model)} prepared labels or notes that no file can hold."
            )
        return packed

    @classmethod
    def of(
        cls,
        settings: Mapping[str, Any],
        packed: Packed,
        model: str | Model | None,
        keywords: Mapping[str, Any],
    ) -> "Call":
        """The call behind a loaded run. Only zoo models are found by name: a file runs no code."""
        missing = [
            name for name in settings["unsaved"] if name not in {*keywords, *packed.described}
        ]
        if model is None and not settings["in_zoo"]:
            missing.insert(0, "model")
        if missing:
            raise ValueError(
                f"A saved run holds no code, and not all arguments of {settings['model']}. "
                f"Pass {' and '.join(missing)} again, by keyword."
            )
        return cls.held(settings, packed).updated(model, keywords)

    @classmethod
    def held(cls, settings: Mapping[str, Any], packed: Packed) -> "Call":
        """As much of the call as a file holds."""
        known = {name: _decoded(value) for name, value in settings["keywords"].items()}
        known |= {name: packed.value(name) for name in packed.described}
        prepared = known.pop(_PREPARED, None)
        return cls(
            settings["model"],
            known,
            tuple(settings.get("positional", [_CORPUS])),
            settings.get("corpus_name", _CORPUS),
            prepared and Prepared({}, prepared[0], prepared[1], settings["result"]),
        )

    def updated(self, model: str | Model | None, keywords: Mapping[str, Any]) -> "Call":
        return replace(self, model=model or self.model, keywords={**self.keywords, **keywords})


def _names(model: Model, count: int) -> tuple[str, ...]:
    """Of a model's first `count` parameters."""
    try:
        parameters = list(inspect.signature(model).parameters.values())
    except (TypeError, ValueError):
        parameters = []
    names = [each.name for each in parameters if each.kind <= each.POSITIONAL_OR_KEYWORD]
    return (*names[:count], *(f"argument_{i + 1}" for i in range(len(names), count)))


def _copied(value: Any) -> Any:
    if type(value) is dict:
        return {name: _copied(each) for name, each in value.items()}
    if type(value) in (list, tuple):
        return type(value)(map(_copied, value))
    is_table = type(value).__module__.startswith("pandas") and hasattr(value, "copy")
    return (
        value.copy()
        if is_table or isinstance(value, np.ndarray) or sparse.issparse(value)
        else value
    )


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
    "fixed_topics": lambda table: _encoded_table(checked_topics(table)),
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
