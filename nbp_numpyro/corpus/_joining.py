"""Giving documents the columns of another table, by label and never by position."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import pandas as pd

from ._matching import Match, label_text, match_labels, with_nearest
from ._messages import Notes, listing, plural
from .columns import facts_of, with_facts


def joined(
    ids: Sequence[str] | None, own: pd.DataFrame, table: pd.DataFrame, on: str | None, notes: Notes
) -> pd.DataFrame:
    """`own` with the other columns of `table`. Both are typed."""
    key, match = _matched(ids, own, table, on)
    place = "its index" if key is None else f"its column {key!r}"
    if match.missing:
        raise ValueError(
            f"the table has no row for {plural(int((match.places < 0).sum()), 'document')}: "
            f"{place} lacks {match.named()}. Add the rows, or leave those documents out with "
            "corpus.subset."
        )
    times = Counter(match.known)
    if twice := list(
        dict.fromkeys(match.known[i] for i in match.places if times[match.known[i]] > 1)
    ):
        raise ValueError(f"the table has several rows for {listing(twice)} in {place}. Keep one.")
    added = table.iloc[match.places].reset_index(drop=True).drop(columns=[] if key is None else key)
    for name in [name for name in added if name in own]:
        if list(map(label_text, own[name])) != list(map(label_text, added.pop(name))):
            raise ValueError(
                f"the corpus and the table both have a column {name!r}, with other values. "
                "Rename or drop the table's."
            )
    said = f"{listing(list(added)) or 'no new column'}, by {place.replace('its', 'the')}"
    notes.append(("joined", said))
    if respelt := match.respelt:
        first, second = respelt[0]
        notes.append(
            (
                "matched",
                f"{plural(len(respelt), 'label')} loosely, as {first!r} to {second!r}",
            )
        )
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
