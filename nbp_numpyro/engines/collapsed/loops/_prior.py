"""The present term's factor f, and the part r_k cell_jk f_k of the weights, over all topics.

Without `cell`, the sum of that part is a running total, with sums by block to search in. With it,
the sum is a dot product for each token.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import int64, uint64

from ...._native.machine import allocating, inline, part_of, reordered
from ._lanes import LANES, pass_lanes

_ROW_BLOCK, _LANES = np.uint64(32), np.uint64(LANES)
# Parts of one table lie far enough apart for any K, and fall in different sets of the cache.
_NUM_PARTS, _LONGEST_BLOCK, _STRIDE = 9, 128, 2**15 + 456


class Prior(NamedTuple):
    """Arrays are (topic,) unless marked, with zeros after them. Counts are exact in float64."""

    r: Any
    p: Any
    eta: Any  # of the present term
    eta_sums: Any
    totals: Any  # n_k
    in_term: Any  # n_vk
    f: Any
    blocks: Any  # (block,) sums of r f, kept only without `cell`
    spare: Any  # (lane,) for the lists
    rf: Any  # r f in float32, kept only with `cell`
    shift: Any  # log2 of a block's length


@allocating
def make_table(r: Any, p: Any, eta_sums: Any, totals: Any) -> Any:
    """The memory of a `Prior`. Its eta and f are not yet set."""
    table = np.empty(_NUM_PARTS * _STRIDE)
    for part in range(_NUM_PARTS):
        for topic in range(len(r) + _LONGEST_BLOCK):
            table[part * _STRIDE + topic] = 0
    prior = prior_in(table, np.zeros(len(r), np.float32))
    for topic in range(len(r)):
        prior.r[topic], prior.p[topic] = r[topic], p[topic]
        prior.eta_sums[topic], prior.totals[topic] = eta_sums[topic], totals[topic]
    return table


@inline
def prior_in(table: Any, rf: Any) -> Prior:
    """With about sqrt(K) blocks, of whole vectors. It does not keep its memory alive."""
    size, shift = len(rf), 3
    while 4 << 2 * shift <= size:
        shift += 1

    def part(number: int) -> Any:
        return part_of(table, number * _STRIDE, size)

    blocks = part_of(table, 7 * _STRIDE, ((size - 1) >> shift) + 1)
    parts = part(0), part(1), part(2), part(3), part(4), part(5), part(6), blocks, part(8)
    return Prior(*parts, part_of(rf, 0, size), uint64(shift))


@inline
def factor(prior: Prior, topic: Any, added: int) -> float:
    """f_k, had the topic `added` more of the term's tokens."""
    in_term, total = prior.in_term[topic] + added, prior.totals[topic] + added
    return prior.p[topic] * (in_term + prior.eta[topic]) / (total + prior.eta_sums[topic])


@inline
def store(prior: Prior, topic: Any, value: float, cell: Any) -> float:
    """Set f_k, and return the change in the sum of r f."""
    change = prior.r[topic] * (value - prior.f[topic])
    prior.f[topic] = value
    if cell is None:
        prior.blocks[uint64(topic) >> prior.shift] += change
    else:
        prior.rf[topic] = prior.r[topic] * value
    return change


@inline
def add_tokens(prior: Prior, topic: Any, added: int, value: float, cell: Any) -> float:
    """`store`, for the `value` that `factor` gave with `added`."""
    prior.in_term[topic] += added
    prior.totals[topic] += added
    return store(prior, topic, value, cell)


@reordered
def resum(prior: Prior) -> float:
    """The sum of r f and its blocks, afresh."""
    total = 0.0
    for block in range(uint64(len(prior.blocks))):
        part = 0.0
        for topic in range(block << prior.shift, (block + uint64(1)) << prior.shift):
            part += prior.r[topic] * prior.f[topic]
        prior.blocks[block] = part
        total += part
    return total


@inline
def set_eta(prior: Prior, first: int, eta: float, cell: Any) -> float:
    """Give all topics from `first` on this eta, and return the sum of r f."""
    for topic in range(uint64(first), uint64(len(prior.f))):
        prior.eta[topic] = eta
        prior.f[topic] = factor(prior, topic, 0)
    if cell is not None:
        for topic in range(uint64(len(prior.f))):
            prior.rf[topic] = prior.r[topic] * prior.f[topic]
    return resum(prior)


@reordered
def _dot(cell: Any, rf: Any, start: Any, end: Any) -> Any:
    total = np.float32(0)
    for topic in range(start, end):
        total += np.float32(cell[topic]) * rf[topic]
    return total


@inline
def sum_without(prior: Prior, topic: Any, mass: float, cell: Any) -> float:
    """The sum of r cell f over the other topics, where `mass` is the running total."""
    own = prior.r[topic] * prior.f[topic]
    if cell is None:
        return mass - own
    prior.rf[topic] = 0
    total = _dot(cell, prior.rf, uint64(0), uint64(len(prior.rf)))
    prior.rf[topic] = own
    return total


@inline
def _pass(values: Any, factors: Any, start: Any, end: Any, target: float) -> Any:
    """The place at which a running sum passes `target`, or one past `end`, and what is left."""
    while start < end:
        count, target = pass_lanes(values, factors, start, target)
        start += count
        if count < _LANES:
            break
    return start, target


@inline
def _search_blocks(prior: Prior, target: float) -> Any:
    block, target = _pass(prior.blocks, None, uint64(0), uint64(len(prior.blocks)), target)
    if block >= uint64(len(prior.blocks)):
        return -1
    start, end = block << prior.shift, (block + uint64(1)) << prior.shift
    topic = _pass(prior.r, prior.f, start, end, target)[0]
    return int64(topic) if topic < end and prior.r[topic] * prior.f[topic] > 0 else -1


@inline
def _search_row(rf: Any, target: float, cell: Any) -> Any:
    start, end = uint64(0), uint64(len(rf))
    while start + _ROW_BLOCK < end:
        part = _dot(cell, rf, start, start + _ROW_BLOCK)
        if target < part:
            break
        target -= part
        start += _ROW_BLOCK
    for topic in range(start, end):
        target -= cell[topic] * rf[topic]
        if target < 0:
            return int64(topic)
    return -1


@inline
def search(prior: Prior, target: float, cell: Any) -> Any:
    """The topic at which the running sum of r cell f passes `target`; -1 if rounding overshoots."""
    if cell is None:
        return _search_blocks(prior, target)
    return _search_row(prior.rf, target, cell)
