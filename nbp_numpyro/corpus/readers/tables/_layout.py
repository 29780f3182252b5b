"""Deciding whether a table holds texts, long counts or wide counts."""

from ..._messages import option
from .. import _names
from .._request import Content, Request
from ._features import annotations, feature_column, is_annotation_text, may_describe_counts
from ._long import is_long_by_name, read_long, token_columns
from ._table import PROSE_WORDS, Table
from ._texts import read_texts
from ._wide import read_wide

_IMPLIED = {
    "text_column": "text",
    "term_column": "long",
    "count_column": "long",
    "documents_in": "wide",
}


def _is_text_by_look(table: Table, worded: list[int], counted: list[int]) -> bool:
    if not counted or len(counted) >= 20:
        return not counted
    words = {i: table.words(i) for i in worded}
    prose = [i for i in worded if words[i] >= PROSE_WORDS]
    cells = [cell for i in counted for cell in table.sample[i]]
    has_zeros = cells.count("0") >= 0.2 * len(cells)
    if not prose:
        return not has_zeros and any(i > 0 and words[i] >= 2 for i in worded)
    if prose != [0] or len(counted) < 3 or not has_zeros:
        return True
    if table.is_unnamed(0) or _names.key(table.names[0]) in _names.TERM:
        return False
    raise ValueError(
        f"the column {table.names[0]!r} may hold texts, or the titles of rows of counts. Set "
        f"{option('text_column', table.names[0])} or {option('format', 'wide')}."
    )


def _texts_or_counts(name: str) -> ValueError:
    return ValueError(
        f"its rows look like features with counts, but {name!r} may hold texts. "
        f"Set {option('documents_in', 'columns')} or {option('text_column', name)}."
    )


def _counts_features(table: Table) -> bool:
    """Say whether the rows are genes, taxa or the like, with counts beside their annotations."""
    label = feature_column(table)
    if label is None or is_long_by_name(table):
        return False
    rest = [i for i, cells in enumerate(table.sample) if i != label and any(cells)]
    rest = [i for i in rest if i or not table.is_unnamed(0)]
    counted = {i for i in rest if table.numeric[i]} - set(annotations(table))
    prose = [i for i in rest if table.words(i) >= PROSE_WORDS and not is_annotation_text(table, i)]
    if len(counted) < 2:  # One sample is told from a long table by its distinct features.
        return (
            bool(counted)
            and table.is_distinct(label)
            and not prose
            and "description" not in table.keys
        )
    if prose and not any(_names.is_text_name(table.names[i]) for i in prose):
        raise _texts_or_counts(table.names[prose[0]])
    return not prose


def choose_layout(table: Table, request: Request) -> str:
    """Return "text", "long" or "wide"."""
    if request.get("format") in ("long", "wide"):
        return request.get("format")
    for keyword, layout in _IMPLIED.items():
        if keyword in request.options:
            return layout
    if table.export is not None:
        return "wide" if table.export.documents_in else "text"
    if _counts_features(table):
        return "wide"
    if (described := may_describe_counts(table)) is not None:
        raise _texts_or_counts(table.names[described])
    numeric = table.numeric
    worded = [i for i, flag in enumerate(numeric) if not flag]
    counted = [i for i, flag in enumerate(numeric) if flag and any(table.sample[i])]
    if any(table.keys[i] in _names.TEXT or table.keys[i].endswith("text") for i in worded):
        return "text"
    if is_long_by_name(table):
        return "long"
    if token_columns(table) is not None:
        return "long"
    if any(
        table.words(i) >= PROSE_WORDS for i in (*table.open_ended, *table.filled(_names.ABSTRACT))
    ):
        return "text"
    counted = counted[1:] if counted[:1] == [0] and _names.is_id_name(table.names[0]) else counted
    if _is_text_by_look(table, worded, counted):
        return "text"
    has_ids = _names.find_named(table.names, _names.DOCUMENT) is not None
    if len(numeric) == 3 and numeric[2] and not table.is_distinct(0):
        if not numeric[1]:
            return "long"
        if not numeric[0] or not table.has_header or has_ids:
            raise ValueError(
                "its three columns may be (document, term, count) rows or a table of counts. "
                f"Set {option('format', 'long')} or {option('format', 'wide')}."
            )
    return "wide" if len(counted) >= len(worded) else "text"


def read_table(table: Table, request: Request) -> Content:
    """Read a table of cells in whichever layout it has."""
    if not table.sample or not table.sample[0]:
        raise ValueError(
            f"it has a header and no documents. If it has no header, set {option('header_row', 0)}."
        )
    kind = choose_layout(table, request)
    if kind == "long":
        return read_long(table, request)
    return read_texts(table, request) if kind == "text" else read_wide(table, request)
