"""Checking counts, and the one form in which a corpus holds them."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from ._limits import MAX_TOKENS, check_shape, check_tokens


def check_counts(values: np.ndarray, place: Callable[[int], str]) -> None:
    """Refuse `values`, shape (entry,), unless all are counts; `place(i)` locates entry i."""

    def refuse(bad: np.ndarray, problem: str, remedy: str) -> None:
        if bad.any():
            first = int(bad.argmax())
            raise ValueError(f"{problem}, but {place(first)} has {values[first]!s}. {remedy}")

    raw = "Give the raw counts (CountVectorizer, not TfidfVectorizer)."
    if values.dtype.kind == "f":
        refuse(
            ~np.isfinite(values),
            "counts must be finite, not NaN or infinite",
            "Write 0 where a term is absent.",
        )
    refuse(
        values < 0,
        "counts cannot be negative",
        "Give the raw counts, before any centring or scaling.",
    )
    if values.dtype.kind == "f":
        refuse(
            values != np.floor(values),
            "counts must be whole numbers (integers), not fractional",
            f"TF-IDF weights and normalised values cannot be modelled. {raw}",
        )
    refuse(
        values > np.float64(MAX_TOKENS),
        f"a corpus has a limit of {MAX_TOKENS:,} tokens",
        "Check that the values are counts.",
    )
    check_tokens(float(values.sum(dtype=np.float64)))


def _frame_values(frame: Any) -> Any:
    """Return a DataFrame's values, shape (row, column); sparse columns stay sparse."""
    import pandas as pd

    kinds = list(frame.dtypes)
    # pandas marks the zeros of a sparse float matrix as NaN, so both fills mean "absent".
    if kinds and all(
        isinstance(kind, pd.SparseDtype) and (pd.isna(kind.fill_value) or kind.fill_value == 0)
        for kind in kinds
    ):
        columns = [column.array for _, column in frame.items()]
        data = np.concatenate([column.sp_values for column in columns])
        rows = np.concatenate([column.sp_index.indices for column in columns])
        starts = np.cumsum([0] + [column.npoints for column in columns])
        return sparse.csc_array((data, rows, starts), shape=frame.shape)
    values = frame.to_numpy()
    return np.where(pd.isna(values), np.nan, values) if values.dtype.kind == "O" else values


def _as_matrix(matrix: Any) -> Any:
    """Return a 2-D numeric array, sparse if the input is, without copying where possible."""
    if hasattr(matrix, "columns") and hasattr(matrix, "iloc"):
        matrix = _frame_values(matrix)
    if isinstance(matrix, np.ma.MaskedArray) and np.ma.is_masked(matrix):
        raise ValueError("counts cannot be masked. Write 0 where a term is absent.")
    if not sparse.issparse(matrix):
        try:
            matrix = np.asarray(matrix)
            if matrix.dtype.kind == "O" or matrix.dtype == np.float16:
                matrix = matrix.astype(np.float64)
        except (TypeError, ValueError) as error:
            raise ValueError(
                f"counts must be a documents x terms matrix of numbers ({error}). "
                "For text use Corpus.from_texts or Corpus.from_tokens."
            ) from error
    if matrix.dtype.kind not in "biuf":
        raise ValueError(
            f"counts must be real numbers, not of type {matrix.dtype}. "
            "For text use Corpus.from_texts or Corpus.from_tokens."
        )
    if matrix.ndim != 2:
        raise ValueError(
            f"counts must be a 2-D matrix of documents x terms, not of shape {matrix.shape}. "
            "A single document is a matrix with one row."
        )
    check_shape(*matrix.shape)
    return matrix


def canonical_counts(
    matrix: Any, terms: Sequence[str] | None = None, ids: Sequence[str] | None = None
) -> sparse.csr_array:
    """Check a documents x terms matrix and return a read-only, canonical int32 CSR copy.

    `terms` and `ids` serve only to name the place of a bad value.
    """
    matrix = _as_matrix(matrix)
    is_csr = sparse.issparse(matrix) and matrix.format == "csr"
    # Repeated entries are checked before they are summed, which could hide or overflow them.
    entries = matrix if is_csr else sparse.coo_array(matrix)

    def place(entry: int) -> str:
        located = entries.tocoo()
        row, column = int(located.row[entry]), int(located.col[entry])
        if terms is None or ids is None:
            return f"row {row}, column {column} (counting from 0)"
        return f"document {ids[row]!r}, term {terms[column]!r}"

    check_counts(entries.data, place)
    data = entries.data.astype(np.int32)
    if is_csr:
        structure = entries.indices.astype(np.int32), entries.indptr.astype(np.int32)
        counts = sparse.csr_array((data, *structure), shape=matrix.shape)
        counts.check_format(full_check=True)
    else:
        coordinates = tuple(axis.astype(np.int32, copy=False) for axis in entries.coords)
        counts = sparse.csr_array((data, coordinates), shape=matrix.shape)
    counts.sum_duplicates()
    counts.eliminate_zeros()
    return freeze(counts)


def freeze(counts: sparse.csr_array) -> sparse.csr_array:
    """Make canonical counts read-only, in place."""
    counts.has_canonical_format = True
    for buffer in (counts.data, counts.indices, counts.indptr):
        buffer.flags.writeable = False
    return counts


def merge_columns(counts: sparse.csr_array, targets: np.ndarray, width: int) -> sparse.csr_array:
    """Add column i of `counts` into column `targets[i]` of `width`; a target of -1 drops it."""
    columns = targets.astype(np.int32)[counts.indices]
    data = np.where(columns < 0, 0, counts.data)
    merged = sparse.csr_array(
        (data, np.maximum(columns, 0, out=columns), counts.indptr.copy()),
        shape=(counts.shape[0], width),
    )
    merged.eliminate_zeros()
    merged.sum_duplicates()
    return merged


def term_totals(counts: sparse.csr_array) -> np.ndarray:
    """Return the tokens of each term, shape (term,)."""
    return np.asarray(counts.sum(axis=0), dtype=np.int64)
