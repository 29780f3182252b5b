"""Deciding which topics of two draws are the same topic.

Topics are compared by the cosine of their term counts, each divided by the root of the term's
corpus frequency. Without that weight, common words would make all topics look alike.
Tables here are sparse (term, topic), the layout in which a comparison is one pass over the terms.
"""

from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ..._compiling import compiled
from ...runs import Record

MIN_SIMILARITY = 0.5


@compiled(nogil=True)
def _tally(assignments: NDArray, order: NDArray, ends: NDArray, num_slots: int) -> tuple:
    """CSR arrays of (term, slot) counts. `order` sorts the tokens by term, into runs at `ends`."""
    counts, slots = np.empty(len(order), np.float32), np.empty(len(order), np.int32)
    starts, seen = np.zeros(len(ends) + 1, np.int32), np.zeros(num_slots, np.int32)
    token = size = 0
    for term in range(len(ends)):
        while token < ends[term]:
            slot = assignments[order[token]]
            if slot >= 0:  # A repeat has none.
                slots[size] = slot
                size += seen[slot] == 0
                seen[slot] += 1
            token += 1
        for entry in range(starts[term], size):
            counts[entry], seen[slots[entry]] = seen[slots[entry]], 0
        starts[term + 1] = size
    return counts[:size], slots[:size], starts


@compiled(nogil=True, fastmath=True)
def _cosines(table: tuple, reference: tuple, weights: NDArray, cosines: NDArray) -> None:
    """Fill (slot, topic) `cosines`, given a reference that `Reference` has scaled."""
    (counts, slots, starts), (values, topics, topic_starts) = table, reference
    squares = np.zeros(len(cosines))
    for term in range(len(weights)):
        for entry in range(starts[term], starts[term + 1]):
            count, slot = counts[entry], slots[entry]
            squares[slot] += count * count * weights[term]
            for i in range(np.uint64(topic_starts[term]), np.uint64(topic_starts[term + 1])):
                cosines[slot, np.uint32(topics[i])] += count * values[i]
    for slot in range(len(cosines)):
        if squares[slot] > 0:
            scale = np.float32(squares[slot] ** -0.5)
            for topic in range(cosines.shape[1]):
                cosines[slot, topic] *= scale


@compiled(nogil=True)
def _pair_off(slots: NDArray, topics: NDArray, labels: NDArray, num_topics: int) -> None:
    """Accept each pair in turn, unless its slot or its topic is taken."""
    taken = np.zeros(num_topics, np.bool_)
    for pair in range(len(slots)):
        if labels[slots[pair]] < 0 and not taken[topics[pair]]:
            labels[slots[pair]], taken[topics[pair]] = topics[pair], True


class Topics(NamedTuple):
    """Topics to match. Only those of one class can match each other."""

    table: sparse.csr_array  # (term, topic) counts
    classes: NDArray  # (topic,)
    is_alone: NDArray  # (topic,) whether the model has only one topic of that class

    def take(self, topics: NDArray) -> "Topics":
        return Topics(self.table[:, topics], self.classes[topics], self.is_alone[topics])


class Tables:
    """The (term, slot) counts of a record's kept draws, over the documents of all hosts."""

    def __init__(self, record: Record) -> None:
        self.record = record

    @cached_property
    def _by_term(self) -> tuple[NDArray, NDArray]:
        """The order of the tokens by term, and where each term's run ends."""
        items = self.record.tokens.items
        ends = np.cumsum(np.bincount(items, minlength=self.record.corpus.num_terms))
        return np.argsort(items, kind="stable").astype(np.int32), ends

    def __call__(self, chain: int, number: int) -> sparse.csr_array:
        record = self.record
        if tally := record.snapshot(chain, number).tally:
            return sparse.csr_array(tally[1].astype(np.float32))
        arrays = _tally(record.assignments[chain, number], *self._by_term, record.num_topics)
        table = sparse.csr_array(arrays, (record.corpus.num_terms, record.num_topics))
        others = record.snapshot(chain, number).elsewhere
        return table if others is None else (table + others.T).astype(np.float32)

    def topics(self, chain: int, number: int) -> Topics:
        classes = self.record.topic_classes
        return Topics(self(chain, number), classes, np.bincount(classes)[classes] == 1)

    @cached_property
    def frequencies(self) -> NDArray:
        """(term,) tokens of each."""
        return self(0, 0).astype(float).sum(axis=1)


class Reference:
    """Topics against which others are matched."""

    def __init__(self, topics: Topics, frequencies: NDArray) -> None:
        table, self._classes = topics.table, topics.classes
        self.num_topics = table.shape[1]
        self._weights = 1 / np.maximum(frequencies, 1)
        weighted = table.data * np.repeat(self._weights, np.diff(table.indptr))
        norms = np.sqrt(np.bincount(table.indices, weighted * table.data, self.num_topics))
        self._arrays = _arrays(weighted / norms[table.indices], table)

    def match(self, drawn: Topics) -> tuple[NDArray, NDArray]:
        """The topic of each slot, or -1, and their similarity; both (slot,).

        The most alike pair goes first. An optimal assignment would instead give up one sure match
        for two doubtful ones.
        """
        table = drawn.table
        cosines = np.zeros((table.shape[1], self.num_topics), np.float32)
        _cosines(_arrays(table.data, table), self._arrays, self._weights, cosines)
        is_alike = (cosines >= MIN_SIMILARITY) | drawn.is_alone[:, None]
        pairs = np.flatnonzero(is_alike & (drawn.classes[:, None] == self._classes))
        pairs = pairs[np.argsort(-cosines.ravel()[pairs], kind="stable")]
        labels, similarity = np.full(len(cosines), -1), np.zeros(len(cosines))
        slots, topics = np.divmod(pairs, max(self.num_topics, 1))
        _pair_off(slots, topics, labels, self.num_topics)
        matched = np.flatnonzero(labels >= 0)
        similarity[matched] = np.minimum(cosines[matched, labels[matched]], 1)
        return labels, similarity


def _arrays(data: NDArray, table: sparse.csr_array) -> tuple[NDArray, NDArray, NDArray]:
    """CSR arrays in fixed types, so that the loops compile once."""
    indices, starts = (np.asarray(part, np.int32) for part in (table.indices, table.indptr))
    return np.asarray(data, np.float32), indices, starts


def totals(table: sparse.csr_array) -> NDArray:
    """(topic,) tokens in each."""
    return np.bincount(table.indices, table.data, table.shape[1])


def pool(each: Iterable[Topics], frequencies: NDArray) -> tuple[Topics, NDArray]:
    """Add up topics, each to its match. A topic with no match becomes a new one.

    Returns the sums, and (topic,) how many of `each` had each topic.
    """
    table, found = sparse.csr_array((len(frequencies), 0), dtype=np.float32), np.zeros(0, int)
    sums = Topics(table, np.zeros(0, int), np.zeros(0, bool))
    for topics in each:
        labels, _ = Reference(sums, frequencies).match(topics)
        new = np.flatnonzero((labels < 0) & ((totals(topics.table) > 0) | topics.is_alone))
        labels[new] = len(found) + np.arange(len(new))
        found = np.pad(found, (0, len(new)))
        found[labels[labels >= 0]] += 1
        table.resize(len(frequencies), len(found))
        moved = (topics.table.data, labels[topics.table.indices], topics.table.indptr)
        table = table + sparse.csr_array(moved, table.shape)
        sums = Topics(
            table, *(np.append(a, b[new]) for a, b in zip(sums[1:], topics[1:], strict=True))
        )
    return sums, found
