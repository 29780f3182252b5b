"""Rows of cells from a workbook."""

import datetime
import re
import zipfile
from collections.abc import Iterator
from itertools import repeat
from typing import Any

from ...._threads import ignoring
from ..._looks import UNCALCULATED
from ..._messages import blaming_damage, listing, option, plural, require, warn
from ..._source import Source, zip_members
from .. import _names
from .._request import Request
from ._delimited import Row

_NOTES = ("readme", "notes", "about", "info", "instructions", "legend", "codebook")


def is_workbook(source: Source) -> bool:
    return source.head.startswith(b"PK\x03\x04") and "xl/workbook.xml" in zip_members(source)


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


def _formula_marks(source: Source) -> tuple[bool, bool]:
    """Say whether a workbook has formulas, and whether their stored values await calculation."""
    with source.open() as file, zipfile.ZipFile(file) as archive:
        is_stale = re.search(rb'fullCalcOnLoad="(1|true)"', archive.read("xl/workbook.xml"))
        for name in archive.namelist():
            if name.startswith("xl/worksheets/"):
                with archive.open(name) as sheet:
                    while chunk := sheet.read(1 << 20):
                        # A formula's two tags cannot both straddle the end of a chunk.
                        if re.search(rb"</?(\w+:)?f[ >]", chunk):
                            return True, bool(is_stale)
    return False, False


def _is_uncalculated(cell: Any, written: Any, is_stale: bool) -> bool:
    """Programs that cannot calculate store no value (openpyxl) or a 0 (XlsxWriter)."""
    if written.data_type != "f":
        return False
    return (cell.value is None and cell.data_type == "n") or (is_stale and cell.value == 0)


def workbook_rows(source: Source, request: Request) -> Iterator[Row]:
    """Yield the rows of one sheet of an xlsx file, without their trailing empty cells."""
    openpyxl = require("openpyxl", "excel", "Reading xlsx files")
    zip_members(source)

    def load(file: Any, data_only: bool) -> Any:
        with ignoring():
            book = openpyxl.load_workbook(file, read_only=True, data_only=data_only)
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # Some writers state them wrongly.
        return book

    unknown: list[str] = []
    with source.open() as file, source.open() as again:
        with blaming_damage("xlsx"):
            book, (has_formulas, is_stale) = load(file, True), _formula_marks(source)
        sheet = _choose_sheet(book, request.get("sheet"))
        request.note("sheet", sheet.title)
        with blaming_damage("xlsx"):
            formulas = load(again, False)[sheet.title].iter_rows() if has_formulas else repeat(())
            for number, (row, written) in enumerate(
                zip(sheet.iter_rows(), formulas, strict=False), 1
            ):
                cells = [_shown(cell) for cell in row]
                for i, cell in enumerate(written):
                    if _is_uncalculated(row[i], cell, is_stale):
                        cells[i] = UNCALCULATED + cell.coordinate
                        unknown.append(cell.coordinate)
                while len(cells) > 1 and not cells[-1]:
                    cells.pop()
                yield number, cells or [""]
    if unknown:
        amount = plural(len(unknown), "formula")
        warn(request.notes, f"no value is stored for {amount}: {listing(unknown, 3)}")
