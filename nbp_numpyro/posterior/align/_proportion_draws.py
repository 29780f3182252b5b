"""Draws of the documents' proportions, for answers that need their uncertainty."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...corpus import Corpus
from ...runs import Snapshot
from ._topics import Alignment

_CELL_BUDGET = 20e6  # documents x slots x draws, unless that leaves fewer than _MIN_DRAWS
_MIN_DRAWS, _MAX_DRAWS = 16, 100  # of each chain


def filled_rows(corpus: Corpus) -> NDArray:
    """The documents that have tokens. An empty one's proportions only repeat the prior."""
    return np.flatnonzero(np.diff(corpus.counts.indptr))


def proportion_draws(alignment: Alignment) -> Iterator[NDArray]:
    """(non-empty document, topic) proportions, for as many draws of each chain, chain by chain.

    Given a kept draw's topic counts n, theta is Gamma(R + n) times its scale. A topic that the
    draw lacks has proportion 0. The same fit always gives the same draws.
    """
    record, rng = alignment.record, np.random.default_rng(0)
    rows = filled_rows(record.corpus)
    affordable = _CELL_BUDGET / (len(rows) * record.num_topics * record.num_chains)
    most = np.clip(affordable, _MIN_DRAWS, _MAX_DRAWS) * record.num_chains
    for snapshot, slots in alignment.draws(most):
        yield drawn_proportions(alignment, snapshot, slots, rows, rng)


def drawn_proportions(
    alignment: Alignment, snapshot: Snapshot, slots: NDArray, rows: Any, rng: np.random.Generator
) -> NDArray:
    """(row, topic) given one kept draw, whose topics are in `slots`."""
    theta = snapshot.dispersion(rows)[:, slots]
    if snapshot.coupled:
        counts = snapshot.tally[0] if snapshot.tally else snapshot.topic_counts().toarray()
        theta = rng.standard_gamma(theta + counts[rows][:, slots])
    scale = snapshot.scale(rows)
    theta *= (scale[:, slots] if scale.shape[1] > 1 else 1) * (slots >= 0)
    # A document can have all its tokens in slots that match no topic.
    theta[theta.sum(1) == 0] = alignment.shares.mean((0, 1))
    return theta / theta.sum(1, keepdims=True)
