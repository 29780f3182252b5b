"""Putting new documents on the vocabulary of an existing corpus."""

from dataclasses import replace
from typing import Any

import numpy as np

from ._corpus import Corpus
from ._counts import canonical_counts, merge_columns, term_totals
from ._frames import as_pandas
from ._matching import match_labels
from ._messages import plural
from ._read import read
from ._words import fold
from .readers import is_id_name


def _as_corpus(like: Corpus, new: Any) -> Corpus:
    if isinstance(new, str | bytes):
        raise ValueError(
            "new documents must be a list. Put a single text in one, [text], or read a file "
            "with read_corpus."
        )
    new = as_pandas(new)
    is_numeric = (
        hasattr(new, "iloc") and new.ndim == 2 and all(k.kind in "biuf" for k in new.dtypes)
    )
    if is_numeric and not set(like.vocabulary).isdisjoint(map(str, new.columns)):
        return _from_numeric_frame(like, new)
    return read(new, {}, like)


def _from_numeric_frame(like: Corpus, frame: Any) -> Corpus:
    """Its columns are known to be terms, even if one of them is called "id" or "count"."""
    known = set(like.vocabulary)
    first = str(frame.columns[0])
    covariates = [name for name in like.metadata if name in frame and name not in known]
    if first not in known and first not in covariates and is_id_name(first):
        frame = frame.set_index(frame.columns[0])
    counts = frame.drop(columns=covariates) if covariates else frame
    terms = None if list(counts.columns) == list(range(counts.shape[1])) else counts.columns
    return Corpus(canonical_counts(counts))._labelled(terms, frame.index, frame[covariates])


def _columns(like: Corpus, new: Corpus) -> np.ndarray:
    """Return the column in `like` of each term of `new`, or -1, shape (term,)."""
    column = {term: position for position, term in enumerate(like.vocabulary)}
    found = np.array([column.get(term, -1) for term in new.vocabulary], np.int32)
    rest, rules = np.flatnonzero(found < 0), like._tokenizing
    words = [new.vocabulary[i] for i in rest]
    if rules is not None and (rules.lowercase or rules.stemmer):
        found[rest] = [column.get(term, -1) for term in rules.phrase_terms(words)]
    elif new.texts is not None and (rules is None or rules.splitter == "given"):
        spare = {fold(term): position for term, position in reversed(column.items())}
        found[rest] = [spare.get(fold(word), -1) for word in words]
    elif 2 * len(rest) > len(found):  # Another program's spelling, as of the types of mutation.
        found = match_labels(new.vocabulary, like.vocabulary, "term").places
    return found


def encode(like: Corpus, documents: Any) -> tuple[Corpus, int, int]:
    """Put new documents on the vocabulary of `like`, tokenising them by its rules.

    They may be texts, token lists, counts of its width, a table or a Corpus. Labelled terms are
    matched by name, and their metadata is kept. Returns the corpus, which may have no tokens, and
    the numbers of unknown tokens and of distinct unknown terms. Stop words are not unknown.
    """
    new = _as_corpus(like, documents)
    if new._metadata is not None and like._metadata is not None:
        from .columns import conformed

        new = replace(new, _metadata=conformed(new._metadata, like._metadata))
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
