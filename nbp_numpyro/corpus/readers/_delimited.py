"""Rows of cells from delimited text and from workbooks."""

import csv
import datetime
import re
import warnings
import zipfile
from collections import Counter
from collections.abc import Iterator
from typing import Any

from .._limits import MAX_LINE_LENGTH, check_expansion
from .._messages import blaming_damage, listing, option, require
from .._source import Source
from . import _names
from ._numbers import is_number
from ._request import Request

Row = tuple[int, list[str]]  # The line or row number, and the cells.
DELIMITERS = {"\t": "tab", ";": "semicolon", "|": "bar", ",": "comma", " ": "space"}
_NOTES = ("readme", "notes", "about", "info", "instructions", "legend", "codebook")
_QUOTED = re.compile(r'"(?:[^"]|"")*+"')


def _reader(lines: Any, delimiter: str, *, strict: bool) -> Any:
    csv.field_size_limit(max(csv.field_size_limit(), MAX_LINE_LENGTH))
    ended = (
        (line.strip() if delimiter == " " or line.isspace() else line) + "\n" for line in lines
    )
    return csv.reader(ended, delimiter=delimiter, skipinitialspace=True, strict=strict)


def sample_rows(source: Source, delimiter: str) -> list[list[str]]:
    """Return the first non-empty rows as they would be with this delimiter, trimmed."""
    rows = _reader(source.first_lines, delimiter, strict=False)
    trimmed = ([cell.strip() for cell in row] for row in rows)
    return [row for row in trimmed if any(row)]


def usual_width(rows: list[list[str]]) -> tuple[int, float]:
    """Return the commonest number of cells, and the share of rows that have it."""
    widths = Counter(map(len, rows))
    width = max(widths, key=lambda width: (widths[width], width), default=0)
    return width, widths[width] / max(len(rows), 1)


def is_spaced_counts(rows: list[list[str]]) -> bool:
    """Say whether rows cut at spaces are a table of counts rather than prose."""
    width, body = usual_width(rows)[0], rows[1:]
    if width < 3 or not body or any(len(row) != width for row in body):
        return False
    is_long = width == len(rows[0]) == 3 and all(map(_names.is_known, rows[0]))
    return is_long or all(is_number(cell) for row in body[:20] for cell in row[1:])


def sniff_delimiter(source: Source) -> str | None:
    """Return the delimiter that makes the most regular table, or None for a single column."""
    if declared := re.fullmatch(r'"?sep=(.)"?', "".join(source.first_lines[:1])):
        return declared[1]
    scores = {}
    for delimiter in "\t;|,":
        rows = sample_rows(source, delimiter)
        width, share = usual_width(rows)
        named = any(len(row) > 1 and any(map(_names.is_known, row)) for row in rows[:1]) or any(
            len(row) == width > 1 and any(map(_names.is_known, row)) for row in rows[:5]
        )
        if rows and len(rows[0]) == 1 and _names.key(rows[0][0]) in _names.TEXT and not named:
            continue
        if named or (width > 1 and share >= 0.5):
            scores[delimiter] = named + share
    if is_spaced_counts(sample_rows(source, " ")) and max(scores.values(), default=0) < 1:
        return " "
    return max(scores, key=scores.__getitem__, default=None)


def _unquote(cell: str) -> str:
    return cell[1:-1].replace('""', '"') if cell[:1] == '"' and _QUOTED.fullmatch(cell) else cell


def _has_one_row_a_line(source: Source) -> bool:
    """Say whether every line has the same tabs, so that no quote can be guarding one."""
    tabs = 0
    for line in source.lines():
        found = line.count("\t")
        if tabs and found != tabs and line.strip():
            return False
        tabs = tabs or found
    return tabs > 0


def _parsed_rows(source: Source, delimiter: str | None) -> Iterator[Row]:
    if delimiter == "\t" and _has_one_row_a_line(source):
        # Much tab-separated text is written without quoting, and has stray quotation marks.
        for number, line in enumerate(source.lines(), 1):
            cells = line.split("\t")
            yield number, list(map(_unquote, cells)) if '"' in line else cells
        return
    # A lone column is cut at a control character, which leaves its commas in the text.
    reader, start = _reader(source.lines(), delimiter or "\x1f", strict=True), 1
    try:
        for cells in reader:
            yield start, cells
            start = reader.line_num + 1
    except csv.Error as error:
        raise ValueError(
            f"the row that starts on line {start:,} has a quotation mark out of place, or the "
            f"file is cut short ({error}). Close the quote and double any inside it, or read "
            f"each line as a document with {option('format', 'lines')}."
        ) from error


def delimited_rows(source: Source, request: Request, default: str | None) -> Iterator[Row]:
    """Return the rows of a CSV or TSV file."""
    spelled = {name: mark for mark, name in DELIMITERS.items()} | {"\\t": "\t"}
    given = request.get("delimiter")
    delimiter = spelled.get(given, given) or default or sniff_delimiter(source)
    if delimiter is not None and (len(delimiter) != 1 or delimiter in '"\r\n'):
        raise ValueError(f"{option('delimiter', given)} must be one character, or 'tab'.")
    request.note("delimiter", DELIMITERS.get(delimiter, repr(delimiter)) if delimiter else "none")
    rows = _parsed_rows(source, delimiter)
    if re.fullmatch(r'"?sep=."?', "".join(source.first_lines[:1])):
        next(rows)
    return rows


def zip_members(source: Source) -> list[str]:
    """Return the names in a zip archive, once its decompressed size is known to be sane."""
    with blaming_damage("zip"), source.open() as file, zipfile.ZipFile(file) as archive:
        members = archive.infolist()
    check_expansion(source.size, sum(member.file_size for member in members))
    return [member.filename for member in members]


def _shown(cell: Any) -> str:
    """Return a workbook's cell as a CSV export would have it."""
    value = cell.value
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    if isinstance(value, float) and not value.is_integer():
        # A fourth decimal keeps 1.234 from looking like a thousand and more.
        return repr(value) + "0" * bool(re.search(r"\.\d{3}$", repr(value)))
    if isinstance(value, int | float) and not isinstance(value, bool):
        padded = re.fullmatch("0+", cell.number_format or "")
        return str(int(value)).zfill(len(padded[0]) if padded else 0)
    # Excel writes a carriage return inside a cell as this escape.
    return "" if value is None else str(value).replace("_x000D_", "")


def _choose_sheet(book: Any, wanted: Any) -> Any:
    titles = [sheet.title for sheet in book.worksheets]
    if wanted is not None:
        for position, title in enumerate(titles):
            if title.strip().casefold() == str(wanted).strip().casefold():
                return book.worksheets[position]
        if str(wanted).isdecimal() and 1 <= int(wanted) <= len(titles):
            return book.worksheets[int(wanted) - 1]
        raise ValueError(f"{option('sheet', wanted)} is not one of its sheets: {listing(titles)}.")

    def has_table(sheet: Any) -> bool:
        filled = (row for row in sheet.values if any(cell is not None for cell in row))
        return next(filled, None) is not None and next(filled, None) is not None

    with blaming_damage("xlsx"):
        tables = [s for s in book.worksheets if s.sheet_state == "visible" and has_table(s)]
    tables = [sheet for sheet in tables if _names.key(sheet.title) not in _NOTES] or tables
    if len(tables) > 1:
        raise ValueError(
            f"it has several sheets with data: {listing([sheet.title for sheet in tables])}. "
            f"Choose one with {option('sheet')}."
        )
    return (tables or book.worksheets)[0]


def workbook_rows(source: Source, request: Request) -> Iterator[Row]:
    """Yield the rows of one sheet of an xlsx file, without their trailing empty cells."""
    openpyxl = require("openpyxl", "excel", "Reading xlsx files")
    zip_members(source)
    with source.open() as file:
        with blaming_damage("xlsx"), warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            for sheet in book.worksheets:
                sheet.reset_dimensions()  # Some writers state them wrongly.
        sheet = _choose_sheet(book, request.get("sheet"))
        request.note("sheet", sheet.title)
        with blaming_damage("xlsx"):
            for number, row in enumerate(sheet.iter_rows(), 1):
                cells = [_shown(cell) for cell in row]
                while len(cells) > 1 and not cells[-1]:
                    cells.pop()
                yield number, cells or [""]
