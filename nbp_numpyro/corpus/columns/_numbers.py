"""Numbers as people and spreadsheets write them."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from numbers import Real
from typing import Any, NamedTuple

from .._looks import listed
from .._messages import listing, option, settling
from ._column import Unreadable

_PLAIN = str.maketrans("−–‐’٬٫，．％٪＋－", "---''.,.%%+-")
_CURRENCIES = listed("""USD EUR GBP CHF JPY CNY RMB INR CAD AUD NZD SEK NOK DKK PLN CZK HUF
    RUB UAH BRL MXN ZAR KRW TRY TL Fr. Rs. Rs Rp kr. kr zł Kč Ft lei руб. руб грн 円 元 원""")
_SYMBOLS = "".join(chr(c) for c in range(0xFFFF) if unicodedata.category(chr(c)) == "Sc")
_MONEY = rf"(?:[A-Z]{{1,2}}\$|[{_SYMBOLS}]|{'|'.join(map(re.escape, _CURRENCIES))})"
_WRITTEN = re.compile(
    rf"(?P<open>\()?(?P<sign>[-+]?) ?(?P<before>{_MONEY}|%)? ?(?P<inner>[-+(]?)"
    r"(?P<digits>\d(?:[\d.,' ]*[\d.,])?|[.,]\d+)(?P<power>[eE][-+]?\d+)?"
    rf" ?(?P<after>{_MONEY}|%|‰)?(?P<close>\))?"
)
_FRACTION = re.compile(r"-?[0-9]+\.(?:[0-9][0-9]?|[0-9]{4,})")  # The commonest, for speed.
_WITH_UNIT = re.compile(r"([-+−]?\d[\d.,' ]*?) ?(°?[^\W\d_]{1,12}(?:/[^\W\d_]+)?[.²]?)")
_BY_DECIMAL_MARK = {
    mark: re.compile(
        rf"(\d*|(?!0)\d{{1,3}}([{other}' ])\d{{3}}(?:\2\d{{3}})*"
        rf"|\d\d?(?:{other}\d\d)+{other}\d{{3}})"  # As in India: 12,34,567.
        rf"(?:[{mark}](\d*))?"
    )
    for mark, other in (".,", ",.")
}
_SHARES = {"%": -2, "‰": -3}


class _Written(NamedTuple):
    """A cell's value under each decimal mark that suits it, and its percent or currency sign."""

    values: dict[str, float]
    sign: str = ""

    @property
    def is_ambiguous(self) -> bool:
        return len(set(self.values.values())) > 1


@dataclass(frozen=True)
class Marks:
    """What is known of the decimal mark: as given, as other columns show, and the delimiter."""

    given: str | None = None
    shown: str | None = None
    delimiter: str | None = None


@dataclass(frozen=True)
class Numbers:
    """The value of each cell, and how it was read."""

    values: dict[Any, float]
    decimal: str | None
    sign: str
    caution: str


def written(cell: Any) -> _Written | None:
    """Read one clean cell, or return None if it is no number."""
    if not isinstance(cell, str):
        is_number = isinstance(cell, Real | Decimal)
        return _Written(dict.fromkeys(".,", float(cell))) if is_number else None
    if cell.isdecimal():
        return _Written(dict.fromkeys(".,", float(cell)))
    if _FRACTION.fullmatch(cell):
        return _Written({".": float(cell)})
    match = _WRITTEN.fullmatch(cell.translate(_PLAIN)) if len(cell) < 60 else None
    if match is None or (match["before"] and match["after"]) or (match["sign"] and match["inner"]):
        return None
    sign, digits = match["before"] or match["after"] or "", match["digits"]
    # Accountants bracket a loss, but a bare (2) is a label.
    is_loss = bool(match["open"]) or match["inner"] == "("
    if is_loss != bool(match["close"]) or (is_loss and not sign and digits.isdecimal()):
        return None
    minus = "-" * (is_loss or "-" in (match["sign"], match["inner"]))
    power = int((match["power"] or "e0")[1:]) + _SHARES.get(sign, 0)
    values = {}
    for mark, pattern in _BY_DECIMAL_MARK.items():
        if parts := pattern.fullmatch(digits):
            whole = re.sub(r"\D", "", parts[1])
            values[mark] = float(f"{minus}0{whole}.{parts[3] or 0}e{power}")
    return _Written(values, sign) if values else None


def without_unit(cells: Sequence[Any]) -> tuple[dict[Any, str], set[str]]:
    """Return the number in each cell that is like "5 kg", and their units."""
    matches = {c: m for c in cells if isinstance(c, str) and (m := _WITH_UNIT.fullmatch(c))}
    return {c: m[1] for c, m in matches.items()}, {m[2].lower() for m in matches.values()}


def decimal_marks(found: Iterable[_Written | None]) -> set[str]:
    """Return the decimal marks that some cell proves."""
    return {next(iter(each.values)) for each in found if each and len(each.values) == 1}


def read_numbers(name: str, cells: Sequence[Any], marks: Marks) -> Numbers:
    """Read distinct clean cells, of which none is missing."""
    found = {cell: each for cell in cells if (each := written(cell))}
    if strays := [cell for cell in cells if cell not in found]:
        raise Unreadable(f"The column {name!r} holds {listing(strays)} among numbers.", strays)
    signed = {each.sign: cell for cell, each in found.items() if any(each.values.values())}
    if len(signed.keys() - {""}) > 1 or (len(signed) > 1 and signed.keys() & _SHARES.keys()):
        raise Unreadable(
            f"The column {name!r} mixes units, as in {listing(list(signed.values()))}. Write all "
            f"in one, or take them as levels with {settling(name, 'category')}."
        )
    sign, proven = max(signed, default=""), decimal_marks(found.values())
    decimal, caution = (proven.pop() if len(proven) == 1 else None), ""
    if decimal is None and any(each.is_ambiguous for each in found.values()):
        decimal, caution = _likely_mark(name, found, marks, sign)
    values = {
        cell: each.values.get(decimal or ".", next(iter(each.values.values())))
        for cell, each in found.items()
    }
    return Numbers(values, decimal, sign, caution)


def _likely_mark(name: str, found: dict[Any, _Written], marks: Marks, sign: str) -> tuple[str, str]:
    """The decimal mark of a column like 1.570 and 2.680, and a warning unless it is sure."""
    if marks.given:
        return marks.given, ""
    unsure = [cell for cell, each in found.items() if each.is_ambiguous]
    used = {mark for cell in unsure for mark in ".," if mark in cell.translate(_PLAIN)}
    whole = [abs(each.values["."]) for each in found.values() if _is_whole(each)]
    # Whoever writes 800 without decimals would write 1.57 and not 1.570.
    is_grouped = 100 <= max(whole, default=0) < 1000
    has_zero = any(re.search(r"0\D*$", cell) for cell in unsure)
    is_proven, is_european = is_grouped and has_zero, marks.delimiter == ";"
    if len(used) > 1:
        decimal, is_sure = marks.shown, False
    elif used == {"."}:
        decimal = "," if marks.shown == "," or (is_proven and not marks.shown) else "."
        is_sure = marks.shown == "," and (marks.delimiter != "," or is_grouped)
        if decimal == ".":
            is_sure = not is_grouped and (marks.shown == "." or not is_european)
    elif marks.shown or is_european:
        decimal = marks.shown or ","
        is_sure = bool(marks.shown) and not (decimal == "," and is_proven)
    else:
        decimal, is_sure = "." if is_proven or sign[-1:] in tuple("$£¥₹₩円元") else None, True
    example = unsure[0]
    readings = " or ".join(f"{value:.12g}" for value in sorted(found[example].values.values()))
    doubt = f"In the column {name!r}, {example!r} may be {readings}"
    remedy = f"Name the decimal mark with {option('decimal', '.')} or {option('decimal', ',')}."
    if decimal is None:
        raise Unreadable(f"{doubt}. {remedy}")
    taken = found[example].values[decimal]
    return decimal, "" if is_sure else f"{doubt}, and is read as {taken:.12g}. {remedy}"


def _is_whole(each: _Written) -> bool:
    return len(each.values) == 2 and not each.is_ambiguous
