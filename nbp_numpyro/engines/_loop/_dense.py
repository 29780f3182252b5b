"""One pass over the tokens, document by document, that weighs every topic for every token.

With its own token removed, a token of term v in document j takes topic k in proportion to

    (n_jk slope_jk + base_jk) (n_vk + eta_vk) / (n_k + sum_v eta_vk).

Under burstiness it is a repeat in proportion to i q, where i tokens of its entry precede it.
The counts are integers and the weights are made afresh from them, so no error builds up.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numba import float32, int32, int64, uint64

from ._draws import fill, make_source, take
from ._machine import allocating, compiled, inline
from ._native import answers_query, argument, exp_of, result, seed_of, zeroed
from ._rows import NO_TOPIC, fetch_early, invert, load, one_at, store, topic_numbers, where

# Positions in the call that `DenseEngine.step` makes.
_KEY, _LENGTHS, _TERMS, _BEFORE, _SLOPE, _BASE, _ETA, _ETA_SUMS = np.arange(8)
_DOCUMENT_Q, _TERM_Q = np.arange(8, 10)
_TOPICS, _TOTALS, _BY_DOCUMENT, _BY_TERM = np.arange(4)
_AHEAD = np.uint64(12)  # tokens by which a term's counts are fetched early
_ATTEMPTS, _SPARE_FRACTIONS = 8, 1024
_NARROW = 32  # topics
_LARGEST = float(np.finfo(np.float32).max)
_REPEAT = np.uint16(2**16 - 1)


class Sweep(NamedTuple):
    """What a pass works on. Tables are flat, with a row of topics for each document or term."""

    source: Any
    fractions: Any  # uniform numbers, drawn ahead
    lengths: Any  # (document,)
    terms: Any  # (token,)
    topics: Any  # (token,) updated in place, as are the counts
    slope: Any
    base: Any
    eta: Any  # one row, or one for each term
    eta_sums: Any
    document_q: Any  # (document,); times `term_q`, it is q. Both are empty without burstiness.
    term_q: Any  # (1,) or (term,)
    ones: Any
    totals: Any
    by_document: Any
    by_term: Any


@allocating
def _widened(table: Any, num_rows: int, width: int) -> Any:
    """With zeros after each row. XLA does not vectorise a loop that pads."""
    wide, size = np.zeros(num_rows * width, np.float32), uint64(len(table) // num_rows)
    for row in range(uint64(num_rows)):
        for topic in range(size):
            wide[row * uint64(width) + topic] = table[row * size + topic]
    return wide


@inline
def _room_for(length: Any) -> int:
    """How many uniform numbers to draw, when those left are too few for a document."""
    return int64(length) // 2 * 2 + _SPARE_FRACTIONS


@allocating
def _open(frame: int) -> Sweep:
    """Copy the topics to the output, and count them."""
    lengths, terms = argument(frame, _LENGTHS, np.uint32), argument(frame, _TERMS, np.uint32)
    before, topics = argument(frame, _BEFORE, np.uint16), result(frame, _TOPICS, np.uint16)
    totals, by_term = zeroed(frame, _TOTALS), zeroed(frame, _BY_TERM)
    by_document, width, start = zeroed(frame, _BY_DOCUMENT), uint64(len(totals)), uint64(0)
    longest = lengths[0]
    for document in range(uint64(len(lengths))):
        for token in range(start, start + lengths[document]):
            topic = topics[token] = before[token]
            column, is_fresh = min(uint64(topic), width - uint64(1)), topic != _REPEAT
            by_document[document * width + column] += is_fresh
            by_term[terms[token] * width + column] += is_fresh
        for topic in range(width):
            totals[topic] += by_document[document * width + topic]
        start, longest = start + lengths[document], max(longest, lengths[document])
    for padding in range(start, uint64(len(topics))):
        topics[padding] = 0
    return Sweep(
        make_source(seed_of(frame, _KEY)),
        np.empty(_room_for(longest), np.float32),
        lengths,
        terms,
        topics,
        _widened(argument(frame, _SLOPE, np.float32), len(lengths), len(totals)),
        _widened(argument(frame, _BASE, np.float32), len(lengths), len(totals)),
        argument(frame, _ETA, np.float32),
        argument(frame, _ETA_SUMS, np.float32),
        exp_of(frame, _DOCUMENT_Q),
        exp_of(frame, _TERM_Q),
        np.ones(len(totals), np.int32),
        totals,
        by_document,
        by_term,
    )


@inline
def _redraw(sweep: Sweep, document: int, token: Any, used: Any, rest: Any, numbers: Any) -> None:
    """Redraw a document's tokens. `rest` is the weights' denominator, less the document's part.

    Each token waits for the one before. So while that is drawn, a narrow row's factors are worked
    out both ways: for a topic that it takes, and for one that it does not.
    """
    slope, base = load(sweep.slope, document, numbers), load(sweep.base, document, numbers)
    # LLVM adds under a mask in one step only if it cannot see that these are ones.
    ones, end = load(sweep.ones, 0, numbers), token + sweep.lengths[document]
    eta_step, q_step = int64(len(sweep.eta) > len(numbers)), int64(len(sweep.term_q) > 1)
    old, last, first, shift = int32(sweep.topics[token]), end - uint64(1), token, used - token
    in_document = load(sweep.by_document, document, numbers) - one_at(numbers, old)
    factor = (in_document * slope + base) / (in_document + rest)
    next_base, next_rest, final = base + slope, rest + ones, uint64(len(sweep.terms) - 1)
    while token < end:
        fetch_early(sweep.by_term, sweep.terms[min(token + _AHEAD, final)], numbers)
        term = int64(sweep.terms[token])
        in_term = load(sweep.by_term, term, numbers)
        in_term = where(one_at(numbers, old), in_term - ones, in_term)
        weights = factor * (in_term + load(sweep.eta, term * eta_step, numbers))
        fraction, repeat, offset = sweep.fractions[token + shift], float32(0), float32(0)
        if len(sweep.term_q):
            first = first if sweep.terms[first] == term else token
            q = sweep.document_q[document] * sweep.term_q[term * q_step]
            repeat = float32(min(int64(token - first) * q, _LARGEST))
            offset = repeat * (float32(1) - fraction)
        topic, new = invert(weights, fraction, offset)
        if topic == NO_TOPIC:
            topic = _draw_again(sweep, token, weights, repeat)
            new = one_at(numbers, topic)
        store(sweep.by_term, term, where(new, in_term + ones, in_term))
        sweep.topics[token], token = topic, token + uint64(1)
        old = int32(sweep.topics[min(token, last)])
        others = where(one_at(numbers, old), in_document - ones, in_document)
        in_document = where(new, others + ones, others)
        if len(numbers) <= _NARROW:
            taken = (others * slope + next_base) / (others + next_rest)
            factor = where(new, taken, (others * slope + base) / (others + rest))
        else:
            factor = (in_document * slope + base) / (in_document + rest)
    store(sweep.by_document, document, in_document + one_at(numbers, old))


@inline
def _draw_again(sweep: Sweep, token: Any, weights: Any, repeat: Any) -> Any:
    """A token that no topic gives any weight stays where it is."""
    for _ in range(_ATTEMPTS):
        fraction = take(sweep.source)
        topic = invert(weights, float32(fraction), float32(repeat * (1 - fraction)))[0]
        if topic != NO_TOPIC:
            return topic
    return int32(np.int16(sweep.topics[token]))


@compiled
def _visit(sweep: Sweep, numbers: Any) -> None:
    start, used, filled = uint64(0), uint64(0), uint64(0)
    for document in range(len(sweep.lengths)):
        length = sweep.lengths[document]
        if length == 0:
            continue
        if used + length > filled:
            used, filled = uint64(0), uint64(_room_for(length))
            fill(sweep.source, sweep.fractions[:filled])
        elsewhere = load(sweep.totals, 0, numbers) - load(sweep.by_document, document, numbers)
        _redraw(sweep, document, start, used, elsewhere + load(sweep.eta_sums, 0, numbers), numbers)
        store(sweep.totals, 0, elsewhere + load(sweep.by_document, document, numbers))
        start, used = start + length, used + length


@cache
def dense_sweep(width: int) -> Callable[[int], int]:
    """The handler for rows of `width` topics."""

    def handler(frame: int) -> int:
        if not answers_query(frame):
            _visit(_open(frame), topic_numbers(width))
        return 0

    handler.__name__ = f"dense_sweep_{width}"
    return handler
