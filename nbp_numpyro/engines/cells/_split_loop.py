"""One pass over the non-zero entries, which splits each count among the topics.

Given theta and phi, entry (j, v) is Multinomial(n_jv, proportional to theta_jk phi_kv). No entry
depends on another. An entry may have any number of rows in phi, whose weights multiply, as a
tensor's cell has. One whose weights are all 0 is left out. A small count is split token by token,
and a large one topic by topic.

Threads take the *parts* of the entries in turns, and each gives a tally of its own. A part has its
own random numbers, so the tallies' sum does not depend on how many threads there are.

Under burstiness only CRT(n_jv, sum_k theta_jk phi_kv / q) tokens are split. The rest are repeats.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numba import int32, int64, uint64

from ..._native import draws
from ..._native.draws import BATCH, DRAWN, HIT, MISS, TRIALS
from ..._native.frames import argument, exp_of, seed_of, zeroed
from ..._native.machine import allocating, inline, subroutine
from ..._native.rows import invert_all, load, store, topic_numbers, total_of

# Positions in the call that `NativeCells.tally` makes.
_KEY, _DOCUMENTS, _TERMS, _COUNTS, _THETA, _PHI, _MOST_SINGLY = np.arange(7)
_DOCUMENT_FACTORS, _TERM_FACTORS, _TURN = np.arange(7, 10)
_TALLY = np.int64(0)
PART = np.uint64(4096)  # entries
_FRACTIONS = np.uint64(2048)  # drawn at once
_ONE, _LEAST = np.uint64(1), np.float32(0)


class Sweep(NamedTuple):
    """What a pass works on. Tables are flat, with a row of topics for each document or term."""

    source: Any
    documents: Any  # (entry,)
    terms: Any  # (mode, entry) flat
    counts: Any
    most_singly: Any  # the largest count that is split token by token
    theta: Any
    phi: Any
    # Under burstiness, these two turn an entry's weights into theta phi / q. Else they are empty.
    document_factors: Any
    term_factors: Any
    by_document: Any
    by_term: Any
    fractions: Any
    waiting: Any  # (batch,) the entries to be split topic by topic, whose counts `work` holds
    work: Any  # see `binomials`
    cells: Any  # (topic, batch) their weights, and then their tokens
    later: Any  # (topic, batch) the sum of the later topics' weights


@allocating
def _open(frame: int, numbers: Any) -> Sweep:
    theta, tally = argument(frame, _THETA, np.float32), zeroed(frame, _TALLY)
    return Sweep(
        draws.make_source(seed_of(frame, _KEY)),
        argument(frame, _DOCUMENTS, np.uint32),
        argument(frame, _TERMS, np.uint32),
        argument(frame, _COUNTS, np.uint32),
        min(uint64(argument(frame, _MOST_SINGLY, np.uint32)[0]), _FRACTIONS),
        theta,
        argument(frame, _PHI, np.float32),
        exp_of(frame, _DOCUMENT_FACTORS),
        exp_of(frame, _TERM_FACTORS),
        tally[: len(theta)],
        tally[len(theta) :],
        np.empty(int64(_FRACTIONS), np.float32),
        np.empty(int64(BATCH), np.uint64),
        np.empty(int64(draws.WORK_SIZE)),
        np.empty(len(numbers) * int64(BATCH)),
        np.empty(len(numbers) * int64(BATCH)),
    )


@inline
def weights_of(theta: Any, phi: Any, documents: Any, terms: Any, entry: Any, numbers: Any) -> Any:
    """The product of an entry's rows."""
    weights = load(theta, int64(documents[entry]), numbers)
    while entry < uint64(len(terms)):
        weights = weights * load(phi, int64(terms[entry]), numbers)
        entry += uint64(len(documents))
    return weights


@subroutine
def _by_topic(sweep: Sweep, size: Any, width: Any, used: Any) -> None:
    """Split the waiting entries. Each topic takes a binomial share of what is left."""
    work, cells, later = sweep.work, sweep.cells, sweep.later
    for i in range(size):
        at = sweep.waiting[i]
        document = sweep.documents[at] * width
        for topic in range(used):
            cells[topic * BATCH + i] = sweep.theta[document + topic]
        while at < uint64(len(sweep.terms)):
            term = sweep.terms[at] * width
            for topic in range(used):
                cells[topic * BATCH + i] *= sweep.phi[term + topic]
            at += uint64(len(sweep.counts))
        later[(used - _ONE) * BATCH + i] = 0
    for number in range(_ONE, used):
        row = (used - number) * BATCH
        for i in range(size):
            later[row - BATCH + i] = later[row + i] + cells[row + i]
    for topic in range(used - _ONE):
        for i in range(size):
            work[HIT + i], work[MISS + i] = cells[topic * BATCH + i], later[topic * BATCH + i]
        draws.binomials(sweep.source, work, size)
        for i in range(size):
            cells[topic * BATCH + i] = work[DRAWN + i]
            work[TRIALS + i] -= work[DRAWN + i]
    for i in range(size):
        cells[(used - _ONE) * BATCH + i] = work[TRIALS + i]
        at = sweep.waiting[i]
        document = sweep.documents[at] * width
        for topic in range(used):
            sweep.by_document[document + topic] += int32(cells[topic * BATCH + i])
        while at < uint64(len(sweep.terms)):
            term = sweep.terms[at] * width
            for topic in range(used):
                sweep.by_term[term + topic] += int32(cells[topic * BATCH + i])
            at += uint64(len(sweep.counts))


@subroutine
def _count_used(theta: Any, width: Any) -> Any:
    """The topics up to the last that has any weight."""
    for number in range(width - _ONE):
        for row in range(uint64(len(theta)) // width):
            if theta[(row + _ONE) * width - _ONE - number] > 0:
                return width - number
    return _ONE


@subroutine
def _visit_part(sweep: Sweep, part: Any, used: Any, numbers: Any) -> None:
    width, start, num_waiting = uint64(len(numbers)), _FRACTIONS, uint64(0)
    draws.branch(sweep.source, part)
    for entry in range(part * PART, min(part * PART + PART, uint64(len(sweep.counts)))):
        weights = weights_of(sweep.theta, sweep.phi, sweep.documents, sweep.terms, entry, numbers)
        document, count = int64(sweep.documents[entry]), uint64(sweep.counts[entry])
        if len(sweep.term_factors) and count > uint64(1):
            term = sweep.terms[entry]
            r = sweep.document_factors[document] * sweep.term_factors[term] * total_of(weights)
            count = uint64(draws.count_tables(sweep.source, int64(count), r))
        if count > sweep.most_singly and total_of(weights) > _LEAST:
            sweep.waiting[num_waiting], sweep.work[TRIALS + num_waiting] = entry, count
            num_waiting += uint64(1)
            if num_waiting == BATCH:
                _by_topic(sweep, num_waiting, width, used)
                num_waiting = uint64(0)
            continue
        count = count if count <= sweep.most_singly else uint64(0)
        while True:
            if start + count > _FRACTIONS:
                draws.fill(sweep.source, sweep.fractions)
                start = uint64(0)
            drawn, start = invert_all(weights, sweep.fractions, start, start + count), start + count
            if total_of(drawn) == int32(count):
                break
            count = count if total_of(weights) > _LEAST else uint64(0)
        store(sweep.by_document, document, load(sweep.by_document, document, numbers) + drawn)
        at = uint64(entry)
        while at < uint64(len(sweep.terms)):
            row = int64(sweep.terms[at])
            store(sweep.by_term, row, load(sweep.by_term, row, numbers) + drawn)
            at += uint64(len(sweep.counts))
    _by_topic(sweep, num_waiting, width, used)


@subroutine
def _visit(sweep: Sweep, turn: Any, numbers: Any) -> None:
    """`turn` holds the thread's number, and the number of threads."""
    used, part = _count_used(sweep.theta, uint64(len(numbers))), uint64(turn[0])
    while part * PART < uint64(len(sweep.counts)):
        _visit_part(sweep, part, used, numbers)
        part += uint64(turn[1])


@cache
def entry_sweep(width: int) -> Callable[[int], None]:
    """The handler for rows of `width` topics."""

    def handler(frame: int) -> None:
        sweep, turn = _open(frame, topic_numbers(width)), argument(frame, _TURN, np.uint32)
        _visit(sweep, turn, topic_numbers(width))

    handler.__name__ = f"entry_sweep_{width}"
    return handler
