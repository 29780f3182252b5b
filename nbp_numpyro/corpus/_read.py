"""`read_corpus`: from whatever the user has to a `Corpus`."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from . import _text
from ._corpus import Corpus
from ._counts import canonical_counts, term_totals
from ._labels import compose
from ._messages import listing, option, plural, warn
from ._options import FORMATS, TEXT_OPTIONS
from ._passages import Passages
from ._tokenizing import Tokenizer, Tokenizing, with_vectorizer
from ._vocabulary import Tally
from .readers import Content, Request, distinct, read_covariates, read_object, read_path

_FOR_TEXT = ("tokenizer", "lowercase", "addresses", "phrases", "stem", "passage_length")


def read_corpus(
    source: Any,
    *,
    format: str | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    column_types: Mapping[str, Any] | None = None,
    header_row: int | None = None,
    sheet: str | int | None = None,
    text_column: str | int | Sequence[str | int] | None = None,
    id_column: str | int | None = None,
    term_column: str | int | None = None,
    count_column: str | int | None = None,
    documents_in: str | None = None,
    vocabulary: Any = None,
    index_base: int | None = None,
    layer: str | None = None,
    metadata: Any = None,
    join_on: str | None = None,
    tokenizer: Tokenizer | None = None,
    lowercase: bool | None = None,
    stop_words: Any = "auto",
    min_length: int | None = None,
    numbers: bool | None = None,
    addresses: bool | None = None,
    phrases: bool | None = None,
    stem: bool | str | None = None,
    passage_length: int | None = None,
    min_df: float | None = None,
    max_df: float | None = None,
    max_terms: int | None = None,
) -> Corpus:
    """Read a corpus from a file, a folder or a Python object.

    The form of the input is recognised, and no keyword is needed unless an error asks for one.
    ``corpus.describe()`` says what was understood and what was dropped.

    Parameters
    ----------
    source : path or object
        Text: a folder of files, one document a line, bibliographic or XML records, or a column of
        a CSV, TSV, xlsx, JSON, JSON Lines or Parquet table. Counts: a wide or long table, Matrix
        Market, UCI, LDA-C, SVMlight, ``.npz``, ``.mat``, 10x, ``.h5ad``, loom or BIOM. Objects: a
        pandas, polars or Arrow table, a sparse or dense matrix, a list of texts or of token
        lists, a gensim corpus or an AnnData.
    format : str, optional
        "lines", "folder", "csv", "tsv", "xlsx", "json", "jsonl", "parquet", "mtx", "uci", "ldac",
        "svmlight", "npz", "mat", "10x", "h5ad", "tagged" or "xml"; or "wide" or "long" for a
        table of counts.
    encoding : str, optional
        The encoding of a file that has no byte-order mark, such as "cp1251".
    delimiter, decimal : str, optional
        The character between a table's cells, and its decimal mark ("." or ",").
    column_types : mapping, optional
        The types of some columns of the metadata: "number", "boolean", "category" or a list of
        levels in order; "date", "dmy", "mdy", "ymd" or a format such as "%d.%m.%Y"; or, for times
        written as numbers, "yyyymmdd", "yyyymm", "yyyyww", "yyyyq", "yyyy", "excel" or "unix". In
        a table of counts, a column with a type is metadata, and "count" says that it is a term.
    header_row : int, optional
        The line or row of a table's header, from 1; or 0 if it has none.
    sheet : str or int, optional
        A workbook's sheet, by name or by number from 1.
    text_column, id_column, term_column, count_column : str or int, optional
        Columns, by name or by number from 1. Several text columns are joined. An `id_column` of
        "none" says that no column holds ids.
    documents_in : {"rows", "columns"}, optional
        Which way round a matrix or wide table is.
    vocabulary : path, sequence, mapping, CountVectorizer or gensim Dictionary, optional
        The terms of unlabelled counts. By default a vocabulary file beside them is used;
        "none" turns that off.
    index_base : {0, 1}, optional
        The first term index in an SVMlight or LDA-C file.
    layer : str, optional
        The AnnData layer ("X", "raw" or a name), 10x genome or MATLAB variable with the counts.
    metadata : table or path, optional
        Covariates to add, as by `Corpus.join`. `column_types`, `decimal` and `encoding` serve it
        too, as do `sheet`, `delimiter` and `header_row` if `source` has no use for them.
    join_on : str, optional
        The `on` of that join.
    tokenizer, lowercase, stop_words, min_length, numbers, addresses, phrases, stem, passage_length
        For text, as in `Corpus.from_texts`.
    min_df, max_df, max_terms
        As in `Corpus.from_texts`. Counts and token lists are filtered only if asked.

    Raises
    ------
    ValueError
        If the input is ambiguous, damaged, not counts, or past the limits on size.
    OSError
        If a file cannot be opened.
    ImportError
        If the format needs an optional package. The message has the command that installs it.

    Examples
    --------
    >>> read_corpus([[(0, 2)], [(0, 1), (1, 3)]], vocabulary=["cat", "dog"])
    Corpus(2 documents, 2 terms, 6 tokens)
    """
    options = dict(locals())
    del options["source"]
    if stop_words is None:
        options["stop_words"] = "none"
    elif isinstance(stop_words, str) and stop_words == "auto":
        del options["stop_words"]
    return read(source, options)


def _from_counts(content: Content, settings: dict[str, Any], request: Request) -> Corpus:
    """Label the counts, and filter their terms if the user asked for that."""
    terms = content.terms
    if terms is not None:
        spelled = [compose(term) for term in terms]
        terms = distinct(spelled)
        if renamed := [new for old, new in zip(spelled, terms, strict=True) if old != new]:
            request.note(
                "renamed", f"{plural(len(renamed), 'repeated term')}: {listing(renamed, 3)}"
            )
    corpus = Corpus(canonical_counts(content.counts))._labelled(terms, None, None)
    for name in settings.keys() & set(_FOR_TEXT):
        raise ValueError(f"{option(name)} applies to text, but this input is counts. Leave it out.")
    if not settings:
        return corpus
    tally = Tally(corpus.counts, corpus.vocabulary)
    rules = Tokenizing("given", False, settings.get("min_length", 1), settings.get("numbers", True))
    limits = (settings.get(name) for name in ("min_df", "max_df", "max_terms"))
    rules = _text.for_language(tally, rules, settings.get("stop_words"))
    return Corpus._from_tally(tally, rules, *limits)


def _check_terms_are_words(like: Corpus, request: Request) -> None:
    """Counts made elsewhere may have n-grams, which cutting a text into words would never find."""
    known = set(like.vocabulary)
    joined = [
        column
        for column, term in enumerate(like.vocabulary)
        if " " in term or ("_" in term and known.issuperset(term.split("_")))
    ]
    if share := term_totals(like.counts)[joined].sum() / max(like.num_tokens, 1):
        message = (
            f"{share:.1%} of the fitted corpus's tokens are of terms with several words, such as "
            f"{listing([like.vocabulary[column] for column in joined[:2]])}, which new texts are "
            "not searched for. Count them as that corpus was, and pass the counts or token lists."
        )
        if share > 0.05:
            raise ValueError(message)
        warn(request.notes, message)


def _count_like(like: Corpus, documents: Any, request: Request, *, tokenized: bool) -> Corpus:
    """Count texts or token lists by the rules of `like`, keeping the terms that it lacks."""
    if like._terms is None and not tokenized:
        raise ValueError(
            "the fitted corpus has no vocabulary, so text cannot be matched to it. Give counts "
            f"with its {plural(like.num_terms, 'column')}, or fit with {option('vocabulary')}."
        )
    # Case is kept where it was never folded; `encode` then matches it leniently.
    rules = like._tokenizing or Tokenizing("given", lowercase=False)
    new = _text.Documents(documents, tokenized=tokenized)
    if not tokenized and rules.splitter == "given" and rules.tokenizer is None:
        _check_terms_are_words(like, request)
        tally = new.count(replace(rules, splitter="words"))
    else:
        tally = new.count(rules)
    _text.drop_words(tally, rules)
    counts, terms = tally.kept()
    return Corpus(
        canonical_counts(counts),
        terms,
        texts=new.texts,
        _tokenizing=replace(rules, passage_length=None),
        _notes=tuple(tally.notes),
    )


def _like(content: Content, settings: dict[str, Any], request: Request, like: Corpus) -> Corpus:
    """Count by a fitted corpus's rules. Only a tokenizer, which is never saved, may be given."""
    tokenizer = settings.pop("tokenizer", None)
    if settings:
        flags = ", ".join(map(option, settings))
        request.note("ignored", f"{flags}, since the fit's own settings apply")
    if content.counts is not None:
        return _from_counts(content, {}, request)
    if tokenizer is not None:
        rules = like._tokenizing or Tokenizing(lowercase=False)
        like = replace(like, _tokenizing=replace(rules, splitter="custom", tokenizer=tokenizer))
    tokenized = content.texts is None
    return _count_like(
        like, content.tokens if tokenized else content.texts, request, tokenized=tokenized
    )


def _own_types(corpus: Corpus, request: Request) -> Any:
    """The types of the corpus's own columns. Any others are left for the table that is joined."""
    types = request.get("column_types")
    if request.spare is None or not types:
        return types
    own = () if corpus._metadata is None else corpus._metadata.columns
    request.spare["column_types"] = {name: kind for name, kind in types.items() if name not in own}
    return {name: kind for name, kind in types.items() if name in own}


def _build(
    content: Content, settings: dict[str, Any], request: Request, like: Corpus | None
) -> Corpus:
    passages = None
    if content.texts is not None:
        content.texts = [compose(text) for text in _text.as_texts(content.texts)]
        if "passage_length" in settings:
            passages = Passages.of(content.texts, settings.pop("passage_length"))
            content.texts = passages.texts
    if like is not None:
        corpus = _like(content, settings, request, like)
    elif content.texts is not None:
        corpus = Corpus.from_texts(content.texts, **settings)
    elif content.tokens is None:
        corpus = _from_counts(content, settings, request)._require_tokens()
        rules = with_vectorizer(corpus._tokenizing, request.options.get("vocabulary"))
        corpus = replace(corpus, _tokenizing=rules)
    elif unfit := settings.keys() & {"tokenizer", "addresses", "passage_length"}:
        raise ValueError(f"{option(min(unfit))} does not apply to lists of tokens. Leave it out.")
    else:
        corpus = Corpus.from_tokens(content.tokens, **settings)
    ids = None if content.ids is None else [compose(name) for name in content.ids]
    corpus = corpus._labelled(None, ids, content.metadata, passages)
    corpus = corpus._typed(
        _own_types(corpus, request),
        from_text=request.is_untyped,
        decimal=request.get("decimal"),
        delimiter={"comma": ",", "semicolon": ";"}.get(dict(request.notes).get("delimiter", "")),
        like=None if like is None else like._metadata,
    )
    if corpus._metadata is not None:
        request.note("metadata", listing(list(corpus._metadata.columns)))
    return replace(corpus, _notes=(*request.notes, *corpus._notes))


def read(source: Any, options: dict[str, Any], like: Corpus | None = None) -> Corpus:
    """Do the work of `read_corpus`; with `like`, tokenise as that corpus did and keep all terms."""
    table, on = options.pop("metadata", None), options.pop("join_on", None)
    may_lack = options.pop("may_lack_rows", False)
    if table is None:
        if on is not None:
            raise ValueError(
                f"{option('join_on')} needs a table. Give one with {option('metadata')}."
            )
        return _read(source, options, like)
    spare, notes = {"decimal": options.get("decimal")}, list[tuple[str, str]]()
    corpus = _read(source, options, like, spare)
    spare["encoding_if_needed"] = options.get("encoding")
    table = read_covariates(table, notes, like and like._metadata, **spare)
    return corpus._joined(table, on, notes, may_lack)


def _read(source: Any, options: dict[str, Any], like: Corpus | None, spare: Any = None) -> Corpus:
    settings = {name: options.pop(name, None) for name in TEXT_OPTIONS}
    settings = {name: value for name, value in settings.items() if value is not None}
    for name in ("phrases", "addresses", "stem"):
        if settings.get(name) is False:  # The default, which suits counts too.
            del settings[name]
    request = Request(options, spare=spare)
    if like is not None:
        request.fitted_terms = like.vocabulary
        request.covariates |= frozenset(() if like._metadata is None else like._metadata)
    if request.get("format") not in (None, *FORMATS):
        raise ValueError(f"{option('format')} must be one of: {', '.join(FORMATS)}.")
    if isinstance(source, Corpus):
        request.refuse_unused()
        content = Content(None, None, source.counts, source._terms, source._ids, source._metadata)
        if not settings:
            types = _own_types(source, request)
            return source._typed(types) if types else source
        if source.texts is not None and settings.keys() & set(_FOR_TEXT):
            content = Content(source.texts, ids=source._ids, metadata=source._metadata)
            return _build(content, settings, request, like)
        narrowed = _build(content, settings, request, like)
        return replace(narrowed, texts=source.texts, _tokenizing=source._tokenizing)
    if not isinstance(source, str | os.PathLike):
        content = read_object(source, request)
        request.refuse_unused()
        return _build(content, settings, request, like)
    if not os.fspath(source):
        raise FileNotFoundError("the path is empty. Give the path of a file or a folder.")
    try:
        content = read_path(Path(os.path.expanduser(source)), request)
        request.refuse_unused()
        return _build(content, settings, request, like)
    except ValueError as error:
        raise ValueError(f"{source}: {error}") from error.__cause__
    except MemoryError:
        raise ValueError(
            f"{source}: there is not enough memory to read it. Use a sample of the documents."
        ) from None
