"""The search's passes over a corpus.

`entries` are the CSR arrays of a (document, term) matrix. Tables have one column a topic, and those
that meet `entries` are padded to whole vectors.
"""

import math

import numpy as np
from numba import njit
from numpy.typing import NDArray

from ..._compiling import compiled
from ..._native.products import NARROW, TINY, dot, gather, scatter, visit

_SLIGHT = 0.02  # of a token: too little to count where two topics are compared
_BATCH = 1024  # pairs of topics whose entropies are taken together
_ROOT_HALF = np.float32(0.5**0.5).view(np.int32)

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


@njit(inline="always")
def _log(x: np.float32) -> np.float32:
    """Of a positive float32. Unlike the library's, it can be taken of a whole vector at once."""
    bits = np.float32(x).view(np.int32)
    exponent = np.int32(bits - _ROOT_HALF) >> np.int32(23)
    rest = np.int32(bits - (exponent << np.int32(23))).view(np.float32)
    z = (rest - np.float32(1)) / (rest + np.float32(1))
    odd = np.float32(2 / 3) + z * z * (np.float32(2 / 5) + z * z * np.float32(2 / 7))
    return np.float32(exponent) * np.float32(math.log(2)) + z * (np.float32(2) + z * z * odd)


@njit(inline="always")
def _add_entropies(lost: NDArray, cells: NDArray, firsts: NDArray, seconds: NDArray) -> None:
    for i in range(len(cells)):
        first, second = firsts[i], seconds[i]
        both = _log(first + second)
        firsts[i] = first * (both - _log(first)) + second * (both - _log(second))
    for i in range(len(cells)):
        lost[cells[i]] += firsts[i]


@_compiled
def shared_entropy(entries: tuple, theta: NDArray, phi: NDArray, ratios: NDArray) -> NDArray:
    """(topic, later topic) the entropy that the tokens' topics would lose if the two were one."""
    _, terms, starts = entries
    width = theta.shape[1]
    lost, shares = np.zeros(width * width), np.empty(width, np.float32)
    places, size, room = np.empty(width + 1, np.uint32), np.uint64(0), _BATCH + width * width
    cells = np.empty(room, np.uint32)
    firsts, seconds = np.empty(room, np.float32), np.empty(room, np.float32)
    for document in range(len(theta)):
        for entry in range(starts[document], starts[document + 1]):
            term, ratio = terms[entry], ratios[entry]
            for topic in range(width):
                shares[topic] = theta[document, topic] * phi[term, topic] * ratio
            for a in range(1, _present(shares, places)):
                for b in range(a):
                    cells[size] = places[b] * width + places[a]
                    firsts[size], seconds[size] = shares[places[a]], shares[places[b]]
                    size += np.uint64(1)
            if size >= _BATCH:
                _add_entropies(lost, cells[:size], firsts, seconds)
                size = np.uint64(0)
    _add_entropies(lost, cells[:size], firsts, seconds)
    return lost.reshape(width, width)


@njit(inline="always")
def _log_gamma(x: float) -> float:
    """To 1e-7, by Stirling's series at x + 3, and several times as fast as the library's."""
    y = x + 3
    series = (1 / 12 - (1 / 360 - 1 / (1260 * y * y)) / (y * y)) / y + math.log(2 * math.pi) / 2
    return (y - 0.5) * math.log(y) - y + series - math.log(x * (x + 1) * (x + 2))


@njit(inline="always")
def _cell(prior: float, at_prior: float, mean: float) -> float:
    """The mean of log Gamma(prior + n) / Gamma(prior), for a count n that is roughly Poisson.

    The plain value at the mean would charge dearly for each cell that is nearly always empty.
    `at_prior` is log Gamma(prior).
    """
    if mean < _SLIGHT:
        return mean * math.log(prior)
    occupied = 1 - math.exp(-mean)
    return occupied * (_log_gamma(prior + mean / occupied) - at_prior)


@_compiled
def evidence(table: NDArray, priors: NDArray) -> NDArray:
    """(topic,) the sums of `_cell` over the rows of two tables of one shape."""
    sums, prior, at_prior = np.zeros(table.shape[1]), 1.0, 0.0
    for row in range(len(table)):
        for topic in range(len(sums)):
            if table[row, topic] > 0:
                if priors[row, topic] != prior:
                    prior = np.float64(priors[row, topic])
                    at_prior = _log_gamma(prior)
                sums[topic] += _cell(prior, at_prior, np.float64(table[row, topic]))
    return sums


@_compiled
def pooling_gain(table: NDArray, priors: NDArray) -> NDArray:
    """(topic, later topic) the rise in `evidence` if the two were one. `priors` is (row,)."""
    width = table.shape[1]
    gain, places, own = np.zeros((width, width)), np.empty(width + 1, np.int64), np.empty(width)
    for row in range(len(table)):
        counts, prior, at_prior = table[row], priors[row], _log_gamma(priors[row])
        for a in range(_present(counts, places)):
            own[a] = _cell(prior, at_prior, np.float64(counts[places[a]]))
            for b in range(a):
                both = _cell(prior, at_prior, np.float64(counts[places[a]]) + counts[places[b]])
                gain[places[b], places[a]] += both - own[a] - own[b]
    return gain


@_compiled
def assign(entries: tuple, theta: NDArray, phi: NDArray, uniforms: NDArray) -> NDArray:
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
