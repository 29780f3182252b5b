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
from scipy import sparse

from ...runs import Record, Snapshot, check_integer, draw_dirichlet
from ..predict._replicates import (
    burst_sizes,
    by_cell,
    choose,
    draws_of,
    has_fixed_lengths,
    multinomials,
    terms_of,
    urn,
)

_REPLICATES = 100
_MAX_CELLS, _MAX_TOKENS, _MIN_DOCUMENTS = 250_000, 50_000, 100  # of one replicate
_WILD = 10  # times the longest document: the largest variance-to-mean ratio of a cell
_LEVEL = 0.025  # in each tail
_TINY = np.finfo(float).tiny
Pair = tuple[float, float]  # observed and replicated


def overdispersion_check(record: Record, seed: int) -> pd.DataFrame:
    check_integer("seed", seed, least=0)
    if record.scales:
        raise ValueError(
            "This check takes no account of batch, content or exposure. Compare the corpus with "
            "those of posterior_predictive()."
        )
    rng = np.random.default_rng(seed)
    ratios = np.array([_ratios(record, draw, rng) for draw in draws_of(record, _REPLICATES)])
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


def _ratios(record: Record, snapshot: Snapshot, rng: np.random.Generator) -> list[Pair]:
    """The ratio of each quantity in some documents."""
    rows = _some_documents(record, rng)
    counts = snapshot.counts_of(rows)
    if counts.sum() > len(rows) * snapshot.num_terms:
        terms = by_cell(snapshot, rows, snapshot.draw_theta(rng)[rows], counts.sum(1), rng)
    else:
        documents, topics = np.divmod(
            np.repeat(np.arange(counts.size), counts.ravel()), counts.shape[1]
        )
        drawn = terms_of(snapshot, topics, rng)
        sizes = burst_sizes(snapshot, rows[documents], drawn, rng)
        terms = sparse.coo_array((sizes, (documents, drawn)), (len(rows), snapshot.num_terms))
    by_term = _pooled_ratio(record.corpus.counts[rows]), _pooled_ratio(terms.tocsr())
    return [*_count_ratios(snapshot, rows, counts, rng), by_term]


def _table(shape: tuple, rows: NDArray, columns: NDArray, counts: NDArray | None = None) -> NDArray:
    return np.bincount(rows * shape[1] + columns, counts, shape[0] * shape[1]).reshape(shape)


def _count_ratios(
    snapshot: Snapshot, rows: NDArray, counts: NDArray, rng: np.random.Generator
) -> tuple[Pair, Pair]:
    """The ratios of the lengths and of the (document, topic) `counts`."""
    dispersion, scale = snapshot.dispersion(rows), snapshot.scale(rows)
    fixed = has_fixed_lengths(snapshot, rows)
    probs, means = None, dispersion
    if snapshot.coupled and not fixed:
        # A vague prior leaves some P next to 1 where R is next to 0, as in an unused topic. Such a
        # cell's mean can be far beyond any document, and would swamp the rest, so it is left out.
        tame = scale < 1 - 1 / (_WILD * snapshot.tokens.lengths.max() + 1)
        probs, dispersion, counts = np.where(tame, scale, 0), dispersion * tame, counts * tame
        means = dispersion * (probs / (1 - probs))
    lengths, totals = counts.sum(1), means.sum(1)
    if fixed:
        by_length = (np.nan, np.nan)
    else:
        replicated = _free_counts(dispersion, probs, rng)
        by_length = (
            _mean_ratio((lengths - totals) ** 2, totals),
            _mean_ratio((replicated.sum(1) - totals) ** 2, totals),
        )
    if snapshot.coupled and scale.shape[1] == 1:
        # Given its length a document is Dirichlet-multinomial, and the test is then much sharper.
        replicated = _given_lengths(dispersion, lengths, rng)
        means = dispersion * (lengths / np.maximum(dispersion.sum(1), _TINY))[:, None]
    elif fixed:
        replicated = multinomials(lengths, dispersion, rng)
        means = dispersion * lengths[:, None]
    return by_length, (_pearson(means, counts), _pearson(means, replicated))


def _mean_ratio(squares: NDArray, means: NDArray) -> float:
    """The mean, over the documents that are expected to have tokens, of their ratios."""
    # Below one token, a rare count's ratio would swamp all others.
    counted = means >= 1
    return float((squares[counted] / means[counted]).mean()) if counted.any() else np.nan


def _pearson(means: NDArray, counts: NDArray) -> float:
    """Squared distance of a table of counts from its `means`, over those means, row by row."""
    return _mean_ratio(np.square(counts - means).sum(1), means.sum(1))


def _pooled_ratio(counts: sparse.csr_array) -> float:
    """The terms' summed variance across documents over their summed mean."""
    size, cells = counts.shape[0], counts.data.astype(float)
    if not cells.any() or size < 2:
        return np.nan
    squares = np.square(cells).sum() - np.square(np.bincount(counts.indices, cells)).sum() / size
    return float(squares / cells.sum() * size / (size - 1))


def _free_counts(dispersion: NDArray, probs: NDArray | None, rng: np.random.Generator) -> NDArray:
    """An NB table, or a Poisson one without `probs`.

    An NB count is a Poisson number of logarithmic counts, so a sparse table's zeros cost no draws.
    """
    rates = dispersion if probs is None else dispersion * -np.log1p(-probs)
    if rates.sum() > rates.size:
        return rng.poisson(rates if probs is None else rng.gamma(dispersion, probs / (1 - probs)))
    rows = np.repeat(np.arange(len(rates)), rng.poisson(rates.sum(1)))
    columns = choose(rates, rows, rng)
    sizes = (
        None if probs is None else rng.logseries(np.broadcast_to(probs, rates.shape)[rows, columns])
    )
    return _table(rates.shape, rows, columns, sizes)


def _given_lengths(dispersion: NDArray, lengths: NDArray, rng: np.random.Generator) -> NDArray:
    """A Dirichlet-multinomial table."""
    if lengths.sum() > dispersion.size:
        return multinomials(lengths, draw_dirichlet(dispersion, rng), rng)
    rows = np.repeat(np.arange(len(lengths)), lengths)
    columns = choose(dispersion, rows, rng)[urn(rows, dispersion.sum(1), rng)]
    return _table(dispersion.shape, rows, columns)
