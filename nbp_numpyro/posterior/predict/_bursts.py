"""Telling repeats from fresh tokens in new documents, under a bursty fit."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse, special

from ..align._topics import Alignment
from ._priors import PRIOR_DRAWS, typical_rows
from ._scaled import rates_at

_LEVELS = 32
_LEAST_Q = 1e-9


def mean_tables(customers: NDArray, r: NDArray) -> NDArray:
    """The mean of CRT(customers, r), kept within its range against rounding."""
    means = 1 + r * (special.digamma(r + customers) - special.digamma(r + 1))
    return np.clip(means, np.minimum(customers, 1), customers)


class Burstiness(NamedTuple):
    """A fit's q = -log(1 - p), and its topics.

    `q` is (1, term), or else (level, 1): equally likely values for a new document's own.
    """

    q: NDArray
    by_term: NDArray  # (term, topic) phi

    @classmethod
    def of(cls, alignment: Alignment, topics: NDArray) -> "Burstiness | None":
        if alignment.record.weights.burstiness is None:
            return None
        rows = typical_rows(alignment)
        drawn = np.array([draw.bursts(rows)[1] for draw, _ in alignment.draws(PRIOR_DRAWS)])
        levels = (np.arange(_LEVELS)[:, None] + 0.5) / _LEVELS
        q = drawn.mean(0) if drawn.shape[2] > 1 else np.quantile(drawn, levels)
        return cls(np.maximum(q, _LEAST_Q), np.ascontiguousarray(topics.T))

    def of_documents(self, counts: sparse.csr_array, fresh: sparse.csr_array) -> NDArray:
        """(1, term) q, or its (document, 1) means given n tokens in l bursts, by p^n / q^l."""
        if self.q.shape[1] > 1:
            return self.q
        logs = np.log(-np.expm1(-self.q)) * counts.sum(axis=1) - np.log(self.q) * fresh.sum(axis=1)
        return special.softmax(logs, 0).T @ self.q

    def fresh(
        self, counts: sparse.csr_array, before: sparse.csr_array, proportions: NDArray
    ) -> sparse.csr_array:
        """The mean of CRT(count, theta phi / q), with theta's total and q as `before` implies."""
        rows = np.repeat(np.arange(counts.shape[0]), np.diff(counts.indptr))
        repeated = np.flatnonzero(counts.data > 1)
        at = rows[repeated], counts.indices[repeated].astype(rows.dtype)
        q = np.broadcast_to(self.of_documents(counts, before), counts.shape)[at]
        x = rates_at(proportions, self.by_term, *at) * before.sum(axis=1)[at[0]] / q
        data = np.ones(counts.nnz)
        data[repeated] = mean_tables(counts.data[repeated], x)
        return sparse.csr_array((data, counts.indices, counts.indptr), counts.shape)

    def rates(
        self, counts: sparse.csr_array, fresh: sparse.csr_array, proportions: NDArray
    ) -> NDArray:
        """(document, term) (n + theta phi / q) p. An empty document's theta sums to 1."""
        q, totals = self.of_documents(counts, fresh), np.maximum(fresh.sum(axis=1), 1)[:, None]
        return (counts.toarray() + totals * proportions @ self.by_term.T / q) * -np.expm1(-q)
