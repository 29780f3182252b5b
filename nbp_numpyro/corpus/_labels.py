"""Checking the terms, document ids and metadata that label a count matrix."""

from __future__ import annotations

import unicodedata
from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np

from ._frames import as_pandas
from ._messages import listing, plural

if TYPE_CHECKING:
    import pandas as pd


def is_missing(value: Any) -> bool:
    """Say whether a value is None, NaN or one of pandas' missing values."""
    if isinstance(value, float | np.floating):
        return bool(np.isnan(value))
    return value is None or type(value).__name__ in ("NAType", "NaTType")


def compose(text: str) -> str:
    """Give composed and decomposed accents one spelling."""
    return unicodedata.normalize("NFC", text)


def as_strings(labels: Iterable[Any], name: str) -> tuple[str, ...]:
    """Return ordered labels as plain strings."""
    labels = as_pandas(labels)
    if isinstance(labels, str | bytes | set | frozenset) or not isinstance(labels, Iterable):
        raise ValueError(f"{name} must be an ordered list, not a {type(labels).__name__}.")
    return tuple(label.decode() if isinstance(label, bytes) else str(label) for label in labels)


def as_terms(vocabulary: Any) -> tuple[str, ...]:
    """Return the terms of a list, a fitted vectorizer, or a mapping to or from term indices."""
    if hasattr(vocabulary, "get_feature_names_out"):
        vocabulary = vocabulary.get_feature_names_out()
    if isinstance(vocabulary, Mapping):
        by_index = dict(vocabulary.items())
        if not all(isinstance(key, Integral) for key in by_index):
            by_index = {index: term for term, index in by_index.items()}
        if set(by_index) != set(range(len(vocabulary))):
            raise ValueError(
                "a vocabulary given as a mapping must number its terms 0, 1, 2, ... without "
                "gaps or repeats. Give the terms as a list in column order."
            )
        vocabulary = [by_index[index] for index in range(len(by_index))]
    vocabulary = as_pandas(vocabulary)
    if isinstance(vocabulary, Collection):
        check_present(vocabulary)
    return tuple(map(compose, as_strings(vocabulary, "vocabulary")))


def check_present(terms: Iterable[Any]) -> None:
    """Refuse a missing term, which is usually a word that was mistaken for a missing value."""
    for position, term in enumerate(terms, 1):
        if not isinstance(term, str) and is_missing(term):
            raise ValueError(
                f"term {position:,} is a missing value. pandas reads the words NA, null and nan "
                "so: pass it keep_default_na=False, or give read_corpus the file itself."
            )


def check_length(size: int, expected: int, name: str, unit: str) -> None:
    """Refuse labels that are not one for each document or term."""
    if size != expected:
        raise ValueError(
            f"{name} has length {size:,}, but the corpus has {plural(expected, unit)}. "
            f"Give one entry for each {unit}; counts are documents x terms."
        )


def check_distinct(terms: tuple[str, ...]) -> None:
    """Refuse a vocabulary in which a term could not be looked up."""
    if len(set(terms)) < len(terms):
        repeated = [term for term, times in Counter(terms).items() if times > 1]
        raise ValueError(
            f"the vocabulary has duplicate terms: {listing(repeated)}. "
            "Add their columns together, or give them distinct names."
        )


def as_metadata(metadata: Any, size: int) -> pd.DataFrame | None:
    """Return a copy with one row a document and text column names, or None without columns."""
    if metadata is None or (isinstance(metadata, dict) and not metadata):
        return None
    import pandas as pd

    frame = pd.DataFrame(as_pandas(metadata)).copy()
    if frame.shape[1] == 0:
        return None
    check_length(len(frame), size, "metadata", "document")
    frame.columns = [str(name) for name in frame.columns]
    if not frame.columns.is_unique:
        repeated = list(frame.columns[frame.columns.duplicated()])
        raise ValueError(f"metadata repeats the column {listing(repeated)}. Rename one of them.")
    return frame.reset_index(drop=True)
