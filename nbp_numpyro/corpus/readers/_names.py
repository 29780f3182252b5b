"""What the names of columns and the look of labels say about their roles."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

from .._messages import listing, option
from .._words import fold


def _names(text: str) -> tuple[str, ...]:
    return tuple(text.split())


TEXT = _names("""text fulltext texts body content contents abstract review comment comments message
    tweet description article transcript sentence paragraph response answer summary tokens""")
DOCUMENT = _names("""id docid documentid doc document docs documents docno docname filename file
    barcode cell cellid sample sampleid""")
TERM = _names("""term terms word words token feature features gene genes termid wordid geneid lemma
    vocabulary vocab""")
COUNT = _names("count counts n freq frequency tf value occurrences weight tfidf")
TOTAL = _names("total totals grandtotal all sum")
_DOCUMENT_LABEL = re.compile(
    r"(?i)(d|docs?|document|text|cell|sample|id)[ _.-]?\d+|.*\.(txt|md|pdf|html?)|.*[ACGT]{12}.*"
)
_TERM_LABEL = re.compile(r"(?i)(t|w|term|word|token|gene|feature|ens[a-z]*g)[ _.-]?\d+(\.\d+)?")


def key(name: Any) -> str:
    """Return a column's name without its case, spaces and punctuation; "" for an unnamed one."""
    plain = re.sub(r"[\W_]+", "", fold(str(name)))
    return "" if plain in ("unnamed0", "indexlevel0") else plain


def is_known(name: str) -> bool:
    """Say whether a cell is one of the usual names of a column."""
    return len(name) < 30 and key(name) in {*TEXT, *DOCUMENT, *TERM, *COUNT, "title", "label"}


def is_id_name(name: str) -> bool:
    """Say whether a name is like "id", "user_id" or "UserID", but not like "acid"."""
    return re.search(r"(?i:(^|[\W_])(id|pmid|uuid|doi|isbn))$|[a-z]I[dD]$", name) is not None


def shape(label: str) -> str:
    """Mask a label's digits, so that "d7" and "d12" look alike."""
    return re.sub(r"\d+", "0", label)


def find_named(names: Sequence[str], usual: Sequence[str]) -> int | None:
    """Return the position of the column with the first of the usual names."""
    keys = [key(name) for name in names]
    return next((keys.index(name) for name in usual if name in keys), None)


def find_column(names: Sequence[str], wanted: Any, keyword: str) -> int:
    """Return the position of the column that the user gave by name or by number from 1."""
    text = str(wanted)
    matches = [i for i, name in enumerate(names) if name == text] or [
        i for i, name in enumerate(names) if key(name) == key(text)
    ]
    if len(matches) == 1:
        return matches[0]
    if not matches and text.isdecimal() and 1 <= int(text) <= len(names):
        return int(text) - 1
    raise ValueError(
        f"{option(keyword, wanted)} matches {'several columns' if matches else 'no column'}. "
        f"Give a number from 1 or one of: {listing(names, 20)}."
    )


def distinct(labels: Sequence[str]) -> list[str]:
    """Return the labels with "-1", "-2", ... added to repeats."""
    taken, repeats, result = set(labels), Counter[str](), []
    for label in labels:
        name = label
        while repeats[label] and name in taken:
            name = f"{label}-{repeats[label]}"
            repeats[label] += 1
        repeats[label] = max(repeats[label], 1)
        taken.add(name)
        result.append(name)
    return result


def _document_evidence(labels: Sequence[str], fitted: set[str]) -> float:
    """Score labels from -2 (surely terms) to 2 (surely documents)."""
    labels = labels[:2000]
    shapes = Counter(map(shape, labels))

    def score(label: str) -> int:
        if _DOCUMENT_LABEL.fullmatch(label):
            return 2
        if _TERM_LABEL.fullmatch(label) or (label in fitted and not label.isdecimal()):
            return -2
        return label.isdecimal() or shapes[shape(label)] > 1 or len(label.split()) > 2

    return sum(map(score, labels)) / max(len(labels), 1)


def guess_orientation(
    corner: str, rows: Sequence[str], columns: Sequence[str], fitted: Sequence[str] | None
) -> str | None:
    """Say whether the documents of a wide table are its "rows" or "columns", or None if unclear."""
    if key(corner) in TERM:
        return "columns"
    if key(corner) in DOCUMENT and key(corner) != "id":
        return "rows"
    known = set(fitted or ())
    lead = _document_evidence(rows, known) - _document_evidence(columns, known)
    # Numbered columns are as likely to be unnamed terms as to be documents.
    if lead >= 0.5 or lead <= (-1.5 if all(map(str.isdecimal, columns)) else -0.5):
        return "rows" if lead > 0 else "columns"
    counted = all(label.isdecimal() for label in rows)
    return "rows" if counted or is_id_name(corner) else None
