"""Corpora that are already Python objects. Other packages' types are known by their attributes."""

from collections.abc import Iterable, Mapping
from itertools import chain
from numbers import Number
from typing import Any

import numpy as np
from scipy import sparse

from .._counts import canonical_counts
from .._frames import as_pandas
from .._labels import is_missing
from ._request import Content, Request
from .matrices import label_matrix, read_anndata, read_bags
from .tables import read_frame, read_value


def _is_matrix(value: Any) -> bool:
    if sparse.issparse(value):
        return True
    return hasattr(value, "__array__") and np.asarray(value).dtype.kind in "biufc"


def _is_labelled_pair(value: Any) -> bool:
    """Recognise (counts, vectorizer or terms) and (gensim corpus, dictionary)."""
    if not isinstance(value, tuple) or len(value) != 2 or isinstance(value[0], str | Mapping):
        return False
    return _is_matrix(value[0]) or isinstance(value[1], Mapping)


def _read_matrix(matrix: Any, request: Request) -> Content:
    request.note("format", "matrix")
    matrix = matrix if sparse.issparse(matrix) and matrix.ndim == 2 else canonical_counts(matrix)
    return label_matrix(matrix, None, request)


def _read_iterable(source: Iterable[Any], request: Request) -> Content:
    """Judge by the first document that is not empty, without holding a stream in memory."""
    rest, ahead, first = iter(source), [], None
    for document in rest:
        is_lazy = isinstance(document, Iterable) and not hasattr(document, "__len__")
        ahead.append(list(document) if is_lazy else document)
        if not is_missing(document) and (
            not isinstance(document, Iterable) or isinstance(document, str) or len(ahead[-1])
        ):
            first = ahead[-1]
            break
    documents = chain(ahead, rest)
    if isinstance(first, Mapping):
        request.note("format", "records")
        return read_value(list(documents), request)
    if isinstance(first, Number):
        return _read_matrix(list(documents), request)
    if isinstance(first, str | bytes) or not (isinstance(first, Iterable) or [] in ahead):
        request.note("format", "texts")
        return Content(texts=list(documents))
    item = next(iter([] if first is None else first), "")
    if isinstance(item, str | bytes):
        request.note("format", "token lists")
        return Content(tokens=documents)
    if isinstance(item, Number | np.bool_):
        return _read_matrix(list(documents), request)
    request.note("format", "gensim corpus")
    return read_bags(documents, source, request)


def read_object(source: Any, request: Request) -> Content:
    """Read whatever is not a path."""
    source = as_pandas(source)
    if hasattr(source, "obs_names") and hasattr(source, "layers"):
        request.note("format", "AnnData")
        return read_anndata(source, request)
    if hasattr(source, "iloc"):
        request.note("format", "data frame")
        return read_frame(source.to_frame("text") if source.ndim == 1 else source, request)
    if _is_labelled_pair(source):
        request.options["vocabulary"] = source[1]
        source = source[0]
    if _is_matrix(source):
        return _read_matrix(source, request)
    if isinstance(source, Mapping):
        request.note("format", "mapping")
        return read_value(source, request)
    foreign = hasattr(source, "read") or hasattr(source, "columns")
    if foreign or isinstance(source, bytes) or not isinstance(source, Iterable):
        raise ValueError(
            f"type {type(source).__name__} cannot be read as a corpus. Give a path, a "
            "data frame, a matrix of counts, a list of texts, a gensim corpus or an AnnData."
        )
    return _read_iterable(source, request)
