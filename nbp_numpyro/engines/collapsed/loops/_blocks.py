"""One pass that redraws the topic of each block: all of a document's tokens in one topic.

With the gates summed out, a block of terms v_0, v_1, ... takes a topic k that the rest of its
document j does not use, in proportion to

    w_jk prod_i (R_jk + i) P_jk (n_{v_i k} + eta_{v_i k} + e_i) / (n_k + sum_v eta_vk + i).

Here w is the chance that a gate with no token behind it is open, n leaves the block out, and e_i of
the block's earlier tokens have the term v_i. Where the model gives theta itself, R + i is R.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import float32, uint64

from ...._native.draws import uniform
from ...._native.frames import argument, result, seed_of
from ...._native.machine import allocating, inline, reordered, subroutine

# Positions in the call that `move_blocks` makes.
_KEY, _LENGTHS, _TERMS, _BEFORE, _COUPLED, _OPEN, _DISPERSION, _SCALE, _ETA, _SUMS = np.arange(10)
_TOPICS, _GATES = np.arange(2)
# Neither limit depends on a block's topic, so the pass is exact whatever they are.
_LONGEST, _LEAST_OPEN = 64, 1e-9
_LANES = 8
_RESCALING = 4  # tokens after which a product of float32 factors might leave float64's range


class Pass(NamedTuple):
    """Tables have a column for each topic in `live`, and one row if all rows are alike."""

    seed: Any
    coupled: Any
    terms: Any  # (token,)
    topics: Any  # (token,) updated in place; negative for a repeat
    live: Any  # the topics that blocks may enter and leave
    columns: Any  # (topic,) each one's place in `live`, or -1
    open: Any  # by document
    dispersion: Any  # by document
    scale: Any  # by document
    eta: Any  # by term
    eta_sums: Any
    by_term: Any
    totals: Any
    in_document: Any
    weights: Any
    gains: Any  # scratch for one token's factors of the weights
    block: Any  # scratch for its tokens
    firsts: Any  # scratch for the first token of each of a document's blocks


@allocating
def _narrowed(table: Any, size: int, live: Any, fill: float) -> Any:
    """The `live` columns, padded to whole vectors."""
    kept = np.full((len(table) // size, -(-len(live) // _LANES) * _LANES), fill, np.float32)
    for row in range(len(kept)):
        for column in range(len(live)):
            kept[row, column] = table[row * size + live[column]]
    return kept


@allocating
def _start(frame: int) -> Pass:
    """Copy the topics to the output, and count them."""
    every, eta_sums = argument(frame, _OPEN, np.float32), argument(frame, _SUMS, np.float32)
    size, count = len(eta_sums), 0
    columns, live = np.full(size, -1), np.empty(size, np.int64)
    for topic in range(size):
        for cell in range(topic, len(every), size):
            if every[cell] > _LEAST_OPEN:
                columns[topic], live[count], count = count, topic, count + 1
                break
    live, terms = live[:count], argument(frame, _TERMS, np.int32)
    before, topics = argument(frame, _BEFORE, np.int16), result(frame, _TOPICS, np.int16)
    num_terms = terms.max() + 1 if len(terms) else 0
    chances = _narrowed(every, size, live, 0.0)
    width = chances.shape[1]
    by_term, totals = np.zeros((num_terms, width), np.int32), np.zeros(width, np.int32)
    for token in range(len(topics)):
        topics[token] = before[token]
        if terms[token] >= 0 and topics[token] >= 0 and columns[topics[token]] >= 0:
            by_term[terms[token], columns[topics[token]]] += 1
            totals[columns[topics[token]]] += 1
    return Pass(
        seed_of(frame, _KEY),
        argument(frame, _COUPLED, np.int32)[0],
        terms,
        topics,
        live,
        columns,
        chances,
        _narrowed(argument(frame, _DISPERSION, np.float32), size, live, 1.0),
        _narrowed(argument(frame, _SCALE, np.float32), size, live, 1.0),
        _narrowed(argument(frame, _ETA, np.float32), size, live, 1.0),
        _narrowed(eta_sums, size, live, 1.0)[0],
        by_term,
        totals,
        np.zeros(width, np.int32),
        np.empty(width),
        np.empty(width, np.float32),
        np.empty(_LONGEST, np.int64),
        np.empty(count, np.int64),
    )


@inline
def _row(table: Any, number: int) -> int:
    return min(number, len(table) - 1)


@inline
def _count(state: Pass, length: int, column: int, added: int) -> None:
    for i in range(length):
        state.by_term[state.terms[state.block[i]], column] += added
    state.totals[column] += added * length
    state.in_document[column] += added * length


@reordered
def _total(weights: Any) -> float:
    total = 0.0
    for column in range(len(weights)):
        total += weights[column]
    return total


@inline
def _weigh(state: Pass, document: int, length: int) -> float:
    """Fill in the weights of a block that the counts leave out, and return their sum."""
    weights, chances = state.weights, state.open[_row(state.open, document)]
    dispersion = state.dispersion[_row(state.dispersion, document)]
    scale, totals, eta_sums = state.scale[_row(state.scale, document)], state.totals, state.eta_sums
    for k in range(len(weights)):
        weights[k] = 0.0 if state.in_document[k] else chances[k]
    gains, rescale = state.gains, 1.0
    for i in range(length):
        term, earlier = state.terms[state.block[i]], 0
        for other in range(i):
            earlier += state.terms[state.block[other]] == term
        in_term, eta = state.by_term[term], state.eta[_row(state.eta, term)]
        seated = float32(i * state.coupled)
        for k in range(len(weights)):
            chance = float32(np.int32(in_term[k] + earlier)) + eta[k]
            chance /= float32(np.int32(totals[k] + i)) + eta_sums[k]
            gains[k] = (dispersion[k] + seated) * scale[k] * chance
        for k in range(len(weights)):
            weights[k] *= rescale * gains[k]
        rescale = 1 / _total(weights) if i % _RESCALING == _RESCALING - 1 else 1.0
    return _total(weights)


@inline
def _redraw(state: Pass, document: int, length: int, old: int) -> None:
    _count(state, length, old, -1)
    total, new = _weigh(state, document, length), old
    # Most blocks stay, so that is tested first. One with no weight where it is stays too.
    target = uniform(state.seed, state.block[0]) * total - state.weights[old]
    if target >= 0 and state.weights[old] > 0:
        state.weights[old] = 0
        for column in range(len(state.weights)):
            target -= state.weights[column]
            if target < 0:
                new = column
                break
    _count(state, length, new, 1)
    for i in range(length):
        state.topics[state.block[i]] = state.live[new]


@inline
def _visit(state: Pass, document: int, start: int, end: int) -> None:
    """Redraw a document's blocks in the order of their first tokens, which no move changes."""
    topics, firsts, count = state.topics, state.firsts, 0
    for token in range(start, end):
        if topics[token] >= 0 and state.columns[topics[token]] >= 0:
            column = state.columns[topics[token]]
            if not state.in_document[column]:
                firsts[count], count = token, count + 1
            state.in_document[column] += 1
    for first in firsts[:count]:
        old, length = state.columns[topics[first]], 0
        if state.in_document[old] <= _LONGEST:
            token = first
            while length < state.in_document[old]:
                state.block[length] = token
                length, token = length + (topics[token] == topics[first]), token + 1
            _redraw(state, document, length, old)
    for first in firsts[:count]:
        state.in_document[state.columns[topics[first]]] = 0


@inline
def _draw_gates(state: Pass, chances: Any, gates: Any, counter: int) -> None:
    for topic in range(uint64(len(gates))):
        gates[topic] = uniform(state.seed, uint64(counter) + topic) < chances[topic]


@subroutine
def _sweep(state: Pass, lengths: Any, chances: Any, gates: Any) -> None:
    size, start = len(state.columns), 0
    for document in range(len(lengths)):
        end, cell = start + lengths[document], document * size
        _visit(state, document, start, end)
        own = chances[cell:] if cell < len(chances) else chances
        _draw_gates(state, own, gates[cell : cell + size], len(state.terms) + cell)
        for token in range(start, end):
            if state.topics[token] >= 0:
                gates[cell + state.topics[token]] = 1
        start = end


def block_sweep(frame: int) -> None:
    """The pass, and then every gate given the new topics."""
    chances, gates = argument(frame, _OPEN, np.float32), result(frame, _GATES, np.uint8)
    _sweep(_start(frame), argument(frame, _LENGTHS, np.int32), chances, gates)
