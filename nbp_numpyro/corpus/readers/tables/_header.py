"""Finding a table's header below any title, and the regular rows under it."""

import re
from collections import Counter
from collections.abc import Iterator
from itertools import chain
from statistics import median

from ..._labels import compose
from ..._looks import is_code
from ..._messages import option, plural, shorten
from .. import _names
from .._numbers import is_blank, is_number
from .._request import Request
from ._delimited import Row, usual_width
from ._exports import export_of
from ._table import Table, is_time

_SAMPLE_CELLS = 200_000
_SAMPLE_ROWS = 1000


def _filled(cells: list[str]) -> int:
    return len(cells) - cells.count("")


def _first_table_row(rows: list[list[str]], ragged: bool) -> int:
    """Return the position of the first of the non-empty `rows` that is not part of a title."""
    width = usual_width(rows)[0]
    most = max(map(_filled, rows))
    full_rows = 0
    for position, cells in enumerate(rows[:20]):
        is_names = any(map(_names.is_known, cells)) and not any(map(is_number, cells))
        is_names |= most == 1 and position < 5 and _names.key("".join(cells)) in _names.LONE_COLUMN
        is_wide = _filled(cells) >= min(2, most) or (len(cells) > 1 and not cells[0])
        if is_names and is_wide and (ragged or len(cells) >= width - 1):
            return position
        full_rows += _filled(cells) >= max(2, most - 1)
        if full_rows > 1 or (full_rows and most > 8):
            break
    for position, cells in enumerate(rows[:20]):
        corner = not cells[0] and _filled(cells) >= most - 1
        if (corner or _filled(cells) >= min(most, max(2, most / 2))) and len(cells) >= width - 1:
            return position
    return 0


def _is_lone_header(cell: str, others: list[str]) -> bool:
    """Say whether the first cell of a lone column is its name, or a survey's question."""
    words, lengths = _names.words(cell), [len(other.split()) for other in others]
    if _names.is_known(cell) or (len(cell.split()) == 1 and median(lengths) >= 3):
        return True
    if cell[-1] in "?:" and len(others) > 1:
        return sum(other.endswith(cell[-1]) for other in others) <= len(others) / 20
    is_label = len(cell.split()) <= min(4, median(lengths) / 2) and cell[-1] not in ".!"
    if is_label and words and words[-1].removesuffix("s") in (*_names.TEXT, *_names.NOUNS):
        return True
    if is_label and len(others) > 1 and min(lengths) >= 2 * len(cell.split()):
        raise ValueError(
            f"its first line, {shorten(cell)}, may be a header or a short document. Set "
            f"{option('header_row', 1)} or {option('header_row', 0)}."
        )
    return False


def is_open_ended(cell: str) -> bool:
    return cell == "Open-Ended Response" or ('"ImportId"' in cell and '_TEXT"' in cell)


def is_survey_header(names: list[str], cells: list[str]) -> bool:
    """Recognise the rows that Qualtrics and SurveyMonkey put under the names."""
    if any(is_open_ended(cell) or "ImportId" in cell[:12] for cell in cells):
        return True
    restated = [
        a for a, b in zip(names, cells, strict=False) if _names.key(a) == _names.key(b) != ""
    ]
    return cells != names and sum(not is_number(name) for name in restated) >= 3


def _second_headers(names: list[str], body: list[list[str]]) -> int:
    """Count the rows under the names that hold words where all later rows hold numbers or times."""

    def is_value(cell: str) -> bool:
        return is_number(cell) or is_time(cell)

    later = body[3:23] or body[-1:]
    typed = [
        i for i in range(min(len(names), 200)) if all(i < len(r) and is_value(r[i]) for r in later)
    ]
    for depth, cells in enumerate(body[:3]):
        are_words = len(typed) > 1 and all(
            i < len(row) and not (is_value(row[i]) or is_blank(row[i]))
            for i in typed
            for row in (names, cells)
        )
        if cells == names or not (are_words or is_survey_header(names, cells)):
            return depth
    return len(body[:3])


def _is_header(cells: list[str], body: list[list[str]]) -> bool:
    """Say whether the first row names the columns, rather than being one of the documents."""
    if not body:
        return any(map(_names.is_known, cells))
    columns = [[row[i] for row in body if i < len(row) and row[i]] for i in range(len(cells))]
    numeric = [bool(column) and all(map(is_number, column[:20])) for column in columns]
    if len(cells) == 1:
        return _is_lone_header(cells[0], columns[0] or [""])
    if (
        export_of(cells)
        or not cells[0]
        or cells in ([str(i + base) for i in range(len(cells))] for base in (0, 1))
    ):
        return True
    pairs = zip(cells, numeric, strict=True)
    if any(is_count and cell and (not is_number(cell)) for cell, is_count in pairs):
        return True
    if all(numeric[1:]) and any(map(is_code, cells[1:])) or _names.is_known(cells[0]):
        return True

    def resembles(position: int) -> bool:
        cell, column = cells[position], columns[position]
        alike = Counter(map(_names.shape, column))[_names.shape(cell)] > len(column) / 2
        usual = median(len(other.split()) for other in column or [""])
        is_prose = len(cell.split()) >= max(3, usual / 2) and usual >= 3 and cell[-1] not in "?:"
        return bool(cell) and (alike or cell in column or is_prose)

    if all(numeric[1:]) and len(cells) > 2:
        return not resembles(0) and len(set(cells)) == len(cells)
    if any(map(_names.is_known, cells)) and not any(map(is_number, cells)):
        return True
    return not any(map(resembles, range(len(cells))))


def _regular_rows(
    rows: Iterator[Row], table: Table, margin: int, header: list[str], request: Request
) -> Iterator[Row]:
    """Yield the rows at the table's width, without the empty ones and repeats of the header."""
    width, skipped, held = len(table.names), Counter[str](), list[Row]()
    for number, cells in rows:
        if not (cells and cells[0].strip()) and not "".join(cells).strip():
            # In a lone column, an empty cell between documents is an empty document.
            if width == 1 and cells:
                held.append((number, [""]))
            else:
                skipped["empty row"] += 1
            continue
        if cells == header and width > 1:
            skipped["repeated header"] += 1
            continue
        if margin or len(cells) != width:
            spilt = "".join(cells[:margin] + cells[margin + width :]).strip()
            if spilt or len(cells) - margin < table.min_cells:
                raise ValueError(
                    f"{table.unit} {number:,} has {plural(len(cells) - margin, 'cell')}, but the "
                    f"table has {plural(width, 'column')}: {shorten(' '.join(cells[:8]))}. Mend "
                    "the row (quote text that holds a delimiter or a line break; check that the "
                    f"file is not cut short), or set {option('delimiter')} or "
                    f"{option('header_row')}."
                )
            cells = cells[margin : margin + width] + [""] * (margin + width - len(cells))
        if held:
            yield from held
            held = []
        yield number, cells
    for kind, times in skipped.items():
        request.note("dropped", plural(times, kind))


def _read_ahead(rows: Iterator[Row], first: int) -> list[Row]:
    """Take enough rows from `rows` to judge the table by, counting from row number `first`."""
    ahead, filled, cells = [], 0, 0
    for row in rows:
        if row[1]:
            ahead.append(row)
        if row[0] >= first and any(row[1]):
            filled, cells = filled + 1, cells + len(row[1])
            if filled >= _SAMPLE_ROWS or (cells >= _SAMPLE_CELLS and filled > 10):
                break
    return ahead


def _span(cells: list[str]) -> int:
    return max((i + 1 for i, cell in enumerate(cells) if cell), default=0)


def find_table(rows: Iterator[Row], request: Request, *, workbook: bool = False) -> Table:
    """Separate the title, the header and the body of `rows`."""
    unit, wanted = "row" if workbook else "line", request.get("header_row")
    ahead = _read_ahead(rows, wanted or 0)
    trimmed = [(number, [cell.strip() for cell in cells]) for number, cells in ahead]
    filled = [(number, cells) for number, cells in trimmed if any(cells)]
    numbers, sample = [row[0] for row in filled], [row[1] for row in filled]
    if not filled:
        raise ValueError("it is empty. Give a file with at least one document.")
    if wanted and wanted not in numbers:
        raise ValueError(f"{option('header_row', wanted)} is not a {unit} with cells in it.")
    if wanted is None:
        start = _first_table_row(sample, workbook)
        # The lower rows of a survey's header may look more like names than the first does.
        while (
            start
            and _filled(sample[start - 1]) > 2
            and is_survey_header(*sample[start - 1 : start + 1])
        ):
            start -= 1
    else:
        start = numbers.index(wanted) if wanted else 0
    if start:
        title = shorten(" ".join(filter(None, sample[0])))
        request.note("dropped", f"{plural(start, unit)} above the table, from {title}")
    margin = min(next(i for i, cell in enumerate(cells) if cell) for cells in sample[start:])
    first, *body = (cells[margin:] for cells in sample[start:])
    spans = Counter(map(_span, body))
    # R writes no cell above the row names.
    unnamed = len(body) > 0 and set(spans) == {len(first) + 1} and not workbook
    unnamed = unnamed and not any(_names.key(cell) in _names.DOCUMENT for cell in first[:1])
    first = [""] * (unnamed and all(len(cells[0].split()) == 1 for cells in body)) + first
    depth = 0 if wanted == 0 else _second_headers(first, body)
    lower, body = body[:depth], body[depth:]
    # Under several rows of names, pandas gives the name of the index a row of its own.
    if (
        start + depth
        and len(body) > 1
        and _span(body[0]) == 1 < len(first)
        and _names.is_known(body[0][0])
    ):
        first[0], depth = body[0][0], depth + 1
        lower, body = [*lower, body[0]], body[1:]
    has_header = bool(wanted) if wanted is not None else bool(lower) or _is_header(first, body)
    width = max(
        [
            _span(first),
            *map(_span, lower),
            *(span for span in spans if workbook or span <= len(first)),
        ]
    )
    labels = [compose(cell) for cell in (first + [""] * width)[:width]]
    if lower:  # A name that spans several columns is written once or over each; V1 is no name.
        times, below = Counter(labels), (lower[0] + [""] * width)[:width]
        labels = [
            a if not b or (a and times[a] == 1 and not re.fullmatch(r"V\d+", a)) else b
            for a, b in zip(labels, below, strict=True)
        ]
    if not has_header:
        labels, body = [f"column {i + 1}" for i in range(width)], [first, *body]
    place = f"{unit} {numbers[start]:,}" + f", and {plural(depth, 'row')} under it" * bool(depth)
    request.note("header", place if has_header else "none")
    columns = [[cells[i] if i < len(cells) else "" for cells in body] for i in range(width)]
    table = Table(labels, columns, iter(()), has_header, unit, export=export_of(labels))
    table.title = sample[0][0] if start else ""
    table.open_ended = tuple(
        i for row in lower for i, cell in enumerate(row) if is_open_ended(cell)
    )
    rest = [row for row in ahead if row[0] >= numbers[start + depth] + has_header]
    header = dict(ahead)[numbers[start]] if has_header else []
    table.rows = _regular_rows(chain(rest, rows), table, margin, header, request)
    return table
