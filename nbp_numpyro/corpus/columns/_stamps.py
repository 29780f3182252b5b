"""One cell that may be a date, cut into its parts. Only its column can tell which part is which."""

import datetime
import re
import zoneinfo
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._looks import listed
from ._calendar import plain

_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[T ].*)?")
_TIME = re.compile(
    r"(?<![\d+])(\d\d?)[:h](\d\d)(?::(\d\d)([.,]\d+)?)?(?!\d) ?(?:([ap])\.? ?m\b\.?)?"
    r"(?: ?(?:utc|gmt|z)?([-+])(\d\d?):?(\d\d)?(?!\d)| ?(?!uhr)([a-z]{1,5})\b)?"
    r"(?: ?\([^()]*\))?"
)
_NAMED_ZONE = re.compile(r"[ \[]([A-Z][a-z]+(?:/[A-Z][\w-]+)+)\]?$")
# Hours ahead of UTC. Names with several meanings, such as IST and CST, are left out.
_ZONES = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "bst": 1, "cet": 1, "mez": 1, "cest": 2, "mesz": 2}
_ZONES |= {"eet": 2, "eest": 3, "msk": 3, "jst": 9, "kst": 9, "aest": 10, "aedt": 11}
_ZONES |= {"est": -5, "edt": -4, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}
_EASTERN = str.maketrans(
    {
        **dict.fromkeys("年년月월", "-"),
        **dict.fromkeys("日일秒号", " "),
        **dict.fromkeys("时時", ":"),
    }
)
_FILLERS = listed("st nd rd th of the at de del le er den o a um uhr t г года році р")
_TOKEN = re.compile(r"\d+|[^\W\d_]+")
_DATE = re.compile(r"(?:[^\W_]|[ ./,:'’()-])+")
_UNITS = {
    "quarter": "q|qtr|quarter|quartal|trimestre|trim|kv|кв|季度|t",
    "half": "h|hj",
    "week": "w|wk|week|kw|semaine|semana|周",
    "month": "m",
}
_GAP = r"[ ./:_'第-]{0,2}"
_PERIODS = [
    (unit, re.compile(form.format(u=f"(?:{letters})", g=_GAP, n=r"(?P<n>\d\d?)")))
    for unit, letters in _UNITS.items()
    for form in (
        r"(?P<year>\d{{4}}){g}{u}{g}{n}",
        r"(?P<year>\d{{4}})[ -]第?{n} ?{u}",
        r"{u}{g}{n}[ ./,_-]{{1,2}}(?P<year>\d{{4}})",
        r"{n}(?:st|nd|rd|th|er|e)?{g}{u}{g}(?P<year>\d{{4}})",
    )
] + [
    ("quarter", re.compile(form))
    for form in (
        r"(?P<n>[1-4])q ?'?(?P<year>\d\d)",
        r"q(?P<n>[1-4])(?:[ /-]| ?')(?P<year>[12]\d)",
        r"(?P<year>\d\d)q(?P<n>[1-4])",
    )
]
_SPAN = re.compile(r"(\d{4}-\d\d-\d\d)/\d{4}-\d\d-\d\d")  # As pandas writes a week.


class Stamp(NamedTuple):
    """`numbers` as written, with any `words` for the month and the weekday; or a `known` time."""

    numbers: tuple[str, ...] = ()
    words: tuple[str, ...] = ()
    unit: str = "day"
    time: datetime.timedelta = datetime.timedelta(0)
    zone: datetime.tzinfo | None = None
    known: datetime.datetime | None = None


def stamp(cell: Any) -> Stamp | None:
    """Cut up a clean cell, or return None if it has not the shape of a date or a period."""
    if isinstance(cell, pd.Period):
        first = cell.asfreq("s", "start")
        cell = datetime.datetime(
            first.year, first.month, first.day, first.hour, first.minute, first.second
        )
    if isinstance(cell, np.datetime64):
        cell = pd.Timestamp(cell)
    if isinstance(cell, pd.Timestamp):
        cell = cell.to_pydatetime(warn=False)
    if isinstance(cell, datetime.datetime):
        return Stamp(known=cell)
    if isinstance(cell, datetime.date):
        return Stamp(known=datetime.datetime(cell.year, cell.month, cell.day))
    if not isinstance(cell, str) or not 4 <= len(cell) <= 80:
        return None
    if span := _SPAN.fullmatch(cell):
        cell = span[1]
    if _ISO.fullmatch(cell) or re.fullmatch(r"\d{8}T\d{4}.*|\d{4}-W\d\d-\d", cell):
        try:
            return Stamp(known=datetime.datetime.fromisoformat(cell))
        except ValueError:
            pass
    try:
        return _from_text(cell) if re.search(r"\d\d", cell) else None
    except (ValueError, zoneinfo.ZoneInfoNotFoundError):
        return None


def _from_text(text: str) -> Stamp | None:
    zone: datetime.tzinfo | None = None
    if named := _NAMED_ZONE.search(text):
        text, zone = text[: named.start()], zoneinfo.ZoneInfo(named[1])
    text = text.lower().translate(_EASTERN).replace("分", ":00").replace("-feira", "").strip(" -")
    for unit, pattern in _PERIODS if len(text) < 22 else ():
        if match := pattern.fullmatch(text):
            return Stamp((match["year"], match["n"]), unit=unit)
    time = datetime.timedelta(0)
    if clock := _TIME.search(text):
        time, text = _time_of_day(clock), f"{text[: clock.start()]} {text[clock.end() :]}"
        zone = zone or _zone(clock)
    text = text.strip()
    if not _DATE.fullmatch(text):
        return None
    tokens = _TOKEN.findall(text)
    numbers = tuple(token for token in tokens if token.isdecimal())
    words = tuple(plain(token) for token in tokens if not token.isdecimal())
    if any(word not in _FILLERS for word in words) or clock or "г" in words:
        words = tuple(word for word in words if word not in _FILLERS)
    sizes = sorted(map(len, numbers))
    if len(words) > 2 or not sizes or sizes[-1] not in (2, 4) or sizes[-2:-1] > [2]:
        return None
    if len(numbers) == 3:
        is_regular = re.search(r"\d ?([./-]) ?\d\d? ?\1 ?\d", text) and len(words) < 2
        is_regular = is_regular and len(numbers[1]) < 3
        return Stamp(numbers, words, "day", time, zone) if is_regular else None
    if len(numbers) == 2 and words:
        return Stamp(numbers, words, "day", time, zone)
    is_month = (len(numbers), len(words)) in ((2, 0), (1, 1)) and not clock
    # Jan-05 is how spreadsheets show a month. Jan 05 and 05-Jan are days of some year.
    if is_month and (sizes[-1] == 4 or re.fullmatch(r"[^\W\d]+\.? ?[-'’/]\d\d", text)):
        return Stamp(numbers, words, "month") if words or re.search(r"[./-]", text) else None
    return None


def _time_of_day(clock: re.Match) -> datetime.timedelta:
    hour, minute, second = (int(part or 0) for part in clock.group(1, 2, 3))
    if hour > (12 if clock[5] else 24) or minute > 59 or second > 60:
        raise ValueError("no time of day")
    hour = hour % 12 + 12 * (clock[5] == "p") if clock[5] else hour
    micro = int((clock[4] or ".")[1:7].ljust(6, "0"))
    return datetime.timedelta(0, min(second, 59), micro, minutes=minute, hours=hour)


def _zone(clock: re.Match) -> datetime.tzinfo | None:
    if clock[6]:
        lead = datetime.timedelta(hours=int(clock[7]), minutes=int(clock[8] or 0))
        return datetime.timezone(lead if clock[6] == "+" else -lead)
    hours = _ZONES.get(clock[9])
    return None if hours is None else datetime.timezone(datetime.timedelta(hours=hours))
