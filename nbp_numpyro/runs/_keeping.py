"""What a topic model's kept draw holds, and how many of them are worth their bytes."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import jax
import numpy as np
from numpy.typing import NDArray

from .._compiling import compiled
from ..corpus import Corpus
from ..engines import Weights
from ._run import nbytes

_FEW_TOKENS = 50_000  # are kept as they are
_LARGE_TABLE = 10_000  # cells
# The entries of a site that every draw may hold: of one that does not run over topics, and of any.
_MOST_PLAIN, _MOST_ENTRIES = 500, 10_000
# A chain's kept draws may take this many bytes of a file for each that `max_kept` allows. Draws of
# many topics stay tokens, and only those count: predictions gain much from pooling such draws.
_TALLY_BYTES, _TOKEN_BYTES = 40_000, 120_000
_LEAST_KEPT, _MOST_BYTES = 20, 400e6  # of a chain


@compiled(nogil=True)
def _tally(topics: NDArray, entries: tuple, tally: NDArray) -> None:
    (counts, terms, starts), token = entries, 0
    for document in range(len(starts) - 1):
        for entry in range(starts[document], starts[document + 1]):
            for _ in range(counts[entry]):
                if topics[token] >= 0:  # A repeat has none.
                    tally[document, topics[token]] += 1
                    tally[len(starts) - 1 + terms[entry], topics[token]] += 1
                token += 1


def tally_of(corpus: Corpus, topics: NDArray, num_topics: int) -> NDArray:
    """The (document, topic) counts above the (term, topic) ones, from those or from the tokens."""
    if topics.ndim == 2:
        return topics
    counts = corpus.counts
    tally = np.zeros((sum(counts.shape), num_topics), np.int32)
    _tally(topics, (counts.data, counts.indices, counts.indptr), tally)
    return tally


def is_too_large(size: int, has_labels: bool) -> bool:
    """Whether a site of `size` entries is held only by the kept draws."""
    return size > (_MOST_ENTRIES if has_labels else _MOST_PLAIN)


@dataclass(frozen=True)
class Keeping:
    """`assignments` and `weights` are the shapes of this host's part of a state."""

    corpus: Corpus
    assignments: Any
    weights: Weights
    coupled: bool
    is_alone: bool  # whether no other host has documents

    @cached_property
    def _tally_shape(self) -> tuple[int, int]:
        return sum(self.corpus.counts.shape), self.weights.log_topic.size

    @cached_property
    def tallies(self) -> bool:
        tokens = self.corpus.num_tokens
        is_smaller = tokens > max(_FEW_TOKENS, 2 * math.prod(self._tally_shape))
        return self.assignments.ndim == 2 or bool(is_smaller and self.is_alone)

    @cached_property
    def _halves_cells(self) -> bool:
        """A prior's log needs no more than three digits. That of a theta that is given may."""
        cell = self.weights.cell
        return cell is not None and self.coupled and cell.dtype != bool and cell.size > _LARGE_TABLE

    @property
    def shape(self) -> tuple[Any, Weights]:
        topics, weights = self.assignments, self.weights
        if self.tallies:
            topics = jax.ShapeDtypeStruct(self._tally_shape, np.int32)
        if self._halves_cells:
            weights = weights._replace(cell=jax.ShapeDtypeStruct(weights.cell.shape, np.float16))
        return topics, weights

    def __call__(self, topics: NDArray, weights: Weights) -> tuple[NDArray, Weights]:
        if self.tallies:
            topics = tally_of(self.corpus, topics, self._tally_shape[1])
        if self._halves_cells:
            logs = np.where(weights.cell > -np.inf, np.clip(weights.cell, -1e4, 1e4), -np.inf)
            weights = weights._replace(cell=logs.astype(np.float16))
        return topics, weights

    def affordable(self, sites: Any, max_kept: int) -> int:
        """The most draws of a chain to keep, where each also holds `sites`."""
        (topics, weights), num_topics = self.shape, self._tally_shape[1]
        if self.tallies:
            count = max_kept * _TALLY_BYTES // (topics.size + nbytes((weights, sites)))
        else:
            count = max_kept * _TOKEN_BYTES // (topics.size * (1 if num_topics <= 128 else 2))
        return min(max(count, _LEAST_KEPT), int(_MOST_BYTES // nbytes((topics, weights, sites))))
