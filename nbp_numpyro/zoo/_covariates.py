"""Columns of the metadata as numbers or as categories, read as in the training documents."""

import shlex
import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..corpus import (
    Column,
    Unreadable,
    column_of,
    level_codes,
    listing,
    missing_in,
    nearest,
    plural,
    settling,
    typed,
)
from ._errors import MetadataError

YEAR = np.timedelta64(31_557_600, "s")  # 365.25 days


def documents_in(chosen: pd.Series) -> str:
    """For a message. The index holds rows, or else documents' ids."""
    first = chosen.idxmax()
    place = f"the one with id {first!r}" if isinstance(first, str) else f"row {first} (from 0)"
    return f"{plural(int(chosen.sum()), 'document')}, first in {place}"


def _named(frame: pd.DataFrame, name: str) -> pd.Series:
    if name not in frame:
        near = nearest(name, list(map(str, frame)))
        known = f"Its columns are {listing(list(frame))}." if frame.shape[1] else "It has none."
        advice = f"Did you mean {near!r}?" if near else "Give the corpus that column."
        raise MetadataError(f"The documents' metadata has no column {name!r}. {known} {advice}")
    return frame[name]


def _refuse_gaps(frame: pd.DataFrame, name: str, missing: Any) -> None:
    if missing.any():
        marks = column_of(frame, name).facts.get("missing")
        written = f" (written {listing([mark for mark in marks if mark], 3)})" if marks else ""
        raise MetadataError(
            f"The column {name!r} has no value{written} for "
            f"{documents_in(pd.Series(np.asarray(missing), frame.index))}. Fill them in, or leave "
            f"those documents out: corpus = corpus.subset(corpus.metadata[{name!r}].notna()) "
            f"(--drop-missing {shlex.quote(name)})"
        )


def whole_column(frame: pd.DataFrame, name: str, *, is_time: bool = False) -> Column:
    """A typed column that has a value for every document."""
    _named(frame, name)
    column = column_of(frame, name, is_time=is_time)
    _refuse_gaps(frame, name, column.labels.isna())
    return column


def _caution(column: Column) -> None:
    if column.caution:
        warnings.warn(column.caution, stacklevel=2)


@dataclass(frozen=True, eq=False)
class Categories:
    """A column whose `levels` are those of the training documents. The first is the reference."""

    name: str
    levels: list[Any]
    facts: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, frame: pd.DataFrame, name: str, reference: Any = None) -> "Categories":
        column = whole_column(frame, name)
        values = column.labels
        if column.kind == "category":
            _caution(column)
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
        found = cls(name, levels, column.facts)
        if reference is not None:
            levels.insert(0, levels.pop(found.places([reference])[0]))
        return found

    def codes(self, frame: pd.DataFrame, *, admits_new: bool = False) -> NDArray:
        """(document,) places in `levels`, of cells in any spelling; -1 if new and admitted."""
        values = _named(frame, self.name)
        _refuse_gaps(frame, self.name, values.isna())
        codes = level_codes(cells := values.tolist(), self.levels, self.facts)
        _refuse_gaps(frame, self.name, missing_in(cells, codes))
        return codes if admits_new else self._known(cells, codes)

    def places(self, cells: list[Any]) -> NDArray:
        """(cell,) places in `levels`, of levels that a formula names."""
        return self._known(cells, level_codes(cells, self.levels, self.facts))

    def _known(self, cells: list[Any], codes: NDArray) -> NDArray:
        if new := list(dict.fromkeys(str(cells[row]) for row in np.flatnonzero(codes < 0))):
            raise MetadataError(
                f"The column {self.name!r} has no level {listing(new)} in the training documents. "
                f"Use one of {listing(self.levels)}, or fit again with documents of that level."
            )
        return codes


@dataclass(frozen=True, eq=False)
class Numbers:
    """A column of numbers, or of dates as years since `origin`, the first training date in UTC."""

    name: str
    origin: np.datetime64 | None = None
    facts: dict[str, Any] = field(default_factory=dict)
    zone: Any = None  # of the training dates, unless they have none or are in UTC
    user: str = "the formula"  # for messages

    @classmethod
    def of(cls, frame: pd.DataFrame, name: str, *, is_time: bool = False) -> "Numbers":
        column = whole_column(frame, name, is_time=is_time)
        user = "time" if is_time else "the formula"
        if column.numbers is not None or column.clock is not None:
            _caution(column)
        if column.clock is None:
            return cls(name, None, column.facts, None, user)
        is_zoned = column.offsets is not None and column.offsets.any()
        zone = column.zone if is_zoned else None
        return cls(name, _instants(column).min(), column.facts, zone, user)

    @property
    def is_old(self) -> bool:
        """Whether a fit of 0.1 or 0.2 holds the column, and must go on reading it as it did."""
        return bool(self.facts.get("old"))

    def _read(self, frame: pd.DataFrame) -> Column:
        values = _named(frame, self.name)
        wanted = "number" if self.origin is None else "date"
        try:
            column = typed(self.name, values, wanted, facts=self.facts)
        except Unreadable as error:
            doubt = column_of(frame, self.name).doubt if self.origin is None else ""
            if doubt or not error.strays:
                raise MetadataError(doubt or str(error)) from None
            raise self._refusal(error.strays) from None
        _refuse_gaps(frame, self.name, column.labels.isna())
        return column

    def _refusal(self, strays: Any) -> MetadataError:
        kind = "a finite number, or " * (self.origin is None) + "a date such as 2024-12-31"
        other = f", or use C({self.name}) for categories" * (self.user != "time")
        return MetadataError(
            f"The column {self.name!r} holds {listing(strays)} where {self.user} needs {kind}. "
            f"Correct it{other}."
        )

    def values(self, frame: pd.DataFrame) -> NDArray:
        """(document,)."""
        column = self._read(frame)
        if self.origin is not None:
            return (_instants(column) - self.origin) / YEAR
        assert column.numbers is not None
        if not (is_finite := np.isfinite(column.numbers)).all():
            raise self._refusal(np.unique(column.numbers[~is_finite]))
        return column.numbers

    def clock(self, frame: pd.DataFrame) -> NDArray:
        """(document,) dates as datetime64, each by the calendar of the place that gave it."""
        column = self._read(frame)
        assert column.clock is not None
        return _instants(column) if self.is_old else column.clock

    def shown(self, numbers: NDArray) -> Any:
        """The inverse of `values`, to the second."""
        if self.origin is None:
            return numbers
        elapsed = np.round(np.asarray(numbers) * (YEAR / np.timedelta64(1, "us"))).astype("m8[us]")
        times = pd.DatetimeIndex(self.origin + elapsed).round("s")
        return times if self.zone is None else times.tz_localize("UTC").tz_convert(self.zone)


def _instants(column: Column) -> NDArray:
    """In UTC. A time without a zone is taken to be in it."""
    assert column.clock is not None
    return column.clock if column.offsets is None else column.clock - column.offsets


def covariate(frame: pd.DataFrame, name: str) -> Categories | Numbers:
    """How a column is read where the formula does not say."""
    column = whole_column(frame, name)
    if column.kind == "unclear":
        raise MetadataError(
            f"{column.doubt} For categories, write C({name}) or pass {settling(name, 'category')}."
        )
    is_worded = column.kind == "boolean" and pd.api.types.infer_dtype(column.labels) != "boolean"
    if column.kind in ("category", "other") or is_worded:
        return Categories.of(frame, name)
    return Numbers.of(frame, name)
