"""Posterior means of the aligned topics and proportions."""

import numpy as np
from numpy.typing import NDArray

from ..._compiling import compiled
from ...engines import is_factored
from ...runs import Snapshot, bounded_exp
from ._topics import Alignment

_BLOCK = 2**21  # cells of a temporary (document, topic) array
_CELL_BUDGET = 30e6  # documents x slots x draws, where the prior does not factor
_MIN_DRAWS = 20


@compiled(nogil=True)
def _add_tokens(
    sums: NDArray, rows: NDArray, assignments: NDArray, labels: NDArray, weights: tuple
) -> None:
    """Add each token to its (row, topic), weighted by its row and its slot. Repeats have none."""
    by_row, by_slot = weights
    for token in range(len(rows)):
        row, slot = rows[token], assignments[token]
        if slot >= 0 and labels[slot] >= 0:
            sums[row, labels[slot]] += by_row[row] * by_slot[slot]


def _add_counts(
    sums: NDArray, snapshot: Snapshot, by_term: bool, labels: NDArray, weights: tuple
) -> None:
    """`_add_tokens`, to rows of documents or of terms."""
    if tally := snapshot.tally:
        (by_row, by_slot), has = weights, labels >= 0
        sums[:, labels[has]] += by_row[:, None] * tally[by_term][:, has] * by_slot[has]
    else:
        rows = snapshot.tokens.items if by_term else snapshot.tokens.documents
        _add_tokens(sums, rows, snapshot.assignments, labels, weights)


def _labels(slots: NDArray, num_slots: int) -> NDArray:
    """(slot,) the topic of each, or -1."""
    labels = np.full(num_slots, -1)
    labels[slots[slots >= 0]] = np.flatnonzero(slots >= 0)
    return labels


def by_topic(by_slot: NDArray, slots: NDArray) -> NDArray:
    """Turn a last axis of slots into one of topics, with 0 for a topic that the draw lacks."""
    return np.where(slots >= 0, by_slot[..., slots], 0.0)


def term_sums(alignment: Alignment) -> NDArray:
    """(term, topic) counts, summed over the aligned draws."""
    record = alignment.record
    sums = np.zeros((record.corpus.num_terms, alignment.num_topics))
    ones = (np.ones(len(sums)), np.ones(record.num_topics))
    for snapshot, slots in alignment.draws():
        labels = _labels(slots, record.num_topics)
        _add_counts(sums, snapshot, True, labels, ones)
        if snapshot.elsewhere is not None:
            others = snapshot.elsewhere.tocoo()
            kept = labels[others.row] >= 0
            np.add.at(sums, (others.col[kept], labels[others.row[kept]]), others.data[kept])
    return sums


def topics(alignment: Alignment, sums: NDArray) -> NDArray:
    """(topic, term) `term_sums` with smoothing, pooled over the draws that have each topic."""
    sums = sums.copy()
    smoothed = np.zeros(alignment.num_topics)  # draws in which a topic has the shared eta
    for snapshot, slots in alignment.draws():
        own = snapshot.own_eta()
        has_own = (slots >= 0) & (slots < len(own))
        sums[:, has_own] += own[slots[has_own]].T
        smoothed += slots >= len(own)
    sums += bounded_exp(alignment.record.weights.log_eta).mean((0, 1))[:, None] * smoothed
    sums /= sums.sum(0)
    return np.ascontiguousarray(sums.T)


def proportions(alignment: Alignment) -> NDArray:
    """(document, topic) mean of normalised theta, renormalised over the numbered topics."""
    factored = is_factored(alignment.record.snapshot(0, 0).weights)
    sums = _factored_sums(alignment) if factored else _general_sums(alignment)
    # Gates can shut a document out of every topic.
    sums[sums.sum(1) == 0] = alignment.shares.mean((0, 1))
    sums /= sums.sum(1, keepdims=True)
    return sums


def _blocks(num_rows: int, width: int) -> list[slice]:
    step = max(1, _BLOCK // width)
    return [slice(start, start + step) for start in range(0, num_rows, step)]


def _factored_sums(alignment: Alignment) -> NDArray:
    """Counts are added token by token, and the priors of all draws by one matrix product."""
    record = alignment.record
    sums = np.zeros((record.corpus.num_documents, alignment.num_topics))
    document_parts, topic_parts = [], []
    for snapshot, slots in alignment.draws():
        weights = snapshot.weights
        scale = np.broadcast_to(snapshot.scale(slice(1))[0], record.num_topics)
        # A scale that belongs to the document cancels.
        scale = scale / scale.max() if weights.log_scale.shape[1] > 1 else np.ones(len(scale))
        document, topic = (
            bounded_exp(weights.log_document[:, 0]),
            bounded_exp(weights.log_topic[0]) * scale,
        )
        total = document * topic.sum()
        if record.coupled:
            total += _scaled_lengths(snapshot, scale)
        inverse = np.divide(1, total, out=np.zeros_like(total), where=total > 0)
        if record.coupled:
            labels = _labels(slots, record.num_topics)
            _add_counts(sums, snapshot, False, labels, (inverse, scale))
        document_parts.append(document * inverse)
        topic_parts.append(by_topic(topic, slots))
    left, right = np.array(document_parts).T, np.array(topic_parts)
    for rows in _blocks(*sums.shape):
        sums[rows] += left[rows] @ right
    return sums


def _scaled_lengths(snapshot: Snapshot, scale: NDArray) -> NDArray:
    if (scale == 1).all() and snapshot.weights.burstiness is None:
        return snapshot.tokens.lengths
    return snapshot.topic_counts() @ scale


def _general_sums(alignment: Alignment) -> NDArray:
    record = alignment.record
    shape = (record.corpus.num_documents, record.num_topics)
    sums = np.zeros((shape[0], alignment.num_topics))
    for snapshot, slots in alignment.draws(max(_CELL_BUDGET / np.prod(shape), _MIN_DRAWS)):
        counts = snapshot.topic_counts()
        for rows in _blocks(*shape):
            theta = snapshot.dispersion(rows)
            if record.coupled:
                theta += counts[rows].toarray()
            theta *= snapshot.scale(rows)
            total = theta.sum(1, keepdims=True)
            sums[rows] += by_topic(theta, slots) / np.where(total > 0, total, 1)
    return sums
