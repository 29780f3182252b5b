"""The documents that the dense loop has open, and its bounds for a run of their tokens."""

from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
from numba import int64, uint64

from ...._native.machine import LANES, aligned, allocating, inline, part_of, retyped
from ...._native.rows import NO_TOPIC, all_at, least, load, store

MOST_OPEN, MOST_TURNS = 8, np.uint64(32)
_NUM_STAMPS, _NUM_FRACTIONS = 4096, 2 * MOST_OPEN * int(MOST_TURNS)
_STAMPS, _FRACTIONS, _TARGETS, _ROWS = accumulate(
    (5 * 16, _NUM_STAMPS, _NUM_FRACTIONS, MOST_OPEN * LANES)
)


class Run(NamedTuple):
    """Parts of one array, so that the loop needs one register for them all.

    The open documents have the first *places*. The other places' counts are 0.
    """

    documents: Any  # (place,)
    tokens: Any  # (place,) the next of each
    firsts: Any  # (place,) the first token of that one's entry
    ends: Any  # (place,)
    repeats: Any  # (place,) weights
    stamps: Any  # by a hash of the term, the last turn that had it
    fractions: Any  # (turn, 2, place) uniform numbers, for the draw and for its rejection
    targets: Any  # (place, lane)
    floor: Any  # (topic,)
    doubts: Any  # bounds on the chance of rejection, for `NO_TOPIC`, a repeat and each topic
    counts: Any  # (place, topic), as are the rest
    slope: Any
    base: Any
    bound_slope: Any  # over the floor
    bound_base: Any
    sums: Any  # running, of the bounds on a token's weights


@allocating
def make_memory(numbers: Any) -> Any:
    memory = aligned(_ROWS + (3 + 6 * MOST_OPEN) * len(numbers), np.int32)
    run_in(memory, numbers).doubts[0] = np.inf
    return memory


@inline
def run_in(memory: Any, numbers: Any) -> Run:
    """It does not keep its memory alive."""
    reals, places = retyped(memory, np.float32), retyped(memory, np.uint32)
    row, rows, start = len(numbers), MOST_OPEN * len(numbers), _ROWS + 3 * len(numbers)
    return Run(
        part_of(places, 0, MOST_OPEN),
        part_of(places, 16, MOST_OPEN),
        part_of(places, 2 * 16, MOST_OPEN),
        part_of(places, 3 * 16, MOST_OPEN),
        part_of(reals, 4 * 16, MOST_OPEN),
        part_of(places, _STAMPS, _NUM_STAMPS),
        part_of(reals, _FRACTIONS, _NUM_FRACTIONS),
        part_of(reals, _TARGETS, MOST_OPEN * LANES),
        part_of(reals, _ROWS, row),
        part_of(reals, _ROWS + 2 * row + NO_TOPIC, row - NO_TOPIC),
        part_of(memory, start, rows),
        part_of(reals, start + rows, rows),
        part_of(reals, start + 2 * rows, rows),
        part_of(reals, start + 3 * rows, rows),
        part_of(reals, start + 4 * rows, rows),
        part_of(reals, start + 5 * rows, rows),
    )


@inline
def open_totals(run: Run, numbers: Any) -> Any:
    totals = load(run.counts, 0, numbers)
    for place in range(1, MOST_OPEN):
        totals = totals + load(run.counts, place, numbers)
    return totals


@inline
def count_turns(run: Run, places: Any) -> Any:
    """The next run's length: it stops at a document's end."""
    turns = MOST_TURNS
    for place in range(MOST_OPEN):
        left = uint64(run.ends[place] - run.tokens[place])
        turns = min(turns, left) if place < int64(places) else turns
    return turns


@inline
def set_bounds(run: Run, closed: Any, eta_sums: Any, tokens: Any) -> None:
    """For a run of so many `tokens`, each of which could leave a topic, or join it.

    `closed` has the topics' totals in the other documents.
    """
    in_open, moved = open_totals(run, closed), all_at(closed, tokens)
    leaving = least(in_open, moved)
    floor = closed + in_open - leaving + eta_sums
    inverse = all_at(closed, 1) / floor
    store(run.floor, 0, floor)
    store(part_of(run.doubts, -NO_TOPIC, len(floor)), 0, (leaving + moved) * inverse)
    for place in range(MOST_OPEN):
        store(run.bound_slope, place, load(run.slope, place, floor) * inverse)
        store(run.bound_base, place, load(run.base, place, floor) * inverse)


@inline
def vacate(run: Run, place: Any, last: Any, numbers: Any) -> None:
    """Give a place to the document that has the `last`."""
    for each in (run.documents, run.tokens, run.firsts, run.ends):
        each[place] = each[last]
    store(run.slope, place, load(run.slope, last, numbers))
    store(run.base, place, load(run.base, last, numbers))
    store(run.counts, place, load(run.counts, last, numbers))
    store(run.counts, last, numbers - numbers)
