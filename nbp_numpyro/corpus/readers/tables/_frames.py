"""Tables whose cells already have types: DataFrames and Parquet files."""

from collections.abc import Iterator
from itertools import takewhile
from typing import Any

import numpy as np

from ..._counts import canonical_counts
from ..._labels import check_present, is_missing
from ..._limits import MAX_TOKENS, check_expansion
from ..._messages import blaming_damage, plural, require
from ..._source import Source, unify_line_ends
from .. import _names
from .._request import Content, Request
from ._exports import export_of
from ._header import is_open_ended, is_survey_header
from ._layout import choose_layout
from ._long import read_long
from ._table import Table
from ._texts import text_roles
from ._wide import is_numbered, oriented, plan_wide


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple | np.ndarray)


def cell_text(value: Any) -> str:
    """Return a typed cell as text: a missing one is empty, and 7.0 is "7"."""
    if isinstance(value, str):
        return value
    if isinstance(value, bytes):
        return value.decode()
    if _is_list(value):
        return " ".join(map(str, value))
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return "" if is_missing(value) else str(int(value) if isinstance(value, bool) else value)


def _column_text(column: Any) -> Iterator[str]:
    return map(cell_text, column)


def _read_texts(frame: Any, table: Table, request: Request, index: Any) -> Content:
    chosen, label = text_roles(table, request, None if index is None else 0)
    rest = [i for i in range(frame.shape[1]) if i not in (*chosen, label) and table.names[i]]
    content = Content(
        ids=None if label is None else [c.strip() for c in _column_text(frame.iloc[:, label])],
        metadata=frame.iloc[:, rest].set_axis(
            _names.distinct([table.names[i] for i in rest]), axis=1
        ),
    )
    first = frame.iloc[:, chosen[0]]
    if len(chosen) == 1 and any(map(_is_list, first)):
        content.tokens = first
    else:
        parts = zip(*(request.texts(_column_text(frame.iloc[:, i])) for i in chosen), strict=True)
        content.texts = [unify_line_ends("\n".join(part)).strip() for part in parts]
    return content


def _read_wide(
    frame: Any, table: Table, request: Request, default: str | None, index: Any
) -> Content:
    plan = plan_wide(table, request, default, indexed=index is not None)
    are_terms = plan.side == "columns" and plan.labels
    check_present(frame.iloc[:, plan.labels[0]] if are_terms else frame.columns[plan.counted])
    terms = [table.names[i] for i in plan.counted]
    ids = plan.row_labels([list(_column_text(frame.iloc[:, i])) for i in plan.labels])
    rows = ids or [str(row) for row in range(len(frame))]
    content = Content(
        counts=canonical_counts(frame.iloc[:, plan.counted], terms, rows),
        terms=None if is_numbered(table, plan) else terms,
        ids=ids,
        metadata={table.names[i] or "index": frame.iloc[:, i].array for i in plan.others},
    )
    return oriented(content, table, plan, request)


def _with_index(frame: Any) -> tuple[Any, Any]:
    """Return the frame with a meaningful index as its first columns, and that index or None."""
    import pandas as pd

    index = frame.index
    if index.names == [None] and index.equals(pd.RangeIndex(len(frame))):
        return frame, None
    labels = index.set_names(list(range(index.nlevels))).to_frame(index=False)
    labels.columns = [name or "" for name in index.names]
    return pd.concat([labels, frame.reset_index(drop=True)], axis=1), index


def _survey_header(frame: Any) -> list[list[str]]:
    """Return the lower rows of a survey's header, which pandas takes for the first answers."""
    names = list(map(str, frame.columns))
    rows = ([cell_text(cell) for cell in row] for row in frame.iloc[:2].to_numpy(object))
    return list(takewhile(lambda cells: is_survey_header(names, cells), rows))


def read_frame(frame: Any, request: Request, default: str | None = "rows") -> Content:
    """Read a DataFrame; `default` is the side with the documents if its labels do not say."""
    if 0 in frame.shape:
        raise ValueError("the table is empty. Give at least one document.")
    # Counts under an index need no judging, which would be slow for very many columns.
    is_matrix = frame.shape[1] > 100 and all(kind.kind in "biuf" for kind in frame.dtypes)
    frame, index = _with_index(frame)
    if lower := [] if is_matrix else _survey_header(frame)[: len(frame) - 1]:
        request.note("dropped", f"{plural(len(lower), 'row')} of a survey's header")
        frame = frame.iloc[len(lower) :]
    head = frame.iloc[: 1000 if frame.shape[1] <= 100 else 40]
    sample = [
        ["0"] if is_matrix and i > 0 else [cell.strip() for cell in _column_text(head.iloc[:, i])]
        for i in range(head.shape[1])
    ]
    names = [str(name).strip() for name in frame.columns]
    table = Table(names, sample, iter(()), unit="row", is_frame=True, export=export_of(names))
    table.open_ended = tuple(i for r in lower for i, cell in enumerate(r) if is_open_ended(cell))
    kind = choose_layout(table, request)
    if kind == "text":
        return _read_texts(frame, table, request, index)
    if kind == "wide":
        return _read_wide(frame, table, request, default, index)
    columns = [_column_text(frame.iloc[:, i]) for i in range(frame.shape[1])]
    table.rows = enumerate(map(list, zip(*columns, strict=True)), 1)
    request.options.setdefault("decimal", ".")
    return read_long(table, request)


def parquet_frame(source: Source) -> Any:
    """Read a Parquet file, once its footer shows that it is of a sane size."""
    parquet = require("pyarrow.parquet", "parquet", "Reading Parquet files")
    with source.open() as file:
        with blaming_damage("Parquet"):
            reader = parquet.ParquetFile(file)
            footer = reader.metadata
            size = sum(footer.row_group(i).total_byte_size for i in range(footer.num_row_groups))
        check_expansion(source.size, size)
        if footer.num_rows * footer.num_columns > MAX_TOKENS:
            raise ValueError(
                f"it claims {footer.num_rows:,} rows of {footer.num_columns:,} columns, past the "
                f"limit of {MAX_TOKENS:,} cells. Store large counts in a sparse format."
            )
        with blaming_damage("Parquet"):
            frame = reader.read(use_threads=False).to_pandas(use_threads=False)
    return frame


def read_parquet(source: Source, request: Request) -> Content:
    frame = parquet_frame(source)
    return read_frame(frame, request, default=None)
