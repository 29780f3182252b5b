"""Times that are written as numbers: 20221231, 202212, or a count of days or seconds."""

import datetime
import re
from collections.abc import Callable, Sequence
from numbers import Real
from typing import Any

import numpy as np

from .._looks import listed, words
from .._messages import settling
from ._dates import Dates

_TIME_WORDS = listed("""date dates day time timestamp created published period month week
    quarter ym ymd yearmonth yyyymm yyyymmdd yq qtr wk kw yearweek epiweek datum monat woche
    quartal fecha mes mois data дата dt""")
_WEEK = re.compile(r"(?i)week|wk|kw|woche|semaine|semana|yyyyww")
_CODES: dict[str, tuple[int, Callable[[int, int], datetime.datetime]]] = {
    "yyyymmdd": (4, lambda year, rest: datetime.datetime(year, rest // 100, rest % 100)),
    "yyyymm": (2, lambda year, rest: datetime.datetime(year, rest, 1)),
    "yyyyww": (2, lambda year, rest: datetime.datetime.fromisocalendar(year, rest, 1)),
    "yyyyq": (1, lambda year, rest: datetime.datetime(year, 3 * rest - 2, 1)),
    "yyyy": (0, lambda year, _: datetime.datetime(year, 1, 1)),
}
CODINGS = (*_CODES, "excel", "unix")
_UNITS = {"yyyymm": "month", "yyyyww": "week", "yyyyq": "quarter", "yyyy": "year"}
_EXCEL, _UNIX = datetime.datetime(1899, 12, 30), datetime.datetime(1970, 1, 1)
_ENOUGH = 8  # distinct values that fit a code, to show it without a name that says so


def names_time(name: str) -> bool:
    return any(word in _TIME_WORDS for word in words(name)) or bool(
        re.search("日期|日付|年月", name)
    )


def decoded(cell: Any, coding: str) -> datetime.datetime | None:
    """Return the time that a number stands for, if it can stand for one."""
    if isinstance(cell, bool) or not isinstance(cell, Real | str):
        return None
    try:
        number = float(cell.replace(",", ".") if isinstance(cell, str) else cell)
        if coding == "excel":
            return _EXCEL + datetime.timedelta(seconds=round(number * 86400))
        if coding == "unix":
            while abs(number) > 1e11:  # Milliseconds, or finer.
                number /= 1000
            return _UNIX + datetime.timedelta(seconds=number)
        digits, make = _CODES[coding]
        year, rest = divmod(int(number), 10**digits)
        return make(year, rest) if number.is_integer() and year >= 1000 else None
    except (ValueError, OverflowError):
        return None


def read_coded(cells: Sequence[Any], coding: str) -> Dates:
    """Read those of the cells that the coding suits."""
    times = {cell: time for cell in cells if (time := decoded(cell, coding))}
    return Dates(times, _UNITS.get(coding, "day"))


def coding_of(name: str, numbers: np.ndarray, is_time: bool) -> str | None:
    """Return the code of the calendar that all distinct `numbers` follow, beyond chance."""
    is_named = is_time or names_time(name)
    if len(numbers) < (2 if is_named else _ENOUGH):
        return None
    codes = ["yyyyww"] if _WEEK.search(name) else ["yyyymm", *["yyyyww"] * is_time]
    for coding in ["yyyymmdd", *codes, *["yyyyq"] * is_named]:
        first, last = numbers[[0, -1]] // 10 ** _CODES[coding][0]
        # Within one year, a short code may as well be a count.
        is_shown = is_named and coding in ("yyyymmdd", "yyyymm") or first < last
        is_near = 1500 <= first <= last <= 2100
        if is_near and is_shown and all(decoded(number, coding) for number in numbers.tolist()):
            return coding
    return None


def caution_on(name: str, numbers: np.ndarray, is_time: bool) -> str:
    """Say what else distinct, rising `numbers` may be."""
    if len(numbers) < 3:
        return ""
    low, high = numbers[[0, -1]]
    remedy = f"If not, say so with {settling(name, 'number')}."
    if (is_time or names_time(name)) and 18_000 < low < high < 60_000:
        return (
            f"The column {name!r} is read as numbers, but {low:g} may be a spreadsheet's date. If "
            f"so, pass {settling(name, 'excel')}. {remedy}"
        )
    parts = np.round(numbers % 1, 6)
    for last, step in ((4, 0.1), (12, 0.01)):
        if 1500 < low < high - 1 < 2100 and set(parts) == set(
            np.round(step * np.r_[1 : last + 1], 6)
        ):
            return (
                f"The column {name!r} is read as numbers, but {low:g} may be a year's quarter or "
                f"month. If so, write it as in 2024Q1 or 2024-01. {remedy}"
            )
    if (
        low in (-99, -999, -9999)
        and numbers[1] >= 0
        or high in (999, 9999)
        and numbers[-2] < high / 8
    ):
        return (
            f"The column {name!r} holds {low if low in (-99, -999, -9999) else high:g}, far from "
            f"its other values, which may mark a missing one. If so, empty those cells. {remedy}"
        )
    return ""
