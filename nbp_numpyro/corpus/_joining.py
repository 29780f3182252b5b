"""Giving documents the columns of another table, by label and never by position."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import pandas as pd

from ._frames import as_pandas
from ._looks import is_id_name, names_documents
from ._matching import Match, label_text, match_labels, with_nearest
from ._messages import Notes, listing, plural
from ._passages import SOURCE, SPARE, source_of, spare_name
from .columns import facts_of, with_facts

_BY_POSITION = "If its rows are in the documents' order, pass metadata.reset_index(drop=True)."


def _index_of(value: Any) -> pd.Index | None:
    """A pandas object's index, unless it only counts the rows."""
    index = value.index if hasattr(value, "iloc") else None
    return None if index is None or _counts_rows(index) else index


def _counts_rows(index: pd.Index) -> bool:
    return index.name is None and index.equals(pd.RangeIndex(len(index)))


def own_rows(metadata: Any, ids: Any, documents: Any) -> pd.DataFrame:
    """The metadata that a constructor is given, in the documents' order if it has their labels.

    Those are their ids, or the index of the Series or DataFrame that holds the documents.
    """
    frame, shared = pd.DataFrame(as_pandas(metadata)), _index_of(documents)
    source: Any = shared if ids is None else ids
    if not hasattr(source, "__len__") or isinstance(source, str | bytes | set):
        return frame
    labels, index = list(map(label_text, source)), _index_of(frame)
    keys = {
        str(name): column
        for name, column in frame.items()
        if is_id_name(str(name)) or _is_text(column) or name == getattr(source, "name", None)
    }
    beside = [each.index for each in (documents, ids) if hasattr(each, "iloc")]
    if index is not None and any(map(index.equals, beside)):
        return frame
    if any(
        list(map(label_text, key)) == labels for key in (index, *keys.values()) if key is not None
    ):
        return frame
    match = None if index is None else match_labels(labels, index, "id")
    if match is not None and shared is not None and match.share < 0.5:
        match = match_labels(shared, frame.index, "id")
    if match is None or match.share < 1:
        for name, column in keys.items():
            if column.is_unique and (own := match_labels(labels, column, "id")).share >= 0.8:
                is_sure = names_documents(name) or name == getattr(source, "name", None)
                return frame.iloc[_rows_by_column(own, name, is_sure)]
    return frame if match is None else frame.iloc[_rows_by_index(match, frame.index)]


def _rows_by_column(match: Match, name: str, is_sure: bool) -> Any:
    if not is_sure:  # A column of partners holds the ids too.
        raise ValueError(
            f"the metadata's column {name!r} holds the documents' ids in another order. If it says "
            f"whose each row is, pass metadata.set_index({name!r}). If the rows are in the "
            "documents' order, give it the ids as its index."
        )
    if match.missing:
        raise ValueError(f"the metadata's column {name!r} lacks {match.named()}. Add the rows.")
    return match.places


def _rows_by_index(match: Match, index: pd.Index) -> Any:
    # What sorting or filtering leaves of pandas' own row numbers is no label.
    is_leftover = index.name is None and index.dtype.kind in "iu"
    if is_leftover and sorted(index) == list(range(len(index))):
        if list(match.labels) == list(map(str, range(len(index)))):
            raise ValueError(
                "the metadata's index may hold the ids, or row numbers that were left by sorting. "
                f"If it holds the ids, pass metadata.sort_index(). {_BY_POSITION}"
            )
        return match.places if match.share == 1 else slice(None)
    if match.share == 1:
        _refuse_repeats(match, "the metadata")
        return match.places
    if match.share >= 0.5 or _is_text(index) or is_id_name(str(index.name)):
        raise ValueError(
            f"the metadata has no row for the documents {match.named()}. Give each document's id "
            f"a row. {_BY_POSITION}"
        )
    return slice(None)


def _is_text(values: pd.Series | pd.Index) -> bool:
    return pd.api.types.infer_dtype(values) == "string"


def _refuse_repeats(match: Match, place: str) -> None:
    times = Counter(match.known)
    found = (match.known[i] for i in match.places if i >= 0)
    if twice := list(dict.fromkeys(label for label in found if times[label] > 1)):
        raise ValueError(f"the table has several rows for {listing(twice)} in {place}. Keep one.")


def joined(
    ids: Sequence[str] | None,
    own: pd.DataFrame,
    table: pd.DataFrame,
    on: str | None,
    notes: Notes,
    are_passages: bool = False,
    may_lack: bool = False,
) -> pd.DataFrame:
    """`own` with the other columns of `table`. Both are typed.

    With `may_lack`, a document that has no row gets missing values.
    """
    if are_passages and ids and match_labels(ids[:1], table.iloc[:, 0], "id").share < 1:
        ids = list(map(source_of, ids))
    key, match = _matched(ids, own, table, on)
    if are_passages and SOURCE in table and key != SOURCE and SOURCE in own and SPARE not in own:
        own = own.rename(columns={SOURCE: spare_name(notes)})
    place = "its index" if key is None else f"its column {key!r}"
    if match.missing:
        lacking = f"{plural(int((match.places < 0).sum()), 'document')}: {place} lacks"
        if not may_lack:
            raise ValueError(
                f"the table has no row for {lacking} {match.named()}. Add the rows, or leave those "
                "documents out with corpus.subset before corpus.join (--drop-missing COLUMN)."
            )
        notes.append(("no row", f"{lacking} {match.named()}"))
    _refuse_repeats(match, place)
    added = table.reset_index(drop=True).reindex(match.places).reset_index(drop=True)
    added = added.drop(columns=[] if key is None else key)
    for name in [name for name in added if name in own]:
        if list(map(label_text, own[name])) != list(map(label_text, added.pop(name))):
            raise ValueError(
                f"the corpus and the table both have a column {name!r}, with other values. "
                "Rename or drop the table's."
            )
    said = f"{listing(list(added)) or 'no new column'}, by {place.replace('its', 'the')}"
    notes.append(("joined", said))
    if respelt := match.respelt:
        example = "{!r} to {!r}".format(*respelt[0])
        notes.append(("matched", f"{plural(len(respelt), 'label')} loosely, as {example}"))
    if unused := [label for label in match.unused if label]:
        notes.append(
            ("dropped", f"{plural(len(unused), 'row')} of the table: {listing(unused, 3)}")
        )
    return with_facts(pd.concat([own, added], axis=1), facts_of(table) | facts_of(own))


def _matched(
    ids: Sequence[str] | None, own: pd.DataFrame, table: pd.DataFrame, on: str | None
) -> tuple[Any, Match]:
    """The table's column of labels, or None for its index, and each document's row."""
    if on is not None and on not in table and on != table.index.name:
        raise ValueError(
            f"the table has no column {with_nearest([str(on)], list(map(str, table)))}. "
            f"Its columns are {listing(list(table))}."
        )
    if on is not None and on in own:
        key = on if on in table else None
        return key, match_labels(own[on], table.index if key is None else table[on], "id")
    if ids is None:
        raise ValueError(
            "the documents have no ids to match the table's rows to. Name a column that both "
            "have with on= (--join-on), or read the ids with id_column= (--id-column)."
        )
    keys = {name: table[name] for name in table if on in (None, name)}
    if not keys or (on is None and not isinstance(table.index, pd.RangeIndex)):
        keys[None] = table.index
    matches = {key: match_labels(ids, labels, "id") for key, labels in keys.items()}
    best = max(matches, key=lambda key: matches[key].share)
    if on is None and matches[best].share < 0.5:
        raise ValueError(
            f"no column of the table holds the documents' ids, such as {listing(ids, 3)}. Add one, "
            "or name a column that both have with on= (--join-on)."
        )
    rivals = [
        k for k, m in matches.items() if m.share == 1 and (m.places != matches[best].places).any()
    ]
    if rivals:
        raise ValueError(
            f"the ids are in both {best!r} and {rivals[0]!r}, in other orders. Choose with on= "
            "(--join-on)."
        )
    return best, matches[best]
