"""A table of known topics, such as mutational signatures, in a file or in memory."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from .._frames import as_pandas
from .._matching import label_text
from .._messages import shorten, without_options
from ._covariates import columns_of_file
from ._numbers import find_decimal_mark, is_blank, is_number, parse_number
from ._request import Request


def read_weights(given: Any) -> Any:
    """An array of floats, or a DataFrame of them if there are labels. The terms may run either way.

    An axis without labels keeps its numbers from 0.
    """
    import pandas as pd

    if isinstance(given, str | os.PathLike):
        with without_options(given):
            columns = columns_of_file(given, Request({}))
            return _of_cells(columns) if isinstance(columns, dict) else read_weights(columns)
    given = given.to_pandas() if hasattr(given, "dims") else as_pandas(given)
    if isinstance(given, Mapping):
        given = _of_mapping(given)
    elif isinstance(given, list | tuple) and any(isinstance(g, pd.Series | Mapping) for g in given):
        rows = [pd.Series(row) for row in given]
        given = _of_mapping({i if r.name is None else r.name: r for i, r in enumerate(rows)})
    elif isinstance(given, pd.Series):
        given = given.to_frame().T
    if not isinstance(given, pd.DataFrame):
        return _floats(given.toarray() if sparse.issparse(given) else given)
    worded = [i for i in range(given.shape[1]) if _has_words(given.iloc[:, i])]
    index = _axis(given.index)
    if worded and (given.index.dtype.kind in "iu" or not given.index.is_unique):
        index = _row_labels([list(map(label_text, given.iloc[:, i])) for i in worded])
    rest = given.iloc[:, [i for i in range(given.shape[1]) if i not in worded]]
    return pd.DataFrame(_floats(rest), index, _axis(rest.columns))


def _has_words(column: Any) -> bool:
    cells = column.tolist() if column.dtype.kind not in "biuf" else []
    return 2 * sum(isinstance(c, str) and not is_number(c.strip()) for c in cells) > len(cells)


def _axis(labels: Any) -> list[Any]:
    numbers = list(range(len(labels)))
    return numbers if list(labels) == numbers else list(map(label_text, labels))


def _floats(values: Any) -> np.ndarray:
    try:
        return np.atleast_2d(np.asarray(values, float))
    except (TypeError, ValueError):
        raise ValueError(
            "fixed_topics must hold only known numbers. Put the topics' names in a DataFrame's "
            "index, and the terms in its columns."
        ) from None


def _of_mapping(given: Mapping[Any, Any]) -> Any:
    """Weights by term, or a topic's weights for each name. A term that is left out has none."""
    import pandas as pd

    rows = given if not all(map(np.isscalar, given.values())) else {0: given}
    series = {name: pd.Series(row) for name, row in rows.items()}
    if any(map(_has_words, series.values())):
        return pd.DataFrame(series)
    terms = list(dict.fromkeys(term for row in series.values() for term in row.index))
    return pd.DataFrame({name: row.reindex(terms, fill_value=0) for name, row in series.items()}).T


def _row_labels(columns: Sequence[Sequence[str]]) -> list[str]:
    """The first column, joined to as many of the next as tell the rows apart, as in "C>A:ACA"."""
    for count in range(1, len(columns) + 1):
        labels = [":".join(parts) for parts in zip(*columns[:count], strict=True)]
        if len(set(labels)) == len(labels):
            return labels
    return list(columns[0])


def _of_cells(columns: dict[str, list[str]]) -> Any:
    import pandas as pd

    def bare(cell: str) -> str:
        return cell.removesuffix("%").strip()

    def is_worded(cells: list[str]) -> bool:
        return 2 * sum(not is_number(bare(cell) or "0") for cell in cells) >= len(cells)

    first = next(iter(columns))
    is_serial = all(map(str.isdecimal, columns[first])) and (
        len(set(columns[first])) == len(columns[first])
    )
    worded = [name for name, cells in columns.items() if is_worded(cells)]
    labels = [columns.pop(name) for name in worded]
    if first in columns and is_serial and (first == "column 1" or not worded):
        labels.append(columns.pop(first))
    if not columns:
        raise ValueError("it has no column of numbers. Give one row or one column a topic.")
    mark = find_decimal_mark(bare(cell) for cells in columns.values() for cell in cells) or "."
    index = _row_labels(labels) if labels else list(range(len(columns[first])))

    def number(cell: str, row: Any, name: str) -> float:
        if is_blank(cell) or not is_number(bare(cell)):
            raise ValueError(
                f"in the column {name!r}, {row!r} has {shorten(cell)} and not a weight. Write a "
                "number, or 0 where a topic lacks a term."
            )
        return parse_number(bare(cell), mark) / (100 if cell.endswith("%") else 1)

    numbers = {
        name: [number(cell, row, name) for cell, row in zip(cells, index, strict=True)]
        for name, cells in columns.items()
    }
    return pd.DataFrame(numbers, index)
