"""Telling from its labels whether a wide table's documents are its rows or its columns."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from ..._messages import listing
from .. import _names
from ._features import FEATURE_LABEL, SAMPLE_LABEL

_DOCUMENT_LABEL = re.compile(
    r"(?i)(d|docs?|document|text|cell|sample|id)[ _.-]?\d+|.*\.(txt|md|pdf|html?)|.*[ACGT]{12}.*"
)
_TERM_LABEL = re.compile(r"(?i)(t|w|term|word|token|gene|feature|ens[a-z]*g)[ _.-]?\d+(\.\d+)?")
_UNITS = (
    *_names.NOUNS,
    *("sample", "subject", "patient", "participant", "respondent", "person", "user", "customer"),
    *("author", "donor", "mouse", "tumour", "tumor", "case", "control", "site", "station", "plot"),
    *("file", "book", "interview", "essay", "row", "observation", "day", "week", "year", "title"),
)


def _sure(label: str, fitted: set[str]) -> int:
    """Return 2 for a label that names a document, -2 for one that names a term, and else 0."""
    if FEATURE_LABEL.fullmatch(label):
        return -2
    if _DOCUMENT_LABEL.fullmatch(label) or SAMPLE_LABEL.fullmatch(label):
        return 2
    return -2 if _TERM_LABEL.fullmatch(label) or (label in fitted and not label.isdecimal()) else 0


def _evidence(labels: Sequence[str], fitted: set[str]) -> tuple[float, float]:
    """Return the mean of `_sure`, and the same with 1 for each numbered label or title."""
    labels = labels[:2000] or [""]
    shapes = Counter(map(_names.shape, labels))
    sure = [_sure(label, fitted) for label in labels]
    likely = [
        score or label.isdecimal() or shapes[_names.shape(label)] > 1 or len(label.split()) > 2
        for label, score in zip(labels, sure, strict=True)
    ]
    return sum(sure) / len(labels), sum(likely) / len(labels)


def _could_be_features(corner: str, rows: Sequence[str], columns: Sequence[str]) -> bool:
    """Rows such as "clone_1", "clone_2", ... may be either, and features outnumber samples."""
    stems = _names.words(rows[0])[:1] + _names.words(corner)[:1]
    are_units = any(
        unit.startswith(stem) or stem.startswith(unit) for stem in stems for unit in _UNITS
    )
    is_coded = len(rows[0].split()) == 1 and len("".join(_names.words(rows[0])[:1])) > 1
    return (
        len(rows) > len(columns)
        and is_coded
        and len(set(rows)) == len(rows)
        and not (are_units or _names.key(corner) == "id")
    )


def judge_orientation(
    corner: str, rows: Sequence[str], columns: Sequence[str], fitted: Sequence[str] | None
) -> tuple[str | None, str]:
    """Return "rows", "columns" or None if it is unclear, and the evidence."""
    key, by_corner = _names.key(corner), f"by the name {corner!r}"
    if key in _names.TERM:
        return "columns", by_corner
    if key in _names.DOCUMENT and key != "id":
        return "rows", by_corner
    known = set(fitted or ())
    sure, lead = np.subtract(_evidence(rows, known), _evidence(columns, known))
    if key in _names.FEATURE and sure < 1:
        return "columns", by_corner
    by_labels = f"by labels such as {listing([*rows[:1], *columns[:1]])}"
    # Numbered columns are as likely to be unnamed terms as to be documents.
    if lead <= (-1.5 if all(map(str.isdecimal, columns)) else -0.5):
        return "columns", by_labels
    if sure < 0.5 and _could_be_features(corner, rows, columns):
        return None, ""
    if lead >= 0.5 or all(label.isdecimal() for label in rows):
        return "rows", by_labels
    return ("rows", by_corner) if _names.is_id_name(corner) else (None, "")
