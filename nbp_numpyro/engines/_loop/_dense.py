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
from numba import float32, float64, int64, uint64

from ._machine import allocating, compiled, inline, prefetch, uniform
from ._native import answers_query, argument, exp_of, result, seed_of, zeroed
from ._rows import invert, load, one_at, store, topic_numbers, total_of

# Positions in the call that `DenseEngine.step` makes.
_KEY, _LENGTHS, _TERMS, _BEFORE, _SLOPE, _BASE, _ETA, _ETA_SUMS = np.arange(8)
_DOCUMENT_Q, _TERM_Q = np.arange(8, 10)
_TOPICS, _TOTALS, _BY_DOCUMENT, _BY_TERM = np.arange(4)
_AHEAD = np.uint64(12)  # tokens by which a term's counts are fetched early
_LINE = 16  # counts in a cache line
_ATTEMPTS = np.uint64(8)
_REPEAT = np.uint16(2**16 - 1)


class Sweep(NamedTuple):
    """What a pass works on. Tables are flat, with a row of topics for each document or term."""

    seed: Any
    lengths: Any  # (document,)
    terms: Any  # (token,)
    topics: Any  # (token,) updated in place, as are the counts
    slope: Any
    base: Any
    eta: Any  # one row, or one for each term
    eta_sums: Any
    document_q: Any  # (document,); times `term_q`, it is q. Both are empty without burstiness.
    term_q: Any  # (1,) or (term,)
    totals: Any
    by_document: Any
    by_term: Any


@allocating
def _open(frame: int) -> Sweep:
    """Copy the topics to the output, and count them."""
    lengths, terms = argument(frame, _LENGTHS, np.uint32), argument(frame, _TERMS, np.uint32)
    before, topics = argument(frame, _BEFORE, np.uint16), result(frame, _TOPICS, np.uint16)
    totals, by_term = zeroed(frame, _TOTALS), zeroed(frame, _BY_TERM)
    by_document, width, start = zeroed(frame, _BY_DOCUMENT), uint64(len(totals)), uint64(0)
    for document in range(uint64(len(lengths))):
        for token in range(start, start + lengths[document]):
            topic = topics[token] = before[token]
            column, is_fresh = min(uint64(topic), width - uint64(1)), topic != _REPEAT
            by_document[document * width + column] += is_fresh
            by_term[terms[token] * width + column] += is_fresh
        for topic in range(width):
            totals[topic] += by_document[document * width + topic]
        start += lengths[document]
    for padding in range(start, uint64(len(topics))):
        topics[padding] = 0
    return Sweep(
        seed_of(frame, _KEY),
        lengths,
        terms,
        topics,
        argument(frame, _SLOPE, np.float32),
        argument(frame, _BASE, np.float32),
        argument(frame, _ETA, np.float32),
        argument(frame, _ETA_SUMS, np.float32),
        exp_of(frame, _DOCUMENT_Q),
        exp_of(frame, _TERM_Q),
        totals,
        by_document,
        by_term,
    )


@inline
def _fetch_early(sweep: Sweep, token: Any, width: int) -> None:
    first = int64(sweep.terms[min(token + _AHEAD, uint64(len(sweep.terms) - 1))]) * width
    for line in range(0, width + _LINE // 2, _LINE):
        prefetch(sweep.by_term, first + line)


@inline
def _redraw(sweep: Sweep, document: int, token: Any, end: Any, rest: Any, numbers: Any) -> None:
    """Redraw a document's tokens. `rest` is the weights' denominator, less the document's part."""
    slope, base = load(sweep.slope, document, numbers), load(sweep.base, document, numbers)
    in_document, failures = load(sweep.by_document, document, numbers), uint64(0)
    eta_step = int64(len(sweep.eta) > len(numbers))
    is_bursty, q_step, first = len(sweep.term_q) > 0, int64(len(sweep.term_q) > 1), token
    while token < end:
        _fetch_early(sweep, token, len(numbers))
        term, old = int64(sweep.terms[token]), one_at(numbers, sweep.topics[token])
        in_term, in_document = load(sweep.by_term, term, numbers) - old, in_document - old
        chance = (in_term + load(sweep.eta, term * eta_step, numbers)) / (in_document + rest)
        weights = (in_document * slope + base) * chance
        fraction = uniform(sweep.seed, token + (failures << uint64(32)))
        if is_bursty:
            first = first if sweep.terms[first] == term else token
            if token > first:
                repeat = (token - first) * sweep.document_q[document] * sweep.term_q[term * q_step]
                total = float64(total_of(weights))
                target = fraction * (total + repeat) - repeat
                if target < 0:
                    store(sweep.by_term, term, in_term)
                    sweep.topics[token], token = _REPEAT, token + uint64(1)
                    continue
                fraction = target / total
        topic, new = invert(weights, float32(fraction))
        if topic >= 0:
            store(sweep.by_term, term, in_term + new)
            sweep.topics[token], in_document, token = topic, in_document + new, token + uint64(1)
        else:  # Draw again. A token that no topic gives any weight stays where it is.
            in_document = in_document + one_at(numbers, sweep.topics[token])
            failures += uint64(1)
            token += uint64(failures % _ATTEMPTS == 0)
    store(sweep.by_document, document, in_document)


@compiled
def _visit(sweep: Sweep, numbers: Any) -> None:
    start, eta_sums = uint64(0), load(sweep.eta_sums, 0, numbers)
    for document in range(len(sweep.lengths)):
        elsewhere = load(sweep.totals, 0, numbers) - load(sweep.by_document, document, numbers)
        end = start + sweep.lengths[document]
        _redraw(sweep, document, start, end, elsewhere + eta_sums, numbers)
        store(sweep.totals, 0, elsewhere + load(sweep.by_document, document, numbers))
        start = end


@cache
def dense_sweep(width: int) -> Callable[[int], int]:
    """The handler for rows of `width` topics."""

    def handler(frame: int) -> int:
        if not answers_query(frame):
            _visit(_open(frame), topic_numbers(width))
        return 0

    handler.__name__ = f"dense_sweep_{width}"
    return handler
