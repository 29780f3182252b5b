"""From a column's cells to its type."""

import datetime
import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._looks import is_code, is_id_name
from .._messages import listing, settling
from . import _coded, _native
from ._column import Column, Facts, Unreadable
from ._dates import ORDERS, Dates, is_date, read_dates
from ._levels import read_levels, spelt_as, trimmed
from ._numbers import Marks, read_numbers, without_unit, written
from ._spellings import clean, is_absent, marks_no_level, marks_no_value, truths

TYPES = ("number", "boolean", "category", "date", *ORDERS, *_coded.CODINGS)
_SAMPLE = 200  # distinct cells, by which a column is judged worth reading as numbers or dates
_FEW = 20
# These sort as time does, so a corpus keeps them as they are written.
_SORTED = re.compile(r"\d{4}(-\d\d(-\d\d([T ].*)?)?|-?Q\d|-?W\d\d)")
_DIGITS = re.compile(r"[<>≤≥~]? ?[+-]?\d[\d.,/: -]*")
_RANGE = re.compile(r"\d+(\.\d+)? ?[-–] ?\d+(\.\d+)?|[<>≤≥] ?\d+")
_SEASON = re.compile(r"(\d{4})[-–/](?:\d\d)?(\d\d)")
_DAY_OF_MONTH = re.compile(r"\d\d?[- ][^\W\d]{3,9}\.?|[^\W\d]{3,9}\.? \d\d?")
_FREQUENCIES = {"month": "M", "quarter": "Q", "week": "W"}


def typed(
    name: str,
    values: pd.Series,
    wanted: Any = None,
    *,
    facts: Facts | None = None,
    marks: Marks | None = None,
    from_text: bool = False,
    is_time: bool = False,
) -> Column:
    """Give a column its type.

    Parameters
    ----------
    wanted
        One of `TYPES`, a format for `strptime`, or a list of levels. `Unreadable` is raised if the
        cells do not allow it. By default the cells decide, and a doubt is left in the result.
    facts
        Those of this column when it was first typed, or of the column that it continues.
    from_text
        Whether the source had no types, so that "12" is a number and was not made text on purpose.
    is_time
        Whether the column is known to be a time, so that 202212 needs no other evidence.
    """
    facts = facts or {}
    marks = marks or Marks()
    if marks.given is None and facts.get("decimal"):
        marks = replace(marks, given=facts["decimal"])
    column = _native.read(name, values, wanted)
    if column is None:
        cells = _Cells(name, values, facts, marks, from_text)
        column = cells.judged() if wanted is None else cells.as_wanted(wanted)
    if wanted is None and column.kind == "number" and not facts.get("given"):
        column = _perhaps_time(column, is_time)
    return column


def _perhaps_time(column: Column, is_time: bool) -> Column:
    assert column.numbers is not None
    numbers = np.unique(column.numbers[np.isfinite(column.numbers)])
    if coding := _coded.coding_of(column.name, numbers, is_time):
        dates = typed(column.name, column.labels, coding)
        facts = column.facts | {"coding": coding, "note": f"written as {coding}"}
        return replace(dates, labels=column.labels, stored=column.stored, facts=facts)
    return replace(column, caution=_coded.caution_on(column.name, numbers, is_time))


@dataclass
class _Cells:
    """A column of text or of mixed values. Each distinct cell is read once."""

    name: str
    values: pd.Series
    facts: Facts
    marks: Marks
    from_text: bool
    rows: list[Any] = field(init=False)

    def __post_init__(self) -> None:
        cells = self.values.astype(object).where(self.values.notna(), None).tolist()
        self.rows = [c.decode(errors="replace") if isinstance(c, bytes) else c for c in cells]

    @cached_property
    def counts(self) -> Counter:
        return Counter(self.rows)

    @cached_property
    def cleaned(self) -> dict[Any, Any]:
        return {cell: clean(cell) if isinstance(cell, str) else cell for cell in self.counts}

    @cached_property
    def present(self) -> list[Any]:
        """The distinct clean cells, if the column is one of numbers or dates."""
        return list(dict.fromkeys(c for c in self.cleaned.values() if not marks_no_value(c)))

    def judged(self) -> Column:
        """The type that the cells show."""
        try:
            present = self.present
        except TypeError:  # Lists, arrays and the like.
            return Column(self.name, "other", self.values, self.values)
        said = truths(c for c in self.cleaned.values() if not marks_no_level(c))
        if said and (len(set(said.values())) == 2 or len(str(present[0])) > 2):
            levels = self._levels()
            if levels.labels.nunique() <= 2:
                return replace(levels, kind="boolean", numbers=self._array(said), caution="")
        if not present or _are_seasons(present):
            return self._levels()
        sample = present[:: len(present) // _SAMPLE + 1]
        try:
            column = self._as_values(sample)
        except Unreadable as error:
            return self._unclear(error)
        return column or self._levels_in_doubt(sample)

    def _as_values(self, sample: list[Any]) -> Column | None:
        """The column as numbers or dates, if most of it looks like them."""
        is_monthly = all(re.fullmatch(r"[01]\d\.(19|20)\d\d", str(cell)) for cell in sample)
        if _mostly(written, sample) and not (is_monthly and min(map(str, sample)) < "1"):
            is_text = any(isinstance(cell, str) for cell in sample)
            if is_text and is_id_name(self.name):
                return self._levels()
            if code := next(filter(is_code, self.present), None):
                levels = self._levels()
                caution = (
                    f"The column {self.name!r} is read as levels, since {code!r} is like a code. "
                    f"Say which it is with {settling(self.name, 'number')}, or 'category'."
                )
                return replace(levels, caution=caution) if len(self.present) > 2 else levels
            if not self.from_text and all(map(_is_plain_text, self.counts.keys() - {None})):
                raise Unreadable("", self.present)
            return self._numbers()
        if not _mostly(is_date, sample) or not self._suggests_dates(sample):
            return None
        return self._dates(read_dates(self.name, self.present, likely=self.facts.get("order")))

    def _suggests_dates(self, sample: list[Any]) -> bool:
        """1.2.10 may be a version, and Set-10 a set, rather than September in Italian."""
        if _coded.names_time(self.name) or self.facts.get("order"):
            return True
        texts = list(map(str, sample))
        if all(re.fullmatch(r"\d\d?\.\d\d?\.\d\d?", text) for text in texts):
            return all(len(text) == 8 for text in texts)
        is_numbered = all(re.fullmatch(r"[^\W\d]+\W+\d+", text) for text in texts)
        return not is_numbered or len({text[:3] for text in texts}) > 1

    def _unclear(self, error: Unreadable) -> Column:
        """A few numbers beside a few words are levels. Otherwise the reader must be asked."""
        levels, name = self._levels(), self.name
        sound = len(self.present) - len(error.strays) if str(error) else len(self.present)
        if error.strays and 0 < sound <= 2:
            return levels
        doubt = str(error)
        if not doubt:
            doubt = (
                f"The column {name!r} is text, though it looks like numbers: "
                f"{listing(self.present, 3)}. Pass {settling(name, 'number')}."
            )
        elif error.strays and doubt.endswith(("among numbers.", "among dates.")):
            doubt = (
                f"The column {name!r} is text, though it looks like {doubt.split()[-1][:-1]}, but "
                f"for {listing(error.strays, 5)}. Correct those cells, or empty them."
            )
        return replace(levels, kind="unclear", doubt=doubt)

    def _levels_in_doubt(self, sample: list[Any]) -> Column:
        levels, name = self._levels(), self.name
        texts = list(map(str, sample))
        digits = [text for text in texts if _DIGITS.fullmatch(text) and not _is_range(text)]
        if len(digits) > max(len(texts) / 2, 2):
            odd = [text for text in texts if text not in digits]
            doubt = (
                f"The column {name!r} is text, though it looks like numbers or dates: "
                f"{listing([*odd[:2], *digits[:2]])}. Make it numbers, or dates such as 2024-12-31."
            )
            return replace(levels, kind="unclear", doubt=doubt)
        amounts, units = without_unit(sample)
        if len(amounts) > max(len(sample) / 2, 3) and len(units) <= 3 and not is_id_name(name):
            remedy = f"pass {settling(name, 'number')}" if len(units) == 1 else "use one unit"
        elif len(sample) > 3 and all(map(_is_day_of_month, texts)):
            remedy = "add their years"
        else:
            return levels
        caution = (
            f"The column {name!r} is read as levels, such as {listing(sample, 3)}. If they are "
            f"amounts or dates, {remedy}. If not, say so with {settling(name, 'category')}."
        )
        return replace(levels, caution=caution)

    def as_wanted(self, wanted: Any) -> Column:
        """The column as the type that was asked for."""
        try:
            present = self.present
        except TypeError:
            raise Unreadable(f"The column {self.name!r} holds lists, which have no type.") from None
        if not isinstance(wanted, str) or wanted == "category":
            return self._declared(None if wanted == "category" else list(wanted))
        if wanted in ("number", "boolean"):
            words = [cell for cell in present if not written(cell)]
            if (said := truths(words)) or wanted == "boolean":
                return self._booleans(said or {}, wanted)
            return self._numbers(in_any_unit=True)
        return self._dates(self._wanted_dates(wanted))

    def _wanted_dates(self, wanted: str) -> Dates:
        order, _, century = wanted.partition(" ")
        coding = wanted if wanted in _coded.CODINGS else self.facts.get("coding")
        known = Dates({})
        if "%" in wanted:
            known = Dates({c: time for c in self.present if (time := _formatted(c, wanted))})
        elif coding:
            known = _coded.read_coded(self.present, coding)
        facts = {"coding": coding} if coding else {}
        self.facts = {key: self.facts[key] for key in self.facts.keys() & {"order"}} | facts
        if not (rest := [cell for cell in self.present if cell not in known.values]):
            return known
        given, first = (order, int(century or 0)) if order in ORDERS else (None, 0)
        found = read_dates(self.name, rest, given, first or None, self.facts.get("order"))
        return replace(
            found, values=known.values | found.values, unit="" if known.values else found.unit
        )

    def _array(self, values: Mapping[Any, Any], dtype: Any = float) -> np.ndarray:
        """(row,) the value of each row's clean cell."""
        places = {cell: place for place, cell in enumerate(self.counts)}
        distinct = np.array([values.get(self.cleaned[cell]) for cell in places], dtype)
        return distinct[np.array([places[cell] for cell in self.rows], int)]

    def _series(self, values: Any, dtype: Any = None) -> pd.Series:
        return pd.Series(values, self.values.index, dtype, self.values.name)

    def _respelt(self, values: Mapping[Any, Any]) -> pd.Series:
        """The column with other spellings, and of the same dtype."""
        if not self.from_text and all(cell == new for cell, new in values.items()):
            return self.values
        is_typed = isinstance(self.values.dtype, pd.StringDtype | pd.ArrowDtype)
        dtype = self.values.dtype if is_typed and not self.from_text else None
        return self._series([values[cell] for cell in self.rows], dtype)

    def _facts(self, is_missing: Callable[[Any], bool], **more: Any) -> Facts:
        gaps = {"" if is_absent(c) else c for cell, c in self.cleaned.items() if is_missing(cell)}
        facts = {"missing": sorted(gaps) if gaps - {""} else None, **more}
        return {key: value for key, value in facts.items() if value}

    def _levels(self) -> Column:
        found = read_levels(self.name, self.counts)
        labels = stored = self._respelt(found.values)
        note = found.merged and f"with {listing(found.merged, 3)} respelt"
        if len(self.counts) > max(len(self.rows) / 2, _FEW):  # Titles, say, are no levels.
            own = trimmed if self.from_text else lambda cell: cell
            stored = self._respelt({c: v if v is None else own(c) for c, v in found.values.items()})
        facts = self._facts(lambda cell: found.values[cell] is None, note=note)
        return Column(self.name, "category", labels, stored, caution=found.caution, facts=facts)

    def _declared(self, levels: list[Any] | None) -> Column:
        cells = {cell: trimmed(cell) for cell in self.counts}
        if levels is None:
            levels = sorted({cell for cell in cells.values() if cell is not None}, key=str)
            if all(numbers := [written(level) for level in levels]):
                sizes = [min(each.values.values()) for each in numbers if each]
                levels = [levels[place] for place in np.argsort(sizes, kind="stable")]
        else:
            cells = spelt_as(self.name, cells, levels)
        labels = self._series(pd.Categorical([cells[cell] for cell in self.rows], levels))
        return Column(self.name, "category", labels, labels)

    def _booleans(self, said: Mapping[Any, bool], wanted: str) -> Column:
        rest = [cell for cell in self.present if cell not in said]
        values = {**said, **read_numbers(self.name, rest, self.marks).values}
        if strays := [cell for cell, value in values.items() if value not in (0, 1)]:
            raise Unreadable(f"The column {self.name!r} holds {listing(strays)} among booleans.")
        numbers = self._array(values)
        dtype = "boolean" if np.isnan(numbers).any() else bool
        labels = (
            self._series(numbers).astype(dtype) if wanted == "boolean" else self._series(numbers)
        )
        return Column(self.name, wanted, labels, labels, numbers)

    def _numbers(self, in_any_unit: bool = False) -> Column:
        amounts, units = without_unit([c for c in self.present if in_any_unit and not written(c)])
        bare = {c: amounts.get(c, c) if len(units) == 1 else c for c in self.present}
        found = read_numbers(self.name, list(bare.values()), self.marks)
        numbers = self._array({cell: found.values[text] for cell, text in bare.items()})
        is_whole = np.all((numbers == np.floor(numbers)) & (np.abs(numbers) < 2**53))
        labels = self._series(numbers.astype(np.int64) if is_whole else numbers)
        if not any(isinstance(cell, str) for cell in self.counts):
            labels = self.values
        unit = found.sign or "".join(units)
        facts = self._facts(
            lambda cell: marks_no_value(self.cleaned[cell]),
            decimal=found.decimal,
            note={"%": "with 1% as 0.01", "‰": "with 1‰ as 0.001"}.get(unit, unit and f"in {unit}"),
            warning=found.caution,
        )
        return Column(self.name, "number", labels, labels, numbers, facts=facts)

    def _dates(self, found: Dates) -> Column:
        times = found.values
        clock = self._array({c: t.replace(tzinfo=None) for c, t in times.items()}, "M8[us]")
        zone, offsets = _native.common_zone(list(times.values())), None
        if zone is not None:
            leads = {c: t.utcoffset() or datetime.timedelta(0) for c, t in times.items()}
            offsets = self._array(leads, "m8[us]")
        if all(_is_orderly(cell) for cell in self.present):
            gaps = {c: None for c, text in self.cleaned.items() if marks_no_value(text)}
            labels = self._respelt({cell: trimmed(cell) for cell in self.counts} | gaps)
        elif found.unit in _FREQUENCIES:
            labels = self._series(pd.DatetimeIndex(clock).to_period(_FREQUENCIES[found.unit]))
        elif zone is None:
            labels = self._series(clock)
        else:
            labels = self._series([times.get(self.cleaned[cell]) for cell in self.rows])
        notes = [
            ORDERS.get(found.order or ""),
            found.unit not in ("", "day") and f"by {found.unit}",
        ]
        facts = self._facts(
            lambda cell: marks_no_value(self.cleaned[cell]),
            order=found.order,
            coding=self.facts.get("coding"),
            note=", ".join(note for note in notes if note),
        )
        return Column(self.name, "date", labels, labels, None, clock, offsets, zone, facts=facts)


def _mostly(test: Callable[[Any], Any], cells: Sequence[Any]) -> bool:
    return 2 * sum(bool(test(cell)) for cell in cells) > len(cells)


def _is_plain_text(cell: Any) -> bool:
    """Say whether a cell is text that pandas and polars would have read as a number."""
    return isinstance(cell, str) and bool(
        re.fullmatch(r"[-+]?[0-9]*\.?[0-9]+([eE][-+]?\d+)?", cell)
    )


def _is_orderly(cell: Any) -> bool:
    if isinstance(cell, str):
        return _SORTED.fullmatch(cell) is not None
    return isinstance(cell, datetime.date | pd.Period)


def _is_range(text: str) -> bool:
    ends = [float(end) for end in re.findall(r"\d+(?:\.\d+)?", text)]
    return _RANGE.fullmatch(text) is not None and ends == sorted(ends)


def _are_seasons(cells: Sequence[Any]) -> bool:
    """2010-11 is no November among 2009-10 and 2011-12."""
    matches = (_SEASON.fullmatch(str(cell)) for cell in cells)
    return len(cells) > 1 and all(m and (int(m[1]) + 1) % 100 == int(m[2]) for m in matches)


def _is_day_of_month(text: str) -> bool:
    return _DAY_OF_MONTH.fullmatch(text) is not None and is_date(f"{text} 2000")


def _formatted(cell: Any, form: str) -> datetime.datetime | None:
    try:
        return datetime.datetime.strptime(str(cell), form)
    except (ValueError, re.error):
        return None
