"""A posterior predictive check: are the counts as variable as the model says?

Each kept draw simulates three tables, and each is compared with the real one by its ratio of
variance to mean. Theta is drawn afresh from its prior. The fitted theta follows each document so
closely that replicates from it would hide any misfit.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from ._alignment import spaced
from ._arguments import check_integer
from ._record import Record, Snapshot

_REPLICATES = 100
_MAX_CELLS, _MAX_TOKENS, _MIN_DOCUMENTS = 250_000, 50_000, 100  # of one replicate
_LEVEL = 0.025  # in each tail
_QUANTITIES = ("document lengths", "topic counts", "term counts")


def overdispersion_check(record: Record, seed: int) -> pd.DataFrame:
    check_integer("seed", seed, least=0)
    rng = np.random.default_rng(seed)
    ratios = np.array([_ratios(s, _some_documents(record, rng), rng) for s in _draws(record)])
    observed, replicated = ratios[:, 0], ratios[:, 1]
    ties = np.isclose(observed, replicated, rtol=1e-9)
    p_value = np.where(ties, 0.5, replicated > observed).mean(0)
    low, high = np.quantile(replicated, [0.05, 0.95], axis=0)
    verdict = np.select(
        [ties.all(0), p_value < _LEVEL, p_value > 1 - _LEVEL],
        ["not tested", "overdispersed", "underdispersed"],
        "consistent",
    )
    columns = {
        "observed": observed.mean(0),
        "replicated": replicated.mean(0),
        "replicated_low": low,
        "replicated_high": high,
        "p_value": p_value,
        "verdict": verdict,
    }
    return pd.DataFrame(columns, pd.Index(_QUANTITIES, name="quantity"))


def _draws(record: Record) -> Iterator[Snapshot]:
    """A short run's draws each serve several times."""
    num_kept = len(record.kept)
    for place in np.resize(spaced(record.num_chains * num_kept, _REPLICATES), _REPLICATES):
        yield record.snapshot(*divmod(place, num_kept))


def _some_documents(record: Record, rng: np.random.Generator) -> NDArray:
    corpus = record.corpus
    affordable = min(
        _MAX_CELLS // record.num_topics, _MAX_TOKENS * corpus.num_documents // corpus.num_tokens
    )
    count = min(max(affordable, _MIN_DOCUMENTS), corpus.num_documents)
    return np.sort(rng.choice(corpus.num_documents, count, replace=False))


def _ratios(snapshot: Snapshot, rows: NDArray, rng: np.random.Generator) -> list[list[float]]:
    """The ratio of each quantity in the documents `rows`: observed, and then replicated."""
    lengths = snapshot.tokens.lengths[rows]
    documents = np.repeat(np.arange(len(rows)), lengths)
    skipped = np.cumsum(snapshot.tokens.lengths)[rows] - np.cumsum(lengths)
    places = np.arange(len(documents)) + skipped[documents]
    topics, ones = snapshot.assignments[places], np.ones(len(places))
    observed = ((documents, topics, ones), snapshot.tokens.items[places])
    replicated = (_topic_counts(snapshot, rows, rng), _terms(snapshot, topics, rng))
    return [
        [
            _variance_to_mean(owners, np.zeros_like(owners), counts, len(rows)),
            _variance_to_mean(owners, columns, counts, len(rows)),
            _variance_to_mean(documents, terms, ones, len(rows)),
        ]
        for (owners, columns, counts), terms in (observed, replicated)
    ]


def _variance_to_mean(rows: NDArray, columns: NDArray, counts: NDArray, num_rows: int) -> float:
    """The columns' summed variance over their summed mean: 1 for Poisson counts."""
    if not len(counts):
        return 0.0
    table = sparse.coo_array((counts, (rows, columns))).tocsr()
    squares = np.square(table.data).sum() - np.square(np.bincount(columns, counts)).sum() / num_rows
    return float(squares / counts.sum() * num_rows / max(num_rows - 1, 1))


def _topic_counts(snapshot: Snapshot, rows: NDArray, rng: np.random.Generator) -> tuple:
    """Documents, topics and counts that add up to a draw of n given the sites."""
    rates, lengths = snapshot.dispersion(rows), snapshot.tokens.lengths[rows]
    scale, totals = snapshot.scale(rows), rates.sum(1)
    # A Dirichlet layer shows in its scale, which is 1 / (sum R + length).
    if snapshot.coupled and np.allclose(scale * (totals + lengths)[:, None], 1, rtol=1e-4):
        documents = np.repeat(np.arange(len(rows)), lengths)
        topics = _choose(rates, documents, rng)[_urn(documents, totals, rng)]
        return documents, topics, np.ones(len(topics))
    # An NB count is a Poisson number of logarithmic counts, so the zeros cost no draws.
    probs = np.minimum(scale, 1 - 1e-12)
    if snapshot.coupled:
        rates *= -np.log1p(-probs)
    documents = np.repeat(np.arange(len(rows)), rng.poisson(rates.sum(1)))
    topics = _choose(rates, documents, rng)
    if not snapshot.coupled:
        return documents, topics, np.ones(len(topics))
    counts = rng.logseries(np.broadcast_to(probs, rates.shape)[documents, topics])
    return documents, topics, counts.astype(float)


def _choose(weights: NDArray, rows: NDArray, rng: np.random.Generator) -> NDArray:
    """A column for each of `rows`, in proportion to that row of `weights`."""
    ends = np.cumsum(weights, axis=1)
    ends /= np.maximum(ends[:, -1:], np.finfo(float).tiny)
    ends += np.arange(len(ends))[:, None]
    found = np.searchsorted(ends.ravel(), rows + rng.random(len(rows)), side="right")
    return np.minimum(found - rows * ends.shape[1], ends.shape[1] - 1)


def _urn(groups: NDArray, masses: NDArray, rng: np.random.Generator) -> NDArray:
    """Which draw each one copies, itself if none, in a Pólya urn for each of the sorted `groups`.

    Independent draws from a Dirichlet's mean, copied so, are draws from one Dirichlet vector.
    """
    places, firsts = np.arange(len(groups)), np.searchsorted(groups, groups)
    earlier = places - firsts
    picks = rng.random(len(groups)) * (earlier + masses[groups])
    sources = np.where(picks < earlier, firsts + np.minimum(picks, earlier).astype(int), places)
    while (sources != (further := sources[sources])).any():
        sources = further
    return sources


def _terms(snapshot: Snapshot, topics: NDArray, rng: np.random.Generator) -> NDArray:
    """A term for each token of `topics`, from one posterior draw of phi."""
    counts, eta = snapshot.term_counts(), snapshot.eta()
    order = np.argsort(topics, kind="stable")
    groups, before = topics[order], np.concatenate([[0], np.cumsum(counts.data)])
    firsts, sizes = before[counts.indptr[:-1]], np.diff(before[counts.indptr])
    masses = sizes + eta.sum()
    picks = rng.random(len(groups)) * masses[groups]
    seen = picks < sizes[groups]
    fresh, terms = np.empty((2, len(groups)), int)
    tokens = firsts[groups[seen]] + picks[seen].astype(int)
    fresh[seen] = np.repeat(counts.indices, counts.data)[tokens]
    fresh[~seen] = _choose(eta[None], np.zeros(np.count_nonzero(~seen), int), rng)
    terms[order] = fresh[_urn(groups, masses, rng)]
    return terms
