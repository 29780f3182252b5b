"""Texts, long counts and wide counts from a table's rows."""

from array import array
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import chain, count
from typing import Any

import numpy as np
from scipy import sparse

from .._counts import check_counts, merge_columns
from .._labels import compose
from .._limits import check_shape
from .._messages import listing, option, plural
from . import _layout, _names
from ._header import Table
from ._numbers import CountParser, find_decimal_mark, typed_column
from ._request import Content, Request
from ._sidecars import label_matrix

_ZEROS = frozenset(["0", "", "0.0", "0,0"])


def note_text_columns(table: Table, request: Request, texts: list[int], label: int | None) -> None:
    """Say which columns were taken for the text and the ids."""
    request.note("column", " + ".join(repr(table.names[i]) for i in texts))
    if label is not None:
        request.note("ids", repr(table.names[label]) if table.names[label] else "first column")


def _metadata(table: Table, columns: dict[int, Sequence[str]], request: Request) -> dict[str, Any]:
    kept = [i for i, cells in columns.items() if table.names[i] or any(cells)]
    labels = _names.distinct([table.names[i] or f"column {i + 1}" for i in kept])
    # Where semicolons separate cells, commas mark decimals.
    usual = "," if ("delimiter", "semicolon") in request.notes else None
    decimal = request.get("decimal")
    return {
        label: typed_column(
            columns[i],
            decimal or (usual if any("," in cell for cell in columns[i]) else None),
            text=_names.is_id_name(label),
        )
        for i, label in zip(kept, labels, strict=True)
    }


def _read_texts(table: Table, request: Request) -> Content:
    chosen = _layout.text_columns(table, request)
    label = _layout.id_column(table, request, chosen)
    note_text_columns(table, request, chosen, label)
    table.min_cells = max(chosen) + 1 if table.unit == "line" else 0
    rows = [cells for _, cells in table.rows]
    has_text = any(rows[-1][i].strip() for i in chosen)
    if len(rows) > 1 and not has_text and _names.key(rows[-1][0]) in _names.TOTAL:
        request.note("dropped", f"the totals {rows.pop()[0]!r}")
    columns = list(zip(*rows, strict=True))
    parts = zip(*(columns[i] for i in chosen), strict=True)
    rest = {i: cells for i, cells in enumerate(columns) if i not in (*chosen, label)}
    return Content(
        texts=["\n".join(part).strip() for part in parts],
        ids=None if label is None else [cell.strip() for cell in columns[label]],
        metadata=_metadata(table, dict(rest), request),
    )


def _parser(table: Table, request: Request, columns: Iterable[int]) -> CountParser:
    cells = chain.from_iterable(table.sample[i] for i in columns)
    return CountParser(request.get("decimal") or find_decimal_mark(cells))


def _merged(spellings: Iterable[str]) -> tuple[list[str], np.ndarray]:
    """Return the distinct labels among spellings, and the position of each spelling's label."""
    index: dict[str, int] = defaultdict(count().__next__)
    positions = [index[compose(spelling.strip())] for spelling in spellings]
    return list(index), np.array(positions, np.int32)


def _long_roles(table: Table, request: Request) -> tuple[int, int, int]:
    """Find and note the three columns; a table of single tokens gains a column of ones."""
    document, term, value = _layout.long_columns(table, request)
    counted = "one token a row" if value is None else f"count {table.names[value]!r}"
    named = f"document {table.names[document]!r}, term {table.names[term]!r}"
    request.note("layout", f"long: {named}, {counted}")
    used = [i for i in (document, term, value) if i is not None]
    if unused := [name for i, name in enumerate(table.names) if i not in used and name]:
        request.note("dropped", f"the columns {listing(unused)}")
    table.min_cells = max(used) + 1 if table.unit == "line" else 0
    if value is None:
        table.rows = ((number, [*cells, "1"]) for number, cells in table.rows)
    return document, term, -1 if value is None else value


def read_long(table: Table, request: Request) -> Content:
    """Read (document, term, count) rows. Documents keep their order; terms are sorted."""
    document, term, value = _long_roles(table, request)
    parse = _parser(table, request, [value])
    documents: dict[str, int] = defaultdict(count().__next__)
    spellings: dict[str, int] = defaultdict(count().__next__)
    rows, columns, values, lines = array("i"), array("i"), array("d"), array("i")
    for number, cells in table.rows:
        try:
            amount = parse[cells[value]]
            if not (amount and cells[term].strip() and cells[document].strip()):
                _check_gaps(cells[document], cells[term], cells[value], amount)
        except ValueError as error:
            raise ValueError(f"{table.unit} {number:,}: {error}") from None
        rows.append(documents[cells[document]])
        columns.append(spellings[cells[term]])
        values.append(amount)
        lines.append(number)
    check_counts(np.asarray(values), lambda entry: f"{table.unit} {lines[entry]:,}")
    (ids, row_of), (terms, column_of) = _merged(documents), _merged(spellings)
    check_shape(len(ids), len(terms))
    places = row_of[np.asarray(rows)], column_of[np.asarray(columns)]
    counts = sparse.csr_array((np.asarray(values, np.int32), places), shape=(len(ids), len(terms)))
    if repeats := len(values) - counts.nnz:
        request.note("summed", f"{plural(repeats, 'row')} with an earlier row's document and term")
    ordered = sorted(filter(None, terms))
    position = {name: i for i, name in enumerate(ordered)}
    targets = np.array([position.get(name, -1) for name in terms])
    return Content(counts=merge_columns(counts, targets, len(ordered)), terms=ordered, ids=ids)


def _check_gaps(document: str, term: str, cell: Any, amount: float) -> None:
    """Allow a row without term and count, which lists an empty document, but no other gap."""
    if not document.strip() or (amount and not term.strip()):
        raise ValueError("the document or the term is missing. Fill it in, or remove the row.")
    if term.strip() and not str(cell).strip():
        raise ValueError("the count is missing. Fill it in, and check that the file is complete.")


def _without_totals(content: Content, request: Request) -> Content:
    """Drop a last row or column that is called a total and is the sum of the others."""
    for _ in range(2):
        labels, counts = content.ids or (), sparse.csr_array(content.counts)
        named = len(labels) > 2 and _names.key(labels[-1]) in _names.TOTAL
        if named and np.array_equal(2 * counts[[-1]].sum(axis=0), counts.sum(axis=0)):
            request.note("dropped", f"the totals {labels[-1]!r}")
            counts, labels = counts[:-1], labels[:-1]
        content = Content(counts=counts.T, terms=labels or None, ids=content.terms)
    return content


def orient(content: Content, corner: str, request: Request, default: str | None) -> Content:
    """Turn a wide table, read with its rows as documents, the right way round."""
    if content.terms is None and "vocabulary" in request.options:
        labelled = label_matrix(content.counts, None, request)
        is_turned = ("layout", "documents in columns") in request.notes
        return (
            labelled if is_turned else replace(labelled, ids=content.ids, metadata=content.metadata)
        )
    side = request.get("documents_in")
    if side is None and content.ids is not None and content.terms is not None:
        side = _names.guess_orientation(corner, content.ids, content.terms, request.fitted_terms)
        if side is None and default is None:
            raise ValueError(
                f"the documents may be its rows ({listing(content.ids, 3)}) or its columns "
                f"({listing(content.terms, 3)}). Set {option('documents_in', 'rows')} or "
                f"{option('documents_in', 'columns')}."
            )
    side = side or ("columns" if _names.key(corner) in _names.TERM else "rows")
    request.note("layout", f"wide, documents in {side}")
    metadata, content = content.metadata, _without_totals(content, request)
    if side == "rows":
        size = content.counts.shape[0]
        content.metadata = {name: column[:size] for name, column in metadata.items()}
        return content
    if len(metadata):
        request.note("dropped", f"the columns {listing(list(metadata))}")
    return Content(counts=content.counts.T, terms=content.ids, ids=content.terms)


def _read_wide(table: Table, request: Request) -> Content:
    """Read a row at a time and keep only what is not zero."""
    label, worded = _layout.wide_columns(table, request, is_file=True)
    words: dict[int, list[str]] = {i: [] for i in [*worded, label] if i is not None}
    counted = [i for i in range(len(table.names)) if i not in words]
    table.min_cells = len(table.names) if table.unit == "line" else 0
    parse = _parser(table, request, counted)
    columns, values, ends, lines = array("i"), array("d"), [0], []
    for number, cells in table.rows:
        for i, column in words.items():
            column.append(cells[i].strip())
        present = [i for i in counted if cells[i] not in _ZEROS]
        try:
            values.extend(parse[cells[i]] for i in present)
        except ValueError as error:
            name = table.names[present[len(values) - ends[-1]]]
            raise ValueError(f"{table.unit} {number:,}, column {name!r}: {error}") from None
        columns.extend(present)
        ends.append(len(values))
        lines.append(number)

    def place(entry: int) -> str:
        line = lines[np.searchsorted(ends, entry, side="right") - 1]
        return f"{table.unit} {line:,}, column {table.names[columns[entry]]!r}"

    check_counts(np.asarray(values), place)
    if any("" in table.sample[i] for i in counted):
        request.note("blanks", "read as 0")
    buffers = np.asarray(values, np.int32), np.asarray(columns), np.array(ends, np.int32)
    content = Content(
        counts=sparse.csr_array(buffers, shape=(len(lines), len(table.names)))[:, counted],
        terms=[table.names[i] for i in counted] if table.has_header else None,
        ids=None if label is None else words[label],
        metadata=_metadata(table, {i: words[i] for i in worded}, request),
    )
    return orient(content, "" if label is None else table.names[label], request, None)


def read_table(table: Table, request: Request) -> Content:
    """Read a table of cells in whichever layout it has."""
    if not table.sample or not table.sample[0]:
        raise ValueError(
            f"it has a header and no documents. If it has no header, set {option('header_row', 0)}."
        )
    kind = _layout.choose_layout(table, request)
    if kind == "long":
        return read_long(table, request)
    return _read_texts(table, request) if kind == "text" else _read_wide(table, request)
