"""Each token's rank within its document and topic. XLA drops the call if no rule reads it."""

import numpy as np
from numba import uint64

from ...._native.frames import argument, result

_LENGTHS, _TOPICS = np.arange(2)
_RANKS = np.int64(0)


def document_ranks(frame: int) -> None:
    """Repeats and padding get -1."""
    topics, ranks = argument(frame, _TOPICS, np.uint16), result(frame, _RANKS, np.int32)
    seen, start = np.zeros(2**16, np.int32), uint64(0)
    for length in argument(frame, _LENGTHS, np.uint32):
        for token in range(start, start + length):
            ranks[token] = seen[topics[token]] if np.int16(topics[token]) >= 0 else -1
            seen[topics[token]] += 1
        for token in range(start, start + length):
            seen[topics[token]] = 0
        start += length
    for padding in range(start, uint64(len(ranks))):
        ranks[padding] = -1
