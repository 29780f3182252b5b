"""Sums of the product of tables over a list of cells: by cell, and by row of the first table."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from numba import int64, uint64

from ..._native.frames import argument, result
from ..._native.machine import allocating, subroutine
from ..._native.rows import store, topic_numbers, total_of
from ._split_loop import weights_of

_FIRST, _OTHERS, _FIRST_ROWS, _OTHER_ROWS, _AMOUNTS = np.arange(5)
_FOUND = np.int64(0)


@allocating
def _open(frame: int) -> tuple:
    tables = argument(frame, _FIRST, np.float32), argument(frame, _OTHERS, np.float32)
    rows = argument(frame, _FIRST_ROWS, np.uint32), argument(frame, _OTHER_ROWS, np.uint32)
    return tables[0], tables[1], rows[0], rows[1]


@subroutine
def _by_cell(given: tuple, found: Any, numbers: Any) -> None:
    first, others, first_rows, other_rows = given
    for cell in range(uint64(len(found))):
        found[cell] = total_of(weights_of(first, others, first_rows, other_rows, cell, numbers))


@subroutine
def _by_row(given: tuple, amounts: Any, sums: Any, weights: Any, numbers: Any) -> None:
    """`sums` has 64 bits, since float32 would drop the small terms of a long sum."""
    (first, others, first_rows, other_rows), width = given, uint64(len(numbers))
    for cell in range(uint64(len(amounts))):
        store(weights, int64(0), weights_of(first, others, first_rows, other_rows, cell, numbers))
        start, amount = first_rows[cell] * width, np.float64(amounts[cell])
        for column in range(width):
            sums[start + column] += amount * weights[column]


@cache
def cell_rates(width: int) -> Callable[[int], None]:
    def handler(frame: int) -> None:
        _by_cell(_open(frame), result(frame, _FOUND, np.float32), topic_numbers(width))

    handler.__name__ = f"cell_rates_{width}"
    return handler


@cache
def row_sums(width: int) -> Callable[[int], None]:
    def handler(frame: int) -> None:
        found, amounts = result(frame, _FOUND, np.float32), argument(frame, _AMOUNTS, np.float32)
        sums = np.zeros(len(found))
        _by_row(_open(frame), amounts, sums, np.empty(width, np.float32), topic_numbers(width))
        for place in range(len(found)):
            found[place] = sums[place]

    handler.__name__ = f"row_sums_{width}"
    return handler
