"""The search's passes over a corpus.

`entries` are the CSR arrays of a (document, term) matrix. Tables have one column a topic, and those
that meet `entries` are padded to whole vectors.
"""

import math

import numpy as np
from numba import njit
from numpy.typing import NDArray

from .._compiling import compiled
from ._vectors import NARROW, TINY, dot, gather, scatter, visit

_SLIGHT = 0.02  # of a token: too little to count where two topics are compared

_compiled = compiled(nogil=True, error_model="numpy")


@_compiled
def expect(entries: tuple, theta: NDArray, phi: NDArray, ratios: NDArray) -> tuple:
    """Fill (entry,) `ratios` with counts / (theta @ phi.T), and multiply that matrix by each.

    Times `theta` and `phi`, the results are expected (document, topic) and (term, topic) counts.
    """
    counts, terms, starts = entries
    # Numba's own arrays start where a vector does, and NumPy's need not.
    by_document, by_term, phi = np.empty_like(theta), np.zeros_like(phi), phi.copy()
    for document in range(len(theta)):
        first, last = np.uint64(starts[document]), np.uint64(starts[document + 1])
        own_terms, own = terms[first:last], ratios[first:last]
        if theta.shape[1] <= NARROW:
            visit((theta, phi, by_document, by_term), document, own_terms, counts[first:last], own)
            continue
        for entry in range(first, last):
            rate = dot(theta, document, phi, terms[entry]) + np.float32(TINY)
            ratios[entry] = counts[entry] / rate
        gather(by_document, document, phi, own_terms, own)
        scatter(theta, document, by_term, own_terms, own)
    return by_document, by_term


@_compiled
def multiply(entries: tuple, by_document: NDArray, by_term: NDArray, to_terms: bool) -> None:
    """Fill one table, which starts at 0, with the product of the matrix and the other."""
    values, terms, starts = entries
    for document in range(len(by_document)):
        first, last = starts[document], starts[document + 1]
        if to_terms:
            scatter(by_document, document, by_term, terms[first:last], values[first:last])
        else:
            gather(by_document, document, by_term, terms[first:last], values[first:last])


@njit(inline="always")
def _present(row: NDArray, places: NDArray) -> int:
    """List in `places` the columns of `row` that are more than slight, and count them."""
    size = 0
    for column in range(len(row)):
        places[size] = column
        size += row[column] > _SLIGHT
    return size


@_compiled
def shared_entropy(entries: tuple, theta: NDArray, phi: NDArray, ratios: NDArray) -> NDArray:
    """(topic, later topic) the entropy that the tokens' topics would lose if the two were one."""
    counts, terms, starts = entries
    width = theta.shape[1]
    lost, shares = np.zeros((width, width)), np.empty(width, np.float32)
    places, own = np.empty(width + 1, np.int64), np.empty(width, np.float32)
    for document in range(len(theta)):
        for entry in range(starts[document], starts[document + 1]):
            count, term = counts[entry], terms[entry]
            for topic in range(width):
                shares[topic] = theta[document, topic] * phi[term, topic] * ratios[entry]
            for a in range(_present(shares, places)):
                first = shares[places[a]]
                own[a] = first * math.log(first / count)
                for b in range(a):
                    both = first + shares[places[b]]
                    lost[places[b], places[a]] += both * math.log(both / count) - own[a] - own[b]
    return lost


@njit(inline="always")
def _cell(prior: float, mean: float) -> float:
    """The mean of log Gamma(prior + n) / Gamma(prior), for a count n that is roughly Poisson.

    The plain value at the mean would charge dearly for each cell that is nearly always empty.
    """
    if mean < _SLIGHT:
        return mean * math.log(prior)
    occupied = -math.expm1(-mean)
    return occupied * (math.lgamma(prior + mean / occupied) - math.lgamma(prior))


@_compiled
def evidence(table: NDArray, priors: NDArray) -> NDArray:
    """(topic,) the sums of `_cell` over the rows of two tables of one shape."""
    sums = np.zeros(table.shape[1])
    for row in range(len(table)):
        for topic in range(len(sums)):
            if table[row, topic] > 0:
                sums[topic] += _cell(np.float64(priors[row, topic]), np.float64(table[row, topic]))
    return sums


@_compiled
def pooling_gain(table: NDArray, priors: NDArray) -> NDArray:
    """(topic, later topic) the rise in `evidence` if the two were one. `priors` is (row,)."""
    width = table.shape[1]
    gain, places, own = np.zeros((width, width)), np.empty(width + 1, np.int64), np.empty(width)
    for row in range(len(table)):
        counts, prior = table[row], priors[row]
        for a in range(_present(counts, places)):
            own[a] = _cell(prior, np.float64(counts[places[a]]))
            for b in range(a):
                both = _cell(prior, np.float64(counts[places[a]]) + counts[places[b]])
                gain[places[b], places[a]] += both - own[a] - own[b]
    return gain


@_compiled
def deal(entries: tuple, theta: NDArray, phi: NDArray, uniforms: NDArray) -> NDArray:
    """(token,) topics in proportion to `theta` times `phi`, or -1 where that is 0 throughout.

    The counts of `entries` are integers here.
    """
    counts, terms, starts = entries
    topics, running, token = np.empty(len(uniforms), np.int16), np.empty(theta.shape[1]), 0
    for document in range(len(theta)):
        for entry in range(starts[document], starts[document + 1]):
            total = 0.0
            for topic in range(len(running)):
                total += theta[document, topic] * phi[terms[entry], topic]
                running[topic] = total
            for _ in range(counts[entry]):
                topic, point = 0, uniforms[token] * total
                while topic < len(running) and running[topic] <= point:
                    topic += 1
                topics[token] = topic if topic < len(running) else -1
                token += 1
    return topics
