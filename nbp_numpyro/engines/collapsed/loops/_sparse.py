"""The loop as XLA calls it: from operands, through one pass, to results."""

from typing import Any

import numpy as np
from numba import int64, uint64

from ...._native.frames import argument, exp_of, result, seed_of
from ...._native.machine import allocating, on_huge_pages, prefetch
from ._lists import make_lists
from ._prior import make_table, prior_in
from ._visit import Sweep, visit

# Positions in the call that `CollapsedEngine.step` makes. Numba would compile a function again for
# each Python integer that it is given, but not for NumPy's.
_KEY, _LENGTHS, _TERM_STARTS, _PLACES, _DOCUMENTS, _ETA, _OWN_ETA, _BEFORE = np.arange(8)
_COUPLED, _DOCUMENT_Q, _TERM_Q, _A, _R, _P, _CELLS, _SCALES = np.arange(8, 16)
_TOPICS, _TOTALS, _TERM_TOPICS, _TERM_RANKS, _WORDS = np.arange(5)
_LEAST_SUM = np.exp(-200.0)
_AHEAD = np.uint64(48)  # tokens by which a seat is fetched early


@allocating
def _copy_topics(frame: int, size: int) -> None:
    """Copy the topics to the output, count them, and blank the padding that follows them."""
    before, totals = argument(frame, _BEFORE, np.uint16), result(frame, _TOTALS, np.int32)
    topics = on_huge_pages(result(frame, _TOPICS, np.uint16))
    for topic in range(len(totals)):
        totals[topic] = 0
    for token in range(uint64(size)):
        topics[token] = before[token]
        totals[before[token]] += 1
    term_topics, ranks = result(frame, _TERM_TOPICS, np.int32), result(frame, _TERM_RANKS, np.int32)
    for padding in range(size, len(topics)):
        topics[padding], term_topics[padding], ranks[padding] = 0, 0, -1


@allocating
def _eta_sums(eta: Any, own_eta: Any, num_terms: int, num_topics: int) -> Any:
    sums = np.zeros(num_topics)
    shared = eta.sum() * (num_terms / len(eta))
    for topic in range(num_topics):
        own = own_eta[topic * num_terms : (topic + 1) * num_terms]
        sums[topic] = max(own.sum(), _LEAST_SUM) if len(own) else shared
    return sums


@allocating
def _open(frame: int) -> Sweep:
    coupled = argument(frame, _COUPLED, np.int32)[0] != 0
    term_starts, eta = argument(frame, _TERM_STARTS, np.int32), exp_of(frame, _ETA)
    _copy_topics(frame, term_starts[-1])
    topics, places = result(frame, _TOPICS, np.uint16), argument(frame, _PLACES, np.uint32)
    own_eta, totals = exp_of(frame, _OWN_ETA), result(frame, _TOTALS, np.int32)
    eta_sums = _eta_sums(eta, own_eta, len(term_starts) - 1, len(totals))
    table = make_table(exp_of(frame, _R), exp_of(frame, _P), eta_sums, totals)

    lengths = argument(frame, _LENGTHS, np.int32)
    lengths = lengths if coupled else np.zeros(len(lengths), np.int32)
    words = on_huge_pages(result(frame, _WORDS, np.int32))
    # Until the pass begins, the memory of the ranks holds the seats in document order.
    lent = on_huge_pages(result(frame, _TERM_RANKS, np.uint32))
    heads = make_lists(words, lengths, exp_of(frame, _A), len(totals), topics, lent)
    seats = on_huge_pages(result(frame, _TERM_TOPICS, np.uint32))
    for token in range(uint64(term_starts[-1])):
        prefetch(lent, int64(places[min(token + _AHEAD, uint64(len(places) - 1))]))
        seats[token] = lent[places[token]] if coupled else topics[places[token]]
    return Sweep(
        seed_of(frame, _KEY),
        coupled,
        eta,
        own_eta,
        exp_of(frame, _DOCUMENT_Q),
        exp_of(frame, _TERM_Q),
        term_starts,
        places,
        argument(frame, _DOCUMENTS, np.uint32),
        seats,
        result(frame, _TERM_RANKS, np.int32),
        topics,
        np.zeros(len(totals) + 1, np.uint64),
        np.zeros(len(totals), np.int32),
        (words, heads, lengths),
        (table, np.zeros(len(totals), np.float32)),
    )


@allocating
def _table(frame: int, number: Any, dtype: Any) -> Any:
    return argument(frame, number, dtype).reshape(-1, len(argument(frame, _R, np.float32)))


@allocating
def _close(frame: int, sweep: Sweep) -> None:
    totals, prior = result(frame, _TOTALS, np.int32), prior_in(*sweep.prior)
    for topic in range(len(totals)):
        totals[topic] = prior.totals[topic]


def factored_sweep(frame: int) -> None:
    sweep = _open(frame)
    visit(sweep, None, None)
    _close(frame, sweep)


def gated_sweep(frame: int) -> None:
    sweep = _open(frame)
    visit(sweep, _table(frame, _CELLS, np.uint8), None)
    _close(frame, sweep)


def general_sweep(frame: int) -> None:
    cells, scales = _table(frame, _CELLS, np.float32), _table(frame, _SCALES, np.float32)
    sweep = _open(frame)
    visit(sweep, cells, scales)
    _close(frame, sweep)
