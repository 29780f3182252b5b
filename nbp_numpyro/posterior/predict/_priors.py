"""The prior on a new document's theta, averaged over a fit's draws."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...runs import Snapshot
from ..align._means import by_topic
from ..align._topics import Alignment, spaced

PRIOR_DRAWS = 40
_PRIOR_DOCUMENTS = 500
# Products of three such numbers stay clear of float32's slow subnormal range.
FLOOR = 1e-12
_TINY = np.finfo(float).tiny


class Prior(NamedTuple):
    """Given its topic counts n, a document's theta has mean (n + `dispersion`) `scale`.

    Both are (document, topic), or have one row for all. A dispersion of 0 forbids a topic.
    """

    dispersion: NDArray
    scale: NDArray

    def take(self, rows: NDArray | slice) -> "Prior":
        return self if len(self.dispersion) == 1 else Prior(self.dispersion[rows], self.scale[rows])


def averaged(draws: Iterable[tuple[Prior, NDArray]]) -> Prior:
    """The mean of priors over slots, each given with the (topic,) slots of its draw's topics."""
    dispersion = scale = found = is_open = np.zeros(())
    num_draws = 0
    for prior, slots in draws:
        relative = prior.scale / np.maximum(prior.scale.max(1, keepdims=True), _TINY)
        dispersion = dispersion + by_topic(prior.dispersion, slots)
        scale = scale + by_topic(np.broadcast_to(relative, prior.dispersion.shape), slots)
        is_open = is_open + np.where(slots >= 0, prior.dispersion[:, slots] > 0, False)
        found, num_draws = found + (slots >= 0), num_draws + 1
    scale = scale / np.maximum(found, 1)
    scale = np.maximum(scale / np.maximum(scale.max(1, keepdims=True), _TINY), FLOOR)
    is_forbidden = (is_open == 0) & (found > 0)
    return Prior(np.clip(dispersion / num_draws, FLOOR, 1 / FLOOR) * ~is_forbidden, scale)


def typical_rows(alignment: Alignment) -> NDArray:
    """Some training documents. Empty ones have no say."""
    filled = np.flatnonzero(alignment.record.tokens.lengths)
    return filled[spaced(len(filled), _PRIOR_DOCUMENTS)]


def typical_prior(alignment: Alignment) -> Prior:
    """That of a typical training document, which forbids nothing."""
    rows = typical_rows(alignment)
    prior = averaged((_typical(draw, rows), slots) for draw, slots in alignment.draws(PRIOR_DRAWS))
    return prior._replace(dispersion=np.maximum(prior.dispersion, FLOOR))


def _typical(snapshot: Snapshot, rows: NDArray) -> Prior:
    dispersion = snapshot.dispersion(rows)
    mean = shares_of(dispersion).mean(0, keepdims=True)
    if not snapshot.coupled:
        return Prior(mean * matching_mass(mean, shares_of(dispersion)), np.ones(mean.shape))
    scale = snapshot.scale(rows)
    scale = (scale / np.maximum(scale.max(1, keepdims=True), _TINY)).mean(0, keepdims=True)
    return Prior(mean * np.median(dispersion.sum(1)), scale)


def shares_of(weights: NDArray) -> NDArray:
    return weights / np.maximum(weights.sum(1, keepdims=True), _TINY)


def matching_mass(means: NDArray, shares: NDArray) -> float:
    """The mass of the Dirichlet that varies about `means` as the (document, slot) `shares` do.

    It stands in for the prior where the model gives theta itself.
    """
    variance = np.square(shares - means).sum(1).mean()
    return max((means * (1 - means)).sum(1).mean() / max(variance, FLOOR) - 1, 0.01)
