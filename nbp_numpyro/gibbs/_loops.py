"""The sequential loop of the collapsed engine, in Numba.

With its own token removed, a token of term v in document j takes topic k in proportion to

    (n_jk + R_jk) P_jk f_k,    f_k = (n_vk + eta_v) / (n_k + sum eta).

Tokens are visited term by term, so f is one dense vector that is kept up to date in place.
Numba's cache watches one file at a time, so the loops and their helpers share this one.
"""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import int32, int64, njit, types, uint16, uint32, uint64
from numba.core import cgutils
from numba.extending import intrinsic

from ._native import answers_query, argument, result

_inline = njit(inline="always", error_model="numpy")
_compiled = njit(cache=True, nogil=True, error_model="numpy", fastmath={"contract", "reassoc"})
_AHEAD = 6  # tokens by which memory is fetched early
_LOG_LIMIT = 200.0  # keeps a product of three factors inside float64


class Sweep(NamedTuple):
    """The arrays that both loops use. "By term" arrays are in the order of the visit."""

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


@intrinsic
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


# In the factored loop each document has a list of words in one array: its size, its index, and then
# a (topic, count) pair for each topic that it uses.


@_compiled
def _list_topics(sweep: Sweep, lists: Any, coupled: bool) -> Any:
    """Fill the documents' lists, and return where each starts."""
    topics, num_topics = sweep.topics, len(sweep.totals)
    heads = np.empty(len(sweep.lengths), np.uint32)
    slot_of = np.zeros(num_topics, np.uint64)
    start, head = uint64(0), uint64(0)
    for document, length in enumerate(sweep.lengths):
        heads[document], end = head, head + uint64(1)
        for token in range(start, start + uint64(length * coupled)):
            topic = topics[token]
            is_new = slot_of[topic] <= head
            slot = end if is_new else slot_of[topic]
            lists[slot, 0], lists[slot, 1] = topic, 1 if is_new else lists[slot, 1] + 1
            slot_of[topic] = slot
            end += uint64(is_new)
        lists[head, 0] = end
        start += uint64(length)
        head += uint64(1 + min(length * coupled, num_topics))
    return heads


@_inline
def _resum(r: Any, f: Any, blocks: Any, shift: Any) -> float:
    blocks[:] = 0.0
    for topic in range(uint64(len(r))):
        blocks[topic >> shift] += r[topic] * f[topic]
    return blocks.sum()


@_inline
def _search_prior(target: float, r: Any, f: Any, blocks: Any, shift: Any) -> int:
    """The topic at which the running sum of r f passes `target`; -1 if rounding overshoots."""
    block = uint64(0)
    while block + uint64(1) < uint64(len(blocks)) and target >= blocks[block]:
        target -= blocks[block]
        block += uint64(1)
    for topic in range(block << shift, min((block + uint64(1)) << shift, uint64(len(r)))):
        target -= r[topic] * f[topic]
        if target < 0 < r[topic]:
            return int64(topic)
    return -1


@_compiled
def _factored(sweep: Sweep, a: Any, r: Any, p: Any, lists: Any, coupled: bool) -> None:
    """The loop for R_jk = a_j r_k and P_jk = p_k times a document's part, which cancels.

    The weight splits into n_jk f_k, over the few topics in the document's list, and a_j r_k f_k,
    whose sum `mass` is kept as a running total, with sums by block to search in.
    """
    visited, totals, documents = sweep.term_topics, sweep.totals, sweep.documents
    heads, eta_sum, seed = _list_topics(sweep, lists, coupled), _eta_sum(sweep), sweep.seed
    shift = uint64(int(np.log2(len(r)) / 2))
    blocks, running = np.zeros(((len(r) - 1) >> int64(shift)) + 1), np.zeros(len(r) + 1)
    in_term, f = np.zeros(len(r), np.int32), np.zeros(len(r))
    last = uint64(len(documents) - 1)
    eta, mass, peak = -1.0, 0.0, 0.0
    one = uint64(1)

    def weight(topic: Any, removed: int) -> float:
        return p[topic] * (in_term[topic] - removed + eta) / (totals[topic] - removed + eta_sum)

    def store(topic: Any, value: float) -> float:
        change = r[topic] * (value - f[topic])
        f[topic] = value
        blocks[uint64(topic) >> shift] += change
        return change

    for term in range(len(sweep.term_starts) - 1):
        tokens = range(uint64(sweep.term_starts[term]), uint64(sweep.term_starts[term + 1]))
        if eta != sweep.eta[term % len(sweep.eta)]:
            eta = sweep.eta[term % len(sweep.eta)]
            for topic in range(len(f)):
                f[topic] = weight(topic, 0)
            mass = peak = _resum(r, f, blocks, shift)
        for token in tokens:
            in_term[visited[token]] += 1
            mass += store(visited[token], weight(visited[token], 0))
        for token in tokens:
            _prefetch(lists, int64(2 * heads[documents[min(token + uint64(_AHEAD), last)]]))
            document, old = documents[token], visited[token]
            head = uint64(heads[document])
            end, own = uint64(lists[head, 0]), head
            peak, with_token = max(peak, mass), f[old]
            f[old] = without = weight(old, 1)
            prior = mass + r[old] * (without - with_token)
            if prior < 1e-7 * peak:  # Cancellation has eaten the running total's digits.
                prior = _resum(r, f, blocks, shift)
                blocks[uint64(old) >> shift] += r[old] * (with_token - without)
                mass = peak = prior + r[old] * (with_token - without)
            listed = 0.0
            for slot in range(head + one, end):
                is_own = lists[slot, 0] == old
                own = slot if is_own else own
                listed += (int32(lists[slot, 1]) - is_own) * f[lists[slot, 0]]
                running[slot - head] = listed
            target = _uniform(seed, token) * (listed + a[document] * prior)
            if target < listed:
                slot = head + one
                for i in range(one, end - head):
                    slot += uint64(running[i] <= target)
                if slot == own:
                    f[old] = with_token
                    continue
                new = int64(lists[slot, 0])
                blocks[uint64(old) >> shift] += r[old] * (without - with_token)
            else:
                blocks[uint64(old) >> shift] += r[old] * (without - with_token)
                new = _search_prior((target - listed) / a[document], r, f, blocks, shift)
                new = int64(old) if new < 0 else new
                slot = end
                for i in range(head + one, end):
                    slot = i if lists[i, 0] == new else slot
            chosen = uint16(new)
            visited[token] = chosen
            in_term[old] -= 1
            totals[old] -= 1
            in_term[chosen] += 1
            totals[chosen] += 1
            mass = prior + store(chosen, weight(chosen, 0))
            if coupled:
                _move(lists, head, own, slot, chosen)
        for token in tokens:
            topic = visited[token]
            in_term[topic] -= 1
            sweep.term_rank[token] = in_term[topic]
            mass += store(topic, weight(topic, 0))


@_inline
def _move(lists: Any, head: Any, source: Any, destination: Any, topic: Any) -> None:
    """Move one count between two slots of a list; the destination may be one past its end."""
    end = uint64(lists[head, 0])
    if destination == end:
        if lists[source, 1] == 1:
            lists[source, 0] = topic
        else:
            lists[source, 1] -= 1
            lists[end, 0], lists[end, 1], lists[head, 0] = topic, 1, end + uint64(1)
        return
    lists[destination, 1] += 1
    lists[source, 1] -= 1
    is_empty = lists[source, 1] == 0
    filler = end - uint64(1) if is_empty else source
    lists[source, 0], lists[source, 1] = lists[filler, 0], lists[filler, 1]
    lists[head, 0] = end - uint64(is_empty)


def factored_sweep(frame: int) -> int:
    if not answers_query(frame):
        sweep = _open(frame)
        a, r = _exp(argument(frame, 8, np.float32)), _exp(argument(frame, 9, np.float32))
        p, lists = _exp(argument(frame, 10, np.float32)), result(frame, 5, np.uint32)
        _factored(sweep, a, r, p, lists.reshape(-1, 2), argument(frame, 7, np.int32)[0] != 0)
        _close(sweep)
    return 0


# In the general loop each document has a row of the topics open to it, and beside each a count, a
# dispersion R, a probability P and the weight (n + R) P.


@_compiled
def _list_open(sweep: Sweep, r: Any, p: Any, rows: Any, cells: Any, coupled: bool) -> Any:
    """Fill the documents' rows, and return their sizes."""
    num_documents, num_topics = len(sweep.lengths), len(sweep.totals)
    sizes, counts = np.zeros(num_documents, np.uint64), np.zeros(num_topics, np.int32)
    start = 0
    for document, length in enumerate(sweep.lengths):
        for token in range(start, start + length):
            counts[sweep.topics[token]] += 1
        start += length
        dispersions, scales = r[document], p[document % len(p)]
        first = end = uint64(document * num_topics)
        for topic in range(uint64(num_topics)):
            rows[0, end] = topic
            end += uint64((dispersions[topic] > 0) | (counts[topic] > 0))
        for slot in range(first, end):
            topic = rows[0, slot]
            rows[1, slot] = counts[topic]
            cells[slot] = (counts[topic] * coupled + np.float32(dispersions[topic])) * scales[topic]
            counts[topic] = 0
        sizes[document] = end - first
    return sizes


@_compiled
def _dot(weights: Any, f: Any, first: Any, start: Any, stop: Any) -> float:
    total = np.float32(0)
    for topic in range(start, stop):
        total += weights[first + topic] * f[topic]
    return total


@_compiled
def _general(sweep: Sweep, r: Any, p: Any, rows: Any, weights: Any, coupled: bool) -> None:
    """The loop for any R and P, at a cost a token that follows the document's open topics."""
    visited, totals, documents = sweep.term_topics, sweep.totals, sweep.documents
    sizes, eta_sum = _list_open(sweep, r, p, rows, weights, coupled), _eta_sum(sweep)
    num_topics, last, eta = uint64(len(totals)), uint64(len(documents) - 1), -1.0
    in_term, f = np.zeros(len(totals), np.int32), np.zeros(len(totals), np.float32)
    running = np.zeros(len(totals), np.float32)
    open_topics, counts = rows[0], rows[1]
    block = uint64(32)

    def count(topic: Any, in_this_term: int, overall: int) -> None:
        in_term[topic] += in_this_term
        totals[topic] += overall
        f[topic] = (in_term[topic] + eta) / (totals[topic] + eta_sum)

    def seat(document: Any, slot: Any, change: int) -> None:
        topic = open_topics[slot]
        count(topic, change, change)
        counts[slot] = int32(counts[slot]) + change
        scale = p[document if len(p) > 1 else uint32(0), topic]
        weights[slot] = (counts[slot] * coupled + r[document, topic]) * scale

    for term in range(len(sweep.term_starts) - 1):
        tokens = range(uint64(sweep.term_starts[term]), uint64(sweep.term_starts[term + 1]))
        if eta != sweep.eta[term % len(sweep.eta)]:
            eta = sweep.eta[term % len(sweep.eta)]
            for topic in range(num_topics):
                count(topic, 0, 0)
        for token in tokens:
            count(visited[token], 1, 0)
        for token in tokens:
            soon = min(token + uint64(_AHEAD), last)
            ahead = int64(documents[soon] * num_topics)
            _prefetch(open_topics, ahead)
            _prefetch(counts, ahead)
            _prefetch(weights, ahead)
            _prefetch(r, ahead + int64(visited[soon]))
            document, old = documents[token], visited[token]
            first, size = document * num_topics, sizes[document]
            uniform, is_full = _uniform(sweep.seed, token), size == num_topics
            own = first + old
            for slot in range(first, first if is_full else first + size):
                own = slot if open_topics[slot] == old else own
            seat(document, own, -1)
            start, stop = uint64(0), size
            if is_full and size > block:  # A full row needs no look-up, so whole blocks vectorise.
                total, num_blocks = np.float32(0), (size + block - uint64(1)) // block
                for i in range(num_blocks):
                    total += _dot(weights, f, first, i * block, min((i + uint64(1)) * block, size))
                    running[i] = total
                start = block * _passed(running, num_blocks, uniform * total)
                stop, uniform = (
                    min(start + block, size),
                    _uniform(sweep.seed, last + token + uint64(1)),
                )
            total = np.float32(0)
            for i in range(start, stop):
                total += weights[first + i] * f[open_topics[first + i]]
                running[i - start] = total
            if total > 0:
                own = first + start + _passed(running, stop - start, uniform * total)
            seat(document, own, 1)
            visited[token] = open_topics[own]
        for token in tokens:
            count(visited[token], -1, 0)
            sweep.term_rank[token] = in_term[visited[token]]


@_inline
def _passed(running: Any, size: Any, target: float) -> Any:
    """The first place at which a running sum passes `target`, or the last."""
    place = uint64(0)
    for i in range(size - uint64(1)):
        place += uint64(running[i] <= target)
    return place


def general_sweep(frame: int) -> int:
    if not answers_query(frame):
        sweep = _open(frame)
        size = len(sweep.totals)
        r, p = argument(frame, 8, np.float32), argument(frame, 9, np.float32)
        rows, weights = result(frame, 5, np.uint32).reshape(2, -1), result(frame, 6, np.float32)
        coupled = argument(frame, 7, np.int32)[0] != 0
        _general(sweep, r.reshape(-1, size), p.reshape(-1, size), rows, weights, coupled)
        _close(sweep)
    return 0
