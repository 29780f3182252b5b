"""Random numbers, and exact binomials and table counts whose time hardly grows with the count.

A `source` is an array of two uint64: a seed, and how many numbers have been taken from it.
"""

import math
from typing import Any

import numpy as np
from numba import float32, int32, int64, uint64

from .machine import allocating, inline, subroutine

BATCH = np.uint64(128)
TRIALS, HIT, MISS, DRAWN, _P, _U, _V, _LEFT, WORK_SIZE = np.arange(9, dtype=np.uint64) * BATCH
_LEAST_MEAN = 10.0  # for which the rejection method's hat is valid
_NEAR_MODE = 15
# Seating a customer, jumping to the next table and drawing a block cost about 1 : 16 : 64.
_JUMP_COST, _BLOCK_COST = 16.0, 64.0


@inline
def random_bits(seed: Any, counter: Any) -> Any:
    """The `counter`-th output of SplitMix64."""
    x = seed + uint64(counter) * uint64(0x9E3779B97F4A7C15)
    x = (x ^ (x >> uint64(30))) * uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> uint64(27))) * uint64(0x94D049BB133111EB)
    return x ^ (x >> uint64(31))


@inline
def uniform(seed: Any, counter: Any) -> float:
    """In [0, 1)."""
    return int64(random_bits(seed, counter) >> uint64(11)) * 2.0**-53


@allocating
def make_source(seed: Any) -> Any:
    source = np.zeros(2, np.uint64)
    source[0] = seed
    return source


@inline
def branch(source: Any, number: Any) -> None:
    """Go to the start of one of the seed's 2^24 stretches, each of 2^40 numbers."""
    source[1] = number << uint64(40)


@inline
def take(source: Any) -> float:
    """The next uniform number, in [0, 1)."""
    source[1] += uint64(1)
    return uniform(source[0], source[1])


@subroutine
def fill(source: Any, fractions: Any) -> None:
    """Fill a float32 array of even length with uniform numbers in (0, 1]."""
    seed, first, half = source[0], source[1] + uint64(1), uint64(len(fractions) // 2)
    source[1] += half
    for i in range(half):
        bits = random_bits(seed, first + i)
        fractions[i], fractions[half + i] = _fraction(bits), _fraction(bits >> uint64(32))


@inline
def _fraction(bits: Any) -> Any:
    return (float32(int32(bits & uint64(2**31 - 1))) + float32(0.5)) * float32(2.0**-31)


@inline
def _by_inversion(n: int, p: float, rest: float) -> int:
    chance, odds, k = math.exp(n * math.log1p(-p)), p / (1 - p), 0
    while rest >= chance > 0 and k < n:
        rest, k = rest - chance, k + 1
        chance *= odds * (n - k + 1) / k
    return k


@subroutine
def _is_under(height: float, k: int, n: int, p: float) -> bool:
    """Whether `height` is at most the probability of k over that of the mode."""
    mode, odds, variance = int((n + 1) * p), p / (1 - p), n * p * (1 - p)
    gap = abs(k - mode)
    if gap <= _NEAR_MODE:
        above, below = 1.0, 1.0
        for i in range(min(k, mode) + 1, max(k, mode) + 1):
            above, below = above * odds * (n + 1 - i), below * i
        return height * below <= above if k > mode else height * above <= below
    log_height, scaled = math.log(height), gap / variance
    # Kachitvichyanukul and Schmeiser's (1988) bounds on the distance from a normal density.
    distance = log_height + gap * scaled / 2
    bound = scaled * (((gap / 3 + 0.625) * gap + 1 / 6) / variance + 0.5)
    if gap < variance / 2 - 1 and abs(distance) > bound:
        return distance < 0
    logs = math.lgamma(mode + 1.0) - math.lgamma(k + 1.0) + (k - mode) * math.log(odds)
    return log_height <= logs + math.lgamma(n - mode + 1.0) - math.lgamma(n - k + 1.0)


@inline
def _propose(n: float, p: float, u: float, v: float) -> Any:
    """Hörmann's (1993) transformed rejection, with that paper's constants. No step branches.

    Gives a point, whether it is surely accepted, and its height for `_is_under`.
    """
    spread, edge = math.sqrt(n * p * (1 - p)), 0.5 - abs(u - 0.5)
    b = 1.15 + 2.53 * spread
    a = -0.0873 + 0.0248 * b + 0.01 * p
    x = (2 * a / edge + b) * (u - 0.5) + n * p + 0.5
    is_sure = (edge >= 0.07) & (v * b <= 0.92 * b - 4.2) & (x >= 0) & (x < n + 1)
    return x, is_sure, v * (2.83 * b + 5.1) * spread * edge * edge / (b * (a + b * edge * edge))


@subroutine
def _binomial(source: Any, n: int, p: float, u: float, v: float) -> int:
    """Binomial(n, p) for p up to 1/2, whose first two uniform numbers are `u` and `v`."""
    if n * p < _LEAST_MEAN:
        return _by_inversion(n, p, u)
    while True:
        x, is_sure, height = _propose(1.0 * n, p, u, v)
        if is_sure or (0 <= x < n + 1 and _is_under(height, int64(x), n, p)):
            return int64(x)
        u, v = take(source), take(source)


@inline
def binomial(source: Any, n: int, hit: float, miss: float) -> int:
    """Binomial(n, hit / (hit + miss)). The rarer outcome is the one counted, for its digits."""
    rarer = _binomial(source, n, min(hit, miss) / (hit + miss), take(source), take(source))
    return rarer if hit <= miss else n - rarer


@subroutine
def binomials(source: Any, work: Any, size: Any) -> None:
    """`binomial` for the first `size` columns of a flat table with the rows named above.

    Most are settled by a first attempt, which runs in vectors.
    """
    seed, first = source[0], source[1] + uint64(1)
    source[1] += BATCH + BATCH
    for i in range(size):
        n, hit, miss = work[TRIALS + i], work[HIT + i], work[MISS + i]
        p = work[_P + i] = min(hit, miss) / (hit + miss + 1e-300)
        u = work[_U + i] = uniform(seed, first + i)
        v = work[_V + i] = uniform(seed, first + BATCH + i)
        x, is_sure, _ = _propose(n, p, u, v)
        otherwise = 0.0 if u < 1 - n * p else -1.0  # That is no more than the chance of 0.
        work[DRAWN + i] = np.floor(x) if is_sure & (n * p >= _LEAST_MEAN) else otherwise
    num_left = uint64(0)
    for i in range(size):
        work[_LEFT + num_left] = int64(i)
        num_left += uint64(work[DRAWN + i] < 0)
    for number in range(num_left):
        i = uint64(int64(work[_LEFT + number]))
        n, p = int64(work[TRIALS + i]), work[_P + i]
        work[DRAWN + i] = _binomial(source, n, p, work[_U + i], work[_V + i])
    for i in range(size):
        rarer = work[DRAWN + i]
        work[DRAWN + i] = rarer if work[HIT + i] <= work[MISS + i] else work[TRIALS + i] - rarer


@subroutine
def _rare_tables(source: Any, start: int, end: int, r: float, fall: float) -> int:
    """Successes of customers i in [start, end), each with the chance (1 - i fall) r / (r + i).

    That only falls, so a geometric jump at the present chance is thinned to the one where it lands.
    """
    tables = 0
    while start < end:
        chance = (1 - start * fall) * r / (r + start)
        wait = math.log(1 - take(source)) / math.log1p(-chance)
        if not 0 <= wait < end - start:
            break
        landed = start + int(wait)
        tables += take(source) * chance * (r + landed) < (1 - landed * fall) * r
        start = landed + 1
    return tables


@subroutine
def later_tables(source: Any, seated: int, customers: int, r: float) -> int:
    """The tables that the customers after the first `seated` open, in about sqrt(r) log n steps.

    Within a block that ends before customer e, each has at least the chance r / (r + e). What it
    has beyond that is rare, and the customers whom that passes over are one binomial draw.
    """
    tables = 0
    while seated < customers:
        size = 2 * math.sqrt(seated * (1 + seated / r))
        if not size * r * _JUMP_COST >= _BLOCK_COST * (r + seated):
            return tables + _rare_tables(source, seated, customers, r, 0.0)
        end = seated + int(min(size, customers - seated))
        rare = _rare_tables(source, seated, end, r, 1 / end)
        tables, seated = tables + rare + binomial(source, end - seated - rare, r, 1.0 * end), end
    return tables


@inline
def count_tables(source: Any, customers: Any, r: float) -> int:
    """CRT(customers, r)."""
    tables, seated = min(customers, 1), int(min(customers, 1 + min(_JUMP_COST * r, _BLOCK_COST)))
    for others in range(1, seated):
        tables += take(source) * (r + others) < r
    return tables + later_tables(source, seated, customers, r) if seated < customers else tables
