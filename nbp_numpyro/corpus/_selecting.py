"""Which documents `Corpus.subset` keeps."""

from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np

from ._frames import as_pandas
from ._labels import is_missing
from ._matching import match_labels
from ._messages import listing, plural

_FORMS = "Give True or False for each document, row numbers, a slice, or ids as strings."


def _masked(mask: Any, values: list[Any], ids: Sequence[str]) -> np.ndarray:
    """A Series says by its index whose each value is: by row number, or else by id."""
    keep = np.array([not is_missing(value) and bool(value) for value in values], bool)
    if hasattr(mask, "iloc"):
        index = mask.index
        are_rows = index.dtype.kind in "iu" and sorted(index) == list(range(len(ids)))
        if are_rows and index.name is None:
            return np.sort(index.to_numpy()[keep])
        match = match_labels(ids, index, "id")
        if match.share == 1 and index.is_unique:
            return np.flatnonzero(keep[match.places])
        if list(match.labels) != list(match.known) and len(keep) == len(ids):
            raise ValueError(
                "the index of the mask holds neither the row numbers nor each id once"
                + (f": it lacks {match.named()}" if match.missing else "")
                + ". Make it from corpus.metadata, or pass mask.to_numpy() if it is in the "
                "corpus's order."
            )
    if len(keep) != len(ids):
        raise ValueError(
            f"the mask has {plural(len(keep), 'value')}, but the corpus has "
            f"{plural(len(ids), 'document')}. Make it from corpus.metadata."
        )
    return np.flatnonzero(keep)


def _numbered(values: list[Any], size: int) -> np.ndarray:
    if outside := [value for value in values if not -size <= value < size]:
        raise ValueError(
            f"the corpus has the rows 0 to {size - 1:,}, and not {listing(outside, 5)}. "
            "If these are ids, give them as strings."
        )
    if len(values) == size > 2 and set(values) <= {0, 1}:
        raise ValueError(
            "rows holds a 0 or 1 for each document, which as row numbers would repeat the first "
            "two. For a mask, pass rows == 1."
        )
    return np.array(values, np.int64) % size


def _identified(names: list[str], ids: Sequence[str]) -> np.ndarray:
    match = match_labels(names, ids, "id")
    if match.missing:
        raise ValueError(f"no document has the id {match.named()}. See corpus.document_ids.")
    rows: dict[str, list[int]] = {}
    for row, name in enumerate(match.known):
        rows.setdefault(name, []).append(row)
    return np.array([row for place in match.places for row in rows[match.known[place]]])


def selected_rows(rows: Any, ids: Sequence[str]) -> np.ndarray:
    """Return the row numbers that a mask, row numbers, a slice or ids stand for."""
    rows = as_pandas(rows)
    if isinstance(rows, slice):
        return np.arange(len(ids))[rows]
    if isinstance(rows, str | Integral) and not isinstance(rows, bool):
        rows = [rows]
    if not isinstance(rows, Iterable) or isinstance(rows, Mapping) or hasattr(rows, "columns"):
        raise ValueError(f"rows is a {type(rows).__name__}. {_FORMS}")
    values = rows.tolist() if hasattr(rows, "tolist") else list(rows)
    present = [value for value in values if not is_missing(value)]
    if not present:
        return np.arange(0)
    if all(isinstance(value, bool | np.bool_) for value in present):
        return _masked(rows, values, ids)
    if all(isinstance(value, str) for value in values):
        picked = _identified(values, ids)
    elif all(isinstance(value, Integral) for value in values):
        picked = _numbered(values, len(ids))
    else:
        raise ValueError(f"rows holds {listing(values, 3)}. {_FORMS}")
    return np.sort(picked) if isinstance(rows, set | frozenset) else picked
