"""The topics as labelled tables."""

from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import xlogy
from scipy.stats import rankdata

from ...corpus import Corpus
from ...runs import check_integer
from ..align._proportion_draws import proportion_draws
from ..align._topics import Alignment
from ..align._units import UnitLayer
from ..predict._priors import shares_of
from ..predict._scaled import Scaled
from ._coherence import largest

_HELD = 0.8  # of a unit's weight, by the topics that are listed
_TINY = np.finfo(float).tiny


def worded(alignment: Alignment, topics: NDArray, group: Any, by: str) -> tuple[NDArray, str]:
    """The table by which to order the terms of one level of the content, and how."""
    if group is None and by != "contrast":
        return topics, by
    scales = alignment.record.scales
    if group is None or scales is None or "content" not in scales.columns:
        raise ValueError("Pass as group a level of the column that the fit was given as content=.")
    column, table = scales.columns["content"], Scaled.mean(alignment, scales).table
    level = int(column.places([group])[0])
    others = range(len(column.levels)) if by == "contrast" else [level]
    tables = {other: shares_of(table({"content": other})) for other in others}
    if by != "contrast":
        return tables[level], by
    ratios = tables[level] / np.maximum(np.mean([*tables.values()], 0), _TINY)
    return xlogy(tables[level], ratios), "probability"


def top_terms(
    alignment: Alignment, topics: NDArray, n: int, relevance: float, by: str = "probability"
) -> pd.DataFrame:
    check_integer("n", n)
    if not isinstance(relevance, Real) or not 0 <= float(relevance) <= 1:
        raise ValueError(
            f"relevance is {relevance!r}. Pass a number from 0, which favours the terms peculiar "
            "to a topic, to 1, which favours its most probable terms."
        )
    if by not in ("probability", "frex", "lift"):
        raise ValueError(f"by is {by!r}. Pass 'probability', 'frex' or 'lift'.")
    if by != "probability" and relevance != 1:
        raise ValueError(f"relevance does not apply to by={by!r}. Pass one of the two.")
    if by == "frex":
        totals = np.maximum(topics.sum(0), _TINY)
        scores = (1 / (1 / rankdata(row) + 1 / rankdata(row / totals)) for row in topics)
    else:
        # In the order of relevance log(phi) + (1 - relevance) log(phi / overall).
        overall = np.maximum(alignment.shares.mean((0, 1)) @ topics, _TINY)
        weights = overall ** (-1 if by == "lift" else relevance - 1)
        scores = (row * weights for row in topics)
    vocabulary = alignment.record.corpus.vocabulary
    terms = [[vocabulary[term] for term in largest(row, n)] for row in scores]
    ranks = pd.RangeIndex(1, len(terms[0]) + 1, name="rank")
    return pd.DataFrame(terms, pd.RangeIndex(len(terms), name="topic"), ranks)


def unit_table(layers: Sequence[UnitLayer], corpus: Corpus, n: int) -> pd.DataFrame:
    check_integer("n", n)
    tables = {}
    for number, (layer, above) in enumerate(zip(layers, [*layers[1:], None], strict=True), 2):
        leading = [(row, np.array(largest(row, n))) for row in layer.topics]
        columns = {
            "share": layer.shares,
            "stability": layer.stability,
            "parent": pd.array([None] * len(leading) if above is None else above.parents, "Int64"),
            "topics": [tuple(k[row[k].cumsum() - row[k] < _HELD].tolist()) for row, k in leading],
            "terms": [", ".join(corpus.vocabulary[v] for v in largest(x, n)) for x in layer.terms],
        }
        tables[number] = pd.DataFrame(columns)
    return pd.concat(tables, names=["layer", "unit"])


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


def topic_correlations(alignment: Alignment) -> pd.DataFrame:
    sums, found = np.zeros((2, alignment.num_topics, alignment.num_topics))
    for proportions in proportion_draws(alignment):
        centred = proportions - proportions.mean(0)
        norms = np.linalg.norm(centred, axis=0)
        varies = norms > 1e-9
        centred *= varies / np.where(varies, norms, 1)
        sums += centred.T @ centred
        found += np.outer(varies, varies)
    means = np.divide(sums, found, out=np.full(sums.shape, np.nan), where=found > 0)
    topics = pd.RangeIndex(alignment.num_topics, name="topic")
    return pd.DataFrame(means.clip(-1, 1), topics, topics)
