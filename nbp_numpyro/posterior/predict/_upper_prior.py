"""The prior on a new document's theta, given what its tokens say of the units above the topics."""

import numpy as np
from scipy import sparse

from ..align._topics import Alignment
from ..align._units import UnitLayer
from ._bursts import mean_tables
from ._priors import FLOOR, PRIOR_DRAWS, Prior, shares_of, typical_rows
from ._transform import ITERATIONS, proportions

_ROUNDS, _STEPS = 3, 10


class UpperPrior:
    """A document's R is its usual R, tilted by its own mixture of the first layer's units.

    That mixture is found by EM from the document's expected tables. The layers higher up enter only
    through how much the fitted documents' mixtures vary.
    """

    def __init__(self, alignment: Alignment, layer: UnitLayer) -> None:
        self._links, self._usual = np.maximum(layer.topics, FLOOR), shares_of(layer.shares[None])
        self._mean, rows = self._usual @ self._links, typical_rows(alignment)
        each = (shares_of(draw.dispersion(rows)) for draw, _ in alignment.draws(PRIOR_DRAWS))
        variance = np.mean([shares.var(0).sum() for shares in each])
        # The mass of the Dirichlet on the units that would make R's shares vary as much.
        most = self._usual[0] @ np.square(self._links - self._mean).sum(1)
        self._mass = max(most / max(variance, FLOOR) - 1, 0.1)

    def __call__(self, counts: sparse.csr_array, by_term: np.ndarray, prior: Prior) -> Prior:
        shape, lengths = (counts.shape[0], len(self._mean.T)), counts.sum(axis=1)[:, None]
        found = Prior(*(np.broadcast_to(part, shape) for part in prior))
        for _ in range(_ROUNDS):
            r = found.dispersion + FLOOR
            theta = shares_of(proportions(counts, by_term, found, ITERATIONS // 5) / found.scale)
            tokens = np.maximum(theta * (lengths + r.sum(1, keepdims=True)) - r, 0)
            tables = mean_tables(tokens, r)
            mixture = self._usual
            for _ in range(_STEPS):
                own = mixture * ((tables / (mixture @ self._links)) @ self._links.T)
                mixture = shares_of(own + self._mass * self._usual)
            found = found._replace(
                dispersion=prior.dispersion * (mixture @ self._links) / self._mean
            )
        return found
