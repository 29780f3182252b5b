"""Chinese restaurant table counts for a whole array. In JAX, every cell waits for the slowest.

Where a column's cells share r and only their sum is wanted, their i-th customers are one binomial.
"""

from typing import Any

import numpy as np
from numba import int64, uint64

from ..._native.draws import binomial, count_tables, later_tables, make_source, take
from ..._native.frames import argument, result, seed_of, zeroed
from ..._native.machine import allocating, inline, subroutine

_KEY, _CUSTOMERS, _CONCENTRATION, _LENGTHS = np.arange(4)
_TABLES = np.int64(0)
_POOLED = 63  # the customers of a cell that are pooled with others'
_FEW = 16  # customers who are quicker to seat one by one


def table_counts(frame: int) -> None:
    customers, tables = argument(frame, _CUSTOMERS, np.int32), result(frame, _TABLES, np.int32)
    r, source = argument(frame, _CONCENTRATION, np.float32), make_source(seed_of(frame, _KEY))
    for cell in range(len(customers)):
        tables[cell] = count_tables(source, np.int64(customers[cell]), np.float64(r[cell]))


@allocating
def _open_pool(frame: int) -> tuple:
    """With a histogram of each column's counts."""
    r, source = argument(frame, _CONCENTRATION, np.float32), make_source(seed_of(frame, _KEY))
    return source, r, zeroed(frame, _TABLES), np.zeros((len(r), _POOLED + 1), np.int32)


@inline
def _add_cell(pool: tuple, column: Any, count: Any) -> None:
    source, r, tables, histogram = pool
    histogram[column, uint64(min(count, _POOLED))] += 1
    if count > _POOLED:
        tables[column] += later_tables(source, _POOLED, int64(count), np.float64(r[column]))


@subroutine
def _seat_pool(pool: tuple) -> None:
    source, concentrations, tables, histogram = pool
    for column in range(len(tables)):
        r, customers, opened = np.float64(concentrations[column]), 0, 0
        filled = 0
        for count in range(_POOLED + 1):
            filled = max(filled, count * (histogram[column, count] > 0))
        for others in range(filled - 1, 0, -1):
            customers += histogram[column, others + 1]
            if customers > _FEW:
                opened += binomial(source, customers, r, 1.0 * others)
            else:
                for _ in range(customers):
                    opened += int(take(source) * (r + others) < r)
        tables[column] += opened + customers + histogram[column, 1]


def column_tables(frame: int) -> None:
    """The sum of each column's table counts, from a whole array."""
    customers, pool = argument(frame, _CUSTOMERS, np.int32), _open_pool(frame)
    width = uint64(len(pool[1]))
    for row in range(uint64(len(customers)) // width):
        for column in range(width):
            _add_cell(pool, column, customers[row * width + column])
    _seat_pool(pool)


@subroutine
def _add_documents(pool: tuple, topics: Any, lengths: Any, seen: Any, used: Any) -> None:
    start = uint64(0)
    for length in lengths:
        size, end = uint64(0), start + uint64(length)
        for token in range(start, end):
            place = uint64(topics[token] + 1)
            used[size] = place
            size += uint64(seen[place] == 0)
            seen[place] += 1
        for number in range(size):
            found = used[number]
            count, seen[found] = seen[found], 0
            if found:
                _add_cell(pool, found - uint64(1), count)
        start = end


def topic_tables(frame: int) -> None:
    """The same from the tokens' topics, in document order. A repeat's is -1."""
    topics, pool = argument(frame, _CUSTOMERS, np.int16), _open_pool(frame)
    seen, used = np.zeros(len(pool[1]) + 1, np.int32), np.empty(len(pool[1]) + 2, np.uint64)
    _add_documents(pool, topics, argument(frame, _LENGTHS, np.uint32), seen, used)
    _seat_pool(pool)
