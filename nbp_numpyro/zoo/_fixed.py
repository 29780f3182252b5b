"""Topics that the user knows, put on a corpus's vocabulary."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ..corpus import Corpus, Outline, plural

_SHOWN = 5  # terms that a message lists


def fixed_rows(
    given: Any, corpus: Corpus, num_topics: int
) -> tuple[NDArray, tuple[str | None, ...]]:
    """(fixed topic, term) probabilities, and the topics' names."""
    is_table = hasattr(given, "columns") and hasattr(given, "index")
    rows = _weights(given)
    names = _names(given.index) if is_table else (None,) * len(rows)
    if is_table and list(given.columns) != list(range(corpus.num_terms)):
        rows = _by_term(given, rows, corpus)
    if rows.shape[1] != corpus.num_terms:
        raise ValueError(
            f"fixed_topics has shape {rows.shape}, but the corpus has "
            f"{plural(corpus.num_terms, 'term')}. Give one row a topic and one column a term, or a "
            "DataFrame whose columns name the terms."
        )
    if len(rows) > num_topics:
        raise ValueError(
            f"fixed_topics has {len(rows)} rows, but num_topics is {num_topics}. It counts the "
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


def _weights(given: Any) -> NDArray:
    try:
        rows = np.atleast_2d(
            np.asarray(given.toarray() if sparse.issparse(given) else given, float)
        )
    except (TypeError, ValueError):
        raise ValueError(
            "fixed_topics must hold only known numbers. Put the topics' names in a DataFrame's "
            "index, and the terms in its columns."
        ) from None
    if rows.ndim != 2 or not rows.size or not (np.isfinite(rows) & (rows >= 0)).all():
        raise ValueError(
            "fixed_topics must be a topics x terms table with no negative, missing or infinite "
            "weight. Write 0 where a topic lacks a term."
        )
    return rows


def _names(index: Any) -> tuple[str | None, ...]:
    if list(index) == list(range(len(index))):
        return (None,) * len(index)
    return _distinct(index, "rows")


def _distinct(labels: Any, kind: str) -> tuple[str, ...]:
    names, seen = tuple(map(str, labels)), set()
    for name in names:
        if name in seen:
            raise ValueError(f"fixed_topics has two {kind} named {name!r}. Rename or merge them.")
        seen.add(name)
    return names


def _listed(terms: list[str]) -> str:
    return ", ".join(map(repr, terms[:_SHOWN])) + ", ..." * (len(terms) > _SHOWN)


def _by_term(table: Any, rows: NDArray, corpus: Corpus) -> NDArray:
    column = {term: place for place, term in enumerate(corpus.vocabulary)}
    terms = _distinct(table.columns, "columns")
    places = np.array([column.get(term, -1) for term in terms])
    if (places < 0).all():
        is_turned = any(str(name) in column for name in table.index)
        raise ValueError(
            f"No column of fixed_topics ({_listed(list(terms))}) is a term of the corpus "
            f"({_listed(list(corpus.vocabulary))}). "
            + ("Its rows are, so pass its transpose." if is_turned else "Spell the terms alike.")
        )
    matched = np.zeros((len(rows), corpus.num_terms))
    matched[:, places[places >= 0]] = rows[:, places >= 0]
    if lacking := [term for term in terms if term not in column]:
        lost = 1 - matched.sum(1) / np.maximum(rows.sum(1), np.finfo(float).tiny)
        warnings.warn(
            f"The corpus lacks {plural(len(lacking), 'term')} of fixed_topics "
            f"({_listed(lacking)}), with up to {lost.max():.1%} of a topic's weight. "
            "The other terms are scaled to sum to 1.",
            stacklevel=1,
        )
    return matched


def _require_every_token(rows: NDArray, corpus: Corpus) -> None:
    unreached = (rows.sum(0) == 0) & (corpus.counts.sum(axis=0) > 0)
    if terms := [corpus.vocabulary[term] for term in np.flatnonzero(unreached)]:
        raise ValueError(
            f"All topics are fixed, and none gives weight to {_listed(terms)}, which the corpus "
            "has. Raise num_topics to allow a free topic, or drop those terms."
        )
