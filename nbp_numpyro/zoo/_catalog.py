"""Entering a model in the zoo, and finding one by name or in a file."""

import inspect
import runpy
from collections.abc import Callable
from dataclasses import fields
from functools import wraps
from pathlib import Path
from typing import Any, NamedTuple

from ._layer import Data, check_data, check_num_topics
from ._options import Options

Model = Callable[..., object]


_MODELS: dict[str, Model] = {}
# For the topic counts n_jk: their law, variance-to-mean ratio and overdispersion level.
CATALOG: dict[str, tuple[str, str, str]] = {}
PROGRAMS: dict[str, Model] = {}  # those without a layer, which `sample` runs
_NUM_TOPICS = 400


class Hyperparameters(NamedTuple):
    """The defaults are those of Zhou and Carin (2015)."""

    c: float = 1.0
    a0: float = 0.01
    b0: float = 0.01
    e0: float = 0.01
    f0: float = 0.01
    alpha: float = 2.5


def zoo_model(hyperparameters: str, facts: tuple[str, str, str]) -> Callable[[Model], Model]:
    """Enter `priors(corpus, num_topics, h, **options)` in the zoo.

    The model that users call has a keyword for each of the named `hyperparameters`, for each
    keyword-only parameter of `priors`, and for each option of a layer.
    """
    own = {name: Hyperparameters._field_defaults[name] for name in hyperparameters.split()}
    options = {option.name: option.default for option in fields(Options)}

    def enter(priors: Model) -> Model:
        parameters = inspect.signature(priors).parameters.values()
        defaults = (
            {p.name: p.default for p in parameters if p.kind is p.KEYWORD_ONLY} | own | options
        )

        @wraps(priors)
        def model(corpus: Data, num_topics: int = _NUM_TOPICS, **keywords: Any) -> None:
            check_data(corpus)
            check_num_topics(num_topics)
            if unknown := [name for name in keywords if name not in defaults]:
                raise TypeError(
                    f"{priors.__name__}() got an unexpected keyword argument {unknown[0]!r}. "
                    f"It takes num_topics, {', '.join(defaults)}."
                )
            given = {name: keywords.pop(name) for name in own if name in keywords}
            priors(corpus, num_topics, Hyperparameters(**given), **keywords)

        model.__signature__ = _signature(defaults)  # type: ignore[attr-defined]
        _MODELS[priors.__name__], CATALOG[priors.__name__] = model, facts
        return model

    return enter


def _signature(keywords: dict[str, Any]) -> inspect.Signature:
    new = inspect.Parameter
    return inspect.Signature(
        [
            new("corpus", new.POSITIONAL_OR_KEYWORD),
            new("num_topics", new.POSITIONAL_OR_KEYWORD, default=_NUM_TOPICS),
            *(new(name, new.KEYWORD_ONLY, default=value) for name, value in keywords.items()),
        ]
    )


def resolve_model(model: str | Model) -> Model:
    """The function that `model` stands for: itself, a zoo name, or `path/to/file.py:function`."""
    if callable(model):
        return model
    if isinstance(model, str) and model in (known := _MODELS | PROGRAMS):
        return known[model]
    file, _, name = str(model).rpartition(":")
    if not file.endswith(".py"):
        raise ValueError(
            f"There is no model {model!r}. Pass one of {', '.join([*CATALOG, *PROGRAMS])}, "
            "a function, or path/to/file.py:function."
        )
    if not Path(file).is_file():
        raise FileNotFoundError(f"The model file {file} does not exist. Check the path.")
    found = runpy.run_path(file, run_name=Path(file).stem)
    if not callable(found.get(name)):
        own = [key for key, f in found.items() if getattr(f, "__module__", "") == Path(file).stem]
        raise ValueError(f"{file} has no function {name!r}. It defines: {', '.join(own)}.")
    return found[name]


def model_name(model: str | Model) -> str:
    """A label for reports and saved fits."""
    if isinstance(model, str):
        return model.rpartition(":")[2]
    return getattr(getattr(model, "func", model), "__name__", type(model).__name__)
