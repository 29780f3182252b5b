"""Wide tables of counts: a row or a column for each document."""

import re
from array import array
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy import sparse

from ..._counts import check_counts
from ..._looks import is_code
from ..._messages import listing, option
from .. import _names
from .._numbers import is_number
from .._orientation import judge_orientation, unclear_orientation
from .._request import Content, Request
from ..matrices import label_matrix
from ._attributes import attributes
from ._features import (
    SUMMARY_LABEL,
    among_annotations,
    annotations,
    check_samples,
    feature_column,
    is_interval,
    sample_attributes,
)
from ._table import Table, count_parser, metadata_of

_ZEROS = frozenset(["0", "", "0.0", "0,0"])


@dataclass
class Plan:
    """The columns that label the rows, those that hold counts, and the others."""

    labels: list[int]
    counted: list[int]
    others: list[int]
    side: str | None  # Where the documents are; None if a given vocabulary is to say.

    def set_aside(self, columns: Iterable[int]) -> None:
        aside = set(columns) & set(self.counted)
        self.counted = [i for i in self.counted if i not in aside]
        self.others = sorted({*self.others, *aside})

    def row_labels(self, columns: Sequence[Sequence[str]]) -> list[str] | None:
        """Join the cells of the label columns, as in "C>A:ACA"."""
        return [":".join(parts) for parts in zip(*columns, strict=True)] if columns else None


def _first_column_labels_rows(table: Table, is_file: bool) -> bool:
    name, cells = table.names[0], table.sample[0]
    if table.is_unnamed(0) or any(is_code(cell) or not is_number(cell or "0") for cell in cells):
        return True
    if not table.is_distinct(0):
        return False
    is_serial = _names.words(name)[1:] in (["index"], ["number"], ["no"]) and name != name.lower()
    if _names.key(name) in (*_names.DOCUMENT, *_names.TERM) or _names.is_id_name(name) or is_serial:
        return True
    rising = all(map(str.isdecimal, cells)) and all(int(a) < int(b) for a, b in pairwise(cells))
    if is_file and len(cells) >= (6 if rising else 30):
        raise ValueError(
            f"the column {name!r} never repeats a value, so it may hold ids rather than counts. "
            f"Set {option('id_column', name)} or {option('id_column', 'none')}."
        )
    return False


def _label_column(table: Table, request: Request, is_file: bool, indexed: bool) -> int | None:
    if request.get("id_column") is not None:
        return None if request.get("id_column") == "none" else table.chosen(request, "id_column")
    if table.export is not None and (known := table.filled(table.export.ids)):
        return known[0]
    if (feature := feature_column(table)) is not None:
        return feature
    free = [i for i, name in enumerate(table.names) if name not in request.covariates]
    if indexed or (0 in free[:1] and _first_column_labels_rows(table, is_file)):
        return 0
    return next((i for i in free if not table.numeric[i] and table.is_distinct(i)), None)


def _side(table: Table, plan: Plan, request: Request, default: str | None, named: bool) -> str:
    """Decide and report where the documents are."""
    side, reason = request.get("documents_in"), "as given"
    if side is None and table.export is not None:
        side, reason = table.export.documents_in, f"as {table.export.name} writes them"
    if side is None and plan.labels:
        corner, rows = table.names[plan.labels[0]], table.sample[plan.labels[0]]
        columns = [table.names[i] for i in plan.counted]
        if named:
            side, reason = judge_orientation(corner, rows, columns, request.fitted_terms)
        elif _names.key(corner) in _names.TERM:
            side, reason = "columns", f"by the name {corner!r}"
        if side != "columns" and feature_column(table) in plan.labels:
            side, reason = "columns", f"as the rows are features, such as {rows[0][:40]!r}"
        if side is None and named and default is None:
            raise unclear_orientation(rows, columns)
    request.note(
        "layout", f"wide, documents in {side or 'rows'} ({reason if side else 'by default'})"
    )
    return side or "rows"


def _term_labels(table: Table, plan: Plan) -> list[int]:
    """Where the first label is only a class of terms, add the next ones until the terms differ."""
    first = plan.labels[0]
    if is_interval(table, first):
        return [first, first + 1, first + 2]
    cells, labels = table.sample[first], [first]
    is_class = len(set(cells)) <= 0.6 * len(cells) or any(
        all(re.fullmatch(r"\w>\w", cell) for cell in column)
        for column in table.sample[first : first + 1 + (len(set(cells)) < len(cells))]
    )
    while is_class and labels[-1] + 1 in plan.others:
        labels.append(labels[-1] + 1)
        if len(set(zip(*(table.sample[i] for i in labels), strict=True))) == len(cells):
            return labels
    return plan.labels


def plan_wide(
    table: Table, request: Request, default: str | None = None, indexed: bool = False
) -> Plan:
    """Give each column its role. `default` is the documents' side if the labels do not say."""
    label = _label_column(table, request, default is None, indexed)
    rest = [i for i in range(len(table.names)) if i != label]
    plan = Plan([] if label is None else [label], rest, [], None)
    covariates = request.covariates.difference(request.fitted_terms or ())
    signature = () if table.export is None else table.export.signature
    plan.set_aside(
        i
        for i in rest
        if not table.numeric[i] or table.names[i] in covariates or table.keys[i] in signature
    )
    named = table.has_header and (not table.is_frame or not is_numbered(table, plan))
    if not named and "vocabulary" in request.options:
        return plan
    plan.side = _side(table, plan, request, default, named)
    if plan.side == "rows":
        plan.set_aside(sample_attributes(table, plan.counted))
        if named and request.fitted_terms is None:
            plan.set_aside(attributes(table, plan.counted, request))
        request.note("ids", table.shown(label))
    elif label is not None:
        are_features = feature_column(table) is not None
        # Beside words, even a column called "length" is a document.
        if are_features or table.keys[label] not in _names.TERM:
            plan.set_aside([*[0] * table.is_unnamed(0), *annotations(table)])
        if are_features:
            if request.get("format") != "wide":
                check_samples(table, label, plan.counted)
            plan.set_aside(among_annotations(table, plan.counted))
        plan.labels = _term_labels(table, plan)
        plan.set_aside(plan.labels)
        plan.others = [i for i in plan.others if i not in plan.labels]
        request.note("labels", " + ".join(map(table.shown, plan.labels)))
    return plan


def is_numbered(table: Table, plan: Plan) -> bool:
    """Say whether a frame's columns of counts have only pandas' default names."""
    return all(table.names[column] == str(i) for i, column in enumerate(plan.counted))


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


def oriented(content: Content, table: Table, plan: Plan, request: Request) -> Content:
    """Turn a wide table, read with its rows as documents, the right way round."""
    if plan.side is None:
        labelled = label_matrix(content.counts, None, request)
        if any("documents in columns" in note for _, note in request.notes):
            return labelled
        return replace(labelled, ids=content.ids, metadata=content.metadata)
    metadata, content = content.metadata, _without_totals(content, request)
    if plan.side == "rows":
        if table.export is not None and len(set(content.ids or ())) < len(content.ids or ()):
            raise ValueError("it repeats its samples, as for several labels. Keep the rows of one.")
        size = content.counts.shape[0]
        content.metadata = {name: column[:size] for name, column in metadata.items()}
        return content
    if len(metadata):
        request.note("dropped", f"the columns {listing(list(metadata), 20)}")
    counts, terms = content.counts, content.ids
    if terms and (summaries := [term for term in terms if SUMMARY_LABEL.fullmatch(term)]):
        request.note("dropped", f"the rows {listing(summaries)}")
        kept = [row for row, term in enumerate(terms) if term not in summaries]
        counts, terms = sparse.csr_array(counts)[kept], [terms[row] for row in kept]
    return Content(counts=counts.T, terms=terms, ids=content.terms)


def read_wide(table: Table, request: Request) -> Content:
    """Read a row at a time and keep only what is not zero."""
    plan = plan_wide(table, request)
    words: dict[int, list[str]] = {i: [] for i in plan.labels + plan.others}
    counted = plan.counted
    table.min_cells = len(table.names) if table.unit == "line" else 0
    parse = count_parser(table, request, counted)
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
        ids=plan.row_labels([words[i] for i in plan.labels]),
        metadata=metadata_of(table, {i: words[i] for i in plan.others}, request),
    )
    return oriented(content, table, plan, request)
