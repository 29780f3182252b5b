"""A file that holds a table of covariates, and neither texts nor a matrix of counts."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from .._frames import as_pandas
from .._messages import Notes
from .._source import Source
from . import tables
from ._formats import recognise
from ._request import Request
from .tables import metadata_of

_TABLES = "Save it as CSV, TSV, xlsx or Parquet, with the columns' names in its first row."


def read_covariates(
    table: Any, notes: Notes | None = None, like: Any = None, **options: Any
) -> Any:
    """A typed DataFrame, from a table of any library or from a file.

    `options` are those of `read_corpus` that concern a table, and `like` is as in `typed_table`.
    """
    from ..columns import typed_table

    types = options.get("column_types")
    if not isinstance(table, str | os.PathLike):
        table = as_pandas(table)
        if not isinstance(table, Mapping) and not hasattr(table, "iloc"):
            raise TypeError(
                f"the table is a {type(table).__name__}. Pass a DataFrame, a dict of columns, or "
                "the path of a CSV file."
            )
        return typed_table(table, types, like=like, notes=notes)
    request = Request(options)
    try:
        columns = columns_of_file(table, request)
        mark = {"comma": ",", "semicolon": ";"}.get(dict(request.notes).get("delimiter", ""))
        how = {"from_text": request.is_untyped, "decimal": request.get("decimal"), "like": like}
        return typed_table(columns, types, delimiter=mark, notes=notes, **how)
    except ValueError as error:
        raise ValueError(f"{table}: {error}") from error.__cause__


def columns_of_file(name: str | os.PathLike[str], request: Request) -> Any:
    """The cells of each named column, or the DataFrame of a Parquet file."""
    path = Path(os.path.expanduser(name))
    if not path.is_file():
        raise FileNotFoundError(f"there is no file {path}. Name a CSV, TSV, xlsx or Parquet file.")
    source = Source(path, request.get("encoding"))
    if (other := request.get("encoding_if_needed")) and not source.is_utf8:
        source = Source(path, other)
    if source.head.startswith(b"PAR1"):
        return tables.parquet_frame(source)
    if is_workbook := tables.is_workbook(source):
        rows = tables.workbook_rows(source, request)
    else:
        request.options.setdefault("format", "wide")  # So that a lone column is a table too.
        if "delimited" not in (kind := recognise(source, request).title):
            raise ValueError(f"it holds {kind}, and not a table. {_TABLES}")
        rows = tables.delimited_rows(source, request, None)
    found = tables.find_table(rows, request, workbook=is_workbook)
    if not found.has_header:
        raise ValueError(f"its first row holds values, and not names. {_TABLES}")
    cells = [row for _, row in found.rows]
    if not cells:
        raise ValueError("it has no row below its header. Give a table with some.")
    columns: dict[int, Any] = {
        i: [row[i].strip() for row in cells] for i in range(len(found.names))
    }
    return metadata_of(found, columns, request)
