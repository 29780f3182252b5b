"""The sequential loop of the collapsed engine, in Numba.

With its own token removed, a token of term v in document j takes topic k in proportion to

    (n_jk + R_jk) P_jk f_k,    f_k = (n_vk + eta_v) / (n_k + sum eta).

Tokens are visited term by term, so f is one dense vector that is kept up to date in place.
Numba's cache watches one file at a time, so the loop and its helpers share this one.
"""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import int32, int64, njit, types, uint16, uint32, uint64
from numba.core import cgutils

from ._native import answers_query, argument, primitive, result

_inline = njit(forceinline=True, error_model="numpy", fastmath={"contract"})
_compiled = njit(cache=True, nogil=True, error_model="numpy", fastmath={"contract"})
_AHEAD = 6  # tokens by which memory is fetched early
_LOG_LIMIT = 200.0  # keeps a product of three factors inside float64


class Sweep(NamedTuple):
    """The arrays that the loop uses. "By term" arrays are in the order of the visit."""

    seed: Any
    lengths: Any  # (document,)
    term_starts: Any  # (term + 1,)
    by_term: Any  # each token's place in document order
    documents: Any  # by term
    eta: Any  # (1,) or (term,)
    topics: Any  # in document order; updated in place
    totals: Any  # (topic,) n_k; updated in place
    document_rank: Any
    term_topics: Any  # by term
    term_rank: Any  # by term


@primitive
def _prefetch(_: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(data, [arguments[1]]), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, *map(cgutils.int32_t, (0, 3, 1))])

    return types.void(array, types.int64), generate


@_inline
def _uniform(seed: Any, counter: Any) -> float:
    """The `counter`-th output of SplitMix64, in [0, 1)."""
    x = seed + uint64(counter) * uint64(0x9E3779B97F4A7C15)
    x = (x ^ (x >> uint64(30))) * uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> uint64(27))) * uint64(0x94D049BB133111EB)
    return int64((x ^ (x >> uint64(31))) >> uint64(11)) * 2.0**-53


@_compiled
def _exp(logs: Any) -> Any:
    values = np.zeros(len(logs))
    for i in range(len(logs)):
        if logs[i] > -np.inf:
            values[i] = np.exp(min(max(np.float64(logs[i]), -_LOG_LIMIT), _LOG_LIMIT))
    return values


@_compiled
def _open(frame: int) -> Sweep:
    """Read the operands, copy the topics to the output, and count them."""
    key = argument(frame, 0, np.uint32)
    sweep = Sweep(
        uint64(key[0]) << uint64(32) | uint64(key[1]),
        argument(frame, 1, np.int32),
        argument(frame, 2, np.int32),
        argument(frame, 3, np.uint32),
        argument(frame, 4, np.uint32),
        _exp(argument(frame, 5, np.float32)),
        result(frame, 0, np.uint16),
        result(frame, 1, np.int32),
        result(frame, 2, np.int32),
        result(frame, 3, np.uint16),
        result(frame, 4, np.int32),
    )
    before, topics, totals = argument(frame, 6, np.uint16), sweep.topics, sweep.totals
    size = sweep.term_starts[-1]
    totals[:] = 0
    for token in range(uint64(size)):
        topics[token] = before[token]
        totals[before[token]] += 1
    for padding in range(size, len(topics)):
        topics[padding] = sweep.term_topics[padding] = 0
        sweep.document_rank[padding] = sweep.term_rank[padding] = -1
    visited, places = sweep.term_topics, sweep.by_term
    for token in range(uint64(size)):
        visited[token] = before[places[token]]
    return sweep


@_compiled
def _close(sweep: Sweep) -> None:
    """Put the topics back in document order, and rank each token within its document and topic."""
    topics, visited, places, ranks = (
        sweep.topics,
        sweep.term_topics,
        sweep.by_term,
        sweep.document_rank,
    )
    for token in range(uint64(sweep.term_starts[-1])):
        topics[places[token]] = visited[token]
    seen, last_document = np.zeros(len(sweep.totals), np.int32), np.full(len(sweep.totals), -1)
    start = uint64(0)
    for document, length in enumerate(sweep.lengths):
        for token in range(start, start + uint64(length)):
            topic = topics[token]
            ranks[token] = seen[topic] * (last_document[topic] == document)
            seen[topic], last_document[topic] = ranks[token] + 1, document
        start += uint64(length)


@_inline
def _eta_sum(sweep: Sweep) -> float:
    return sweep.eta.sum() * ((len(sweep.term_starts) - 1) / len(sweep.eta))


# Each document has a list of (topic, count) slots, in groups of four. Unused
# slots have a count of 0. A slot never moves, so each token remembers its own.


@_inline
def _topic(slot: Any) -> Any:
    return uint64(slot) * uint64(2)


@_inline
def _count(slot: Any) -> Any:
    return _topic(slot) + uint64(1)


@_compiled
def _list_topics(sweep: Sweep, slots: Any, coupled: bool) -> Any:
    """Fill the lists, and return their starts and ends. `term_rank` is lent the tokens' slots."""
    topics, own, num_topics = sweep.topics, sweep.document_rank, len(sweep.totals)
    starts, ends = np.empty(len(sweep.lengths), np.uint32), np.empty(len(sweep.lengths), np.uint32)
    slot_of = np.zeros(num_topics, np.uint64)
    first, start = uint64(0), uint64(4)
    slots[_count(0)] = 0
    for document in range(len(starts)):
        length, end = sweep.lengths[document] * coupled, start
        for token in range(first, first + uint64(length)):
            topic = topics[token]
            is_new = slot_of[topic] < start
            slot = end if is_new else slot_of[topic]
            slots[_topic(slot)], slots[_count(slot)] = (
                topic,
                1 if is_new else slots[_count(slot)] + 1,
            )
            slot_of[topic] = own[token] = slot
            end += uint64(is_new)
        for slot in range(end, end + uint64(3)):
            slots[_topic(slot)] = slots[_count(slot)] = 0
        starts[document], ends[document] = start, (end + uint64(3)) & ~uint64(3)
        first += uint64(length)
        start += uint64((min(length, num_topics) + 3) & ~3)
    own_by_term, places = sweep.term_rank, sweep.by_term
    for token in range(uint64(sweep.term_starts[-1])):
        own_by_term[token] = own[places[token]] if coupled else 0
    return starts, ends


@_inline
def _entry(table: Any, row: Any, topic: Any) -> float:
    """An entry of a flat (document, topic) table, for which None stands for all ones."""
    if table is None:
        return 1.0
    return table[row + uint64(topic)]


@_inline
def _slot_weight(slots: Any, slot: Any, f: Any, scale: Any, row: Any) -> float:
    topic = slots[_topic(slot)]
    return int32(slots[_count(slot)]) * f[topic] * _entry(scale, row, topic)


@_inline
def _listed(slots: Any, start: Any, end: Any, f: Any, scale: Any, row: Any) -> float:
    """The sum of n_jk f_k over a list."""
    total = 0.0
    while start < end:
        group = 0.0
        for offset in range(4):
            group += _slot_weight(slots, start + uint64(offset), f, scale, row)
        total += group
        start += uint64(4)
    return total


@njit(forceinline=True, fastmath={"contract", "reassoc"})
def _dot(cell: Any, row: Any, rf: Any, start: Any, end: Any) -> Any:
    total = np.float32(0)
    for topic in range(start, end):
        total += np.float32(cell[row + topic]) * rf[topic]
    return total


@_inline
def _search_row(target: float, cell: Any, row: Any, rf: Any) -> Any:
    """The topic at which the running sum of cell r f passes `target`; -1 if rounding overshoots."""
    start, end, block = uint64(0), uint64(len(rf)), uint64(32)
    while start + block < end:
        part = _dot(cell, row, rf, start, start + block)
        if target < part:
            break
        target -= part
        start += block
    for topic in range(start, end):
        target -= cell[row + topic] * rf[topic]
        if target < 0:
            return int64(topic)
    return -1


@_compiled
def _resum(r: Any, f: Any, blocks: Any, shift: Any) -> float:
    total = 0.0
    for block in range(uint64(len(blocks))):
        blocks[block] = 0.0
        for topic in range(block << shift, min((block + uint64(1)) << shift, uint64(len(r)))):
            blocks[block] += r[topic] * f[topic]
        total += blocks[block]
    return total


@_inline
def _search_prior(target: float, r: Any, f: Any, blocks: Any, shift: Any) -> Any:
    """The topic at which the running sum of r f passes `target`; -1 if rounding overshoots."""
    block = uint64(0)
    while block + uint64(1) < uint64(len(blocks)) and target >= blocks[block]:
        target -= blocks[block]
        block += uint64(1)
    for topic in range(block << shift, min((block + uint64(1)) << shift, uint64(len(r)))):
        target -= r[topic] * f[topic]
        if target < 0:
            return int64(topic)
    return -1


@_inline
def _search_list(
    target: float, slots: Any, start: Any, end: Any, f: Any, scale: Any, row: Any
) -> Any:
    """The slot where the running sum of n_jk f_k passes `target`; `end` if rounding overshoots."""
    found = start
    for slot in range(start, end):
        target -= _slot_weight(slots, slot, f, scale, row)
        found += uint64(target >= 0)
    return found


@_inline
def _slot_for(topic: Any, slots: Any, starts: Any, ends: Any, document: Any) -> Any:
    """The topic's slot in a list: its own, else an unused one, else the first of a new group."""
    start, end = uint64(starts[document]), uint64(ends[document])
    own, unused = end, end
    for slot in range(start, end):
        own = slot if (slots[_topic(slot)] == topic) & (slots[_count(slot)] > 0) else own
        unused = slot if slots[_count(slot)] == 0 else unused
    found = own if own < end else unused
    if found == end:
        for slot in range(end, end + uint64(4)):
            slots[_topic(slot)] = slots[_count(slot)] = 0
        ends[document] += 4
    slots[_topic(found)] = topic
    return found


@_compiled
def _visit(
    sweep: Sweep, a: Any, r: Any, p: Any, cell: Any, scale: Any, slots: Any, coupled: bool
) -> None:
    """Redraw every token, with weights (n_jk scale_jk + a_j r_k cell_jk) f_k and p_k inside f_k.

    The n_jk part is summed over the few topics in the document's list. Without `cell`, the sum of
    the other part is the running total `mass`, with sums by block to search in; with it, that sum
    is a dot product. Most tokens keep their topic, so that is tested first, changing nothing.
    """
    visited, totals, documents, ranks = (
        sweep.term_topics,
        sweep.totals,
        sweep.documents,
        sweep.term_rank,
    )
    starts, ends = _list_topics(sweep, slots, coupled)
    eta_sum, seed = _eta_sum(sweep), sweep.seed
    num_topics, shift = len(r), uint64(0)
    while 4 << 2 * shift <= num_topics:
        shift += uint64(1)
    blocks = np.zeros(((num_topics - 1) >> int64(shift)) + 1)
    in_term, f = np.zeros(num_topics, np.int32), np.zeros(num_topics)
    touched, rf = np.zeros(num_topics + 1, np.uint64), np.zeros(num_topics, np.float32)
    last = uint64(len(documents) - 1)
    eta, mass, peak = -1.0, 0.0, 0.0

    def weight(topic: Any, removed: int) -> float:
        return p[topic] * (in_term[topic] - removed + eta) / (totals[topic] - removed + eta_sum)

    def store(topic: Any, value: float) -> float:
        change = r[topic] * (value - f[topic])
        f[topic] = value
        if cell is None:
            blocks[uint64(topic) >> shift] += change
        else:
            rf[topic] = r[topic] * value
        return change

    def refresh(count: Any) -> float:
        change = 0.0
        for i in range(count):
            change += store(touched[i], weight(touched[i], 0))
        return change

    for term in range(len(sweep.term_starts) - 1):
        tokens = range(uint64(sweep.term_starts[term]), uint64(sweep.term_starts[term + 1]))
        if eta != sweep.eta[min(term, len(sweep.eta) - 1)]:
            eta = sweep.eta[min(term, len(sweep.eta) - 1)]
            for topic in range(num_topics):
                store(topic, weight(topic, 0))
            mass = peak = _resum(r, f, blocks, shift)
        count = uint64(0)
        for token in tokens:
            touched[count] = visited[token]
            count += uint64(in_term[visited[token]] == 0)
            in_term[visited[token]] += 1
        mass += refresh(count)
        peak, previous, listed = max(peak, mass), -1, 0.0
        for token in tokens:
            _prefetch(slots, 2 * int64(starts[documents[min(token + uint64(_AHEAD), last)]]))
            document, old, own = documents[token], visited[token], uint32(ranks[token])
            start, end = uint64(starts[document]), uint64(ends[document])
            row, by_document = uint64(document) * uint64(num_topics), a[document]
            if document != previous:  # Repeats of a term in a document share this sum.
                previous, listed = document, _listed(slots, start, end, f, scale, row)
            seated, without = int32(slots[_count(own)]), weight(old, 1)
            own_scale, own_prior = _entry(scale, row, old), r[old] * _entry(cell, row, old)
            stay = ((seated - coupled) * own_scale + by_document * own_prior) * without
            others = listed - seated * own_scale * f[old]
            if cell is None:
                prior, magnitude = mass - r[old] * f[old], listed + by_document * peak
            else:
                rf[old] = 0
                prior, magnitude = _dot(cell, row, rf, uint64(0), uint64(num_topics)), listed
                rf[old] = r[old] * f[old]
            total = stay + others + by_document * prior
            if total < 1e-8 * magnitude:  # Cancellation has eaten the digits.
                kept, f[old] = f[old], 0.0
                others, mass = (
                    _listed(slots, start, end, f, scale, row),
                    _resum(r, f, blocks, shift),
                )
                total = stay + others + by_document * (mass if cell is None else prior)
                mass = peak = mass + store(old, kept)
            target = _uniform(seed, token) * total - stay
            if target < 0:
                continue
            mass += store(old, 0.0)
            slots[_count(own)] -= coupled
            if target < others:
                slot = _search_list(target, slots, start, end, f, scale, row)
                slot = slot if slot < end else uint64(own)
                new = uint16(slots[_topic(slot)])
            else:
                target = (target - others) / by_document
                if cell is None:
                    found = _search_prior(target, r, f, blocks, shift)
                else:
                    found = _search_row(target, cell, row, rf)
                new = old if found < 0 else uint16(found)
                slot = _slot_for(new, slots, starts, ends, document) if coupled else uint64(0)
            slots[_count(slot)] += coupled
            in_term[old] -= 1
            totals[old] -= 1
            mass += store(old, without)
            visited[token], previous = new, -1
            in_term[new] += 1
            totals[new] += 1
            mass += store(new, weight(new, 0))
            peak = max(peak, mass)
        count = uint64(0)
        for token in tokens:
            in_term[visited[token]] -= 1
            ranks[token] = in_term[visited[token]]
            touched[count] = visited[token]
            count += uint64(ranks[token] == 0)
        mass += refresh(count)


@_compiled
def _run(frame: int, cell: Any, scale: Any) -> None:
    sweep = _open(frame)
    a, r = _exp(argument(frame, 8, np.float32)), _exp(argument(frame, 9, np.float32))
    p, coupled = _exp(argument(frame, 10, np.float32)), argument(frame, 7, np.int32)[0] != 0
    _visit(sweep, a, r, p, cell, scale, result(frame, 5, np.uint32), coupled)
    _close(sweep)


def factored_sweep(frame: int) -> int:
    if not answers_query(frame):
        _run(frame, None, None)
    return 0


def gated_sweep(frame: int) -> int:
    if not answers_query(frame):
        _run(frame, argument(frame, 11, np.uint8), None)
    return 0


def general_sweep(frame: int) -> int:
    if not answers_query(frame):
        _run(frame, argument(frame, 11, np.float32), argument(frame, 12, np.float32))
    return 0
