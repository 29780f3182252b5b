"""The tokens that each topic is expected to give each document, with intervals."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...corpus import selected_rows
from ...runs import Snapshot, monte_carlo_error
from .._intervals import ends
from ..align._topics import Alignment
from ..predict._replicates import has_fixed_lengths
from ..predict._scaled import Scaled

_DRAWS = 400  # of theta, of which several may share a kept draw's counts
_BLOCK = 2**22  # draws x documents x slots


def exposures(alignment: Alignment, level: float, rows: Any) -> pd.DataFrame:
    record, chances, draws = alignment.record, ends(level), list(alignment.draws())
    ids = np.array(record.corpus.document_ids, object)
    rows = np.arange(len(ids)) if rows is None else selected_rows(rows, record.corpus.document_ids)
    found = np.empty((4, len(rows), alignment.num_topics))
    worths = [_worth(snapshot) for snapshot, _ in draws]
    slots = np.array([own for _, own in draws])
    step, repeats = max(_BLOCK // (len(draws) * record.num_topics), 1), -(-_DRAWS // len(draws))
    for first in range(0, len(rows), step):
        block = rows[first : first + step]
        laws = (_law(each, worth, block) for (each, _), worth in zip(draws, worths, strict=True))
        shapes, scales = (np.stack(part, 1) for part in zip(*laws, strict=True))
        is_fixed = has_fixed_lengths(draws[0][0], block)
        for place, (row, shape, scale) in enumerate(zip(block, shapes, scales, strict=True), first):
            # A stream for each document, so that its interval does not depend on `rows`.
            rng, size = np.random.default_rng(row), (repeats, *shape.shape)
            gammas = rng.standard_gamma(shape, size) if record.coupled else shape[None]
            both = np.concatenate([shape[None], gammas]) * scale  # The means, then the draws.
            if is_fixed:
                totals = np.maximum(both.sum(-1, keepdims=True), 1e-300)
                both *= record.tokens.lengths[row] / totals
            both = np.take_along_axis(both, slots[None], -1) * (slots >= 0)
            by_chain = both[0].reshape(record.num_chains, -1, alignment.num_topics)
            limits = np.quantile(both[1:], chances, (0, 1))
            found[:, place] = both[0].mean(0), *limits, monte_carlo_error(by_chain)
    documents, topics = np.repeat(rows, alignment.num_topics), np.arange(alignment.num_topics)
    labels = {"document": documents, "id": ids[documents], "topic": np.tile(topics, len(rows))}
    figures = zip(("estimate", "low", "high", "mcse"), found.reshape(4, -1), strict=True)
    return pd.DataFrame(labels | dict(figures))


def _worth(snapshot: Snapshot) -> NDArray:
    """Over (document, slot): the tokens that a theta of 1 brings, with repeats or under scales."""
    if snapshot.scales:
        return Scaled.of(snapshot).masses(np.arange(len(snapshot.tokens.lengths)))
    if snapshot.weights.burstiness is None:
        return np.ones((1, 1))
    p, q = snapshot.bursts()
    sizes = p / np.maximum(1 - p, 1e-12) / q
    return sizes if sizes.shape[1] == 1 else (snapshot.phi() @ sizes.T).T


def _law(snapshot: Snapshot, worth: NDArray, rows: NDArray) -> tuple[NDArray, NDArray]:
    """(row, slot) the gamma shape and scale of the expected tokens, given a kept draw."""
    shape = snapshot.dispersion(rows) + (snapshot.counts_of(rows) if snapshot.coupled else 0)
    scale = snapshot.scale(rows) * (worth[rows] if len(worth) > 1 else worth)
    return shape, np.broadcast_to(scale, shape.shape)
