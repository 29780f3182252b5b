"""The value of a formula's expression for each document."""

import re
from collections import defaultdict
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS
from numpy.typing import NDArray

from ._covariates import YEAR, Categories, Numbers, covariate, documents_in
from ._errors import MetadataError
from ._expressions import CALENDAR, COMPARISONS, SUMMARIES, Expression

_PARTS = {"weekday": "dayofweek", "yday": "dayofyear"}  # pandas' names
_FIRST_YEAR = 1000  # Beside a date, a smaller number counts years from the first date.


class Values:
    """Evaluates expressions, with each column read as in the `training` documents."""

    def __init__(self, training: pd.DataFrame) -> None:
        self.readings: dict[str, Categories | Numbers] = {}
        self._training = training
        self._states: dict[Expression, dict[str, Any]] = defaultdict(dict)

    def numbers(self, name: str) -> Numbers:
        if not isinstance(found := self.readings.get(name), Numbers):
            found = self.readings[name] = Numbers.of(self._training, name)
        return found

    def reading(self, name: str) -> Categories | Numbers:
        """As levels if that is what the column holds, and else as numbers."""
        if name not in self.readings:
            self.readings[name] = covariate(self._training, name)
        return self.readings[name]

    def dates(self, expression: Expression) -> Numbers | None:
        """The reading of a plain column of dates. A fit of 0.2 has only years since the first."""
        if expression.function != "column":
            return None
        found = self.numbers(*expression.arguments)
        return None if found.origin is None or found.is_old else found

    def place(self, literal: Any, expression: Expression) -> float:
        """A number or a quoted date, on the scale of the expression's values."""
        dates = self.dates(expression)
        if dates is None or (not isinstance(literal, str) and literal < _FIRST_YEAR):
            return _number(literal)
        return float((_moment(dates, literal)[0] - dates.origin) / YEAR)

    def finite(self, label: str, expression: Expression, frame: pd.DataFrame) -> NDArray:
        """(document,)."""
        with np.errstate(all="ignore"):
            values = np.broadcast_to(self.of(expression, frame), len(frame)).astype(float)
        if (bad := ~np.isfinite(values)).any():
            raise MetadataError(
                f"{label} is not finite for {documents_in(pd.Series(bad, frame.index))}. Change "
                "the formula or the column."
            )
        return values

    def of(self, expression: Expression, frame: pd.DataFrame) -> Any:
        """(document,), or one number."""
        function, parts = expression.function, expression.arguments
        if function == "literal":
            return _number(parts[0])
        if function == "I":
            return self.of(parts[0], frame)
        if function == "column":
            return self.numbers(parts[0]).values(frame)
        if function in CALENDAR:
            return self._calendar(function, parts[0], frame)
        if function in COMPARISONS.values():
            sides = self._comparable(function, parts[0], parts[1], frame)
            return 1.0 * getattr(np, function)(*sides)
        if function == "subtract":
            return np.subtract(*self._on_one_scale(parts[0], parts[1], frame))
        if function in SUMMARIES:
            return getattr(np, function)(self.of(parts[0], self._training))
        arguments = [self.of(part, frame) for part in parts]
        if function in ("center", "scale"):
            return TRANSFORMS[function](np.atleast_1d(*arguments), _state=self._states[expression])
        if function in ("all", "any"):
            return 1.0 * reduce(np.logical_and if function == "all" else np.logical_or, arguments)
        return 1.0 * getattr(np, function)(*arguments)

    def _calendar(self, part: str, argument: Expression, frame: pd.DataFrame) -> NDArray:
        if (dates := self.dates(argument)) is None:
            raise MetadataError(f"{part}() takes a column of dates. Leave it out for a number.")
        clock = pd.DatetimeIndex(dates.clock(frame))
        return getattr(clock, _PARTS.get(part, part)).to_numpy(float) + (part == "weekday")

    def _on_one_scale(self, left: Expression, right: Expression, frame: pd.DataFrame) -> Any:
        """Each column of dates counts from its own first, and a year beside it must do so too."""
        sides = [
            self.place(own.arguments[0], other)
            if own.function == "literal"
            else self.of(own, frame)
            for own, other in ((left, right), (right, left))
        ]
        if (first := self.dates(left)) and (second := self.dates(right)):
            sides[1] = sides[1] + (second.origin - first.origin) / YEAR  # type: ignore[operator]
        return sides

    def _comparable(
        self, function: str, left: Expression, right: Expression, frame: pd.DataFrame
    ) -> Any:
        kinds, is_equality = (left.function, right.function), function in ("equal", "not_equal")
        if kinds == ("literal", "column"):
            return self._comparable(function, right, left, frame)[::-1]
        if kinds == ("column", "column") and is_equality:
            first, second = (self.reading(*side.arguments) for side in (left, right))
            if isinstance(first, Categories) and isinstance(second, Categories):
                return [np.array(x.levels, str)[x.codes(frame)] for x in (first, second)]
        if kinds != ("column", "literal"):
            sides = self._on_one_scale(left, right, frame)
            are_dates = self.dates(left) and self.dates(right)  # Equal ones differ by rounding.
            return (np.round(np.subtract(*sides), 10), 0) if are_dates else sides
        (name,), (literal,) = left.arguments, right.arguments
        is_text = isinstance(literal, str)
        if (is_equality or is_text) and isinstance(found := self.reading(name), Categories):
            if not is_equality and not isinstance(self._training[name].dtype, pd.CategoricalDtype):
                raise MetadataError(
                    f"The levels of {name!r} have no order. Compare them by == or %in%, or give "
                    f"their order with column_types={{{name!r}: [...]}} (--column-type)."
                )
            return found.codes(frame, admits_new=is_equality), found.places([literal])[0]
        if (dates := self.dates(left)) and (is_text or literal >= _FIRST_YEAR):
            moment, unit = _moment(dates, literal)
            return dates.clock(frame).astype(f"M8[{unit}]"), moment.astype(f"M8[{unit}]")
        column = self.numbers(name)
        value = column.values(pd.DataFrame({name: [literal]})) if is_text else literal
        return column.values(frame), value


def _number(literal: Any) -> float:
    if isinstance(literal, str):
        raise ValueError(
            f"The formula computes with the text {literal!r}. A text can only be compared with a "
            f"column, as in I(party == {literal!r}). For a column of that name, use `backticks`."
        )
    return literal


def _moment(dates: Numbers, literal: Any) -> tuple[Any, str]:
    """When a year, month, day or time begins, and NumPy's unit for its length."""
    text = literal.strip() if isinstance(literal, str) else f"{literal:.15g}"
    if re.fullmatch(r"\d{4}(-(0[1-9]|1[0-2]))?", text):
        return np.datetime64(text, "us"), "Y" if len(text) == 4 else "M"
    if re.fullmatch(r"\d{4}\.\d+", text):
        return np.datetime64(text[:4], "us") + float(text[4:]) * YEAR, "us"
    text = re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", text)
    (moment,) = dates.clock(pd.DataFrame({dates.name: [text]}))
    return moment, "D" if moment == moment.astype("M8[D]") and ":" not in text else "us"
