"""MATLAB files: the Topic Modeling Toolbox's token lists, or a matrix of counts."""

from typing import Any

import numpy as np
from scipy import sparse

from ..._limits import MAX_DOCUMENTS, MAX_TERMS
from ..._messages import blaming_damage, listing, option
from ..._source import Source
from .._request import Content, Request
from ._arrays import checked_matrix
from ._mat_file import load_variables, stored_terms
from ._sidecars import Vocabulary, label_matrix


def _indices(variables: dict[str, Any], name: str, size: int, bound: str) -> np.ndarray:
    with blaming_damage("Topic Modeling Toolbox"):
        values = np.ravel(variables[name]).astype(np.float64)
    bad = (values < 1) | (values > size) | (values != np.floor(values))
    if bad.any():
        raise ValueError(
            f"{name}({bad.argmax() + 1}) is {values[bad][0]:.15g}, an index out of the range from "
            f"1 to {size:,} ({bound}). Number from 1, and check {option('vocabulary')}."
        )
    return values.astype(np.int32) - 1


def _read_tokens(variables: dict[str, Any], vocabulary: Vocabulary) -> Content:
    known = len(vocabulary.terms or vocabulary.request.fitted_terms or ())
    columns = _indices(variables, "WS", known or MAX_TERMS, "the terms" if known else "the limit")
    rows = _indices(variables, "DS", MAX_DOCUMENTS, "the limit")
    if len(rows) != len(columns) or not len(rows):
        raise ValueError(
            f"WS has {len(columns):,} tokens and DS has {len(rows):,}. "
            "They must give the term and the document of each token."
        )
    shape = rows.max() + 1, known or columns.max() + 1
    return vocabulary.label(sparse.coo_array((np.ones_like(rows), (rows, columns)), shape=shape))


def read_matlab(source: Source, request: Request) -> Content:
    """Read WS and DS, or else the one matrix; vectors of its height become metadata."""
    variables, wanted = load_variables(source), request.get("layer")
    terms = stored_terms(variables)
    inside = terms is not None and "vocabulary" not in request.options
    if inside:
        request.options["vocabulary"] = terms
    vocabulary = Vocabulary(source, request)
    vocabulary.origin = "in the file" if inside else vocabulary.origin
    if wanted is None and {"WS", "DS"} <= variables.keys():
        return _read_tokens(variables, vocabulary)
    numeric = {name: value for name, value in variables.items() if value.dtype.kind in "biuf"}
    matrices = [name for name, v in numeric.items() if sparse.issparse(v) or min(v.shape) > 1]
    if wanted not in numeric and (wanted is not None or len(matrices) != 1):
        raise ValueError(
            f"its variables are {listing(list(variables))}. Save WS and DS as the Topic Modeling "
            f"Toolbox does, or name the matrix of counts with {option('layer')}."
        )
    name = wanted or matrices[0]
    request.note("variable", name)
    content = label_matrix(checked_matrix(numeric.pop(name)), source, request, vocabulary)
    size = content.counts.shape[0]
    content.metadata = {
        name: np.ravel(value)
        for name, value in numeric.items()
        if not sparse.issparse(value) and value.shape in ((size, 1), (1, size))
    }
    return content
