"""One table of distributions drives every check here; a new one is tested by being listed."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import jax
import numpy as np
import numpyro
import pytest
from numpyro import handlers
from numpyro.infer.util import log_density

from nbp_numpyro.distributions import CRT, Logarithmic, PoissonLogarithmic, SumLogarithmic

from . import exact
from .fit import LEVEL, chi_square

pytestmark = pytest.mark.usefixtures("quick_compiles")

KEY = jax.random.key(0)
NUM_DRAWS = 20_000
COUNTS = np.arange(exact.SMALL + 1)
PAIRS = np.array([(m, k) for m in range(121) for k in range(min(m, 45) + 1)])


class Case(NamedTuple):
    family: type
    parameters: tuple  # three settings each
    values: np.ndarray  # hold all but a negligible part of the mass
    exact: Callable
    outside: list  # values that the support refuses
    invalid: list  # arguments, with the words of their error


CASES = {
    "CRT": Case(
        CRT,
        (np.array([4, 21, 200]), np.array([0.5, 40.0, 6.0])),
        COUNTS,
        exact.crt,
        [-1, 201, 1.5],
        [((-1, 1.0), "whole"), ((2.5, 1.0), "whole"), ((2**40, 1.0), "whole"), ((3, -1), "neg")],
    ),
    "Logarithmic": Case(
        Logarithmic,
        (np.array([0.1, 0.5, 0.9]),),
        COUNTS,
        exact.logarithmic,
        [0, -1, 1.5],
        [((1.0,), "pass logits"), ((-0.1,), r"\[0, 1\)"), ((np.nan,), "nan"), ((), "exactly one")],
    ),
    "SumLogarithmic": Case(
        SumLogarithmic,
        (np.array([1, 5, 40]), np.array([0.875, 0.125, 0.5])),
        COUNTS,
        exact.sum_logarithmic,
        [0, -1, 50.5],
        [((-2, 0.5), "whole"), ((2, 1.5), "probs")],
    ),
    "PoissonLogarithmic": Case(
        PoissonLogarithmic,
        (np.array([0.25, 3.0, 40.0]), np.array([0.75, 0.5, 0.25])),
        PAIRS,
        exact.poisson_logarithmic,
        [(1, 2), (3, -1), (2.5, 1)],
        [((-1.0, 0.5), "dispersion"), ((np.inf, 0.5), "finite"), ((1.0, 1.0), "probs")],
    ),
}
each_case = pytest.mark.parametrize("name", CASES)


def continuous(parameters):
    return [i for i, x in enumerate(parameters) if x.dtype.kind == "f"]


@cache
def truth(name):
    """Exact log probabilities, shape (value, setting)."""
    case = CASES[name]
    return case.exact(case.values[:, None], *case.parameters)


@cache
def traced(name):
    """Log probabilities and gradients, with the value and every parameter traced and mapped."""
    case = CASES[name]
    argnums = [i + 1 for i in continuous(case.parameters)]
    one = jax.value_and_grad(lambda value, *args: case.family(*args).log_prob(value), argnums)
    over_settings = jax.vmap(one, (None, *[0] * len(case.parameters)))
    return jax.jit(jax.vmap(lambda value, args: over_settings(value, *args), (0, None)))(
        case.values, case.parameters
    )


@each_case
def test_log_prob_matches_exact_stirling_numbers(name):
    np.testing.assert_allclose(np.exp(truth(name)).sum(axis=0), 1, atol=1e-8)
    np.testing.assert_allclose(traced(name)[0], truth(name), rtol=1e-5, atol=2e-5)


@each_case
def test_gradients_match_differences_of_the_exact_law(name):
    case, possible = CASES[name], np.isfinite(truth(name))
    for index, gradient in zip(continuous(case.parameters), traced(name)[1], strict=True):
        ends = []
        for step in (1e-6, -1e-6):
            moved = [x + step if i == index else x for i, x in enumerate(case.parameters)]
            ends.append(case.exact(case.values[:, None], *moved)[possible])
        slope = (ends[0] - ends[1]) / 2e-6
        np.testing.assert_allclose(np.asarray(gradient)[possible], slope, rtol=1e-4, atol=1e-4)
        assert np.isfinite(gradient).all()


@each_case
def test_moments_match_the_exact_law(name):
    case, weights = CASES[name], np.exp(truth(name)).T
    mean = weights @ case.values
    law = case.family(*case.parameters)
    ours = jax.jit(lambda law: (law.mean, law.variance))(law)
    np.testing.assert_allclose(ours[0], mean, rtol=1e-5)
    np.testing.assert_allclose(ours[1], weights @ case.values**2 - mean**2, rtol=1e-5)


@each_case
def test_draws_fit_and_wrong_draws_do_not(name):
    case = CASES[name]
    draw = jax.jit(jax.vmap(lambda key, *args: case.family(*args).sample(key, (NUM_DRAWS,))))
    keys = jax.random.split(KEY, 3)
    wrong = [*case.parameters[:-1], case.parameters[-1] * 0.85]
    right_draws, wrong_draws = draw(keys, *case.parameters), draw(keys, *wrong)
    assert right_draws.dtype == np.int32
    for setting, probabilities in enumerate(np.exp(truth(name)).T):
        assert chi_square(right_draws[setting], case.values, probabilities) > LEVEL
        assert chi_square(wrong_draws[setting], case.values, probabilities) < LEVEL


@each_case
def test_shapes_broadcast(name):
    case = CASES[name]
    law = case.family(*case.parameters[:-1], np.full((2, 1), 0.5))
    batch, event = (2, 3 if len(case.parameters) > 1 else 1), case.values.shape[1:]
    assert (law.batch_shape, law.event_shape) == (batch, event)

    def use(law):
        draws = law.sample(KEY, (5,))
        return draws, law.log_prob(draws), law.log_prob(case.values[1]), law.mean, law.variance

    shapes = [x.shape for x in jax.eval_shape(use, law)]
    assert shapes == [(5, *batch, *event), (5, *batch), batch, batch + event, batch + event]


@each_case
def test_works_inside_plates(name):
    case = CASES[name]

    def model():
        with numpyro.plate("group", 4, dim=-2), numpyro.plate("setting", 3, dim=-1):
            return numpyro.sample("x", case.family(*case.parameters))

    @jax.jit
    def simulate(key):
        x = handlers.seed(model, key)()
        return x, log_density(model, (), {}, {"x": x})[0]

    x, density = simulate(KEY)
    assert x.shape == (4, 3, *case.values.shape[1:])
    assert density == pytest.approx(case.exact(np.asarray(x), *case.parameters).sum(), abs=1e-4)


@each_case
def test_support_holds_the_possible_values_and_refuses_others(name):
    case = CASES[name]
    support = case.family(*case.parameters).support
    assert support.is_discrete
    assert np.all(support(case.values[:, None]) | np.isinf(truth(name)))
    assert not np.any(support(np.array(case.outside)[:, None]))


@each_case
def test_bad_parameters_are_named(name):
    for arguments, words in CASES[name].invalid:
        with pytest.raises(ValueError, match=words):
            CASES[name].family(*arguments)
