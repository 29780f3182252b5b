"""A set of topics for a corpus, how it is refined, and how good it is.

The search works on expected counts under plain LDA, whatever the model's own prior on theta.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.special import gammaln, xlogy

from ..._native.products import LANES
from . import _loops
from ._slots import Slots

ALPHA = 0.1  # of each topic in each document


class Problem:
    """(document, term) counts, and the slots that topics can take."""

    def __init__(self, counts: sparse.csr_array, slots: Slots) -> None:
        self.counts, self.slots = counts, slots
        self.entries = (
            counts.data.astype(np.float32),
            counts.indices.astype(np.int32),
            counts.indptr.astype(np.int64),
        )
        self.lengths, self.frequencies = counts.sum(axis=1), counts.sum(axis=0)

    def of_documents(self, rows: NDArray) -> "Problem":
        return Problem(self.counts[rows], self.slots.of_documents(rows))


def padded(table: NDArray) -> NDArray:
    """`table` as the loops take it."""
    rows, width = table.shape
    result = np.zeros((rows, width + -width % LANES), np.float32)
    result[:, :width] = table
    return result


def log_rising(prior: NDArray | float, counts: NDArray) -> NDArray:
    """log Gamma(prior + counts) / Gamma(prior), in float64."""
    prior = np.asarray(prior, float)
    return gammaln(prior + counts) - gammaln(prior)


def evidence(prior: NDArray | float, counts: NDArray) -> NDArray:
    """(topic,) the mean of `log_rising` given expected `counts`, summed over their rows."""
    priors = np.array(np.broadcast_to(prior, counts.shape), np.float32, order="C")
    return _loops.evidence(np.array(counts, np.float32, order="C"), priors)


def term_evidence(eta: NDArray, by_term: NDArray) -> NDArray:
    """(topic,) the log probability of each topic's terms, with phi integrated out."""
    return evidence(eta, by_term) - log_rising(eta.sum(0), by_term.sum(0, dtype=float))


@dataclass(frozen=True, eq=False)
class Solution:
    """Topics as expected counts, with the theta and phi under which they are expected."""

    problem: Problem
    kinds: NDArray  # (topic,)
    by_document: NDArray  # (document, topic)
    by_term: NDArray  # (term, topic)
    theta: NDArray  # (document, padded topic), up to a factor for each document
    phi: NDArray  # (term, padded topic)
    ratios: NDArray  # (entry,) counts over theta @ phi.T

    def __len__(self) -> int:
        return len(self.kinds)

    @cached_property
    def sizes(self) -> NDArray:
        """(topic,) tokens."""
        return self.by_term.sum(0, dtype=float)

    @cached_property
    def _log_rates(self) -> NDArray:
        """(document,) the sum over its tokens of log theta @ phi.T."""
        counts, *places = self.problem.entries
        logs = counts * np.log(counts / self.ratios)
        return sparse.csr_array((logs.astype(float), *places), self.problem.counts.shape).sum(1)

    @property
    def log_likelihoods(self) -> NDArray:
        """(document,)."""
        totals = self.theta.sum(1, dtype=float)
        return self._log_rates - xlogy(self.problem.lengths, np.maximum(totals, ALPHA))

    @property
    def seeds_log_probability(self) -> float:
        """The mean over seed words, each under its own topic. 0 if there are none."""
        seeds = self.problem.slots.seeds(self.kinds)
        return float(xlogy(seeds, self.phi[:, : len(self)]).sum() / max(seeds.sum(), 1e-30))

    @cached_property
    def score(self) -> float:
        """About the log evidence: the expected collapsed joint, plus the assignments' entropy."""
        slots, size = self.problem.slots, len(self)
        learned = ~slots.is_fixed(self.kinds)  # For a fixed topic, the two sums over terms cancel.
        by_term, phi = self.by_term[:, learned], self.phi[:, :size][:, learned]
        mass = ALPHA * np.maximum(slots.is_open(self.kinds).sum(1), 1)
        return float(
            self._log_rates.sum()
            - xlogy(self.by_document, self.theta[:, :size]).sum(dtype=float)
            - xlogy(by_term, phi).sum(dtype=float)
            + evidence(ALPHA, self.by_document).sum()
            - log_rising(mass, self.problem.lengths).sum()
            + term_evidence(slots.eta(self.kinds[learned]), by_term).sum()
        )

    def refined(self, passes: int) -> "Solution":
        return refine(self.problem, self.kinds, self.by_document, self.by_term, passes)


def refine(
    problem: Problem,
    kinds: NDArray,
    by_document: NDArray,
    by_term: NDArray,
    passes: int,
    hold_terms: bool = False,
) -> Solution:
    """Expectation-maximisation from these counts, smoothed as in the collapsed sampler."""
    size = len(kinds)
    is_open = padded(np.broadcast_to(problem.slots.is_open(kinds), by_document.shape))
    alpha, eta = ALPHA * is_open, padded(problem.slots.eta(kinds))
    by_document, by_term = padded(by_document) * is_open, padded(by_term)
    ratios = np.empty(problem.counts.nnz, np.float32)
    for done in range(passes):
        theta = by_document + alpha
        if not (done and hold_terms):
            phi = by_term + eta
            phi *= 1 / np.maximum(np.einsum("vk->k", phi), 1e-30)
        by_document, by_term = _loops.expect(problem.entries, theta, phi, ratios)
        by_document *= theta
        by_term *= phi
    return Solution(problem, kinds, by_document[:, :size], by_term[:, :size], theta, phi, ratios)


def given_topics(problem: Problem, kinds: NDArray, by_term: NDArray, passes: int) -> Solution:
    """The documents' proportions of topics that were found elsewhere."""
    even = np.repeat(problem.lengths[:, None] / len(kinds), len(kinds), 1)
    return refine(problem, kinds, even, by_term, passes, hold_terms=True)
