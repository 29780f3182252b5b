"""Large counts, and parameters that have underflowed or nearly overflowed, in float32."""

import doctest

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special, stats

from nbp_numpyro.distributions import (
    CRT,
    Logarithmic,
    PoissonLogarithmic,
    SumLogarithmic,
    _count_draws,
    _counts,
)

from . import exact
from .fit import LEVEL, assert_law, chi_square

pytestmark = pytest.mark.usefixtures("quick_compiles")

KEY = jax.random.key(1)


def test_crt_draws_fit_for_thousands_of_customers():
    tables = np.arange(2001)
    probabilities = np.exp(exact.crt(tables, 2000, 30.0))
    draws = CRT(np.array([2000, 1900]), 30.0).sample(KEY, (4000,))
    assert chi_square(draws[:, 0], tables, probabilities) > LEVEL
    assert chi_square(draws[:, 1], tables, probabilities) < LEVEL


def test_crt_is_normalized_for_two_billion_customers():
    customers, r, tables = 2 * 10**9, 5.0, np.arange(1, 201)
    law = CRT(customers, r)
    probabilities = np.exp(np.asarray(law.log_prob(tables), float))
    mean = r * (special.digamma(customers + r) - special.digamma(r))
    np.testing.assert_allclose([probabilities.sum(), probabilities @ tables], [1, mean], rtol=1e-5)


def test_the_first_customer_opens_a_table_when_the_concentration_underflows():
    @jax.jit
    def use(customers, r):
        law, first = CRT(customers, r), jnp.minimum(customers, 1)
        log_prob, slope = jax.jvp(lambda r: CRT(customers, r).log_prob(first), (r,), (r * 0 + 1,))
        return law.sample(KEY, (100,)), law.mean, log_prob, slope

    customers = np.array([0, 1, 2, 5000])[:, None]
    draws, mean, log_prob, slope = use(customers, np.array([0, 1e-44, 1e-30], np.float32))
    assert (draws == (customers > 0)).all()
    assert (mean == (customers > 0)).all()
    np.testing.assert_allclose(log_prob, 0, atol=1e-20)
    harmonic = special.digamma(np.maximum(customers, 1)) + np.euler_gamma
    np.testing.assert_allclose(slope + harmonic, 0, atol=1e-5)


def test_crt_gains_accuracy_when_x64_is_turned_on_later():
    tables = np.arange(1, 201)
    single = CRT(200, 6.0).log_prob(tables)
    with jax.enable_x64():
        double = np.asarray(CRT(200, 6.0).log_prob(tables))
    assert (single.dtype, double.dtype) == (np.float32, np.float64)
    np.testing.assert_allclose(double, exact.crt(tables, 200, 6.0), rtol=0, atol=1e-7)


def test_logits_reach_probabilities_that_round_to_0_or_1():
    law = Logarithmic(logits=np.array([-np.inf, -200.0, 200.0]))
    np.testing.assert_allclose(law.log_prob(1), [0, 0, -np.log(200)], rtol=1e-6)
    np.testing.assert_allclose(law.log_prob(2), [-np.inf, -200 - np.log(2), -np.log(400)], 1e-6)
    assert Logarithmic(1 - 1e-12).logits == pytest.approx(np.log(1e12), rel=1e-5)
    assert Logarithmic(1e-6).variance == pytest.approx(5e-7, rel=1e-4)


def test_draws_saturate_and_never_wrap():
    law = SumLogarithmic(np.array([0, 50, 50]), logits=np.array([200.0, -np.inf, 200.0]))
    assert law.sample(KEY).tolist() == [0, 50, 2**31 - 1]


def test_a_dispersion_of_zero_seats_nobody():
    use = jax.jit(lambda law, pairs: (law.sample(KEY), law.log_prob(pairs), law.variance))
    draw, log_prob, variance = use(PoissonLogarithmic(0.0, logits=99.0), np.array([[0, 0], [3, 1]]))
    assert draw.tolist() == variance.tolist() == [0, 0]
    assert log_prob.tolist() == [0, -np.inf]


def test_poisson_draws_fit_at_large_rates():
    draws = _count_draws.draw_poisson(KEY, np.tile([2000.0, 2010.0], (4000, 1)))
    assert_law(draws[:, 0], stats.poisson(2000), draws[:, 1])


def test_crt_enumerates_one_known_count():
    assert jax.jit(lambda r: CRT(2, r).enumerate_support())(np.ones(2)).tolist() == [
        [0, 0],
        [1, 1],
        [2, 2],
    ]
    with pytest.raises(NotImplementedError, match="one total_count"):
        CRT(np.array([2, 3]), 1.0).enumerate_support()


def test_a_value_that_is_not_a_pair_is_explained():
    with pytest.raises(ValueError, match="last axis"):
        PoissonLogarithmic(1.0, 0.5).log_prob(np.arange(3))


def test_docstring_examples():
    result = doctest.testmod(_counts)
    assert result.attempted > 0
    assert result.failed == 0
