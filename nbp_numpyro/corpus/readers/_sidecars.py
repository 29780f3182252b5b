"""The vocabulary and the cell barcodes that lie beside a file of counts."""

import json
import os
import re
from pathlib import Path
from typing import Any

from scipy import sparse

from .._labels import as_terms
from .._messages import blaming_damage, listing, option, plural
from .._source import Source, plain_name
from . import _names
from ._mat_file import load_variables, stored_terms
from ._request import Content, Request

_KINDS = "vocab|vocabulary|terms|words|wordids|dictionary|features|genes"
_ENDING = r"(\.(txt|tsv|csv|json|dat))?"


def _beside(path: Path, patterns: list[str]) -> Path | None:
    """Return the neighbour that matches the first pattern that any does."""
    files = [other for other in path.parent.iterdir() if other != path]
    for pattern in patterns:
        matches = (f for f in files if re.fullmatch(pattern, plain_name(f.name), re.IGNORECASE))
        found = {plain_name(f.name): f for f in sorted(matches, reverse=True) if f.is_file()}
        if len(found) > 1:
            raise ValueError(
                f"several files beside it could name its terms or documents: "
                f"{listing(sorted(found))}. Choose one with {option('vocabulary')}."
            )
        if found:
            return found.popitem()[1]
    return None


def _prefix(source: Source) -> str:
    """Return what precedes "matrix.mtx" in the name of a 10x file, as a pattern."""
    return re.escape(re.sub(r"(?i)(matrix)?\.mtx$", "", source.name))


def _find_vocabulary(source: Source) -> Path | None:
    name, stem = re.escape(source.name), re.escape(Path(source.name).stem)
    renamed = re.sub("(?i)^bagofwords", "words", re.sub("(?i)^docword", "vocab", source.name))
    patterns = [re.escape(renamed)] if renamed != source.name else []
    patterns += [
        rf"{name}\.({_KINDS}){_ENDING}",
        rf"({stem}[._-]({_KINDS})|({_KINDS})[._-]{stem}){_ENDING}",
        rf"{_prefix(source)}(features|genes)\.tsv",
        rf"(vocab|vocabulary){_ENDING}",
        rf"({_KINDS}){_ENDING}",
    ]
    return _beside(source.path, patterns)


def _numbered_terms(lines: list[str]) -> list[str] | None:
    """Read "index term" or "term index" lines, such as a gensim dictionary saved as text."""
    rows = [re.split(r"\t" if "\t" in line else "[,; ]", line) for line in lines if line]
    rows = (
        rows[1:] if rows and (len(rows[0]) == 1 or not any(map(str.isdecimal, rows[0]))) else rows
    )
    for index, term in ((0, 1), (1, 0)):
        if rows and all(len(row) > 1 and row[index].isdecimal() for row in rows):
            terms = {int(row[index]): row[term] for row in rows}
            if min(terms) <= 1 and len(terms) == len(rows) == max(terms) - min(terms) + 1:
                return [terms[key] for key in sorted(terms)]
    return None


class Vocabulary:
    """The terms for a matrix whose file does not hold them, if any can be found.

    `terms` is None if there are none. `origin` names where they came from.
    """

    def __init__(self, source: Source | None, request: Request) -> None:
        self.request = request
        self.terms: list[str] | None = None
        self.origin = "the given list"
        self.is_genes = False
        self._kinds: list[str] = []
        given = request.get("vocabulary")
        if given is None and source is not None:
            given = _find_vocabulary(source)
        self._is_file = isinstance(given, str | os.PathLike)
        if isinstance(given, str) and given == "none":
            return
        if isinstance(given, str | os.PathLike):
            self.origin = Path(given).name
            try:
                self._read(Source(Path(given).expanduser(), request.get("encoding"), request.notes))
            except ValueError as error:
                raise ValueError(f"in its vocabulary {given}: {error}") from error
        elif given is not None:
            self.terms = list(as_terms(given))

    def _read(self, source: Source) -> None:
        if source.head.startswith(b"MATLAB"):
            self.terms = stored_terms(load_variables(source))
            return
        if source.suffix == ".json":
            with blaming_damage("JSON"):
                self.terms = list(as_terms(json.loads(source.text())))
            return
        lines = [line.strip() for line in source.lines()]
        while lines and not lines[-1]:
            lines.pop()
        rows = [line.split("\t") for line in lines]
        self.is_genes = re.search(r"(?i)(features|genes)\.tsv$", source.name) is not None
        if self.is_genes:
            self.terms = [row[1] if len(row) > 1 else row[0] for row in rows]
            self._kinds = [row[2] for row in rows if len(row) > 2]
            return
        self.terms = _numbered_terms(lines) or [row[0] for row in rows]
        if source.suffix == ".csv":
            self.terms = [re.sub(r'^"(.*)"$', r"\1", term) for term in self.terms]

    def fit(self, size: int, *, exact: bool = True) -> bool:
        """Say whether there are `size` terms, leaving out blank lines or a header to get there.

        Unless `size` is `exact`, one line too many is no sign that the first is a header.
        """
        terms = self.terms or []
        filled = [term for term in terms if term]
        is_table = plain_name(self.origin).lower().endswith((".csv", ".tsv"))
        headers = _names.TERM if exact or is_table else ("term", "terms", "vocab", "vocabulary")
        headed = bool(filled) and _names.key(filled[0]) in headers and self._is_file
        for candidate in (terms, filled, filled[headed:]):
            if len(candidate) == size and self.terms is not None:
                if left_out := len(terms) - size:
                    lines = plural(left_out, "line")
                    self.request.note("dropped", f"{lines} of {self.origin} (header or blank)")
                self.terms = candidate
                return True
        return False

    def label(self, counts: Any, ids: list[str] | None = None) -> Content:
        """Attach the terms to counts, shape (document, term), of the same width."""
        if self.terms is None:
            self.request.note("vocabulary", "none, so terms are numbered from 0")
            return Content(counts=counts, ids=ids)
        if not self.fit(counts.shape[1]):
            raise ValueError(
                f"the vocabulary ({self.origin}) has {plural(len(self.terms), 'term')}, but the "
                f"counts are {counts.shape[0]:,} documents x {counts.shape[1]:,} terms. Give the "
                f"right one with {option('vocabulary')}, or {option('vocabulary', 'none')}."
            )
        self.request.note("vocabulary", self.origin)
        content = Content(counts=counts, terms=self.terms, ids=ids)
        return genes_only(content, self._kinds, self.request)


def genes_only(content: Content, kinds: list[str], request: Request) -> Content:
    """Leave out a 10x run's antibody and guide features, whose counts are on another scale."""
    kept = [i for i, kind in enumerate(kinds) if kind == "Gene Expression"]
    if content.terms is not None and 0 < len(kept) < len(kinds) == len(content.terms):
        others = listing(sorted(set(kinds) - {"Gene Expression"}))
        request.note("dropped", f"{plural(len(kinds) - len(kept), 'feature')} of type {others}")
        content.counts = sparse.csr_array(content.counts)[:, kept]
        content.terms = [content.terms[i] for i in kept]
    return content


def label_matrix(
    matrix: Any, source: Source | None, request: Request, vocabulary: Vocabulary | None = None
) -> Content:
    """Find the labels of a bare matrix, and from them which way round it is."""
    vocabulary = vocabulary or Vocabulary(source, request)
    barcodes = source and _beside(source.path, [rf"{_prefix(source)}barcodes\.(tsv|txt)"])
    ids = None
    if barcodes:
        lines = Source(barcodes, request.get("encoding"), request.notes).lines()
        ids = [line.split("\t")[0].strip() for line in lines if line.strip()]
    side = request.get("documents_in")
    if side is None:
        height, width = matrix.shape
        if (ids is not None or vocabulary.is_genes) and height == width:
            side = "columns"
        elif vocabulary.terms is None:
            side = "columns" if ids is not None and len(ids) == width else "rows"
        else:
            exact = len(vocabulary.terms) == height != width
            turned = exact or (not vocabulary.fit(width) and vocabulary.fit(height))
            side = "columns" if turned else "rows"
    request.note("layout", f"documents in {side}")
    matrix = matrix.T if side == "columns" else matrix
    if barcodes and ids is not None:
        if len(ids) != matrix.shape[0]:
            raise ValueError(
                f"{barcodes.name} has {plural(len(ids), 'barcode')}, but the counts have "
                f"{plural(matrix.shape[0], 'cell')}. Use the files of one run, complete."
            )
        request.note("ids", barcodes.name)
    return vocabulary.label(matrix, ids)
