"""A column of dates or numbers, cut into the periods of a dynamic model."""

from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..corpus import Corpus
from ._covariates import Numbers
from ._errors import MetadataError

_MOST_PERIODS = 100
# NumPy's unit, how many make a period, and how many of its first precede 1970, from a Monday.
_UNITS = {
    "day": ("D", 1, 0),
    "week": ("D", 7, 3),
    "month": ("M", 1, 0),
    "quarter": ("M", 3, 0),
    "year": ("Y", 1, 0),
}


@dataclass(frozen=True, eq=False)
class Periods:
    """A *position* is a period's place in time: in units of `period`, or the column's value."""

    column: Numbers
    period: str | float | None
    fitted: NDArray  # the rising positions of the training documents

    @classmethod
    def of(cls, frame: pd.DataFrame, time: str, period: Any = None) -> "Periods":
        column = Numbers.of(frame, time, is_time=True)
        found = cls(column, _checked(period, column), np.zeros(0))
        if period is None:
            found = found._by_default(frame)
        if len(fitted := np.unique(found.positions(frame))) < 2:
            raise MetadataError(
                f"By the column {time!r}, all documents are in one period. Pass another column or "
                "a shorter period, or use gamma_nb."
            )
        return replace(found, fitted=fitted)

    def _by_default(self, frame: pd.DataFrame) -> "Periods":
        values = np.unique(self.column.values(frame))
        if self.column.origin is None:
            if len(values) <= _MOST_PERIODS:
                return self
            power = 10.0 ** np.floor(np.log10(np.ptp(values) / _MOST_PERIODS) - 2)
            choices: list[Any] = np.outer(power * 10.0 ** np.arange(4), [1, 2, 5]).ravel().tolist()
        elif len(values) <= _MOST_PERIODS:
            # Dates that all open, or all close, a month stand for that month.
            days = np.unique(self._clock(frame))
            for unit in reversed(_UNITS):
                spans, ends = _spans(days, unit), days
                if not self.column.is_old and unit != "day":
                    ends = days.astype("M8[D]")
                last_days = _openings(spans + 1, unit) - np.timedelta64(1, "D")
                if (days == _openings(spans, unit)).all() or (ends == last_days).all():
                    return replace(self, period=unit)
            return self
        else:
            choices = list(_UNITS)
        for choice in choices:
            if (
                len(np.unique((found := replace(self, period=choice)).positions(frame)))
                <= _MOST_PERIODS
            ):
                break
        return found if np.ptp(found.positions(frame)) else self

    def _clock(self, frame: pd.DataFrame) -> NDArray:
        clock = self.column.clock(frame)
        return pd.DatetimeIndex(clock).round("s").to_numpy() if self.column.is_old else clock

    def positions(self, frame: pd.DataFrame) -> NDArray:
        """(document,)."""
        if isinstance(self.period, str):
            return _spans(self._clock(frame), self.period).astype(float)
        values = self.column.values(frame)
        return values if self.period is None else np.floor(values / self.period + 1e-9)

    @property
    def step(self) -> float:
        """The typical gap between the fitted positions."""
        return float(np.quantile(np.diff(self.fitted), 0.5, method="lower"))

    def following(self, count: int) -> Any:
        """The openings of the next `count` periods, as the column would hold them."""
        positions = self.fitted[-1] + self.step * np.arange(1, count + 1)
        if isinstance(self.period, str):
            return pd.DatetimeIndex(_openings(positions.astype(int), self.period))
        return self.column.shown(positions * (self.period or 1))


def _spans(clock: NDArray, unit: str) -> NDArray:
    """The number of the period that each time is in."""
    code, length, lead = _UNITS[unit]
    return (clock.astype(f"M8[{code}]").astype(np.int64) + lead) // length


def _openings(spans: NDArray, unit: str) -> NDArray:
    code, length, lead = _UNITS[unit]
    return (spans * length - lead).astype(f"M8[{code}]").astype("M8[us]")


def _checked(period: Any, column: Numbers) -> str | float | None:
    if column.origin is not None and not (period is None or period in list(_UNITS)):
        wanted = f"holds dates, so pass one of {', '.join(map(repr, _UNITS))}"
    elif column.origin is None and not (
        period is None or (isinstance(period, Real) and 0 < float(period) < np.inf)
    ):
        wanted = "holds numbers, so pass a positive width in their unit, such as 7"
    else:
        return period
    raise ValueError(f"period is {period!r}. The column {column.name!r} {wanted}.")


def periods_of(corpus: Any, time: Any, period: Any) -> tuple[NDArray, NDArray]:
    """The gaps between the periods, in typical gaps, and each document's period.

    New documents that are later than all fitted ones add periods. Others take the nearest.
    """
    if not isinstance(time, str) or not isinstance(corpus, Corpus):
        raise ValueError(
            f"time is {time!r}. Name the column of the corpus's metadata that holds each "
            "document's date or number, as in time='year' (--set time=year)."
        )
    fitted = getattr(corpus, "_fitted", corpus)
    periods = Periods.of(fitted.metadata, time, period)
    # New documents follow the fitted ones here, so their rows would mean nothing in a message.
    frame = corpus.metadata if fitted is corpus else corpus.metadata.set_axis(corpus.document_ids)
    positions, known = periods.positions(frame), periods.fitted
    is_later = positions > known[-1]
    steps = np.append(known, np.unique(positions[is_later]))
    nearest = np.searchsorted((known[1:] + known[:-1]) / 2, positions)
    return np.diff(steps) / periods.step, np.where(
        is_later, np.searchsorted(steps, positions), nearest
    )
