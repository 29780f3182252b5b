"""A posterior predictive check: are the counts as variable as the model says?

Each kept draw simulates three tables, and each is compared with the real one by its ratio of
variance to mean. Theta is drawn afresh from its prior. The fitted theta follows each document so
closely that replicates from it would hide any misfit. Lengths and topic counts vary about the
means that the draw's sites give them, so a vague prior on a document's own site raises no alarm.
Those two count only fresh tokens, and the term counts repeats too.
"""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..engines import REPEAT
from ..runs import Record, Snapshot, check_integer
from ._replicates import burst_sizes, choose, draws_of, has_fixed_lengths, terms_of, urn

_REPLICATES = 100
_MAX_CELLS, _MAX_TOKENS, _MIN_DOCUMENTS = 250_000, 50_000, 100  # of one replicate
_WILD = 10  # times the longest document: the largest variance-to-mean ratio of a cell
_LEVEL = 0.025  # in each tail
_TINY = np.finfo(float).tiny
Pair = tuple[float, float]  # observed and replicated


def overdispersion_check(record: Record, seed: int) -> pd.DataFrame:
    check_integer("seed", seed, least=0)
    rng = np.random.default_rng(seed)
    ratios = np.array(
        [_ratios(s, _some_documents(record, rng), rng) for s in draws_of(record, _REPLICATES)]
    )
    return pd.DataFrame(
        [_compare(*pairs[np.isfinite(pairs).all(1)].T) for pairs in ratios.swapaxes(0, 1)],
        pd.Index(["document lengths", "topic counts", "term counts"], name="quantity"),
        ["observed", "replicated", "replicated_low", "replicated_high", "p_value", "verdict"],
    )


def _compare(observed: NDArray, replicated: NDArray) -> tuple:
    """One row of the table, from the (replicate,) ratios."""
    ties = np.isclose(observed, replicated, rtol=1e-9)
    if ties.all():
        return *[np.nan] * 5, "not tested"
    p_value = np.where(ties, 0.5, replicated > observed).mean()
    verdict = "overdispersed" if p_value < 0.5 else "underdispersed"
    verdict = "consistent" if _LEVEL <= p_value <= 1 - _LEVEL else verdict
    low, high = np.quantile(replicated, [0.05, 0.95])
    return np.median(observed), np.median(replicated), low, high, p_value, verdict


def _some_documents(record: Record, rng: np.random.Generator) -> NDArray:
    corpus = record.corpus
    affordable = min(
        _MAX_CELLS // record.num_topics, _MAX_TOKENS * corpus.num_documents // corpus.num_tokens
    )
    count = min(max(affordable, _MIN_DOCUMENTS), corpus.num_documents)
    return np.sort(rng.choice(corpus.num_documents, count, replace=False))


def _ratios(snapshot: Snapshot, rows: NDArray, rng: np.random.Generator) -> list[Pair]:
    """The ratio of each quantity in the documents `rows`."""
    lengths = snapshot.tokens.lengths[rows]
    documents = np.repeat(np.arange(len(rows)), lengths)
    skipped = np.cumsum(snapshot.tokens.lengths)[rows] - np.cumsum(lengths)
    places = np.arange(len(documents)) + skipped[documents]
    topics, terms = snapshot.assignments[places], snapshot.tokens.items[places]
    observed, fresh = (
        _pooled_ratio(documents, terms, np.ones(len(terms)), len(rows)),
        topics != REPEAT,
    )
    documents, topics = documents[fresh], topics[fresh]
    terms = terms_of(snapshot, topics, rng)
    sizes = burst_sizes(snapshot, rows[documents], terms, rng)
    by_term = (observed, _pooled_ratio(documents, terms, sizes, len(rows)))
    return [*_count_ratios(snapshot, rows, (documents, topics), rng), by_term]


def _count_ratios(
    snapshot: Snapshot, rows: NDArray, tokens: tuple[NDArray, NDArray], rng: np.random.Generator
) -> tuple[Pair, Pair]:
    """The ratios of the lengths and of the topic counts, given each token's document and topic."""
    dispersion, scale = snapshot.dispersion(rows), snapshot.scale(rows)
    lengths = np.bincount(tokens[0], minlength=len(rows))
    fixed = has_fixed_lengths(snapshot, rows)
    probs, means = None, dispersion
    if snapshot.coupled and not fixed:
        # A vague prior leaves some P next to 1 where R is next to 0, as in an unused topic. Such a
        # cell's mean can be far beyond any document, and would swamp the rest, so it is left out.
        tame = scale < 1 - 1 / (_WILD * snapshot.tokens.lengths.max() + 1)
        probs, dispersion = np.where(tame, scale, 0), dispersion * tame
        means = dispersion * (probs / (1 - probs))
        counted = np.broadcast_to(tame, dispersion.shape)[tokens]
        tokens = (tokens[0][counted], tokens[1][counted])
        lengths = np.bincount(tokens[0], minlength=len(rows))
    if fixed:
        by_length = (np.nan, np.nan)
    else:
        documents, topics, counts = _free_counts(dispersion, probs, rng)
        totals, replicated = means.sum(1), np.bincount(documents, counts, len(rows))
        by_length = (
            _mean_ratio((lengths - totals) ** 2, totals),
            _mean_ratio((replicated - totals) ** 2, totals),
        )
    if snapshot.coupled and scale.shape[1] == 1:
        # Given its length a document is Dirichlet-multinomial, and the test is then much sharper.
        documents, counts, masses = tokens[0], None, dispersion.sum(1)
        topics = choose(dispersion, documents, rng)[urn(documents, masses, rng)]
        means = dispersion * (lengths / np.maximum(masses, _TINY))[:, None]
    return by_length, (_pearson(means, *tokens, None), _pearson(means, documents, topics, counts))


def _mean_ratio(squares: NDArray, means: NDArray) -> float:
    """The mean, over the documents that are expected to have tokens, of their ratios."""
    # Below one token, a rare count's ratio would swamp all others.
    counted = means >= 1
    return float((squares[counted] / means[counted]).mean()) if counted.any() else np.nan


def _pearson(means: NDArray, rows: NDArray, columns: NDArray, counts: NDArray | None) -> float:
    """Squared distance of a table of counts from its `means`, over those means, row by row."""
    cells = np.bincount(rows * means.shape[1] + columns, counts, means.size).reshape(means.shape)
    return _mean_ratio(np.square(cells - means).sum(1), means.sum(1))


def _pooled_ratio(documents: NDArray, terms: NDArray, counts: NDArray, num_documents: int) -> float:
    """The terms' summed variance across documents over their summed mean."""
    if not len(terms) or num_documents < 2:
        return np.nan
    places = np.unique(terms.astype(np.int64) * num_documents + documents, return_inverse=True)[1]
    cells, totals = np.bincount(places, counts), np.bincount(terms, counts)
    squares = np.square(cells).sum() - np.square(totals).sum() / num_documents
    return float(squares / totals.sum() * num_documents / (num_documents - 1))


def _free_counts(dispersion: NDArray, probs: NDArray | None, rng: np.random.Generator) -> tuple:
    """Rows, columns and counts that add up to an NB table, or a Poisson one without `probs`.

    An NB count is a Poisson number of logarithmic counts, so its zeros cost no draws.
    """
    rates = dispersion if probs is None else dispersion * -np.log1p(-probs)
    rows = np.repeat(np.arange(len(rates)), rng.poisson(rates.sum(1)))
    columns = choose(rates, rows, rng)
    if probs is None:
        return rows, columns, None
    return rows, columns, rng.logseries(np.broadcast_to(probs, rates.shape)[rows, columns])
