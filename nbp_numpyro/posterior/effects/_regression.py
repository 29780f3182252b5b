"""Regressing draws of the proportions on a design, and pooling the results.

In each draw, a weighted sum of the least-squares coefficients has a Student's t sampling law with a
sandwich variance (HC2, or CR2 by cluster; Bell and McCaffrey 2002). The pooled law is the mixture
of these over the draws. Its quantiles are found by bisection, so they add no noise of their own.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse, special
from scipy.linalg import solve_triangular

from ...runs import monte_carlo_error

_EXACT = 1e-8  # 1 - leverage, below which a residual is 0 whatever the data
_NEGLIGIBLE = 0.01  # of a quantity's variance, resting on such residuals
_MANY_UNITS = 100  # beyond which it does not matter how many degrees of freedom the fit takes
_BISECTIONS = 24


class Pooled(NamedTuple):
    """Each is (quantity, topic). An interval is NaN if it rests on one document or cluster."""

    estimate: NDArray
    low: NDArray
    high: NDArray
    r_hat: NDArray
    mcse: NDArray  # of the estimate


class _Sandwich:
    """The variances of (quantity, document) `weights` @ y, if clusters' errors are independent.

    The fit shrinks the residuals, so the weights that multiply them are inflated to match.
    """

    def __init__(self, basis: NDArray, weights: NDArray, clusters: NDArray | None) -> None:
        self._is_clustered = clusters is not None
        if clusters is None:
            clusters, slack = np.arange(len(basis)), 1 - (basis**2).sum(1)
            inflated, blind = weights * _inflation(slack), (weights[:, slack < _EXACT] ** 2).sum(1)
        else:
            inflated, blind = weights.copy(), np.zeros(len(weights))
            order = np.argsort(clusters, kind="stable")
            for rows in np.split(order, np.flatnonzero(np.diff(clusters[order])) + 1):
                directions, singular, _ = np.linalg.svd(basis[rows], full_matrices=False)
                along, slack = weights[:, rows] @ directions, 1 - singular**2
                inflated[:, rows] += (along * (_inflation(slack) - 1)) @ directions.T
                blind += (along[:, slack < _EXACT] ** 2).sum(1)
        self._weights, self._clusters = inflated, clusters
        self.is_blind = blind > _NEGLIGIBLE * (weights**2).sum(1)
        self.freedom = np.array([self._freedom(row, basis) for row in inflated])

    def _totals(self, row: NDArray, values: NDArray) -> NDArray:
        """(cluster, column) sums of the documents' `values`, weighted by `row`."""
        return sparse.coo_array((row, (self._clusters, np.arange(len(row))))) @ values

    def _freedom(self, row: NDArray, basis: NDArray) -> float:
        """Satterthwaite's degrees of freedom for one quantity's variance."""
        sizes = np.bincount(self._clusters, row**2)
        mean, square = sizes.sum(), sizes @ sizes
        if mean**2 < _MANY_UNITS * square:
            fitted = self._totals(row, basis)
            lost = (fitted**2).sum(1)
            mean -= lost.sum()
            square += ((fitted.T @ fitted) ** 2).sum() - 2 * sizes @ lost
        return max(mean**2 / square, 1.0) if square > 0 else 1.0

    def __call__(self, residuals: NDArray) -> NDArray:
        if not self._is_clustered:
            return self._weights**2 @ residuals**2
        return np.array([(self._totals(row, residuals) ** 2).sum(0) for row in self._weights])


def _inflation(slack: NDArray) -> NDArray:
    return np.where(slack < _EXACT, 0, np.maximum(slack, _EXACT) ** -0.5)


def regress(
    draws: Iterable[NDArray],
    num_chains: int,
    design: NDArray,
    quantities: NDArray,
    clusterings: Sequence[NDArray],
    level: float,
) -> Pooled:
    """Pool `quantities` @ coefficients over (document, topic) `draws`, given chain by chain.

    `design` is (document, coefficient) and `quantities` (quantity, coefficient). Each of
    `clusterings` numbers the documents' clusters; with several, their variances add.
    """
    basis, triangle = np.linalg.qr(design)
    in_basis = solve_triangular(triangle, quantities.T, trans="T").T
    weights = in_basis @ basis.T
    sandwiches = [_Sandwich(basis, weights, clusters) for clusters in clusterings]
    sandwiches = sandwiches or [_Sandwich(basis, weights, None)]
    found = []
    for proportions in draws:
        fitted = basis.T @ proportions
        residuals = proportions - basis @ fitted
        found.append((in_basis @ fitted, sum(sandwich(residuals) for sandwich in sandwiches)))
    centres, variances = map(np.array, zip(*found, strict=True))
    freedom = np.min([sandwich.freedom for sandwich in sandwiches], axis=0)[:, None]
    is_blind = np.any([sandwich.is_blind for sandwich in sandwiches], axis=0)[:, None]
    low, high = (
        np.where(is_blind, np.nan, _quantile(centres, np.sqrt(variances), freedom, chance))
        for chance in ((1 - level) / 2, (1 + level) / 2)
    )
    error = monte_carlo_error(centres.reshape(num_chains, -1, *centres.shape[1:]))
    return Pooled(centres.mean(0), low, high, _r_hat(centres, variances, num_chains), error)


def _quantile(centres: NDArray, scales: NDArray, freedom: NDArray, chance: float) -> NDArray:
    """Of the mixture along the first axis, which lies among its components' own quantiles.

    Each t law is replaced by the normal law with the same quantile, whose CDF is much cheaper.
    """
    own = centres + scales * special.stdtrit(freedom, chance)
    scales = np.maximum((own - centres) / special.ndtri(chance), 1e-30)
    low, high = own.min(0), own.max(0)
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        is_below = special.ndtr((middle - centres) / scales).mean(0) < chance
        low, high = np.where(is_below, middle, low), np.where(is_below, high, middle)
    return (low + high) / 2


def _r_hat(centres: NDArray, variances: NDArray, num_chains: int) -> NDArray:
    """The split R-hat of draws from the sampling laws, in expectation."""
    by_chain = centres.reshape(num_chains, -1, *centres.shape[1:])
    half = by_chain.shape[1] // 2
    if half < 2:
        return np.full(centres.shape[1:], np.nan)
    halves = np.concatenate([by_chain[:, :half], by_chain[:, -half:]])
    within = halves.var(1, ddof=1).mean(0) + variances.mean(0)
    between = halves.mean(1).var(0, ddof=1) - halves.var(1, ddof=1).mean(0) / half
    return np.sqrt(1 + np.maximum(between, 0) / np.maximum(within, 1e-30))
