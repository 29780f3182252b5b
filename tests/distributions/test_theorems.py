"""Theorem 1 and Corollary 2 of the paper: each construction against the one exact joint law."""

import jax
import numpy as np
import pytest
from scipy import stats

from nbp_numpyro.distributions import CRT, PoissonLogarithmic, SumLogarithmic

from . import exact
from .fit import LEVEL, chi_square

pytestmark = pytest.mark.usefixtures("quick_compiles")

# Every draw here has this length, so each sampler compiles once.
SIZE = 20_000
PAIRS = np.array([(m, k) for m in range(60) for k in range(m + 1)])
R, P, RATE = 2.0, 0.6, 1.5
Q = -np.log1p(-P)
P_PRIME = Q / (RATE + Q)


def seat(seed, customers, r):
    return np.asarray(CRT(customers, np.full(SIZE, r)).sample(jax.random.key(seed)))


def fill(seed, tables, p):
    return np.asarray(SumLogarithmic(tables, np.full(SIZE, p)).sample(jax.random.key(seed)))


def customers_first(rng, error):
    customers = rng.negative_binomial(R, 1 - P, SIZE)
    return customers, seat(1, customers, R * error)


def tables_first(rng, error):
    tables = rng.poisson(R * Q, SIZE)
    return fill(2, tables, P / error), tables


@pytest.mark.parametrize("construction", [customers_first, tables_first])
def test_theorem_1_by_simulation(construction):
    law = np.exp(exact.poisson_logarithmic(PAIRS, R, P))
    right, wrong = (np.stack(construction(np.random.default_rng(0), e), -1) for e in (1, 1.2))
    assert chi_square(right, PAIRS, law) > LEVEL
    assert chi_square(wrong, PAIRS, law) < LEVEL


def test_theorem_1_as_an_identity_of_log_probs():
    m, k = PAIRS.T
    joint = PoissonLogarithmic(R, P).log_prob(PAIRS)
    seated = CRT(m, R).log_prob(k) + stats.nbinom.logpmf(m, R, 1 - P)
    filled = SumLogarithmic(k, P).log_prob(m) + stats.poisson.logpmf(k, R * Q)
    np.testing.assert_allclose(seated, joint, rtol=1e-5, atol=2e-5)
    np.testing.assert_allclose(filled, joint, rtol=1e-5, atol=2e-5)


def counts_upward(rng, error):
    """The gamma-NB mixture itself, then tables, then tables of tables."""
    r = rng.gamma(R, 1 / RATE, SIZE)
    customers = rng.negative_binomial(r, 1 - P)
    tables = seat(3, customers, r)
    return customers, tables, seat(4, tables, R * error)


def counts_downward(rng, error):
    """With r integrated out: a Poisson count, and two sums of logarithmic counts."""
    top = rng.poisson(-R * np.log1p(-P_PRIME), SIZE)
    tables = fill(5, top, P_PRIME / error)
    return fill(6, tables, P), tables, top


@pytest.mark.parametrize("construction", [counts_upward, counts_downward])
def test_corollary_2_by_simulation(construction):
    triples = np.array([(m, k, j) for m, k in PAIRS[PAIRS[:, 0] < 30] for j in range(k + 1)])
    law = np.exp(
        exact.sum_logarithmic(triples[:, 0], triples[:, 1], P)
        + exact.poisson_logarithmic(triples[:, 1:], R, P_PRIME)
    )
    right, wrong = (np.stack(construction(np.random.default_rng(1), e), -1) for e in (1, 1.3))
    assert chi_square(right, triples, law) > LEVEL
    assert chi_square(wrong, triples, law) < LEVEL
