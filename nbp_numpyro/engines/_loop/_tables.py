"""Chinese restaurant table counts for a whole array. In JAX, every cell waits for the slowest."""

import numpy as np

from ._draws import count_tables, make_source
from ._native import answers_query, argument, result, seed_of

_KEY, _CUSTOMERS, _CONCENTRATION = np.arange(3)
_TABLES = np.int64(0)


def table_counts(frame: int) -> int:
    if not answers_query(frame):
        customers, tables = argument(frame, _CUSTOMERS, np.int32), result(frame, _TABLES, np.int32)
        r, source = argument(frame, _CONCENTRATION, np.float32), make_source(seed_of(frame, _KEY))
        for cell in range(len(customers)):
            tables[cell] = count_tables(source, np.int64(customers[cell]), np.float64(r[cell]))
    return 0
