"""The terms with which groups of documents differ when they write about one topic."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from ...runs import check_integer
from ...zoo import Categories
from ..align._topics import Alignment
from ..describe._coherence import largest
from ..predict._bursts import mean_tables
from ..predict._scaled import Scaled, rates_at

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
        if snapshot.scales:
            theta, scaled = snapshot.theta(), Scaled.of(snapshot)
            alone = theta * (np.arange(snapshot.num_topics) == slots[topic])
            own, rates = (scaled.rates_at(each, *entries.coords) for each in (alone, theta))
            held, found = held + entries.data * own / np.maximum(rates, 1e-300), found + 1
            continue
        theta, phi = snapshot.draw_theta(rng), snapshot.draw_phi(rng).T.copy()
        rates = np.maximum(rates_at(theta, phi, entries.row, entries.col), 1e-300)
        fresh = entries.data
        if snapshot.weights.burstiness is not None:
            r = rates / np.broadcast_to(snapshot.bursts()[1], entries.shape)[entries.coords]
            fresh = mean_tables(fresh, r)
        held += fresh * theta[entries.row, slots[topic]] * phi[entries.col, slots[topic]] / rates
        found += 1
    return sparse.csr_array((held / max(found, 1), entries.coords), entries.shape)


def _score_test(counts: sparse.csr_array, members: NDArray) -> tuple[NDArray, NDArray, NDArray]:
    """(term,) probabilities inside and outside a group, and the z of their difference.

    The unit is the document, since one that repeats a term is not many pieces of evidence. The
    variance is the larger of the robust one and the one under exchangeable documents; the first
    alone is too small for a rare term, and the second for a small group of long documents.
    """
    lengths = counts.sum(axis=1)
    own, total = lengths @ members, lengths.sum()
    if not 0 < own < total:
        return tuple(np.zeros((3, counts.shape[1])))  # type: ignore[return-value]
    overall, squared, share = counts.sum(axis=0) / total, counts.power(2), own / total

    def spread(weights: NDArray) -> NDArray:
        """The weighted sum over documents of (count - overall x length)^2."""
        cross, lengths_alone = (weights * lengths) @ counts, weights @ lengths**2
        return weights @ squared - 2 * overall * cross + overall**2 * lengths_alone

    centred = members - share
    pooled = np.full(len(lengths), share * (1 - share))
    variance = np.maximum(np.maximum(spread(centred**2), spread(pooled)), 1e-12)
    inside, outside = (members * 1.0) @ counts / own, (~members * 1.0) @ counts / (total - own)
    return inside, outside, centred @ counts / np.sqrt(variance)
