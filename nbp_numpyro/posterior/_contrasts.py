"""The terms with which groups of documents differ when they write about one topic."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse
from scipy.special import digamma

from ..runs import check_integer
from ..zoo import Categories
from ._alignment import Alignment
from ._coherence import largest
from ._predict import rates_at

_MAX_DRAWS = 60


def contrast_terms(alignment: Alignment, topic: int, column: str, n: int) -> pd.DataFrame:
    check_integer("n", n)
    corpus = alignment.record.corpus
    groups = Categories.of(corpus.metadata, column)
    codes, counts = groups.codes(corpus.metadata), _mean_counts(alignment, topic)
    rows = []
    for code, level in enumerate(groups.levels):
        inside, outside, z = _score_test(counts, codes == code)
        best = [term for term in largest(z, n) if z[term] > 0]
        rows += [
            (level, rank, corpus.vocabulary[term], inside[term], outside[term], z[term])
            for rank, term in enumerate(best, 1)
        ]
    return pd.DataFrame(rows, columns=["group", "rank", "term", "in_group", "elsewhere", "z"])


def _mean_counts(alignment: Alignment, topic: int) -> sparse.csr_array:
    """(document, term) tokens of the topic, averaged over the draws that have it."""
    record = alignment.record
    if record.is_tallied:
        return _expected_counts(alignment, topic)
    held = np.zeros(record.corpus.num_tokens)
    found = 0
    for snapshot, slots in alignment.draws(_MAX_DRAWS):
        if slots[topic] >= 0:
            held += snapshot.assignments == slots[topic]
            found += 1
    used = np.flatnonzero(held)
    places = (record.tokens.documents[used], record.tokens.items[used])
    return sparse.csr_array((held[used] / max(found, 1), places), record.corpus.counts.shape)


def _expected_counts(alignment: Alignment, topic: int) -> sparse.csr_array:
    """The same from tallies, which do not say how each entry was split."""
    entries, rng = alignment.record.corpus.counts.tocoo(), np.random.default_rng(0)
    held, found = np.zeros(entries.nnz), 0
    for snapshot, slots in alignment.draws(_MAX_DRAWS):
        if slots[topic] < 0:
            continue
        theta, phi = snapshot.draw_theta(rng), snapshot.draw_phi(rng).T.copy()
        rates = np.maximum(rates_at(theta, phi, entries.row, entries.col), 1e-300)
        fresh = entries.data
        if snapshot.weights.burstiness is not None:
            r = rates / np.broadcast_to(snapshot.bursts()[1], entries.shape)[entries.coords]
            fresh = np.clip(1 + r * (digamma(r + fresh) - digamma(r + 1)), 1, fresh)
        held += fresh * theta[entries.row, slots[topic]] * phi[entries.col, slots[topic]] / rates
        found += 1
    return sparse.csr_array((held / max(found, 1), entries.coords), entries.shape)
