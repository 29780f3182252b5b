"""Chinese restaurant table counts for a whole array. In JAX, every cell waits for the slowest."""

from typing import Any

import numpy as np
from numba import uint64

from ._machine import inline, uniform
from ._native import answers_query, argument, result, seed_of

_KEY, _CUSTOMERS, _CONCENTRATION = np.arange(3)
_TABLES = np.int64(0)
# Once tables are rarer than one customer in this many, jumping to the next is the quicker way.
_RARE = 16.0


@inline
def _count_tables(seed: Any, counter: Any, customers: Any, r: Any) -> int:
    """CRT(customers, r), from no more than 2 `customers` random numbers."""
    tables, seated = min(customers, 1), int(min(customers, 1 + _RARE * r))
    for others in range(1, seated):
        tables += uniform(seed, counter + uint64(others)) * (r + others) < r
    while seated < customers:
        # A geometric jump at the present chance, thinned to the chance where it lands.
        wait = -np.log(1 - uniform(seed, counter + uint64(seated))) / np.log1p(r / seated)
        if not wait < customers - seated:
            break
        others = seated + int(wait)
        keep = uniform(seed, counter + uint64(customers + seated))
        tables, seated = tables + (keep * (r + others) < r + seated), others + 1
    return tables


def table_counts(frame: int) -> int:
    if not answers_query(frame):
        customers, tables = argument(frame, _CUSTOMERS, np.int32), result(frame, _TABLES, np.int32)
        r, seed, used = argument(frame, _CONCENTRATION, np.float32), seed_of(frame, _KEY), uint64(0)
        for cell in range(len(customers)):
            tables[cell] = _count_tables(seed, used, np.int64(customers[cell]), np.float64(r[cell]))
            used += uint64(2 * customers[cell])
    return 0
