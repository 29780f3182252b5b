"""Putting new documents on the vocabulary of an existing corpus."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from . import _text
from ._counts import canonical_counts, merge_columns, term_totals
from ._messages import option, plural
from ._text import Tokenizing
from ._words import fold

if TYPE_CHECKING:
    from ._corpus import Corpus


def count_like(like: Corpus, documents: Any, *, tokenized: bool) -> Corpus:
    """Count texts or token lists by the rules of `like`, keeping the terms that it lacks."""
    if like._terms is None and not tokenized:
        raise ValueError(
            "the fitted corpus has no vocabulary, so text cannot be matched to it. Give counts "
            f"with its {plural(like.num_terms, 'column')}, or fit with {option('vocabulary')}."
        )
    # Case is kept where it was never folded; `_columns` then matches it leniently.
    rules = like._tokenizing or Tokenizing("given", lowercase=False)
    texts = None if tokenized else _text.as_texts(documents)
    if texts is None:
        tally = _text.count_terms(documents, rules)
    elif rules.splitter == "given":
        tally = _text.count_texts(texts, replace(rules, splitter="words"))
    else:
        tally = _text.count_texts(texts, rules)
    _text.drop_words(tally, rules)
    counts, terms = tally.kept()
    return type(like)(
        canonical_counts(counts), terms, texts=texts, _tokenizing=rules, _notes=tuple(tally.notes)
    )


def _as_corpus(like: Corpus, new: Any) -> Corpus:
    from ._read import read

    if isinstance(new, str | bytes):
        raise ValueError(
            "new documents must be a list. Put a single text in one, [text], or read a file "
            "with read_corpus."
        )
    is_counts = hasattr(new, "columns") and all(kind.kind in "biuf" for kind in new.dtypes)
    if is_counts and not set(like.vocabulary).isdisjoint(map(str, new.columns)):
        # Its columns are known to be terms, even if one of them is called "id" or "count".
        numbered = list(new.columns) == list(range(new.shape[1]))
        terms = None if numbered else new.columns
        return type(like)(canonical_counts(new))._labelled(terms, new.index, None)
    return read(new, {}, like)


def _columns(like: Corpus, new: Corpus) -> np.ndarray:
    """Return the column in `like` of each term of `new`, or -1, shape (term,)."""
    column = {term: position for position, term in enumerate(like.vocabulary)}
    rules = like._tokenizing
    if rules is not None and rules.lowercase:
        spare = column
    elif new.texts is not None and (rules is None or rules.splitter == "given"):
        spare = {fold(term): position for term, position in reversed(column.items())}
    else:
        spare = {}
    found = [column.get(term, spare.get(fold(term), -1)) for term in new.vocabulary]
    return np.array(found, np.int32)


def encode(like: Corpus, documents: Any) -> tuple[Corpus, int, int]:
    """See `Corpus._encode`."""
    new = _as_corpus(like, documents)
    relabelled = replace(new, _terms=like._terms, _tokenizing=like._tokenizing, _notes=())
    if new._terms is None or (like._terms is None and not all(map(str.isdigit, new._terms))):
        if new.num_terms != like.num_terms:
            raise ValueError(
                f"the new counts have {plural(new.num_terms, 'column')}, but the fitted corpus "
                f"has {plural(like.num_terms, 'term')}. Give one column for each term in the "
                "same order, or give both corpora a vocabulary so that terms can be matched."
            )
        return relabelled, 0, 0
    targets = _columns(like, new)
    unknown = term_totals(new.counts)[targets < 0]
    counts = canonical_counts(merge_columns(new.counts, targets, like.num_terms))
    return replace(relabelled, counts=counts), int(unknown.sum()), int(np.count_nonzero(unknown))
