"""Tables of texts: which columns hold the text and the ids."""

import re
from collections.abc import Sequence
from itertools import chain

from ..._messages import listing, option, plural
from .. import _names
from .._request import Content, Request
from ._exports import Export
from ._table import PROSE_WORDS, Table, metadata_of

_SIDE_TEXTS = ("description", "summary")  # Beside "tweet_text" or "reviewText".
_NOUNS = ("post", "feedback", "complaint", "speech", "story", "letter")
_CITING = {"author", "authors", "doi", "pmid", "issn", "journal", "references", "citation", "作者"}
# The long columns of a bibliography that do not say what a work is about in sentences.
_APPARATUS = re.compile(
    r"reference|cit(ed|ation|ing)|bibliogr|author|editor|inventor|affiliat|address|institut|organi"
    r"|correspond|fund|grant|acknowledg|keyword|terms|tags|mesh|subject|copyright|licen|publisher"
    r"|publication|journal|source|conference|attachment|orcid|chemical|作者|单位|基金|关键词"
)


def _is_main_text(name: str) -> bool:
    key = _names.key(name)
    return key not in _SIDE_TEXTS and (_names.is_text_name(name) or key in _NOUNS)


def _candidates(table: Table, words: list[float]) -> list[int]:
    """Return the columns that the kind of table leaves in the running for the text."""
    columns, abstract = list(range(len(words))), table.filled(_names.ABSTRACT)[:1]
    if table.export is not None and (known := table.filled(table.export.text)):
        return known[:1]
    if answers := [i for i in table.open_ended if words[i] >= PROSE_WORDS]:
        return answers
    named = {word for name in table.names if len(name) < 40 for word in _names.words(name)}
    if len(named & _CITING) + ("title" in named) + 2 * len(abstract) >= 3:
        columns = [i for i in columns if not _APPARATUS.search(table.keys[i])]
        if abstract:  # Only a full text competes with it.
            full = [i for i in columns if re.search("text|body|content|^paper$", table.keys[i])]
            columns = list(dict.fromkeys(abstract + full))
    elif any(words[i] >= PROSE_WORDS and _is_main_text(table.names[i]) for i in columns):
        columns = [
            i
            for i in columns
            if _is_main_text(table.names[i]) or not _APPARATUS.search(table.keys[i])
        ]
    # A column is in the running unless another has several times as many words.
    most = max((words[i] for i in columns), default=0)
    return [i for i in columns if words[i] > most / 3]


def _is_varied(cells: list[str]) -> bool:
    """Tell answers in people's own words from a few fixed choices."""
    filled = list(filter(None, cells))
    return len(filled) < 8 or len(set(filled)) > len(filled) / 2


def _text_columns(table: Table, request: Request) -> list[int]:
    """Return the columns whose cells, joined, are the text."""
    wanted, keys = request.get("text_column"), table.keys
    if wanted is not None:
        several = wanted if isinstance(wanted, list | tuple) else [wanted]
        return [_names.find_column(table.names, name, "text_column") for name in several]
    if len(keys) == 1 or keys.count("text") == 1:
        return [keys.index("text") if "text" in keys else 0]
    words = [table.words(i) for i in range(len(keys))]
    # Instructions that every row repeats may be longer than the answers.
    varying = [n * (len(set(cells)) > 1) for n, cells in zip(words, table.sample, strict=True)]
    words = varying if max(varying) >= PROSE_WORDS else words
    running = _candidates(table, words)
    named = [
        i for i in running if _names.is_text_name(table.names[i]) or keys[i] in _names.ABSTRACT
    ]
    prose = [i for i in running if words[i] >= PROSE_WORDS]
    for candidates in (
        running if table.export is not None and table.export.text else [],
        named,
        [i for i in named if keys[i] not in _SIDE_TEXTS]
        if any("text" in keys[i] for i in named)
        else [],
        prose,
        [i for i in prose if _is_varied(table.sample[i])],
        [i for i in prose if table.names[i] not in request.covariates],
        [i for i in running if words[i] >= 2],
        [i for i in running if keys[i] not in ("", *_names.DOCUMENT)] if len(keys) == 2 else [],
    ):
        if len(candidates) == 1:
            return candidates
    doubt = "several columns could" if len(prose) > 1 else "no column seems to"
    shown = [table.names[i] for i in prose] or table.names
    raise ValueError(
        f"{doubt} hold the text: {listing(shown, 20)}. Choose one with {option('text_column')}."
    )


def _id_column(table: Table, request: Request, texts: Sequence[int]) -> int | None:
    """Prefer a name that says "document" to one that says "id", such as "user_id"."""
    if request.get("id_column") is not None:
        return None if request.get("id_column") == "none" else table.chosen(request, "id_column")
    free = [
        i
        for i, name in enumerate(table.names)
        if i not in texts and any(table.sample[i]) and name not in request.covariates
    ]
    distinct = [i for i in free if table.is_distinct(i)]
    whole = [i for i in distinct if all(table.sample[i])]
    if table.export is not None and table.export.ids:
        return next((i for i in table.filled(table.export.ids) if i in whole), None)
    named = [i for i in table.filled(_names.DOCUMENT) if i in free][:1]
    if named and (_names.is_id_name(table.names[named[0]]) or named[0] in distinct):
        return named[0]
    if 0 in distinct and (not table.has_header or table.keys[0] in ("", "name", "key")):
        return 0
    ranks = {i: rank for i in whole if (rank := _names.id_rank(table.names[i])) is not None}
    subject = _names.words(table.names[texts[0]])[:1]
    if ranks:
        return min(ranks, key=lambda i: (_names.words(table.names[i])[:1] != subject, ranks[i]))
    single = [i for i in distinct if not any(";" in cell for cell in table.sample[i])]
    return next((i for i in single if _names.is_id_name(table.names[i])), None)


def text_roles(
    table: Table, request: Request, index: int | None = None
) -> tuple[list[int], int | None]:
    """Choose and report the columns of the text and the ids. `index` serves if none holds ids."""
    texts = _text_columns(table, request)
    label = _id_column(table, request, texts)
    label = index if label is None and request.get("id_column") is None else label
    request.note("column", " + ".join(map(table.shown, texts)))
    request.note("ids", table.shown(label))
    return texts, label


def read_texts(table: Table, request: Request) -> Content:
    """Read one document a row."""
    chosen, label = text_roles(table, request)
    table.min_cells = max(chosen) + 1 if table.unit == "line" else 0
    rows = [cells for _, cells in table.rows]
    has_text = any(rows[-1][i].strip() for i in chosen)
    if len(rows) > 1 and not has_text and _names.key(rows[-1][0]) in _names.TOTAL:
        request.note("dropped", f"the totals {rows.pop()[0]!r}")
    columns = list(zip(*rows, strict=True))
    parts = zip(*(request.texts(columns[i]) for i in chosen), strict=True)
    rest = {i: cells for i, cells in enumerate(columns) if i not in (*chosen, label)}
    return Content(
        texts=["\n".join(part).strip() for part in parts],
        ids=None if label is None else [cell.strip() for cell in columns[label]],
        metadata=metadata_of(table, dict(rest), request),
    )


def read_records(records: list[dict[str, str]], request: Request, export: Export | None) -> Content:
    """Read records as the rows of a table with a column for each of their fields."""
    names = list(dict.fromkeys(chain.from_iterable(records)))
    if not names or len(records) * len(names) > max(10_000_000, 20 * sum(map(len, records))):
        raise ValueError(
            f"its {plural(len(records), 'record')} have {plural(len(names), 'field')}, which makes "
            f"no table. To read each line as a document, set {option('format', 'lines')}."
        )
    sample = [[record.get(name, "") for record in records] for name in names]
    rows = enumerate(map(list, zip(*sample, strict=True)), 1)
    return read_texts(Table(names, sample, rows, unit="record", export=export), request)
