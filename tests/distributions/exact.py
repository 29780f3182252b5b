"""The paper's probability mass functions, from big-integer Stirling numbers, in float64."""

import math
from functools import cache

import numpy as np
from scipy.special import gammaln, xlogy

SMALL = 200
LARGE = (2000,)


@cache
def _rows(large):
    row, kept = np.array([1], dtype=object), {0: np.zeros(1)}
    for m in range(1, max(large) + 1):
        row = np.append(row * (m - 1), 0) + np.append(0, row)
        if m <= SMALL or m in large:
            kept[m] = np.array([math.log(s) if s else -np.inf for s in row])
    return kept


def log_stirling(customers, tables, large=LARGE):
    """log |s(m, l)|, for m up to SMALL or in `large`."""
    rows = _rows(large)
    pick = np.vectorize(lambda m, k: rows[m][k] if 0 <= k <= m else -np.inf, otypes=[float])
    return pick(customers, tables)


def crt(tables, customers, r, large=LARGE):
    rising = np.vectorize(cache(lambda m, r: np.log(r + np.arange(m)).sum()))(customers, r)
    return log_stirling(customers, tables, large) + xlogy(tables, r) - rising


def logarithmic(count, p):
    with np.errstate(divide="ignore"):
        value = xlogy(count, p) - np.log(count) - np.log(-np.log1p(-p))
    return np.where(count >= 1, value, -np.inf)


def sum_logarithmic(total, terms, p, large=LARGE):
    factorials = gammaln(terms + 1) - gammaln(total + 1)
    powers = xlogy(total, p) - xlogy(terms, -np.log1p(-p))
    return log_stirling(total, terms, large) + factorials + powers


def poisson_logarithmic(pair, r, p, large=LARGE):
    customers, tables = pair[..., 0], pair[..., 1]
    powers = xlogy(tables, r) + r * np.log1p(-p) + xlogy(customers, p)
    return log_stirling(customers, tables, large) + powers - gammaln(customers + 1)
