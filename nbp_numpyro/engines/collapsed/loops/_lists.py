"""The part n_jk scale_jk f_k of the weights, over each document's list of the topics that it uses.

A list is a run of groups. A group is one cache line: eight topics, then their eight counts. A
*slot* is the index of a topic there, and is unused if its count is 0. The i-th slots of all groups
form the i-th *lane*: lanes are summed as one vector, and a search walks only the one that it picks.

A token's *seat* holds its topic in the low 16 bits, and its slot within the list in the high 16.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import int32, int64, uint16, uint32, uint64

from ...._native.machine import allocating, entry, inline, prefetch, subroutine
from ._lanes import LANES, find_slots, sum_lanes

# Numba checks a signed index for being negative, and adds signed to unsigned as floats.
_LANES, _GROUP = np.uint64(LANES), np.uint64(2 * LANES)
_SPARE = 4  # slots by which a list can grow before it has to move
# A list's place, length and room to grow, in groups. Its a_j shares the cache line.
_HEAD = np.dtype([("start", "u4"), ("size", "u2"), ("room", "u2"), ("a", "f8")], align=True)


class Lists(NamedTuple):
    words: Any  # the groups
    heads: Any  # (document + 1,); the last starts at the first free group
    lengths: Any  # (document,) listed tokens
    f: Any  # (topic,)
    lanes: Any  # (lane,) sums of the weights of the document weighed last


def buffer_shape(num_documents: int, num_tokens: int, num_topics: int) -> tuple[int, int]:
    """Of `words`: enough for every list at its longest, twice, since each can move once."""
    longest = min(num_tokens, num_documents * num_topics) // LANES + num_documents
    return 2 * longest + 1, 2 * LANES


@inline
def _groups_for(slots: Any) -> Any:
    return (uint64(slots) + _LANES - uint64(1)) // _LANES


@inline
def _clear_group(words: Any, first: Any) -> None:
    for word in range(_GROUP):
        words[first + word] = 0


@inline
def _list_document(words: Any, start: Any, topics: Any, seats: Any, scratch: Any) -> Any:
    """Write one list and its tokens' seats, and return how many slots it uses."""
    counts, seat_of, found = scratch
    size = uint64(0)
    for token in range(len(topics)):
        topic = found[size] = topics[token]
        size += uint64(counts[topic] == 0)
        counts[topic] += 1
    _clear_group(words, start + size // _LANES * _GROUP)
    for number in range(size):
        topic, slot = found[number], number // _LANES * _GROUP + number % _LANES
        words[start + slot], words[start + slot + _LANES] = topic, counts[topic]
        seat_of[topic], counts[topic] = slot << uint64(16) | topic, 0
    for token in range(len(topics)):
        seats[token] = seat_of[topics[token]]
    return size


@allocating
def make_lists(words: Any, lengths: Any, a: Any, num_topics: int, topics: Any, seats: Any) -> Any:
    """List the documents' topics, fill `seats` in document order, and return the heads."""
    heads, length = np.empty(len(lengths) + 1, _HEAD), num_topics + 1
    scratch = np.zeros(length, np.uint32), np.empty(length, np.uint32), np.empty(length, np.uint32)
    first, free = 0, uint64(0)
    for document in range(len(lengths)):
        head, tokens = heads[document], slice(first, first + lengths[document])
        size = _list_document(words, free * _GROUP, topics[tokens], seats[tokens], scratch)
        head.start, head.size, head.a = free, _groups_for(size), a[document]
        head.room = _groups_for(min(int64(size) + _SPARE, lengths[document], num_topics))
        first, free = tokens.stop, free + head.room
    heads[-1].start = free
    return heads


@inline
def _span(lists: Lists, document: Any) -> Any:
    """The first slot of a list, and the first past it."""
    head = lists.heads[document]
    return uint64(head.start) * _GROUP, uint64(head.start + head.size) * _GROUP


@inline
def fetch_early(lists: Lists, soon: Any, later: Any) -> None:
    """Have the cache load the list of one document, and the head of another."""
    start = int64(_span(lists, soon)[0])
    prefetch(lists.words, start)
    prefetch(lists.words, start + 2 * LANES)
    prefetch(lists.heads, int64(later))


@inline
def seated(lists: Lists, document: Any, seat: Any) -> Any:
    """A token's topic and slot."""
    return uint64(uint16(seat)), _span(lists, document)[0] + uint64(seat >> 16)


@inline
def topic_at(lists: Lists, slot: Any) -> Any:
    return uint64(uint32(lists.words[slot]))


@inline
def count_at(lists: Lists, slot: Any) -> Any:
    return lists.words[slot + _LANES]


@inline
def add_count(lists: Lists, slot: Any, change: int) -> None:
    lists.words[slot + _LANES] += change


@inline
def add_weight(lists: Lists, slot: Any, change: float) -> float:
    """Note that a slot's weight has changed, and return the change."""
    lists.lanes[slot % _LANES] += change
    return change


@inline
def weigh(lists: Lists, document: Any, scale: Any) -> float:
    """Sum a document's weights into the lanes, and return their total."""
    start, end = _span(lists, document)
    return sum_lanes(start, end, lists.words, lists.lanes, lists.f, scale)


@inline
def search(lists: Lists, document: Any, target: float, scale: Any) -> Any:
    """The slot at which the running sum of the weights passes `target`.

    If rounding overshoots, the slot may be an unused one. No branch depends on the weights, since
    the processor would guess it wrongly half of the time.
    """
    slot, end = _span(lists, document)
    running, rest = 0.0, target
    for lane in range(LANES - 1):
        running += lists.lanes[lane]
        is_past = target >= running
        slot, rest = slot + uint64(is_past), target - running if is_past else rest
    found = slot
    while slot + _GROUP < end:
        topic = topic_at(lists, slot)
        rest -= count_at(lists, slot) * lists.f[topic] * entry(scale, topic)
        found += _GROUP * uint64(rest >= 0)
        slot += _GROUP
    return found


@subroutine
def _grow(lists: Lists, document: Any) -> Any:
    """Add a group to a list, and return its first slot. A list with no room moves to the end."""
    head, free = lists.heads[document], lists.heads[-1]
    if head.size == head.room:
        start, end = _span(lists, document)
        for word in range(end - start):
            lists.words[uint64(free.start) * _GROUP + word] = lists.words[start + word]
        head.start, head.room = free.start, _groups_for(min(lists.lengths[document], len(lists.f)))
        free.start += head.room
    end = _span(lists, document)[1]
    _clear_group(lists.words, end)
    head.size += 1
    return end


@inline
def slot_for(lists: Lists, document: Any, topic: Any) -> Any:
    """The topic's slot in a list: its own, else an unused one, else the first of a new group."""
    start, end = _span(lists, document)
    found = end
    while start < end:
        own, unused = find_slots(lists.words, start, int32(topic))
        if own < _LANES:
            return start + own
        found, start = start + unused if unused < _LANES else found, start + _GROUP
    found = found if found < end else _grow(lists, document)
    lists.words[found] = topic
    return found
