"""Numbers and missing values as people and spreadsheets write them."""

import re
from collections.abc import Iterable
from typing import Any

from .._looks import UNCALCULATED
from .._messages import option, shorten

_NUMBER = re.compile(r"[-+\u2212]?(\d[\d.,' \u00a0\u202f]*|[.,]\d+)([eE][-+]?\d+)?")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,' \u00a0\u202f])\d{3}(\1\d{3})*(?!\1)([.,]\d+)?")
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_MISSING = {"", "na", "n/a", "nan", "null", "none", "#n/a", "-", "."}
# What R, pandas, databases, spreadsheets, Scopus and Reddit write where there is no text.
_NO_TEXT = {
    *("na", "n/a", "<na>", "nan", "null", "none", "\\n", "#n/a", "#name?", "#value!", "#ref!"),
    *("[no abstract available]", "[deleted]", "[removed]"),
}


def is_number(cell: str) -> bool:
    """Say whether a trimmed cell is written like a number."""
    return cell.isdecimal() or _NUMBER.fullmatch(cell) is not None


def is_blank(cell: str) -> bool:
    """Say whether a cell, if its column holds numbers, stands for a missing one."""
    return cell.lower() in _MISSING or cell.startswith(UNCALCULATED)


def is_no_text(cell: str) -> bool:
    """Say whether a cell of a column of texts stands for a missing one."""
    return len(cell) < 30 and cell.strip().lower() in _NO_TEXT


def check_calculated(cell: str) -> None:
    """Refuse a formula whose value is needed and unknown."""
    if cell.startswith(UNCALCULATED):
        raise ValueError(
            f"cell {cell.removeprefix(UNCALCULATED)} holds a formula with no stored value. Open "
            "the workbook in a spreadsheet program, recalculate it and save it."
        )


def find_decimal_mark(cells: Iterable[str]) -> str | None:
    """Return the decimal mark, if the cells show it. "1.000" alone could be 1 or 1000."""
    numbers = {cell for cell in set(cells) if is_number(cell)}
    marks = set()
    for cell in numbers:
        last = re.search(r"([.,])\d*([eE].*)?$", cell)
        if last and cell.count(last[1]) == 1 and not _EITHER.fullmatch(cell):
            marks.add(last[1])
    if not marks and all(cell[-4:] in (".000", ",000") for cell in numbers):
        marks = {cell[-4] for cell in numbers}
    return marks.pop() if len(marks) == 1 else None


def parse_number(cell: str, decimal: str | None) -> float:
    """Return the value of a trimmed cell, or raise a ValueError that quotes it."""
    check_calculated(cell)
    text = cell.replace("\u2212", "-")
    if _EITHER.fullmatch(text) and decimal is None:
        raise ValueError(
            f"{cell!r} may have a decimal mark or a thousands mark. Name the decimal mark with "
            f"{option('decimal')}. Counts must be whole numbers, not TF-IDF or normalised values."
        )
    grouped = _GROUPED.fullmatch(text)
    if grouped and not (_EITHER.fullmatch(text) and grouped[1] == decimal):
        text = text.replace(grouped[1], "")
    try:
        if is_number(cell):
            return float(text.replace(",", "."))
    except ValueError:
        pass
    raise ValueError(f"{shorten(cell)} is not a count. Write a whole number, or 0 for none.")


class CountParser(dict[Any, float]):
    """Maps a cell to its value, parsing each spelling once. An empty cell is 0."""

    def __init__(self, decimal: str | None) -> None:
        self.decimal = decimal

    def __missing__(self, cell: Any) -> float:
        if not isinstance(cell, str):
            return float(cell)
        value = parse_number(cell.strip(), self.decimal) if cell.strip() else 0.0
        if len(self) < 100_000:
            self[cell] = value
        return value
