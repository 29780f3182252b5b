"""One pass over the tokens, a few documents at a time, that weighs every topic for every token.

With its own token removed, a token of term v in document j takes topic k in proportion to

    (n_jk slope_jk + base_jk) (n_vk + eta_vk) / (n_k + sum_v eta_vk).

Under burstiness it is a repeat in proportion to i q, where i tokens of its entry precede it.
The counts are integers and the weights are made afresh from them, so no error builds up.

In a *turn* each open document has its next token redrawn, one after another. For a *run* of turns
the denominator is replaced by a *floor* that it cannot fall below. So a token needs no division,
and a turn's tokens can all be weighed before any is drawn. Rejection sampling makes each draw
exact: a topic is kept with the chance floor / denominator. Otherwise, or if an earlier token of the
turn had the same term, the true weights are drawn from.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numba import float32, int32, int64, uint32, uint64

from ...._native.draws import fill, make_source, take
from ...._native.frames import argument, exp_of, result, seed_of, zeroed
from ...._native.machine import LANES, allocating, inline, part_of, prefetch, rarely, subroutine
from ...._native.rows import (
    NO_TOPIC,
    aim,
    fetch_early,
    hit,
    load,
    one_at,
    running_sums,
    store,
    topic_numbers,
    total_of,
)
from ._run import MOST_OPEN, Run, count_turns, make_memory, open_totals, run_in, set_bounds, vacate

# Positions in the call that `DenseEngine.step` makes.
_KEY, _LENGTHS, _TERMS, _BEFORE, _SLOPE, _BASE, _ETA, _ETA_SUMS = np.arange(8)
_DOCUMENT_Q, _TERM_Q = np.arange(8, 10)
_TOPICS, _TOTALS, _BY_DOCUMENT, _BY_TERM = np.arange(4)
_AHEAD = np.uint64(3)  # tokens of a document by which a term's counts are fetched early
_FETCHED = np.uint64(1024)  # tokens that are fetched when their document opens
_LARGEST = float(np.finfo(np.float32).max) / 2
_ATTEMPTS, _REPEAT = 8, -1


class Sweep(NamedTuple):
    """What a pass works on. Tables are flat, with a row of topics for each document or term."""

    source: Any
    lengths: Any  # (document,)
    terms: Any  # (token,)
    topics: Any  # (token,) updated in place, as are the counts
    slope: Any  # as `base`, without padding
    base: Any
    eta: Any  # one row, or one for each term
    eta_sums: Any
    document_q: Any  # (document,); times `term_q`, it is q. Both are empty without burstiness.
    term_q: Any  # (1,) or (term,)
    totals: Any  # of the documents that are not open
    by_document: Any
    by_term: Any
    memory: Any  # of a `Run`


@allocating
def _open(frame: int, numbers: Any) -> Sweep:
    """Copy the topics to the output, and count them."""
    lengths, terms = argument(frame, _LENGTHS, np.uint32), argument(frame, _TERMS, np.uint32)
    before, topics = argument(frame, _BEFORE, np.int16), result(frame, _TOPICS, np.int16)
    totals, by_term = zeroed(frame, _TOTALS), zeroed(frame, _BY_TERM)
    by_document, width, start = zeroed(frame, _BY_DOCUMENT), uint64(len(numbers)), uint64(0)
    has_repeats = len(argument(frame, _TERM_Q, np.float32)) > 0
    for document in range(uint64(len(lengths))):
        for token in range(start, start + lengths[document]):
            column = uint64(max(before[token], 0) if has_repeats else before[token])
            is_fresh = before[token] != _REPEAT if has_repeats else True
            by_document[document * width + column] += is_fresh
            by_term[terms[token] * width + column] += is_fresh
        store(totals, 0, load(totals, 0, numbers) + load(by_document, document, numbers))
        start += lengths[document]
    for token in range(uint64(len(topics))):
        topics[token] = before[token] if token < start else 0
    return Sweep(
        make_source(seed_of(frame, _KEY)),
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
        make_memory(numbers),
    )


@inline
def _term_part(sweep: Sweep, term: Any, was: Any) -> Any:
    """n_vk + eta_vk, without a token that `was` in a topic."""
    eta = load(sweep.eta, term * int64(len(sweep.eta) > len(was)), was)
    return load(sweep.by_term, term, was) - was + eta


@subroutine
def _settle(sweep: Sweep, place: Any, topic: Any, trial: Any, numbers: Any) -> Any:
    """Keep or replace the topic drawn. A token that no topic gives any weight stays where it is."""
    run = run_in(sweep.memory, numbers)
    old, term = sweep.topics[run.tokens[place]], int64(sweep.terms[run.tokens[place]])
    was = one_at(numbers, old)
    others = load(sweep.totals, 0, numbers) + open_totals(run, numbers) - was
    denominator = others + load(sweep.eta_sums, 0, numbers)
    excess = (denominator - load(run.floor, 0, numbers)) / denominator
    if topic != NO_TOPIC and trial >= total_of(one_at(numbers, topic) * excess):
        return topic
    prior = (load(run.counts, place, numbers) - was) * load(run.slope, place, numbers)
    prior = (prior + load(run.base, place, numbers)) / denominator
    sums = running_sums(prior * _term_part(sweep, term, was))
    for _ in range(_ATTEMPTS):
        topic = hit(sums, aim(sums, float32(take(sweep.source)), run.repeats[place]))
        if topic != NO_TOPIC:
            return topic
    return int32(old)


@inline
def _weigh(sweep: Sweep, run: Run, place: Any, numbers: Any) -> None:
    token, final = run.tokens[place], uint64(len(sweep.terms) - 1)
    fetch_early(sweep.by_term, sweep.terms[min(token + _AHEAD, final)], numbers)
    term, was = int64(sweep.terms[token]), one_at(numbers, sweep.topics[token])
    prior = (load(run.counts, place, numbers) - was) * load(run.bound_slope, place, numbers)
    prior = prior + load(run.bound_base, place, numbers)
    store(run.sums, place, running_sums(prior * _term_part(sweep, term, was)))


@inline
def _weigh_repeat(sweep: Sweep, run: Run, place: Any) -> None:
    token, first = run.tokens[place], run.firsts[place]
    term = sweep.terms[token]
    first = run.firsts[place] = first if sweep.terms[first] == term else token
    q = sweep.document_q[run.documents[place]] * sweep.term_q[term * int64(len(sweep.term_q) > 1)]
    run.repeats[place] = min(int64(token - first) * q, _LARGEST)


@inline
def _shift(table: Any, row: Any, old: Any, new: Any, numbers: Any) -> None:
    """Move a token between two topics of a row. A repeat is counted in none."""
    first = uint64(row) * uint64(len(numbers))
    table[first + uint64(max(old, 0))] -= old != _REPEAT
    table[first + uint64(max(new, 0))] += new != _REPEAT


@inline
def _move(sweep: Sweep, run: Run, place: Any, turn: Any, trial: Any, numbers: Any) -> None:
    token = run.tokens[place]
    term, old = sweep.terms[token], sweep.topics[token]
    target = load(run.targets, place, topic_numbers(LANES))
    topic = hit(load(run.sums, place, numbers), target)
    stamp = term % uint64(len(run.stamps))
    is_stale, run.stamps[stamp] = run.stamps[stamp] == turn, turn
    if rarely(is_stale or trial < run.doubts[uint64(topic - NO_TOPIC)]):
        topic = _settle(sweep, place, int32(NO_TOPIC) if is_stale else topic, trial, numbers)
    _shift(sweep.by_term, term, old, topic, numbers)
    _shift(run.counts, place, old, topic, numbers)
    sweep.topics[token], run.tokens[place] = topic, token + 1


@subroutine
def _redraw(sweep: Sweep, first: Any, last: Any, places: Any, numbers: Any) -> None:
    """Take a run's turns. Each stage is a loop of its own, whose rounds the processor overlaps."""
    run, used = run_in(sweep.memory, numbers), uint64(0)
    for turn in range(first, last):
        for place in range(places):
            _weigh(sweep, run, place, numbers)
        for place in range(places if len(sweep.term_q) else uint64(0)):
            _weigh_repeat(sweep, run, place)
        for place in range(places):
            sums = load(run.sums, place, numbers)
            store(run.targets, place, aim(sums, run.fractions[used + place], run.repeats[place]))
        for place in range(places):
            _move(sweep, run, place, uint32(turn), run.fractions[used + places + place], numbers)
        used += places + places


@inline
def _enter(sweep: Sweep, run: Run, place: Any, document: int, start: Any, numbers: Any) -> None:
    size, end = uint64(len(sweep.slope) // len(sweep.lengths)), start + sweep.lengths[document]
    run.documents[place], run.ends[place] = document, end
    run.tokens[place] = run.firsts[place] = start
    counts = load(sweep.by_document, document, numbers)
    store(run.counts, place, counts)
    store(sweep.totals, 0, load(sweep.totals, 0, numbers) - counts)
    for topic in range(size):
        cell, own = place * uint64(len(numbers)) + topic, uint64(document) * size + topic
        run.slope[cell], run.base[cell] = sweep.slope[own], sweep.base[own]
    for token in range(int64(start), int64(min(end, start + _FETCHED)), 16):
        prefetch(sweep.terms, token)
        prefetch(sweep.topics, token)


@inline
def _leave(sweep: Sweep, run: Run, place: Any, numbers: Any) -> None:
    counts = load(run.counts, place, numbers)
    store(sweep.by_document, run.documents[place], counts)
    store(sweep.totals, 0, load(sweep.totals, 0, numbers) + counts)


@subroutine
def _visit(sweep: Sweep, numbers: Any) -> None:
    run, one = run_in(sweep.memory, numbers), uint64(1)
    places, document, start, turn = uint64(0), 0, uint64(0), one
    while places or document < len(sweep.lengths):
        while places < uint64(MOST_OPEN) and document < len(sweep.lengths):
            _enter(sweep, run, places, document, start, numbers)
            places, document, start = places + one, document + 1, uint64(run.ends[places])
        turns = count_turns(run, places)
        tokens = int64(places * turns)
        fill(sweep.source, part_of(run.fractions, 0, 32 * -(-tokens // 16)))  # whole vectors
        set_bounds(run, load(sweep.totals, 0, numbers), load(sweep.eta_sums, 0, numbers), tokens)
        _redraw(sweep, turn, turn + turns, places, numbers)
        turn += turns
        for place in range(int64(places) - 1, -1, -1):
            if run.tokens[uint64(place)] == run.ends[uint64(place)]:
                places -= one
                _leave(sweep, run, uint64(place), numbers)
                vacate(run, uint64(place), places, numbers)


@cache
def dense_sweep(width: int) -> Callable[[int], None]:
    """The handler for rows of `width` topics."""

    def handler(frame: int) -> None:
        _visit(_open(frame, topic_numbers(width)), topic_numbers(width))

    handler.__name__ = f"dense_sweep_{width}"
    return handler
