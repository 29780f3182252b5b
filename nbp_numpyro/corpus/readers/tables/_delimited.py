"""Rows of cells from delimited text."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from typing import Any

from ..._limits import MAX_LINE_LENGTH
from ..._messages import option
from ..._source import Source
from .. import _names
from .._numbers import is_number
from .._request import Request
from ._exports import export_of

Row = tuple[int, list[str]]  # The line or row number, and the cells.
DELIMITERS = {"\t": "tab", ";": "semicolon", "|": "bar", ",": "comma", " ": "space"}
_QUOTED = re.compile(r'"(?:[^"]|"")*+"')


def _reader(lines: Any, delimiter: str, *, strict: bool) -> Any:
    csv.field_size_limit(max(csv.field_size_limit(), MAX_LINE_LENGTH))
    ended = (
        (line.strip() if delimiter == " " or line.isspace() else line) + "\n" for line in lines
    )
    if delimiter == " ":  # R's write.table escapes a quotation mark with a backslash.
        ended = (line.replace('\\"', '""') for line in ended)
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


def _is_quoted_and_spaced(source: Source) -> bool:
    """Recognise R's write.table, which quotes every name, and write_delim, which quotes texts."""
    header = next((line.strip() for line in source.first_lines if line.strip()), "")
    is_named = re.fullmatch(r"[\w.]+( [\w.]+)+", header) and any(
        map(_names.is_known, header.split())
    )
    if not (is_named or re.fullmatch(r'"[^"]*"( "[^"]*")*', header)):
        return False
    names, *body = sample_rows(source, " ") or [[]]
    width, share = usual_width(body)
    has_texts = not is_named or any(" " in cell for row in body[:5] for cell in row)
    return has_texts and width > 1 and share > 0.8 and width - len(names) in (0, 1)


def sniff_delimiter(source: Source) -> str | None:
    """Return the delimiter that makes the most regular table, or None for a single column."""
    if declared := re.fullmatch(r'"?sep=(.)"?', "".join(source.first_lines[:1])):
        return declared[1]
    if _is_quoted_and_spaced(source):
        return " "
    scores = {}
    for delimiter in "\t;|,":
        rows = sample_rows(source, delimiter)
        width, share = usual_width(rows)
        named = any(len(row) > 1 and any(map(_names.is_known, row)) for row in rows[:1]) or any(
            len(row) == width > 1 and any(map(_names.is_known, row)) for row in rows[:5]
        )
        if rows and len(rows[0]) == 1 and not named:
            is_foreign = source.suffix == ".tsv" and delimiter != "\t" and share < 0.8
            if is_foreign or _names.key(rows[0][0]) in _names.TEXT:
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
        # Web of Science ends each line but the header with a tab.
        if tabs and found != tabs and line.strip() and (found, line[-1]) != (tabs + 1, "\t"):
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


def is_table(source: Source) -> bool:
    """Tell a table from prose whose lines happen to have the same number of commas."""
    delimiter = sniff_delimiter(source)
    if delimiter in (None, " "):
        return delimiter == " " or "".join(source.first_lines[:1]).lower() in ("text", '"text"')
    rows = sample_rows(source, delimiter or "")
    if any(map(export_of, rows[:5])):
        return True
    width, share = usual_width(rows)
    body = [row for row in rows if len(row) == width]
    if width < 2 or len(body) < 2 or share < (0.6 if len(rows) < 20 else 0.9):
        return False
    terse = [row for row in body[:4] if all(len(cell.split()) <= 3 for cell in row)]
    if any(any(map(_names.is_known, row)) for row in terse):
        return True
    is_terse = body[0] in terse
    if is_terse and not body[0][0] and body[1][0]:
        return True
    spaced = sum(f"{delimiter} " in line for line in source.first_lines) > len(rows) / 2
    numeric = any(all(is_number(row[i]) for row in body[1:]) for i in range(width))
    regular = is_terse and len(rows) > 5 and any(len(cell.split()) > 3 for cell in body[1])
    if delimiter == "\t":
        return numeric or regular or all(len(row[0].split()) == 1 for row in body)
    return (numeric and not spaced) or (regular and share == 1)
