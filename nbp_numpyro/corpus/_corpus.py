"""The `Corpus` class."""

from __future__ import annotations

import pickle
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from . import _labels, _storage, _text
from ._counts import canonical_counts, freeze
from ._frames import as_pandas
from ._messages import Notes, plural
from ._passages import Passages
from ._selecting import selected_rows
from ._split import draw_training_counts
from ._tokenizing import Tokenizer, Tokenizing, with_vectorizer
from ._vocabulary import Tally, default_min_df

if TYPE_CHECKING:
    import pandas as pd


def _in_order(metadata: Any, ids: Any, documents: Any) -> tuple[Any, Any]:
    """A constructor's metadata in the order of its documents, and their ids as given."""
    if metadata is None:
        return None, ids
    from ._joining import own_rows

    ids = list(ids) if isinstance(ids, Iterator) else as_pandas(ids)
    return own_rows(metadata, ids, documents), ids


@dataclass(frozen=True, eq=False, repr=False)
class Corpus:
    """Counts of terms in documents, with their labels.

    Make one with `read_corpus`, `from_counts`, `from_texts` or `from_tokens`. A corpus never
    changes, and equals only itself, so it is safe as an argument of a compiled model.

    Attributes
    ----------
    counts : scipy.sparse.csr_array, shape (document, term)
        Read-only int32 counts with sorted indices and no stored zeros. An empty document
        keeps its row.
    texts : tuple of str or None
        The documents as written, if the corpus was made from text.

    Examples
    --------
    >>> corpus = Corpus.from_texts(["The cat sat.", "", "A cat, a dog and a cat"])
    >>> corpus.vocabulary
    ('cat', 'dog', 'sat')
    >>> corpus.counts.toarray().tolist()
    [[1, 0, 1], [0, 0, 0], [2, 1, 0]]
    """

    counts: sparse.csr_array
    _terms: tuple[str, ...] | None = None
    _ids: tuple[str, ...] | None = None
    _metadata: pd.DataFrame | None = None
    texts: tuple[str, ...] | None = None
    _tokenizing: Tokenizing | None = None
    _notes: tuple[tuple[str, str], ...] = ()

    def __post_init__(self) -> None:
        if not isinstance(self.counts, sparse.csr_array) or self.counts.data.flags.writeable:
            raise TypeError(
                "make a corpus with Corpus.from_counts, Corpus.from_texts, Corpus.from_tokens "
                "or read_corpus."
            )

    @classmethod
    def from_counts(
        cls,
        matrix: Any,
        vocabulary: Any = None,
        *,
        document_ids: Iterable[Any] | None = None,
        metadata: Any = None,
        column_types: Mapping[str, Any] | None = None,
    ) -> Corpus:
        """Make a corpus from a copy of a count matrix.

        Parameters
        ----------
        matrix : array_like, sparse matrix or DataFrame, shape (document, term)
            Non-negative whole numbers. A DataFrame's labels serve as terms and ids.
        vocabulary : sequence of str, mapping or fitted CountVectorizer, optional
            The term of each column. A mapping may lead from terms to indices or back.
        document_ids : sequence, optional
            The name of each row.
        metadata : DataFrame or mapping of columns, optional
            One row a document. If its index or a column holds the ids, rows are matched by them.
        column_types : mapping, optional
            The types of some columns of the metadata, as in `read_corpus`.

        Raises
        ------
        ValueError
            If a count is negative, fractional or not finite, if there are no tokens, or if the
            labels do not match the matrix.

        Examples
        --------
        >>> Corpus.from_counts([[2, 0], [1, 3]], ["cat", "dog"])
        Corpus(2 documents, 2 terms, 6 tokens)
        """
        matrix = as_pandas(matrix)
        metadata, document_ids = _in_order(metadata, document_ids, matrix)
        if hasattr(matrix, "columns") and hasattr(matrix, "iloc"):
            vocabulary = matrix.columns if vocabulary is None else vocabulary
            document_ids = matrix.index if document_ids is None else document_ids
        corpus = cls(canonical_counts(matrix))._labelled(vocabulary, document_ids, metadata)
        corpus = corpus._typed(column_types)
        return replace(corpus, _tokenizing=with_vectorizer(None, vocabulary))._require_tokens()

    @classmethod
    def from_texts(
        cls,
        texts: Iterable[str | None],
        *,
        document_ids: Iterable[Any] | None = None,
        metadata: Any = None,
        column_types: Mapping[str, Any] | None = None,
        tokenizer: Tokenizer | None = None,
        lowercase: bool = True,
        stop_words: Any = "auto",
        addresses: bool = False,
        min_length: int | None = None,
        numbers: bool = True,
        phrases: bool = False,
        stem: bool | str = False,
        passage_length: int | None = None,
        min_df: float | None = None,
        max_df: float | None = None,
        max_terms: int | None = None,
    ) -> Corpus:
        """Make a corpus by counting the words of texts. Terms are in alphabetical order.

        Parameters
        ----------
        texts : iterable of str
            One text a document. None and NaN are empty documents.
        document_ids, metadata, column_types
            As in `from_counts`.
        tokenizer : callable, optional
            A function from a text to its tokens. By default a token is a run of letters,
            combining marks, digits and underscores, in any script.
        lowercase : bool
            Whether words that differ in case, or in a variant of spelling such as ß or ё, are one
            term. It is shown in its commonest lower-case spelling.
        stop_words : str, path, collection of str or None
            A language ("german" or "de"), a file of words, the words themselves, or None to
            keep all. "auto" is English unless the text is clearly in another language. A list
            may name a language too: ``["english", "patient"]``.
        addresses : bool
            Whether to count the pieces of web and e-mail addresses. A `tokenizer` gets them all.
        min_length : int, optional
            The fewest characters in a term: 2 by default, or 1 with a `tokenizer`.
        numbers : bool
            Whether to keep terms that are all digits.
        phrases : bool
            Whether to find collocations and count each as one term, such as "interest_rate".
        stem : bool or str
            Whether the words with one Snowball stem are one term, shown as the commonest of them.
            The language is that of the stop words or the texts, unless it is given here.
        passage_length : int, optional
            Cut each text at sentence ends into passages of at most this many words, which become
            the documents. Each has its text's metadata, and its text's id in the column `source`.
        min_df, max_df : int or float, optional
            Keep the terms found in at least and at most this many documents (int), or this
            share of them (float). `min_df` is 1 by default, 2 from 1,000 documents on, and 5
            from 10,000.
        max_terms : int, optional
            Keep only this many of the most frequent terms.

        Examples
        --------
        >>> Corpus.from_texts(["Owls hunt.", "An owl hunts owls."], stem=True).vocabulary
        ('hunt', 'owls')
        """
        metadata, document_ids = _in_order(metadata, document_ids, texts)
        passages = None
        if passage_length is not None:
            passages = Passages.of(_text.as_texts(texts), passage_length)
        documents = _text.Documents(passages.texts if passages else texts, tokenized=False)
        if min_length is None:
            min_length = 2 if tokenizer is None else 1
        splitter = "words" if tokenizer is None else "custom"
        rules = Tokenizing(
            splitter, lowercase, min_length, numbers, tokenizer=tokenizer, addresses=addresses
        )
        min_df = default_min_df(len(documents.texts or ())) if min_df is None else min_df
        tally, rules = documents.learn(rules, stop_words, stem, phrases, min_df)
        corpus = cls._from_tally(tally, rules, min_df, max_df, max_terms)
        corpus = replace(corpus, texts=documents.texts)
        return corpus._labelled(None, document_ids, metadata, passages)._typed(column_types)

    @classmethod
    def from_tokens(
        cls,
        token_lists: Iterable[Iterable[str]],
        *,
        document_ids: Iterable[Any] | None = None,
        metadata: Any = None,
        column_types: Mapping[str, Any] | None = None,
        lowercase: bool = False,
        stop_words: Any = None,
        min_length: int = 1,
        numbers: bool = True,
        phrases: bool = False,
        stem: bool | str = False,
        min_df: float | None = None,
        max_df: float | None = None,
        max_terms: int | None = None,
    ) -> Corpus:
        """Make a corpus from one list of tokens a document.

        The keywords are those of `from_texts`, but by default every token is kept as it is.

        Examples
        --------
        >>> Corpus.from_tokens([["New York", "a"], ["a"]]).vocabulary
        ('New York', 'a')
        """
        metadata, document_ids = _in_order(metadata, document_ids, token_lists)
        rules = Tokenizing("given", lowercase, min_length, numbers)
        tally, rules = _text.Documents(token_lists, tokenized=True).learn(
            rules, stop_words, stem, phrases, min_df
        )
        corpus = cls._from_tally(tally, rules, min_df, max_df, max_terms)
        return corpus._labelled(None, document_ids, metadata)._typed(column_types)

    @classmethod
    def _from_tally(cls, tally: Tally, rules: Tokenizing, *limits: Any) -> Corpus:
        _text.drop_words(tally, rules)
        tally.limit(*limits)
        tally.refuse_if_emptied()
        counts, terms = tally.kept()
        corpus = cls(canonical_counts(counts), terms, _tokenizing=rules, _notes=tuple(tally.notes))
        return corpus._require_tokens()

    @property
    def num_documents(self) -> int:
        """The number of documents, empty ones included."""
        return int(self.counts.shape[0])

    @property
    def num_terms(self) -> int:
        """The size of the vocabulary."""
        return int(self.counts.shape[1])

    @cached_property
    def num_tokens(self) -> int:
        """The sum of all counts."""
        return int(self.counts.data.sum(dtype=np.int64))

    @cached_property
    def vocabulary(self) -> tuple[str, ...]:
        """The term of each column; "0", "1", ... if none were given."""
        return self._terms or tuple(map(str, range(self.num_terms)))

    @cached_property
    def document_ids(self) -> tuple[str, ...]:
        """The name of each row; "0", "1", ... if none were given."""
        return self._ids or tuple(map(str, range(self.num_documents)))

    @property
    def metadata(self) -> pd.DataFrame:
        """A copy of the table of document attributes, one row a document; maybe no columns."""
        if self._metadata is not None:
            return self._metadata.copy()
        import pandas as pd

        return pd.DataFrame(index=pd.RangeIndex(self.num_documents))

    def subset(self, rows: Any) -> Corpus:
        """Keep some documents, with their texts, ids and metadata. The vocabulary stays whole.

        Parameters
        ----------
        rows : mask, sequence of int, slice or sequence of str
            True or False for each document (a missing value is False), row numbers from 0, or
            ids. Numbers and ids also give the order. A mask that is a Series is matched by its
            index, which holds row numbers, as that of `metadata` does, or ids.

        Examples
        --------
        >>> corpus = Corpus.from_texts(["red fox", "grey owl"], metadata={"age": [3, None]})
        >>> corpus.subset(corpus.metadata["age"].notna()).texts
        ('red fox',)
        """
        picked = selected_rows(rows, self.document_ids)
        if not len(picked):
            raise ValueError("the subset is empty: no document was selected. Select at least one.")
        kept = ("subset", f"{len(picked):,} of {plural(self.num_documents, 'document')}")
        return replace(self._take(picked), _notes=(*self._notes, kept))._require_tokens()

    def join(self, table: Any, on: str | None = None) -> Corpus:
        """Add the columns of a table to the metadata. Rows are matched by label, never by position.

        Every document needs one row. Ids may differ in case, spaces, folders or a file's suffix.

        Parameters
        ----------
        table : DataFrame, mapping of columns or path
            A file may be CSV, TSV, xlsx or Parquet.
        on : str, optional
            The table's column of ids; by default the one column, or the index, that holds them. If
            the metadata has a column of this name, such as "speaker", that is matched instead.

        Examples
        --------
        >>> corpus = Corpus.from_texts(["red fox", "grey owl"], document_ids=["a.txt", "b.txt"])
        >>> corpus.join({"id": ["b", "a"], "age": [7, 3]}).metadata["age"].tolist()
        [3, 7]
        """
        from .readers import read_covariates

        notes: Notes = []
        return self._joined(read_covariates(table, notes), on, notes)

    def _joined(
        self, table: pd.DataFrame, on: str | None, notes: Notes, may_lack: bool = False
    ) -> Corpus:
        from ._joining import joined

        are_passages = bool(self._tokenizing and self._tokenizing.passage_length)
        frame = joined(self._ids, self.metadata, table, on, notes, are_passages, may_lack)
        return replace(self, _metadata=frame, _notes=(*self._notes, *notes))

    def split(self, fraction: float, seed: int = 0) -> tuple[Corpus, Corpus]:
        """Divide the tokens of every document at random, for held-out perplexity.

        As in Zhou and Carin's experiments, a non-empty document trains on
        ``max(ceil(fraction * length) - 1, 1)`` of its tokens.

        Parameters
        ----------
        fraction : float
            The share of tokens to train on, strictly between 0 and 1.
        seed : int
            Fixes the choice of tokens.

        Returns
        -------
        train, test : Corpus
            Both have this corpus's shape and labels, and their counts add up to its counts.

        Examples
        --------
        >>> [part.num_tokens for part in Corpus.from_counts([[6, 4]]).split(0.8)]
        [7, 3]
        """
        counts = self.counts
        chosen = draw_training_counts(counts, fraction, seed)
        train, test = (
            self._with_counts(sparse.csr_array((data, counts.indices, counts.indptr), counts.shape))
            for data in (chosen, counts.data - chosen)
        )
        share = f"a random {train.num_tokens / self.num_tokens:.0%} of each document's tokens"
        return replace(train, _notes=(*self._notes, ("split", share))), test

    def describe(self) -> str:
        """Say how the corpus was read, its size, what was dropped, and each column's type."""
        empty = int((np.diff(self.counts.indptr) == 0).sum())
        sizes = [
            ("documents", f"{self.num_documents:,}" + f" ({empty:,} empty)" * bool(empty)),
            ("terms", f"{self.num_terms:,}" + " (unnamed)" * (self._terms is None)),
            ("tokens", f"{self.num_tokens:,}"),
        ]
        losses = [note for note in self._notes if note[0] in ("dropped", "warning")]
        facts = [note for note in self._notes if note not in losses]
        if facts and not losses:
            losses = [("dropped", "nothing")]
        lines = facts + sizes + losses
        if self._metadata is not None:
            from .columns import described

            lines.append(("columns", ("\n" + " " * 12).join(described(self._metadata))))
        return "\n".join(f"{label + ':':<12}{value}" for label, value in lines)

    def __repr__(self) -> str:
        return (
            f"Corpus({plural(self.num_documents, 'document')}, {plural(self.num_terms, 'term')}, "
            f"{plural(self.num_tokens, 'token')})"
        )

    def __getstate__(self) -> dict[str, Any]:
        state = dict(self.__dict__)
        if self._tokenizing is not None:
            try:
                pickle.dumps(self._tokenizing.tokenizer)
            except (pickle.PicklingError, AttributeError, TypeError):
                # A lambda must not stop the counts from reaching another process.
                state["_tokenizing"] = replace(self._tokenizing, tokenizer=None)
        return state

    def __setstate__(self, state: Mapping[str, Any]) -> None:
        self.__dict__.update(state)
        freeze(self.counts)

    def _labelled(
        self, vocabulary: Any, document_ids: Any, metadata: Any, passages: Passages | None = None
    ) -> Corpus:
        """The labels are in the documents' order, or with `passages` in that of their texts."""
        terms, notes, rules = self._terms, list(self._notes), self._tokenizing
        ids: Any = None
        size = len(passages.sizes) if passages else self.num_documents
        if vocabulary is not None:
            terms = _labels.as_terms(vocabulary)
            _labels.check_length(len(terms), self.num_terms, "vocabulary", "term")
            _labels.check_distinct(terms)
        if document_ids is not None:
            ids = _labels.as_strings(document_ids, "document_ids")
            _labels.check_length(len(ids), size, "document_ids", "document")
        frame = _labels.as_metadata(metadata, size)
        if passages and rules:
            ids, frame = passages.labels(ids, frame, notes)
            rules = replace(rules, passage_length=passages.length)
        labels = {"_terms": terms, "_ids": ids and tuple(ids), "_metadata": frame}
        return replace(self, **labels, _tokenizing=rules, _notes=tuple(notes))

    def _typed(self, column_types: Any, **how: Any) -> Corpus:
        """Give each column of the metadata its type. The keywords are those of `typed_table`."""
        if self._metadata is None and not column_types:
            return self
        from .columns import typed_table

        notes = list(self._notes)
        frame = typed_table(self.metadata, column_types, notes=notes, **how)
        return replace(self, _metadata=frame if frame.shape[1] else None, _notes=tuple(notes))

    def _require_tokens(self) -> Corpus:
        if self.num_tokens == 0:
            raise ValueError(
                f"the corpus is empty: it has no tokens in {plural(self.num_documents, 'document')}"
                ". Give at least one document with a word or a count above zero."
            )
        return self

    def _with_counts(self, matrix: Any) -> Corpus:
        """Return a corpus with the same labels and settings, and other counts of this shape."""
        counts = canonical_counts(matrix)
        if counts.shape != self.counts.shape:
            raise ValueError(
                f"the counts have shape {counts.shape}, but the corpus has {self.counts.shape} "
                "(documents x terms)."
            )
        return replace(self, counts=counts, _notes=())

    def _take(self, rows: Any) -> Corpus:
        """Return the documents that indices, a slice or a mask select, with their labels."""
        if not isinstance(rows, slice) and np.size(rows) == 0:
            rows = slice(0)
        picked = np.atleast_1d(np.arange(self.num_documents)[rows])
        frame = self._metadata
        return replace(
            self,
            counts=canonical_counts(self.counts[picked]),
            _ids=tuple(self._ids[row] if self._ids else str(row) for row in picked),
            _metadata=None if frame is None else frame.iloc[picked].reset_index(drop=True),
            texts=None if self.texts is None else tuple(self.texts[row] for row in picked),
            _notes=(),
        )

    def _to_arrays(self) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
        """Return the corpus as non-object arrays and a JSON-able description (see `_storage`)."""
        return _storage.to_arrays(self)

    @classmethod
    def _from_arrays(cls, arrays: Mapping[str, np.ndarray], info: Mapping[str, Any]) -> Corpus:
        """Rebuild a corpus from the result of `_to_arrays`."""
        with _storage.unpacked(arrays, info) as (fields, metadata):
            corpus = cls(**fields)._labelled(fields["_terms"], fields["_ids"], metadata)
            _storage.restore_readings(corpus._metadata, info)
            return corpus
