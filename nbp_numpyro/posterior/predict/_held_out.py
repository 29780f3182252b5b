"""Held-out prediction: f_jv, the sum over draws of theta phi, normalised for each document.

Under burstiness each draw gives (n_jv + theta phi / q) p instead, where n is the training count.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ..._compiling import compiled
from ...corpus import Corpus
from ...runs import Record, Snapshot
from ._scaled import Scaled


def held_out_counts(record: Record, held_out: Any) -> sparse.csr_array:
    """The counts of a held-out set, once it is known to match the training corpus."""
    train = record.corpus
    corpus = held_out if isinstance(held_out, Corpus) else Corpus.from_counts(held_out)
    if corpus.counts.shape != train.counts.shape:
        raise ValueError(
            f"The held-out set has shape {corpus.counts.shape}, but the fit has "
            f"{train.counts.shape} (documents, terms). Pass the second part of `corpus.split`, or "
            "use `completion_perplexity` for whole new documents."
        )
    unnamed = tuple(map(str, range(train.num_terms)))
    if corpus.vocabulary != train.vocabulary and unnamed not in (
        corpus.vocabulary,
        train.vocabulary,
    ):
        raise ValueError(
            "The held-out set has other terms than the fit, or has them in another order. "
            "Split one corpus with `corpus.split`."
        )
    if corpus.num_tokens == 0:
        raise ValueError("The held-out set has no tokens. Train on a smaller fraction.")
    return corpus.counts


class _Rates(NamedTuple):
    """One draw's rates for some documents: `theta` @ (`table` + `smoothed` x `eta`) + n `p`."""

    theta: NDArray  # (document, topic)
    table: sparse.csr_array  # (topic, term)
    smoothed: NDArray  # (topic,)
    eta: NDArray  # (term,)
    p: NDArray  # (document, 1) or (1, term)

    @classmethod
    def of(cls, snapshot: Snapshot, rows: Any = slice(None)) -> "_Rates":
        (table, smoothed, masses), eta = snapshot.phi_parts(), snapshot.eta().copy()
        theta, p = snapshot.theta(rows) / masses, np.zeros((1, 1))
        if snapshot.weights.burstiness is not None:
            p, q = snapshot.bursts(rows)
            if p.shape[1] > 1:
                table, eta = sparse.csr_array(table * (p / q)), eta * (p / q)[0]
            else:
                theta *= p / q
        return cls(theta, table, smoothed, eta, p)


@compiled(nogil=True, fastmath=True)
def _add_means(
    means: NDArray, entries: tuple, theta: NDArray, by_term: tuple, smoothed: NDArray, eta: NDArray
) -> None:
    """Add theta @ (table + smoothed x eta) at each entry."""
    (starts, terms), (term_starts, topics, counts) = entries, by_term
    for document in range(len(theta)):
        own = theta[document]
        smoothing = (own * smoothed).sum()
        for entry in range(starts[document], starts[document + 1]):
            term = terms[entry]
            mean = smoothing * eta[term]
            for i in range(term_starts[term], term_starts[term + 1]):
                mean += own[topics[i]] * counts[i]
            means[entry] += mean


def perplexity(record: Record, held_out: Any) -> float:
    """exp(-mean log f_jv) over held-out tokens, without forming a documents x terms array."""
    test = held_out_counts(record, held_out)
    if record.scales:
        return _scaled_perplexity(record, record.scales.seen(test).tocoo())
    entries = (test.indptr.astype(np.int64), test.indices.astype(np.int64))
    means, totals, p_sums = np.zeros(test.nnz), np.zeros(test.shape[0]), np.zeros((1, 1))
    for theta, table, smoothed, eta, p in map(_Rates.of, record.snapshots()):
        totals += theta @ (table.sum(axis=1) + smoothed * eta.sum())
        table, p_sums = table.tocsc(), p_sums + p
        by_term = (table.indptr, table.indices, table.data.astype(float))
        _add_means(means, entries, theta, by_term, smoothed, eta)
    rows = np.repeat(np.arange(test.shape[0]), np.diff(test.indptr))
    if p_sums.any():
        recurring = sparse.csr_array(record.corpus.counts * p_sums)
        means, totals = means + recurring[rows, test.indices], totals + recurring.sum(axis=1)
    uniform = np.full(test.nnz, 1 / test.shape[1])
    probabilities = np.divide(means, totals[rows], out=uniform, where=totals[rows] > 0)
    return float(np.exp(-(test.data @ np.log(probabilities)) / test.data.sum()))


def _scaled_perplexity(record: Record, test: sparse.coo_array) -> float:
    if not test.nnz:
        raise ValueError("The exposure leaves out every cell of the held-out set.")
    means, totals, documents = np.zeros(test.nnz), np.zeros(test.shape[0]), np.arange(test.shape[0])
    for snapshot in record.snapshots():
        theta, scaled = snapshot.theta(), Scaled.of(snapshot)
        means += scaled.rates_at(theta, *test.coords)
        totals += (theta * scaled.masses(documents)).sum(1)
    return float(np.exp(-(test.data @ np.log(means / totals[test.row])) / test.data.sum()))


def term_probabilities(record: Record, rows: Any = None) -> NDArray:
    """(document, term) f_jv. It is uniform for a document to which no draw opens any topic."""
    documents = np.arange(record.corpus.num_documents)
    try:
        documents = documents if rows is None else np.atleast_1d(documents[rows])
    except IndexError as error:
        raise IndexError(f"rows must pick from {len(documents)} documents: {error}") from None
    means, p_sums = np.zeros((len(documents), record.corpus.num_terms)), np.zeros((1, 1))
    smoothings, etas = [np.zeros(len(documents))], [np.zeros(record.corpus.num_terms)]
    for snapshot in record.snapshots():
        if record.scales and len(documents):
            means += Scaled.of(snapshot).rates(snapshot.theta(documents), documents)
            continue
        theta, table, smoothed, eta, p = _Rates.of(snapshot, documents)
        means += theta @ table
        p_sums = p_sums + p
        smoothings.append(theta @ smoothed)
        etas.append(eta)
    means += np.transpose(smoothings) @ etas + record.corpus.counts[documents].toarray() * p_sums
    means[means.sum(1) == 0] = 1
    return means / means.sum(1, keepdims=True)
