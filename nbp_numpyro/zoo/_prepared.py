"""Zoo models that take a formula or a table, and prepare the arrays that their program reads."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial, wraps
from typing import Any

from ._catalog import PROGRAMS, Model


@dataclass(frozen=True, eq=False)
class Prepared:
    """What a model makes of the user's arguments. A saved result holds all of it."""

    keywords: Mapping[str, Any]  # of the NumPyro function
    coords: Mapping[str, Sequence[Any]] = field(default_factory=dict)  # the labels of plates
    about: Mapping[str, Any] = field(default_factory=dict)  # for the class of its result
    result: str | None = None  # the `kind` of that class


def zoo_program(
    prepare: Callable[..., Prepared] | None = None, *, result: str | None = None
) -> Callable[[Model], Model]:
    """Enter a NumPyro function in the zoo, as a model that has the signature of `prepare`."""

    def enter(program: Model) -> Model:
        def prepared(*args: Any, **kwargs: Any) -> Prepared:
            if prepare is not None:
                return replace(prepare(*args, **kwargs), result=result)
            return Prepared(
                inspect.signature(program).bind(*args, **kwargs).arguments, result=result
            )

        @wraps(program)
        def model(*args: Any, **kwargs: Any) -> object:
            # A `partial` of the model adds its own arguments, which a `Prepared` has taken in.
            done = next((each for each in args if isinstance(each, Prepared)), None)
            return program(**(done or prepared(*args, **kwargs)).keywords)

        vars(model).update(_prepared=prepared, __signature__=inspect.signature(prepare or program))
        PROGRAMS[program.__name__] = model
        return model

    return enter


def prepared_for(model: Any, args: tuple, kwargs: Mapping[str, Any]) -> Prepared | None:
    """The arguments as a zoo model prepares them, also beneath rules, handlers and `partial`."""
    while model is not None:
        if any(model is each for each in PROGRAMS.values()):
            return model._prepared(*args, **kwargs)
        if isinstance(model, partial):
            model, args, kwargs = model.func, (*model.args, *args), {**model.keywords, **kwargs}
        else:
            model = getattr(model, "__wrapped__", None)
    return None
