"""Long tables of counts: one row for each document and term, or for each token."""

from array import array
from collections import defaultdict
from collections.abc import Iterable
from itertools import count
from typing import Any

import numpy as np
from scipy import sparse

from ..._counts import check_counts, merge_columns
from ..._labels import compose
from ..._limits import check_shape
from ..._messages import listing, option, plural
from .. import _names
from .._request import Content, Request
from ._table import Table, count_parser


def is_long_by_name(table: Table) -> bool:
    """A wide table may have the terms "word" and "count" too, but they hold numbers."""
    numeric = table.numeric
    roles = (_names.DOCUMENT, _names.TERM, _names.COUNT)
    document, term, count = (_names.find_named(table.names, usual) for usual in roles)
    if term is None and document is not None:
        term = _names.find_named(table.names, _names.FEATURE)
    width = len(numeric) - table.is_unnamed(0)
    if term is None or count is None or width < 3:
        return False
    if numeric[term]:
        if width != 3 or document is None:
            return False
        return _names.key(table.names[term]) == "term" or not table.is_distinct(document)
    return term > 0 or document is not None or numeric.count(False) > 1


def token_columns(table: Table) -> tuple[int, int] | None:
    """Return the document and term columns if the table has one token a row, and no counts."""
    document = _names.find_named(table.names, _names.DOCUMENT)
    term = _names.find_named(table.names, ("term", "word", "token"))
    others = [i for i in range(len(table.names)) if not table.is_unnamed(i)]
    if document is None or term is None or len(others) > 2:
        return None
    return None if table.is_distinct(document) else (document, term)


def _long_columns(table: Table, request: Request) -> tuple[int, int, int | None]:
    """Return the columns of the document, the term and the count, if there is one."""
    if (pair := token_columns(table)) is not None:
        return *pair, None
    roles = {
        "id_column": _names.DOCUMENT,
        "term_column": _names.TERM + _names.FEATURE,
        "count_column": _names.COUNT,
    }
    found = [table.chosen(request, keyword) for keyword in roles]
    for role, usual in enumerate(roles.values()):
        named = _names.find_named(table.names, usual)
        if found[role] is None and named not in found:
            found[role] = named
    free = [i for i, name in enumerate(table.names) if i not in found and _names.key(name)]
    if None in found and len(free) != found.count(None):
        missing = " and ".join(option(k) for k, i in zip(roles, found, strict=True) if i is None)
        raise ValueError(
            "a long table needs a document, a term and a count column, but its columns are "
            f"{listing(table.names, 20)}. Set {missing}."
        )
    document, term, count = (free.pop(0) if i is None else i for i in found)
    return document, term, count


def _merged(spellings: Iterable[str]) -> tuple[list[str], np.ndarray]:
    """Return the distinct labels among spellings, and the position of each spelling's label."""
    index: dict[str, int] = defaultdict(count().__next__)
    positions = [index[compose(spelling.strip())] for spelling in spellings]
    return list(index), np.array(positions, np.int32)


def _long_roles(table: Table, request: Request) -> tuple[int, int, int]:
    """Find and note the three columns; a table of single tokens gains a column of ones."""
    document, term, value = _long_columns(table, request)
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
    parse = count_parser(table, request, [value])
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
