"""A table's cells, and what the look of a column says about it."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from statistics import median
from typing import Any

from ..._words import UNSPACED
from .. import _names
from .._numbers import CountParser, find_decimal_mark, is_blank, is_no_text, is_number
from .._request import Request
from ._delimited import Row
from ._exports import Export

PROSE_WORDS = 2.5
_TIME = re.compile(
    r"(?i)(?=.*\d[-/:.]\d|.*\d{4})(?:[\d\s:/.,+()-]|[tz]\b|(?<=\d)(?:t|st|nd|rd|th)|[ap]m|utc|gmt"
    r"|\b(?:[a-z]{1,2}[sd]t|cet|at|mon|tue|wed|thu|fri|sat|sun|jan|feb|mar|apr|may|jun|jul|aug|sep"
    r"|oct|nov|dec)(?:[a-z]*(?:day|ary|ber)|ch|il|e|y|ust)?\b)++"
)


@dataclass
class Table:
    """Column names, a trimmed sample of each column, and every row, read once and on demand."""

    names: list[str]
    sample: list[list[str]]
    rows: Iterator[Row]
    has_header: bool = True
    unit: str = "line"
    min_cells: int = 0  # A shorter row is refused; a longer one is padded to the full width.
    is_frame: bool = False
    title: str = ""  # The first line above the header.
    export: Export | None = None
    open_ended: tuple[int, ...] = ()  # The columns that a survey tool marks as free text.

    @cached_property
    def keys(self) -> list[str]:
        return [_names.key(name) for name in self.names]

    @cached_property
    def numeric(self) -> list[bool]:
        """Go by the majority, so that a stray word is reported rather than changing the layout."""
        present = ([c for c in cells if c.isdecimal() or not is_blank(c)] for cells in self.sample)
        return [2 * sum(map(is_number, cells)) >= len(cells) for cells in present]

    def words(self, column: int) -> float:
        """The typical number of words in a column. Times and nested records have none."""
        cells = [c[:5000] for c in self.sample[column] if c and not (is_number(c) or is_no_text(c))]
        lengths = [
            0
            if is_time(cell) or cell.startswith(('{"', "{'", "[{"))
            else len(cell.split()) + len(UNSPACED.findall(cell)) / 3
            for cell in cells
        ]
        return median(lengths or [0])

    def is_distinct(self, column: int) -> bool:
        return len(set(self.sample[column])) == len(self.sample[column])

    def is_unnamed(self, column: int) -> bool:
        return self.names[column] in ("", "Unnamed: 0")

    def filled(self, keys: Sequence[str]) -> list[int]:
        """The columns with these keys, in their order, that are not empty."""
        found = (self.keys.index(key) for key in keys if key in self.keys)
        return [i for i in found if any(c and not is_no_text(c) for c in self.sample[i])]

    def chosen(self, request: Request, keyword: str) -> int | None:
        """The column that the user named with this option, if any."""
        wanted = request.get(keyword)
        return None if wanted is None else _names.find_column(self.names, wanted, keyword)

    def shown(self, column: int | None) -> str:
        """A column's name for `describe`."""
        if column is None:
            return "none, so documents are numbered from 0"
        return repr(self.names[column]) if self.names[column] else f"column {column + 1}"


def is_time(cell: str) -> bool:
    """Say whether a cell is a date or a time, such as "Tue Mar 02 10:15:00 +0000 2021"."""
    return len(cell) < 50 and _TIME.fullmatch(cell) is not None


def metadata_of(
    table: Table, columns: dict[int, Sequence[str]], request: Request
) -> dict[str, Any]:
    """Name the columns that are neither text, counts nor ids. They are typed later."""
    kept = [i for i, cells in columns.items() if table.names[i] or any(cells)]
    labels = _names.distinct([table.names[i] or f"column {i + 1}" for i in kept])
    request.is_untyped = True
    return {label: list(columns[i]) for i, label in zip(kept, labels, strict=True)}


def count_parser(table: Table, request: Request, columns: Iterable[int]) -> CountParser:
    cells = chain.from_iterable(table.sample[i] for i in columns)
    return CountParser(request.get("decimal") or find_decimal_mark(cells))
