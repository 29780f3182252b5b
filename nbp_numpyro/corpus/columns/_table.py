"""A table in, typed columns out."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._frames import as_pandas
from .._looks import is_id_name
from .._messages import Notes, listing, plural, warn
from ._column import Column, Facts, Unreadable
from ._numbers import Marks, decimal_marks, written
from ._spellings import clean
from ._typing import TYPES, typed

_ATTRIBUTE = "nbp_columns"
_SAMPLE = 1000  # rows, in which a table's decimal mark is looked for
_SYNONYMS = {
    "category": ("text", "string", "str", "factor", "categorical", "character"),
    "number": ("numeric", "float", "int", "integer"),
    "boolean": ("bool", "logical"),
    "date": ("datetime", "time"),
}
# The only text that 0.1 and 0.2 took for dates.
_OLD_DATE = re.compile(r"\d{4}-\d\d-\d\d([T ].*)?")


def facts_of(frame: pd.DataFrame) -> dict[str, Facts]:
    """Return what typing has learned of a table's columns, as JSON."""
    return {name: dict(facts) for name, facts in frame.attrs.get(_ATTRIBUTE, {}).items()}


def with_facts(frame: pd.DataFrame, facts: Mapping[str, Facts]) -> pd.DataFrame:
    """Attach `facts` to the table itself, and return it."""
    frame.attrs.pop(_ATTRIBUTE, None)
    if kept := {name: own for name, own in facts.items() if own and name in frame}:
        frame.attrs[_ATTRIBUTE] = kept
    return frame


def typed_table(
    table: Any,
    column_types: Mapping[str, Any] | None = None,
    *,
    from_text: bool = False,
    decimal: str | None = None,
    delimiter: str | None = None,
    like: pd.DataFrame | None = None,
    notes: Notes | None = None,
) -> pd.DataFrame:
    """Return a copy of a table with each column as its type, and with the same index.

    Parameters
    ----------
    table
        A pandas, polars or Arrow table, or a mapping of columns.
    column_types
        The types of some columns, as `read_corpus` takes them.
    from_text
        Whether the cells are a file's text, in which "12" is a number. In a frame it stays text.
    decimal, delimiter
        The decimal mark, if it was given, and the character between a file's cells.
    like
        The typed table that this one continues. Its spellings settle doubts.
    notes
        Where to record the warning on a number that could be read otherwise.
    """
    frame = pd.DataFrame(table := as_pandas(table)).copy()
    known = facts_of(table) if isinstance(table, pd.DataFrame) else {}
    wanted = _checked(column_types, list(map(str, frame.columns)))
    marks, facts = Marks(decimal, _decimal_mark(frame), delimiter), {}
    for place, name in enumerate(map(str, frame.columns)):
        values, own = frame.iloc[:, place], known.get(name, {})
        own.pop("old", None)
        if values.dtype.kind in "biufmM" and name not in wanted:
            facts[name] = own
            continue
        hints = own
        if like is not None and name in like:
            fitted = column_of(like, name)
            hints = {key: fitted.facts[key] for key in fitted.facts.keys() & {"decimal", "order"}}
            if fitted.kind == "category" and name not in wanted:
                # Matching them to its levels is for `conformed`: 1.10 need not be 1.1.
                frame.isetitem(place, typed(name, values, "category").stored.astype(object))
                continue
        try:
            column = typed(
                name, values, wanted.get(name), facts=hints, marks=marks, from_text=from_text
            )
        except Unreadable as error:
            given = f"column_types= (--column-type) asks for {wanted[name]!r}"
            raise ValueError(f"{given}. {error}") from None
        facts[name] = column.facts | own | ({"given": True} if name in wanted else {})
        if caution := facts[name].pop("warning", ""):
            warn([] if notes is None else notes, caution)
        elif from_text and "decimal mark" in column.doubt:
            warn([] if notes is None else notes, f"{column.doubt} Until then it is text.")
        frame.isetitem(place, _as_given(column) if name in wanted else column.stored)
    return with_facts(frame, facts)


def _as_given(column: Column) -> pd.Series:
    """Dates that were asked for do not stay text, so that nothing need be inferred again."""
    if column.clock is None or column.stored.dtype.kind != "O" or column.zone is not None:
        return column.stored
    is_period = isinstance(column.stored.dtype, pd.PeriodDtype)
    return column.stored if is_period else pd.Series(column.clock, column.stored.index)


def _checked(column_types: Any, names: list[str]) -> dict[str, Any]:
    keyword = "column_types= (--column-type)"
    if column_types is not None and not isinstance(column_types, Mapping):
        raise ValueError(f"{keyword} maps columns to types, as in {{'year': 'category'}}.")
    wanted = {}
    for name, kind in (column_types or {}).items():
        if kind == "count":  # It tells the readers of tables that the column is a term.
            continue
        if str(name) not in names:
            raise ValueError(
                f"{keyword} names {name!r}, which is no column of the metadata. Its columns are "
                f"{listing(names, 20) or 'none'}."
            )
        kind = kind.__name__ if isinstance(kind, type) else kind
        if isinstance(kind, str) and "%" not in kind:
            kind = kind.strip().lower()
            kind = next((own for own, others in _SYNONYMS.items() if kind in others), kind)
            is_known = kind in TYPES or bool(re.fullmatch(r"(dmy|mdy|ymd) [12]\d{3}", kind))
        else:
            is_known = isinstance(kind, str | list | tuple)
        if not is_known:
            raise ValueError(
                f"{keyword} gives {name!r} the type {kind!r}. Choose from {', '.join(TYPES)}; or "
                "give a format such as '%d.%m.%Y', or the levels in order."
            )
        wanted[str(name)] = kind
    return wanted


def _decimal_mark(frame: pd.DataFrame) -> str | None:
    """The decimal mark that the columns of numbers show, if they agree."""
    marks: set[str] = set()
    for name, values in frame.iloc[:_SAMPLE].items():
        if values.dtype.kind in "OU" and not is_id_name(str(name)):
            cells = {clean(cell) for cell in values.tolist() if isinstance(cell, str)}
            found = [each for each in map(written, cells) if each]
            marks |= decimal_marks(found) if 2 * len(found) > len(cells) else set()
    return marks.pop() if len(marks) == 1 else None


def column_of(frame: pd.DataFrame, name: str, *, is_time: bool = False) -> Column:
    """Return one column of any table with its type. `is_time` says that it is used as a time."""
    facts, values = frame.attrs.get(_ATTRIBUTE, {}).get(name, {}), frame[name]
    column = typed(name, values, facts=facts, is_time=is_time)
    caution = "" if facts.get("given") else column.facts.get("warning") or column.caution
    column = replace(column, facts=column.facts | facts, caution=caution)
    return _as_before_types(column, values) if facts.get("old") else column


def _as_before_types(column: Column, values: pd.Series) -> Column:
    """A saved model must go on reading its columns as it did, or its draws would mean nothing."""
    old = replace(column, labels=values, stored=values, caution="")
    texts = {cell for cell in values.dropna().tolist() if isinstance(cell, str)}
    is_text = bool(texts) and not all(map(_OLD_DATE.fullmatch, texts))
    if column.facts.get("coding"):
        old = replace(typed(column.name, values, "number"), facts={"old": True})
    elif is_text and (column.kind != "boolean" or not column.labels.equals(values)):
        old = Column(column.name, "category", values, values, facts={"old": True})
    elif column.clock is not None and column.offsets is not None:
        return replace(old, clock=column.clock - column.offsets, offsets=None, zone=None)
    if old.kind == column.kind and column.labels.equals(values):
        return old
    caution = (
        f"An earlier release saved this corpus, so the column {column.name!r} is read as it was "
        f"then: as {'numbers' if old.kind == 'number' else 'a level for each spelling'}. To have "
        "it read by today's rules, read the file again."
    )
    return replace(old, caution=caution)


def described(frame: pd.DataFrame, most: int = 40) -> list[str]:
    """Return a line for each of the first columns: its type, levels or range, and missing count."""
    names = list(frame.columns)
    lines = [f"{name}: {_described(column_of(frame, name))}" for name in names[:most]]
    return lines + [f"and {listing(names[most:])}"] * (len(names) > most)


def _described(column: Column) -> str:
    present, parts = column.labels.dropna(), [column.kind]
    if column.kind == "other":
        parts = ["lists or other objects"]
    elif not len(present):
        parts = ["empty"]
    elif column.clock is not None:
        days = column.clock[~np.isnat(column.clock)].astype("M8[D]")
        parts.append(f"{days.min()} to {days.max()}")
    elif column.kind in ("number", "duration") and column.numbers is not None:
        ends = np.nanmin(column.numbers), np.nanmax(column.numbers)
        parts.append("{:.10g} to {:.10g}".format(*ends) + " days" * (column.kind == "duration"))
    else:
        is_declared = isinstance(present.dtype, pd.CategoricalDtype)
        levels = present.drop_duplicates()
        shown = levels.sort_values().tolist() if is_declared else sorted(map(str, levels))
        parts.append(
            f"{plural(len(shown), 'level')} ({listing(shown, 5 if len(shown) < 30 else 2)})"
        )
    parts += filter(None, [column.facts.get("note")])
    missing = len(column.labels) - len(present)
    marks = [mark for mark in column.facts.get("missing", ()) if mark and missing]
    parts.append(f"{missing:,} missing" + f" ({listing(marks, 3)})" * bool(marks))
    remark = column.doubt or column.caution
    return ", ".join(parts) + f". {remark}" * bool(remark)
