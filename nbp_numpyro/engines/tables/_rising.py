"""Log rising factorials of a table whose cells share a few values of r, each computed once."""

import math
from typing import Any

import numpy as np

from ..._native.frames import argument, result
from ..._native.machine import inline

_COUNTS, _LOG_R, _ROW_STARTS, _COLUMN_PLACES = np.arange(4)
_LOGS = np.int64(0)
REMEMBERED = 64  # counts below this


@inline
def _log_rising(log_r: Any, n: Any) -> float:
    r = math.exp(min(log_r, 700.0))
    if r > 1e4 * n:  # The log-gammas would cancel.
        return n * log_r + n * (n - 1.0) / (2 * r)
    return log_r + math.lgamma(r + n) - math.lgamma(r + 1)


def log_risings(frame: int) -> None:
    """A cell's r is at its row's start plus its column's place."""
    counts, logs = argument(frame, _COUNTS, np.uint32), result(frame, _LOGS, np.float32)
    log_r, cell = argument(frame, _LOG_R, np.float32), np.uint64(0)
    known = np.full((len(log_r), REMEMBERED + 1), np.nan, np.float32)
    known[:, 0] = 0
    places = argument(frame, _COLUMN_PLACES, np.uint32)
    for start in argument(frame, _ROW_STARTS, np.uint32):
        for place in places:
            own, n = start + place, counts[cell]
            value = known[own, min(n, np.uint32(REMEMBERED))]
            if np.isnan(value):
                value = np.float32(_log_rising(np.float64(log_r[own]), np.float64(n)))
                if n < REMEMBERED:
                    known[own, n] = value
            logs[cell], cell = value, cell + np.uint64(1)
