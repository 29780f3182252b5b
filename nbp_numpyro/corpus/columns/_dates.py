"""Dates and periods in text. The whole column decides the language, the order and the century."""

import datetime
import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

from .._messages import listing, settling
from ._calendar import ENGLISH, Language, languages
from ._column import Unreadable
from ._stamps import Stamp, stamp

ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_CENTURY = 1930  # As in spreadsheets, 30 is 1930 and 29 is 2029.
_MONTHS_IN = {"month": 1, "quarter": 3, "half": 6}


@dataclass(frozen=True)
class Dates:
    """The start of each cell's day or period, and how it was read."""

    values: dict[Any, datetime.datetime]
    unit: str = "day"
    order: str | None = None


def is_date(cell: Any) -> bool:
    """Say whether a clean cell is a date or a period in some language and order."""
    found = stamp(cell)
    if found is None or found.known:
        return found is not None
    tables = (language for language in languages() if _month(found, language) is not None)
    month = _month(found, next(tables, ENGLISH))
    return month is not None and any(_time(found, month, order, _CENTURY) for order in ORDERS)


def read_dates(
    name: str,
    cells: Sequence[Any],
    order: str | None = None,
    century: int | None = None,
    likely: str | None = None,
) -> Dates:
    """Read distinct clean cells, of which none is missing.

    `order` and `century` (its first year) are as given. `likely` is an order that settles a doubt.
    """
    stamps = {cell: found for cell in cells if (found := stamp(cell))}
    if strays := [cell for cell in cells if cell not in stamps]:
        raise Unreadable(f"The column {name!r} holds {listing(strays)} among dates.", strays)
    months = _months(name, stamps)
    is_open = any(_needs_order(each) for each in stamps.values())
    readings = {
        choice: {c: _time(s, months[c], choice, century or _CENTURY) for c, s in stamps.items()}
        for choice in ([order] if order else ORDERS if is_open else ["dmy"])
    }
    whole: dict[str, Any] = {o: times for o, times in readings.items() if all(times.values())}
    if not whole:
        failures = ([c for c, time in times.items() if not time] for times in readings.values())
        strays = min(failures, key=len)
        raise Unreadable(
            f"The column {name!r} holds {listing(strays)}, which the calendar lacks if it is read "
            "like the others. Correct it.",
            strays,
        )
    chosen = _order(name, stamps, whole, likely)
    if century is None:
        _check_century(name, stamps, whole[chosen], chosen)
    units = {each.unit for each in stamps.values()}
    return Dates(whole[chosen], units.pop() if len(units) == 1 else "", chosen if is_open else None)


def _needs_order(each: Stamp) -> bool:
    return len(each.numbers) == 3 and len(each.numbers[0]) < 4


def _month(each: Stamp, language: Language) -> int | None:
    """The month that a stamp names, 0 if it names none, or None if its words are foreign."""
    months, weekdays = language
    if len(each.numbers) == 3 or not each.words:
        return 0 if all(word in weekdays for word in each.words) else None
    *rest, last = each.words
    if last in months and all(word in weekdays for word in rest):
        return months[last]
    return months.get(rest[0]) if rest and last in weekdays else None


def _months(name: str, stamps: dict[Any, Stamp]) -> dict[Any, int]:
    """Listopad is November in Polish and October in Croatian, so one language must read all."""
    kinds = {(each.words, len(each.numbers)): each for each in stamps.values()}
    tables = []
    for language in languages():
        tables.append({key: _month(each, language) for key, each in kinds.items()})
        if language is ENGLISH and None not in tables[0].values():
            break
    whole = [table for table in tables if None not in table.values()]
    if not whole or any(table != whole[0] for table in whole):
        best = min(tables, key=lambda table: list(table.values()).count(None))
        strays = [c for c, each in stamps.items() if best[each.words, len(each.numbers)] is None]
        raise Unreadable(
            f"The column {name!r} holds {listing(strays or list(stamps), 3)}, whose months are not "
            "clear in any one language. Write them as in 2024-12-31.",
            strays,
        )
    return {cell: whole[0][each.words, len(each.numbers)] or 0 for cell, each in stamps.items()}


def _time(each: Stamp, month: int, order: str, century: int) -> datetime.datetime | None:
    if each.known:
        return each.known
    numbers = each.numbers
    if len(numbers) == 3:
        parts = dict(zip("ymd" if len(numbers[0]) == 4 else order, numbers, strict=True))
        year, month, day = parts["y"], int(parts["m"]), int(parts["d"])
    else:
        is_first = len(numbers[0]) == 4 or each.unit == "quarter"
        is_first |= order == "ymd" and len(numbers[-1]) < 4
        year, *rest = numbers if is_first else numbers[::-1]
        month, day = (month, int(rest[0])) if each.unit == "day" else (month or int(rest[0]), 1)
    if len(year) not in (2, 4):
        return None
    full = int(year) if len(year) == 4 else century + (int(year) - century) % 100
    if each.unit != "day" and not 1000 <= full <= 2200:
        return None
    try:
        if each.unit == "week":
            return datetime.datetime.fromisocalendar(full, month, 1)
        month = (month - 1) * _MONTHS_IN.get(each.unit, 1) + 1
        return datetime.datetime(full, month, day, tzinfo=each.zone) + each.time
    except (ValueError, OverflowError):
        return None


def _order(name: str, stamps: dict[Any, Stamp], readings: dict[str, Any], likely: Any) -> str:
    """Choose among the orders under which every cell is a date."""
    if likely in readings:
        return likely

    def years(order: str) -> int:
        found = [time.year for time in readings[order].values()]
        return max(found) - min(found)

    orders = list(readings)
    # Days, taken for years, scatter over three decades.
    if len(orders) > 1 and "ymd" in orders and years("ymd") > years(orders[0]):
        orders.remove("ymd")
    # Where points part the numbers, the month is never first.
    unsure = [cell for cell, each in stamps.items() if _needs_order(each)]
    if orders[:2] == ["dmy", "mdy"] and all(re.search(r"\d\. ?\d\d?\.", cell) for cell in unsure):
        orders.remove("mdy")
    for cell in unsure if len(orders) > 1 else ():
        days = {order: readings[order][cell].date().isoformat() for order in orders}
        if len(set(days.values())) > 1:
            raise Unreadable(
                f"In the column {name!r}, the date {cell!r} may be "
                f"{' or '.join(dict.fromkeys(days.values()))}. Give the order with "
                f"{settling(name, orders[0])}, or {' or '.join(map(repr, orders[1:]))}."
            )
    return orders[0]


def _check_century(name: str, stamps: dict[Any, Stamp], times: dict[Any, Any], order: str) -> None:
    """Years of two digits must leave their widest gap where the centuries are parted."""
    short = [c for c, each in stamps.items() if max(map(len, each.numbers), default=4) < 4]
    years = sorted({times[cell].year for cell in short})
    if len(years) > 1 and max(b - a for a, b in pairwise(years)) > 100 - (years[-1] - years[0]):
        raise Unreadable(
            f"In the column {name!r}, dates such as {short[0]!r} leave out the century, and would "
            f"run from {years[0]} to {years[-1]} with a long gap. Give the earliest year that they "
            f"can mean, as in {settling(name, f'{order} 1900')}."
        )
