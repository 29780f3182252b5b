"""The vocabulary and the cell barcodes that lie beside a file of counts."""

import json
import os
import re
from pathlib import Path
from typing import Any

from scipy import sparse

from ..._labels import as_terms
from ..._messages import blaming_damage, listing, option, plural, warn
from ..._source import Source, plain_name
from .. import _names
from .._orientation import judge_orientation, unclear_orientation
from .._request import Content, Request
from ._mat_file import load_variables, stored_terms
from ._neighbours import (
    CELL_FILES,
    FEATURE_FILES,
    find_axes,
    find_barcodes,
    find_vocabulary,
    is_heading,
    label_rows,
    renamed_neighbour,
)

_GENES = {"Gene Expression", "GEX"}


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
        self.is_genes = self.is_guess = False
        self._kinds: list[str] = []
        given = request.get("vocabulary")
        if given is None and source is not None:
            given = find_vocabulary(source)
            if given is None and (given := renamed_neighbour(source, FEATURE_FILES)):
                self.is_genes = self.is_guess = True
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
        is_table = source.suffix == ".csv" and all("," in line for line in lines)
        name = r"(?i)(features|genes)\.(tsv|csv)$" if is_table else r"(?i)(features|genes)\.tsv$"
        self.is_genes |= re.search(name, source.name) is not None
        if self.is_genes:
            self.read_genes(label_rows(source), source.suffix == ".bed")
            return
        self.terms = _numbered_terms(lines) or [row[0] for row in rows]
        if source.suffix == ".csv":
            self.terms = [re.sub(r'^"(.*)"$', r"\1", term) for term in self.terms]

    def read_genes(self, rows: list[list[str]], is_bed: bool = False) -> None:
        """Take the symbol, which follows the id unless a header puts it elsewhere."""
        keys = [_names.key(cell) for cell in rows[0]] if rows else []
        is_headed = (
            len(keys) > 1
            and all(map(is_heading, keys[:2]))
            or (self.is_guess and any(map(is_heading, keys[:1])))
        )
        column = next(
            (i for i, key in enumerate(keys) if is_headed and key.endswith(("symbol", "name"))), 1
        )
        rows = rows[is_headed:]
        if is_bed:
            self.terms = ["{}:{}-{}".format(*row, "", "") for row in rows]
            return
        symbols = [row[column] if len(row) > column else row[0] for row in rows]
        is_attribute = all(map(str.isdecimal, symbols)) or 2 * len(set(symbols)) < len(symbols)
        self.terms = [row[0] for row in rows] if is_attribute else symbols
        self._kinds = [row[2] for row in rows if len(row) > 2]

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
    kept = [i for i, kind in enumerate(kinds) if kind in _GENES]
    if content.terms is not None and 0 < len(kept) < len(kinds) == len(content.terms):
        others = listing(sorted(set(kinds) - _GENES))
        request.note("dropped", f"{plural(len(kinds) - len(kept), 'feature')} of type {others}")
        content.counts = sparse.csr_array(content.counts)[:, kept]
        content.terms = [content.terms[i] for i in kept]
    return content


def _barcodes(
    source: Source, shape: tuple[int, int], request: Request
) -> tuple[list[str], str] | None:
    """Return the ids in the list of cells beside a matrix, and its name."""
    exact = find_barcodes(source)
    path = exact or renamed_neighbour(source, CELL_FILES)
    if path is None:
        return None
    ids = [row[0] for row in label_rows(Source(path, request.get("encoding"), request.notes))]
    ids = ids[1:] if len(ids) - 1 in shape and is_heading(ids[0]) else ids
    if len(ids) in shape or exact:
        return ids, path.name
    warn(request.notes, f"{path.name} was not used, since its {len(ids):,} lines fit neither side")
    return None


def _side(
    shape: tuple[int, int], vocabulary: Vocabulary, ids: list[str] | None, usual: str | None
) -> tuple[str, str]:
    """Return where the documents are, and the evidence."""
    height, width = shape
    if height == width and (usual or ids is not None or vocabulary.is_genes):
        return usual or "columns", "as is usual for such files"
    if vocabulary.terms is not None:
        exact = len(vocabulary.terms) == height != width
        turned = exact or (not vocabulary.fit(width) and vocabulary.fit(height))
        return "columns" if turned else "rows", "by the number of terms"
    if ids is not None:
        return "columns" if len(ids) == width else "rows", "by the number of barcodes"
    return (usual, "by the program that wrote it") if usual else ("rows", "by default")


def _label_by_axes(matrix: Any, paths: list[Path], request: Request) -> Content:
    """Lists of the rows and of the columns leave it to their labels which are the documents."""
    lists = []
    for path, size in zip(paths, matrix.shape, strict=True):
        rows = label_rows(Source(path, request.get("encoding"), request.notes))
        lists.append(rows[1:] if len(rows) == size + 1 and is_heading(rows[0][0]) else rows)
        if len(lists[-1]) != size:
            raise ValueError(
                f"{path.name} has {plural(len(rows), 'label')}, but the counts are "
                f"{matrix.shape[0]:,} x {matrix.shape[1]:,}. Use the files of one matrix, or set "
                f"{option('vocabulary', 'none')}."
            )
    row_labels, column_labels = ([row[0] for row in rows] for rows in lists)
    side, reason = request.get("documents_in"), "as given"
    if side is None:
        side, reason = judge_orientation("", row_labels, column_labels, request.fitted_terms)
    if side is None:
        raise unclear_orientation(row_labels, column_labels)
    documents, terms = (0, 1) if side == "rows" else (1, 0)
    request.note("layout", f"documents in {side} ({reason})")
    request.note("ids", paths[documents].name)
    vocabulary = Vocabulary(None, request)
    vocabulary.origin = paths[terms].name
    vocabulary.read_genes(lists[terms])
    return vocabulary.label(matrix.T if documents else matrix, [row[0] for row in lists[documents]])


def label_matrix(
    matrix: Any,
    source: Source | None,
    request: Request,
    vocabulary: Vocabulary | None = None,
    usual: str | None = None,
) -> Content:
    """Find the labels of a bare matrix, and from them which way round it is.

    `usual` is the side on which the program that wrote it puts the documents, if that is known.
    """
    vocabulary = vocabulary or Vocabulary(source, request)
    if vocabulary.is_guess and len(vocabulary.terms or ()) not in matrix.shape:
        warn(request.notes, f"{vocabulary.origin} was not used, since its length fits neither side")
        vocabulary.terms, vocabulary.is_genes = None, False
    is_bare = vocabulary.terms is None and "vocabulary" not in request.options
    if source is not None and is_bare and (axes := find_axes(source)):
        return _label_by_axes(matrix, axes, request)
    ids, origin = (source and _barcodes(source, matrix.shape, request)) or (None, "")
    if source is not None and source.name.startswith("cells_x_"):  # As kallisto writes it.
        usual = "rows"
    side, reason = request.get("documents_in"), "as given"
    if side is None:
        side, reason = _side(matrix.shape, vocabulary, ids, usual)
    request.note("layout", f"documents in {side} ({reason})")
    matrix = matrix.T if side == "columns" else matrix
    if ids is not None:
        if len(ids) != matrix.shape[0]:
            raise ValueError(
                f"{origin} has {plural(len(ids), 'barcode')}, but the counts have "
                f"{plural(matrix.shape[0], 'cell')}. Use the files of one run, complete."
            )
        request.note("ids", origin)
    return vocabulary.label(matrix, ids)
