"""Held-out prediction: f_jv, the sum over draws of theta phi, normalised for each document."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .._compiling import compiled
from ..corpus import Corpus
from ..runs import Record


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


@compiled(nogil=True, fastmath=True)
def _add_means(
    means: NDArray, entries: tuple, theta: NDArray, by_topic: tuple, by_term: tuple, eta: NDArray
) -> None:
    """Add theta phi at each entry, with phi_kv = (n_vk + smoothed_k eta_v) inverse_k."""
    (starts, terms), (term_starts, topics, counts) = entries, by_term
    smoothed, inverse = by_topic
    for document in range(len(theta)):
        scaled = theta[document] * inverse
        smoothing = (scaled * smoothed).sum()
        for entry in range(starts[document], starts[document + 1]):
            term = terms[entry]
            mean = smoothing * eta[term]
            for i in range(term_starts[term], term_starts[term + 1]):
                mean += scaled[topics[i]] * counts[i]
            means[entry] += mean


def perplexity(record: Record, held_out: Any) -> float:
    """exp(-mean log f_jv) over held-out tokens, without forming a documents x terms array."""
    test = held_out_counts(record, held_out)
    entries = (test.indptr.astype(np.int64), test.indices.astype(np.int64))
    means, totals = np.zeros(test.nnz), np.zeros(test.shape[0])
    for snapshot in record.snapshots():
        theta, (table, smoothed, masses) = snapshot.theta(), snapshot.phi_parts()
        table = table.tocsc()
        by_term = (table.indptr, table.indices, table.data.astype(float))
        _add_means(means, entries, theta, (smoothed, 1 / masses), by_term, snapshot.eta().copy())
        totals += theta.sum(1)
    totals = np.repeat(totals, np.diff(test.indptr))
    uniform = np.full(test.nnz, 1 / test.shape[1])
    probabilities = np.divide(means, totals, out=uniform, where=totals > 0)
    return float(np.exp(-(test.data @ np.log(probabilities)) / test.data.sum()))


def term_probabilities(record: Record, rows: Any = None) -> NDArray:
    """(document, term) f_jv. It is uniform for a document to which no draw opens any topic."""
    documents = np.arange(record.corpus.num_documents)
    try:
        documents = documents if rows is None else np.atleast_1d(documents[rows])
    except IndexError as error:
        raise IndexError(f"rows must pick from {len(documents)} documents: {error}") from None
    means = np.zeros((len(documents), record.corpus.num_terms))
    smoothing = np.zeros((len(documents), record.weights.log_eta.shape[-1]))
    for snapshot in record.snapshots():
        table, smoothed, masses = snapshot.phi_parts()
        scaled = snapshot.theta(documents) / masses
        means += scaled @ table
        smoothing += np.outer(scaled @ smoothed, snapshot.eta()[: smoothing.shape[1]])
    means += smoothing
    means[means.sum(1) == 0] = 1
    return means / means.sum(1, keepdims=True)
