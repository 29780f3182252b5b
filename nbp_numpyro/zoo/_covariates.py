"""Columns of the metadata as numbers or as categories, read as in the training documents."""

import datetime
import re
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..corpus import listing, plural
from ._errors import MetadataError

_YEAR = pd.Timedelta(days=365.25)
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d([T ].*)?")
_LIKE_A_NUMBER = re.compile(
    r"[+-]?\d[\d.,/: -]*"
    r"|.*\b(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\b.*\b\d{4}\b.*",
    re.IGNORECASE,
)


def documents_in(chosen: pd.Series) -> str:
    """For a message. The index holds rows, or else documents' ids."""
    first = chosen.idxmax()
    place = f"the one with id {first!r}" if isinstance(first, str) else f"row {first} (from 0)"
    return f"{plural(int(chosen.sum()), 'document')}, first in {place}"


def values_of(frame: pd.DataFrame, name: str) -> pd.Series:
    """A column that has a value for every document."""
    if name not in frame:
        near = get_close_matches(name, list(frame), 1)
        known = f"Its columns are {listing(list(frame))}." if frame.shape[1] else "It has none."
        advice = f"Did you mean {near[0]!r}?" if near else "Give the corpus that column."
        raise MetadataError(f"The documents' metadata has no column {name!r}. {known} {advice}")
    values = frame[name]
    if (missing := values.isna()).any():
        raise MetadataError(
            f"The column {name!r} has no value for {documents_in(missing)}. Fill them in, or leave "
            "those documents out."
        )
    return values


@dataclass(frozen=True, eq=False)
class Categories:
    """A column whose `levels` are those of the training documents. The first is the reference."""

    name: str
    levels: list[Any]

    @classmethod
    def of(cls, frame: pd.DataFrame, name: str, reference: Any = None) -> "Categories":
        values = values_of(frame, name)
        if isinstance(values.dtype, pd.CategoricalDtype):
            levels = values.cat.remove_unused_categories().cat.categories.tolist()
        elif values.dtype == object:
            levels = sorted(dict.fromkeys(map(str, values)))
        else:
            levels = sorted(values.drop_duplicates().tolist())
        if len(levels) < 2:
            raise MetadataError(
                f"The column {name!r} is {listing(levels)} for every document. Leave it out."
            )
        if reference is not None:
            first = cls(name, levels).codes(pd.DataFrame({name: [reference]}))[0]
            levels.insert(0, levels.pop(first))
        return cls(name, levels)

    def codes(self, frame: pd.DataFrame) -> NDArray:
        """(document,) places in `levels`. A file may give a level as text, or as a number."""
        values = values_of(frame, self.name).tolist()
        places = {str(level): code for code, level in enumerate(self.levels)}
        equal = {level: code for code, level in enumerate(self.levels)}
        codes = np.array([places.get(str(value), -1) for value in values], int)
        for row in np.flatnonzero(codes < 0):
            codes[row] = equal.get(values[row], -1) if np.isscalar(values[row]) else -1
        if new := list(dict.fromkeys(str(values[row]) for row in np.flatnonzero(codes < 0))):
            raise MetadataError(
                f"The column {self.name!r} has no level {listing(new)} in the training documents. "
                f"Use one of {listing(self.levels)}, or fit again with documents of that level."
            )
        return codes


@dataclass(frozen=True, eq=False)
class Numbers:
    """A column of numbers, or of dates as years since `origin`, the first training date."""

    name: str
    origin: pd.Timestamp | None = None

    @classmethod
    def of(cls, frame: pd.DataFrame, name: str) -> "Numbers":
        values = values_of(frame, name)
        return cls(name, _dates(values).min() if _holds_dates(values) else None)

    def values(self, frame: pd.DataFrame) -> NDArray:
        """(document,)."""
        values = values_of(frame, self.name)
        if self.origin is not None:
            numbers = (_dates(values) - self.origin) / _YEAR
        elif values.dtype.kind == "m":
            numbers = values / pd.Timedelta(days=1)
        else:
            numbers = pd.to_numeric(values.astype(object), errors="coerce")
        numbers = numbers.to_numpy(float, na_value=np.nan)
        if not np.isfinite(numbers).all():
            kind = "a finite number, or " * (self.origin is None) + "a date such as 2024-12-31"
            raise MetadataError(
                f"The column {self.name!r} holds {listing(values[~np.isfinite(numbers)].unique())} "
                f"where the formula needs {kind}. Correct it, or use C({self.name}) for categories."
            )
        return numbers

    def shown(self, numbers: NDArray) -> Any:
        """The inverse of `values`. Dates are in UTC."""
        if self.origin is None:
            return numbers
        return (self.origin + pd.to_timedelta(numbers * _YEAR.total_seconds(), "s")).round("s")


def covariate(frame: pd.DataFrame, name: str) -> Categories | Numbers:
    """How a column is read where the formula does not say."""
    values = values_of(frame, name)
    if values.dtype == "category":
        return Categories.of(frame, name)
    kinds = ("boolean", "decimal", "floating", "integer", "mixed-integer-float", "timedelta64")
    if pd.api.types.infer_dtype(values) in kinds or _holds_dates(values):
        return Numbers.of(frame, name)
    found = Categories.of(frame, name)
    numeric = [level for level in found.levels if _LIKE_A_NUMBER.fullmatch(str(level))]
    if len(numeric) > max(len(found.levels) / 2, 2):
        odd = [level for level in found.levels if not _LIKE_A_NUMBER.fullmatch(str(level))]
        raise MetadataError(
            f"The column {name!r} is text, though it looks like numbers or dates: "
            f"{listing([*odd[:2], *numeric[:2]])}. Make it numbers, or dates such as 2024-12-31, "
            f"or write C({name}) for categories."
        )
    return found


def _holds_dates(values: pd.Series) -> bool:
    if values.dtype.kind == "M" or isinstance(values.dtype, pd.PeriodDtype):
        return True
    return all(
        isinstance(value, datetime.date) or (isinstance(value, str) and _ISO_DATE.fullmatch(value))
        for value in values
    )


def _dates(values: pd.Series) -> pd.Series:
    """In UTC, without a zone. Anything but a date is NaT: a year must not pass for nanoseconds."""
    if values.dtype.kind != "M":
        texts = [
            str(value.start_time if isinstance(value, pd.Period) else value) for value in values
        ]
        values = pd.Series([text if _ISO_DATE.fullmatch(text) else None for text in texts])
    return pd.to_datetime(values, utc=True, format="ISO8601", errors="coerce").dt.tz_convert(None)
