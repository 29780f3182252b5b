"""Topics that the user knows, put on a corpus's vocabulary."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..corpus import Corpus, Outline, listing, match_terms, plural, with_nearest

_SHOWN = 5  # terms that a message lists


def checked_topics(given: Any) -> Any:
    """An array, or a DataFrame with plain labels: the form that a fit saves."""
    from ..corpus import read_weights

    table = read_weights(given)
    rows = np.asarray(table)
    if rows.ndim != 2 or not rows.size or not (np.isfinite(rows) & (rows >= 0)).all():
        raise ValueError(
            "fixed_topics must be a topics x terms table with no negative, missing or infinite "
            "weight. Write 0 where a topic lacks a term."
        )
    return table


def topics_in_rows(given: Any, corpus: Corpus) -> Any:
    """The checked table, turned if it is its rows that name the terms."""
    table = checked_topics(given)
    if not hasattr(table, "columns"):
        return table
    across, down = (
        0 if _is_numbered(labels) else (match_terms(list(labels), corpus).places >= 0).sum()
        for labels in (table.columns, table.index)
    )
    is_positional = _is_numbered(table.columns) and table.shape[1] == corpus.num_terms
    return table.T if down > across and not is_positional else table


def _is_numbered(labels: Any) -> bool:
    return list(labels) == list(range(len(labels)))


def fixed_rows(
    given: Any, corpus: Corpus, num_topics: int
) -> tuple[NDArray, tuple[str | None, ...]]:
    """(fixed topic, term) probabilities, and the topics' names."""
    table = topics_in_rows(given, corpus)
    rows, is_table = np.asarray(table), hasattr(table, "columns")
    names: tuple[str | None, ...] = (None,) * len(rows)
    if is_table and not _is_numbered(table.index):
        names = _distinct(table.index, "topics")
    if is_table and list(table.columns) != list(range(corpus.num_terms)):
        rows = _by_term(table, rows, corpus)
    if rows.shape[1] != corpus.num_terms:
        raise ValueError(
            f"fixed_topics has shape {rows.shape}, but the corpus has "
            f"{plural(corpus.num_terms, 'term')}. Give one row a topic and one column a term, or a "
            "DataFrame whose columns name the terms."
        )
    if len(rows) > num_topics:
        raise ValueError(
            f"fixed_topics has {len(rows)} topics, but num_topics is {num_topics}. It counts the "
            f"fixed topics too, so pass at least {len(rows)}."
        )
    if (empty := np.flatnonzero(rows.sum(1) == 0)).size:
        raise ValueError(
            f"The fixed topic {names[empty[0]] or int(empty[0])!r} gives no weight to any term of "
            "the corpus. Drop its row."
        )
    if len(rows) == num_topics and not isinstance(corpus, Outline):
        _require_every_token(rows, corpus)
    return rows / rows.sum(1, keepdims=True), names


def _distinct(labels: Any, kind: str) -> tuple[str, ...]:
    names, seen = tuple(map(str, labels)), set()
    for name in names:
        if name in seen:
            raise ValueError(f"fixed_topics has two {kind} named {name!r}. Rename or merge them.")
        seen.add(name)
    return names


def _by_term(table: Any, rows: NDArray, corpus: Corpus) -> NDArray:
    match = match_terms(_distinct(table.columns, "terms"), corpus)
    if not (is_found := match.places >= 0).any():
        raise ValueError(
            f"No column of fixed_topics ({listing(match.labels, 3)}) and no row "
            f"({listing(list(table.index), 3)}) is a term of the corpus "
            f"({listing(corpus.vocabulary, 3)}). Spell the terms alike."
        )
    matched = np.zeros((len(rows), corpus.num_terms))
    np.add.at(matched.T, match.places[is_found], rows.T[is_found])
    if lacking := match.missing:
        lost = 1 - matched.sum(1) / np.maximum(rows.sum(1), np.finfo(float).tiny)
        warnings.warn(
            f"The corpus lacks {plural(len(lacking), 'term')} of fixed_topics "
            f"({with_nearest(lacking, match.unused, _SHOWN)}), with up to {lost.max():.1%} of a "
            "topic's weight. The other terms are scaled to sum to 1.",
            stacklevel=1,
        )
    return matched


def _require_every_token(rows: NDArray, corpus: Corpus) -> None:
    unreached = (rows.sum(0) == 0) & (corpus.counts.sum(axis=0) > 0)
    if terms := [corpus.vocabulary[term] for term in np.flatnonzero(unreached)]:
        raise ValueError(
            f"All topics are fixed, and none gives weight to {listing(terms, _SHOWN)}, which the "
            "corpus has. Raise num_topics to allow a free topic, or drop those terms."
        )
