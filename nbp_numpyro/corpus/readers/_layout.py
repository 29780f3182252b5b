"""Deciding whether a table holds texts, long counts or wide counts, and in which columns."""

from collections.abc import Sequence
from itertools import pairwise
from statistics import median

from .._messages import listing, option
from .._words import UNSPACED
from . import _names
from ._header import Table
from ._numbers import is_blank, is_code, is_number
from ._request import Request

_PROSE_WORDS = 2.5
_IMPLIED = {
    "text_column": "text",
    "term_column": "long",
    "count_column": "long",
    "documents_in": "wide",
}


def _is_numeric(cells: Sequence[str]) -> bool:
    """Go by the majority, so that a stray word is reported rather than changing the layout."""
    present = [cell for cell in cells if cell.isdecimal() or not is_blank(cell)]
    return 2 * sum(map(is_number, present)) >= len(present)


def _typical_words(cells: Sequence[str]) -> float:
    starts = [cell[:5000] for cell in cells if cell and not is_number(cell)]
    return median([len(text.split()) + len(UNSPACED.findall(text)) / 3 for text in starts] or [0])


def _is_distinct(cells: Sequence[str]) -> bool:
    return len(set(cells)) == len(cells)


def _is_unnamed(name: str) -> bool:
    return name in ("", "Unnamed: 0")


def _chosen(table: Table, request: Request, keyword: str) -> int | None:
    wanted = request.get(keyword)
    return None if wanted is None else _names.find_column(table.names, wanted, keyword)


def _is_long_by_name(table: Table, numeric: list[bool]) -> bool:
    """A wide table may have the terms "word" and "count" too, but they hold numbers."""
    roles = (_names.DOCUMENT, _names.TERM, _names.COUNT)
    document, term, count = (_names.find_named(table.names, usual) for usual in roles)
    width = len(numeric) - _is_unnamed(table.names[0])
    if term is None or count is None or width < 3:
        return False
    if numeric[term]:
        if width != 3 or document is None:
            return False
        return _names.key(table.names[term]) == "term" or not _is_distinct(table.sample[document])
    return term > 0 or document is not None or numeric.count(False) > 1


def token_columns(table: Table) -> tuple[int, int] | None:
    """Return the document and term columns if the table has one token a row, and no counts."""
    document = _names.find_named(table.names, _names.DOCUMENT)
    term = _names.find_named(table.names, ("term", "word", "token"))
    others = [name for name in table.names if not _is_unnamed(name)]
    if document is None or term is None or len(others) > 2:
        return None
    return None if _is_distinct(table.sample[document]) else (document, term)


def _is_text_by_look(table: Table, worded: list[int], counted: list[int]) -> bool:
    if not counted or len(counted) >= 20:
        return not counted
    words = {i: _typical_words(table.sample[i]) for i in worded}
    prose = [i for i in worded if words[i] >= _PROSE_WORDS]
    cells = [cell for i in counted for cell in table.sample[i]]
    has_zeros = cells.count("0") >= 0.2 * len(cells)
    if not prose:
        return not has_zeros and any(i > 0 and words[i] >= 2 for i in worded)
    if prose != [0] or len(counted) < 3 or not has_zeros:
        return True
    if _is_unnamed(table.names[0]) or _names.key(table.names[0]) in _names.TERM:
        return False
    raise ValueError(
        f"the column {table.names[0]!r} may hold texts, or the titles of rows of counts. Set "
        f"{option('text_column', table.names[0])} or {option('format', 'wide')}."
    )


def choose_layout(table: Table, request: Request) -> str:
    """Return "text", "long" or "wide"."""
    if request.get("format") in ("long", "wide"):
        return request.get("format")
    for keyword, layout in _IMPLIED.items():
        if keyword in request.options:
            return layout
    numeric = [_is_numeric(cells) for cells in table.sample]
    worded = [i for i, flag in enumerate(numeric) if not flag]
    counted = [i for i, flag in enumerate(numeric) if flag and any(table.sample[i])]
    keys = [_names.key(table.names[i]) for i in worded]
    if any(key in _names.TEXT or key.endswith("text") for key in keys):
        return "text"
    if _is_long_by_name(table, numeric):
        return "long"
    if token_columns(table) is not None:
        return "long"
    counted = counted[1:] if counted[:1] == [0] and _names.is_id_name(table.names[0]) else counted
    if _is_text_by_look(table, worded, counted):
        return "text"
    has_ids = _names.find_named(table.names, _names.DOCUMENT) is not None
    if len(numeric) == 3 and numeric[2] and not _is_distinct(table.sample[0]):
        if not numeric[1]:
            return "long"
        if not numeric[0] or not table.has_header or has_ids:
            raise ValueError(
                "its three columns may be (document, term, count) rows or a table of counts. "
                f"Set {option('format', 'long')} or {option('format', 'wide')}."
            )
    return "wide" if len(counted) >= len(worded) else "text"


def text_columns(table: Table, request: Request) -> list[int]:
    """Return the columns whose cells, joined, are the text."""
    wanted = request.get("text_column")
    if wanted is not None:
        several = wanted if isinstance(wanted, list | tuple) else [wanted]
        return [_names.find_column(table.names, name, "text_column") for name in several]
    keys = [_names.key(name) for name in table.names]
    if len(keys) == 1 or keys.count("text") == 1:
        return [keys.index("text") if "text" in keys else 0]
    words = [_typical_words(cells) for cells in table.sample]
    # A column is in the running unless another has several times as many words.
    longest = [i for i, length in enumerate(words) if length > max(words) / 3]
    prose = [i for i in longest if words[i] >= _PROSE_WORDS]
    named = [i for i in longest if keys[i] in _names.TEXT]
    others = [i for i in longest if keys[i] not in ("", *_names.DOCUMENT)]
    phrases = [i for i in longest if words[i] >= 2]
    for candidates in (named, prose, phrases, others if len(keys) == 2 else []):
        if len(candidates) == 1:
            return candidates
    doubt = "several columns could" if len(prose) > 1 else "no column seems to"
    shown = [table.names[i] for i in prose] or table.names
    raise ValueError(
        f"{doubt} hold the text: {listing(shown, 20)}. Choose one with {option('text_column')}."
    )


def id_column(table: Table, request: Request, taken: Sequence[int]) -> int | None:
    """Return the column of document ids in a table of texts, if it has one."""
    if request.get("id_column") == "none":
        return None
    if (chosen := _chosen(table, request, "id_column")) is not None:
        return chosen
    free = [i for i in range(len(table.names)) if i not in taken and any(table.sample[i])]
    labels = [table.names[i] for i in free]
    named = _names.find_named(labels, _names.DOCUMENT)
    if named is not None and (
        _names.is_id_name(labels[named]) or _is_distinct(table.sample[free[named]])
    ):
        return free[named]
    for i in free:
        leads = i == 0 and (not table.has_header or _names.key(labels[0]) in ("", "name", "key"))
        if (leads or _names.is_id_name(table.names[i])) and _is_distinct(table.sample[i]):
            return i
    return None


def long_columns(table: Table, request: Request) -> tuple[int, int, int | None]:
    """Return the columns of the document, the term and the count, if there is one."""
    if (pair := token_columns(table)) is not None:
        return *pair, None
    roles = {"id_column": _names.DOCUMENT, "term_column": _names.TERM, "count_column": _names.COUNT}
    found = [_chosen(table, request, keyword) for keyword in roles]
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


def _first_column_labels_rows(table: Table, is_file: bool) -> bool:
    name, cells = table.names[0], table.sample[0]
    if _is_unnamed(name) or any(is_code(cell) or not is_number(cell or "0") for cell in cells):
        return True
    if not _is_distinct(cells):
        return False
    if _names.key(name) in (*_names.DOCUMENT, *_names.TERM) or _names.is_id_name(name):
        return True
    rising = all(map(str.isdecimal, cells)) and all(int(a) < int(b) for a, b in pairwise(cells))
    if is_file and len(cells) >= (6 if rising else 30):
        raise ValueError(
            f"the column {name!r} never repeats a value, so it may hold ids rather than counts. "
            f"Set {option('id_column', name)} or {option('id_column', 'none')}."
        )
    return False


def wide_columns(
    table: Table, request: Request, *, is_file: bool, indexed: bool = False
) -> tuple[int | None, list[int]]:
    """Return the column that labels the rows, if any, and the other columns of words."""
    worded = [i for i, cells in enumerate(table.sample) if not _is_numeric(cells)]
    covariates = request.covariates.difference(request.fitted_terms or ())
    worded = sorted({*worded, *(i for i, name in enumerate(table.names) if name in covariates)})
    if request.get("id_column") == "none":
        return None, worded
    label = _chosen(table, request, "id_column")
    if label is None and (
        indexed or table.names[0] not in covariates and _first_column_labels_rows(table, is_file)
    ):
        label = 0
    elif label is None:
        label = next(
            (
                i
                for i in worded
                if _is_distinct(table.sample[i]) and table.names[i] not in covariates
            ),
            None,
        )
    return label, [i for i in worded if i != label]
