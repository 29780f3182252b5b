"""The topics as labelled tables."""

from numbers import Real

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..corpus import Corpus
from ..runs import check_integer
from ._alignment import Alignment
from ._coherence import largest


def top_terms(alignment: Alignment, topics: NDArray, n: int, relevance: float) -> pd.DataFrame:
    check_integer("n", n)
    if not isinstance(relevance, Real) or not 0 <= float(relevance) <= 1:
        raise ValueError(
            f"relevance is {relevance!r}. Pass a number from 0, which favours the terms peculiar "
            "to a topic, to 1, which favours its most probable terms."
        )
    # In the order of relevance log(phi) + (1 - relevance) log(phi / overall).
    overall = np.maximum(alignment.shares.mean((0, 1)) @ topics, np.finfo(float).tiny)
    weights = overall ** (relevance - 1)
    vocabulary = alignment.record.corpus.vocabulary
    terms = [[vocabulary[term] for term in largest(row * weights, n)] for row in topics]
    ranks = pd.RangeIndex(1, len(terms[0]) + 1, name="rank")
    return pd.DataFrame(terms, pd.RangeIndex(len(terms), name="topic"), ranks)


def typical_documents(corpus: Corpus, proportions: NDArray, n: int) -> pd.DataFrame:
    check_integer("n", n)
    candidates = np.flatnonzero(np.diff(corpus.counts.indptr))
    best = np.array([candidates[largest(column[candidates], n)] for column in proportions.T])
    topics, ranks = np.indices(best.shape).reshape(2, -1)
    documents = best.ravel()
    columns = {
        "topic": topics,
        "rank": ranks + 1,
        "document": documents,
        "id": [corpus.document_ids[row] for row in documents],
        "proportion": proportions[documents, topics],
    }
    return pd.DataFrame(columns)
