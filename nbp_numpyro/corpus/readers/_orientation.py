"""Telling from its labels whether a matrix's documents are its rows or its columns."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from .._messages import listing, option
from . import _names

FEATURE_LABEL = re.compile(
    r"(?i:(z?otu|asv|esv|denovo|taxon|taxa|sp|species|peak|contig|scaffold|probe|isoform|kmer)"
    r"[ _.-]?\d+(;.*)?"
    r"|(chr\w+|\d{1,2}|[xy])[:_-]\d{3,}[:_-]\d{3,}|chr\w+[:_-]\d+([:_-]\d+)?)"  # A region.
    r"|[ACGT]*\[[ACGT]>[ACGT]\][ACGT]*|[ACGT]{1,3}>[ACGT]{1,3}([ :_@][ACGT]{3})?|\d:(Del|Ins):.*"
    r"|[ACGTN]{60,}|([dk]|D_0)__.*|(Bacteria|Archaea|Eukaryota|Fungi);.*"  # A sequence, a lineage.
    r"|(ENS[A-Z]*[GTP]|[NX][MRP]_|FBgn|WBGene|AT\dG|GO:|K|PF|COG)\d{5,}([._|].*)?|COG\d{4}"
    r"|[a-z]{3}-(miR|mir|let)-.*|rs\d{4,}|cg\d{8}|\d+(_[a-z])?_at|UniRef\d+_.*|TRINITY_.*"
    r"|M?STRG\.[\d.]+|EC:[\d.-]+|[ACGT]{3,5}"
)
SAMPLE_LABEL = re.compile(r"(?i).*\.(bam|sam|fastq|fq)(\.gz)?|([SED]RR|GSM)\d{4,}.*|(TCGA|GTEX)-.*")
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


def unclear_orientation(rows: Sequence[str], columns: Sequence[str]) -> ValueError:
    return ValueError(
        f"the documents may be its rows ({listing(rows, 3)}) or its columns "
        f"({listing(columns, 3)}). Set {option('documents_in', 'rows')} or "
        f"{option('documents_in', 'columns')}."
    )
