"""Splines and polynomials, with the knots of the training documents."""

import re
import warnings
from typing import Any

import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS
from numpy.typing import NDArray

from ..corpus import listing, places_in_cycle, plural
from ._covariates import YEAR, Categories
from ._errors import MetadataError
from ._expressions import Expression
from ._values import Values

# By the column's name: the length of a cycle, and the most that its values can be.
_CYCLES = {
    **dict.fromkeys(("weekday", "wday", "dow", "dayofweek"), (7.0, 7)),
    **dict.fromkeys(("yday", "doy", "dayofyear"), (365.25, 366)),
    **{"month": (12.0, 12), "hour": (24.0, 24), "quarter": (4.0, 4), "week": (365.25 / 7, 53)},
}
_CLEAR = 1e-6  # the least singular value of a sound basis, as a share of the largest


class Basis:
    """The columns of one factor such as bs(x, df=5), learned from the documents in `frame`."""

    def __init__(self, label: str, factor: Expression, values: Values, frame: pd.DataFrame) -> None:
        self._label, self._function, (self.argument,) = label, factor.function, factor.arguments
        self._values, self._options, self._state = values, dict(factor.options), dict[str, Any]()
        self._named: tuple[Categories, NDArray] | None = None
        self._cycle: tuple[float, float] | None = None  # where it begins, and its length
        if self._function == "cc" and self.argument.function == "column":
            self._read_names(values.reading(*self.argument.arguments))
        self.width = self._learn(self.inputs(frame))

    def _read_names(self, found: Any) -> None:
        """Names of months or weekdays stand for their numbers."""
        if isinstance(found, Categories) and (cycle := places_in_cycle([*map(str, found.levels)])):
            self._named = found, np.array(cycle[0], float)
            self._options.setdefault("period", cycle[1])

    def inputs(self, frame: pd.DataFrame) -> NDArray:
        if self._named:
            return self._named[1][self._named[0].codes(frame)]
        return self._values.finite(self._label, self.argument, frame)

    def _learn(self, x: NDArray) -> int:
        options = self._options
        if "knots" in options:
            options["knots"] = sorted(
                self._values.place(k, self.argument) for k in options["knots"]
            )
        if self._function == "cc" and (period := options.pop("period", 0) or self._period(x)):
            self._cycle, options["upper_bound"] = (x.min(), period), x.min() + period
            x = self._wrapped(x)
        distinct = np.unique(x)
        if self._function != "poly":
            # Beyond the training documents a spline says nothing, so it keeps its last value.
            options["extrapolation"] = "extend" if self._function == "cc" else "clip"
        is_free = self._function == "s" and "df" not in options
        if self._function == "s":
            self._function, df = "bs", options.get("df", min(10, max(len(distinct) - 1, 1)))
            options |= {"df": df, "degree": min(3, df)}
        if self._function in ("cr", "cc"):
            options["constraints"] = "center"
            if "knots" not in options:
                options.setdefault("df", min(4, max(len(distinct) - 1, 2)))
        if len(distinct) <= options.get("df", options.get("degree", 1)):
            raise MetadataError(
                f"{self._label} needs more than the {plural(len(distinct), 'distinct value')} of "
                f"{listing(self.argument.columns)}. Lower its df or degree, or use C() for "
                "categories."
            )
        if self._function != "poly" and "df" in options and not self._has_sound_knots(x, distinct):
            self._untie(x, distinct, is_free)
        return len(self._columns(x))

    def _untie(self, x: NDArray, distinct: NDArray, is_free: bool) -> None:
        """Ties put several quantiles in one place. Use each once, or the distinct values'."""
        given = dict(self._options)
        self._state.clear()
        if is_free:
            places = np.quantile(
                x, np.linspace(0, 1, self._options.pop("df") - given["degree"] + 2)
            )
            self._options["knots"] = np.unique(places)[1:-1].tolist()
            if self._options["knots"] and self._has_sound_knots(x, distinct):
                return
        self._options = given
        self._state.clear()
        self._columns(distinct)

    def _has_sound_knots(self, x: NDArray, distinct: NDArray) -> bool:
        try:
            self._columns(x)
        except ValueError:
            return False
        basis = np.column_stack([np.ones(len(distinct)), *self._columns(distinct)])
        sizes = np.linalg.norm(basis, axis=0)
        spreads = np.linalg.svd(basis / np.where(sizes > 0, sizes, 1), compute_uv=False)
        return bool(spreads[-1] > _CLEAR * spreads[0]) or self._is_old

    @property
    def _is_old(self) -> bool:
        return any(self._values.reading(name).facts.get("old") for name in self.argument.columns)

    def _period(self, x: NDArray) -> float | None:
        """That of dates, of a part of the calendar by its name, or of one that the values span."""
        if self._is_old:
            return None
        if self._values.dates(self.argument):
            return float(np.timedelta64(31_556_952, "s") / YEAR)  # the calendar's mean year
        is_column = self.argument.function == "column"
        name = (self.argument.arguments[0] if is_column else self.argument.function).lower()
        name = re.sub(r"[\W_]|(?<=hour).of.day|(?<=month).of.year|(?<=week).of.year", "", name)
        name = re.sub("(num|number|no|nr|index)$", "", name)
        for word, (period, most) in _CYCLES.items():
            if name in (word, f"{word}s") and 0 <= x.min() <= x.max() <= most:
                return period
        count = x.max() - x.min() + 1
        if x.min() in (0, 1) and not (x % 1).any():
            for period, most in (*_CYCLES.values(), (360.0, 360)):
                if int(period) <= count <= most:
                    return period
        warnings.warn(
            f"{self._label} has no period, so it joins the least value, {x.min():g}, to the "
            f"greatest, {x.max():g}, as one point of the cycle. Give its length, as in "
            f"cc({', '.join(self.argument.columns[:1])}, period=12).",
            stacklevel=2,
        )
        return None

    def _wrapped(self, x: NDArray) -> NDArray:
        return x if self._cycle is None else self._cycle[0] + (x - self._cycle[0]) % self._cycle[1]

    def _columns(self, x: NDArray) -> list[NDArray]:
        try:
            basis = TRANSFORMS[self._function](x, **self._options, _state=self._state)
        except ValueError as error:
            raise ValueError(f"Cannot make {self._label} in the formula: {error}") from None
        return [
            *map(np.asarray, np.asarray(basis).T if self._function == "poly" else basis.values())
        ]

    def __call__(self, frame: pd.DataFrame) -> dict[int, NDArray]:
        return dict(enumerate(self._columns(self._wrapped(self.inputs(frame))), 1))
