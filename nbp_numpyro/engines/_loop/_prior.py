"""The present term's factor f, and the part r_k cell_jk f_k of the weights, over all topics.

Without `cell`, the sum of that part is a running total, with sums by block to search in. With it,
the sum is a dot product for each token.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import int64, uint64

from ._machine import allocating, compiled, inline, reordered

_ROW_BLOCK = np.uint64(32)


class Prior(NamedTuple):
    """Arrays are (topic,) unless marked."""

    r: Any
    p: Any
    eta: Any  # of the present term
    eta_sums: Any
    totals: Any  # n_k
    in_term: Any  # n_vk
    f: Any
    rf: Any  # r f in float32, kept only with `cell`
    blocks: Any  # (block,) sums of r f, kept only without `cell`
    shift: Any  # log2 of a block's length


@allocating
def make_prior(r: Any, p: Any, eta_sums: Any, totals: Any) -> Prior:
    """With about sqrt(K) blocks. Its eta and f are not yet set."""
    size, shift = len(r), 0
    while 4 << 2 * shift <= size:
        shift += 1
    in_term, f, rf = np.zeros(size, np.int32), np.zeros(size), np.zeros(size, np.float32)
    blocks = np.zeros(((size - 1) >> shift) + 1)
    return Prior(r, p, np.zeros(size), eta_sums, totals, in_term, f, rf, blocks, uint64(shift))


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


@inline
def _topics_of(prior: Prior, block: Any) -> Any:
    end = min((block + uint64(1)) << prior.shift, uint64(len(prior.r)))
    return range(block << prior.shift, end)


@compiled
def resum(prior: Prior) -> float:
    """The sum of r f and its blocks, afresh."""
    total = 0.0
    for block in range(uint64(len(prior.blocks))):
        part = 0.0
        for topic in _topics_of(prior, block):
            part += prior.r[topic] * prior.f[topic]
        prior.blocks[block] = part
        total += part
    return total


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
def _search_blocks(prior: Prior, target: float) -> Any:
    block = uint64(0)
    while block + uint64(1) < uint64(len(prior.blocks)) and target >= prior.blocks[block]:
        target -= prior.blocks[block]
        block += uint64(1)
    for topic in _topics_of(prior, block):
        target -= prior.r[topic] * prior.f[topic]
        if target < 0:
            return int64(topic)
    return -1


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
