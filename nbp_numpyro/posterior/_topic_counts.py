"""Fits with several numbers of topics, side by side."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from .._threads import ignoring
from ..corpus import Corpus
from ..runs import TruncationWarning, check_integer
from ..zoo import Model
from ._fit import Fit
from ._running import fit
from .describe._coherence import largest

if TYPE_CHECKING:
    import pandas as pd

_EXCLUSIVITY_WEIGHT = 0.7


def compare_topic_counts(
    corpus: Corpus,
    num_topics: Iterable[int],
    model: str | Model = "gamma_nb",
    *,
    train_fraction: float = 0.8,
    seed: int = 0,
    **settings: Any,
) -> pd.DataFrame:
    """Fit a model with each number of topics, on one split of every document's tokens.

    Perplexity nearly always favours more topics. To choose topics that will be read, look for the
    largest K at which most tokens are in reliable ones. `report.plot_topic_counts` draws the table.

    Parameters
    ----------
    num_topics
        The values of K.
    train_fraction
        The share of each document to fit. The rest is held out.
    **settings
        For `fit` and the model.

    Returns
    -------
    DataFrame
        One row for each `num_topics`, in rising order. `topics` counts those that the fit lists.
        `perplexity` is of the held-out tokens. `coherence`, `exclusivity` and `stability` are means
        over the topics, weighted by share; exclusivity is the mean FREX score, from 0 to 1, of a
        topic's ten leading terms. `reliable` counts topics, and `reliable_share` their tokens.

    Examples
    --------
    >>> nbp.compare_topic_counts(corpus, [5, 10, 20, 40])
    """
    *_, table = growing_tables(corpus, num_topics, model, train_fraction, seed, **settings)
    return table


def growing_tables(
    corpus: Corpus,
    num_topics: Iterable[int],
    model: str | Model,
    train_fraction: float,
    seed: int,
    **settings: Any,
) -> Iterator[pd.DataFrame]:
    """The table so far, after each fit."""
    import pandas as pd

    counts, rows = _checked(num_topics), {}
    if not isinstance(corpus, Corpus):
        raise TypeError(
            f"compare_topic_counts needs a Corpus, not {type(corpus).__name__}. Build one with "
            "read_corpus or Corpus.from_counts."
        )
    if settings.get("checkpoint") is not None:
        raise ValueError("A checkpoint holds one fit, and this makes several. Leave it out.")
    train, held_out = corpus.split(train_fraction, seed)
    if held_out.num_tokens == 0:
        raise ValueError("No document has two tokens, so none can be held out. Use longer ones.")
    for count in counts:
        with ignoring(TruncationWarning):
            result = fit(train, model, num_topics=count, seed=seed, **settings)
        rows[count] = _figures(result, held_out)
        yield pd.DataFrame(list(rows.values()), pd.Index(rows, name="num_topics"))


def _checked(num_topics: Any) -> list[int]:
    is_list = isinstance(num_topics, Iterable) and not isinstance(num_topics, str)
    if not (counts := list(num_topics) if is_list else []):
        raise ValueError(f"num_topics is {num_topics!r}. Pass a list, such as [5, 10, 20].")
    for count in counts:
        check_integer("num_topics", count)
    return sorted(set(map(int, counts)))


def _figures(result: Fit, held_out: Corpus) -> dict[str, float]:
    table = result.topic_table().assign(exclusivity=exclusivity(result.topics))
    means = ("coherence", "exclusivity", "stability")
    return {
        "topics": len(table),
        "perplexity": result.perplexity(held_out),
        **{name: np.average(table[name], weights=table["share"]) for name in means},
        "reliable": int(table["reliable"].sum()),
        "reliable_share": table["share"][table["reliable"]].sum(),
    }


def exclusivity(topics: NDArray) -> NDArray:
    """(topic,) over its ten leading terms, the weighted harmonic mean of two quantiles within it.

    They are those of a term's probability, and of the topic's part in its probabilities over all.
    """
    from scipy.stats import rankdata

    totals, weight = np.maximum(topics.sum(0), np.finfo(float).tiny), _EXCLUSIVITY_WEIGHT
    scores = (
        (1 / (weight / rankdata(row / totals) + (1 - weight) / rankdata(row)))[largest(row, 10)]
        for row in topics
    )
    return np.array([each.mean() for each in scores]) / topics.shape[1]
