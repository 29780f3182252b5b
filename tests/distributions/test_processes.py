"""The laws of the process draws. Each check is also run on draws with a wrong parameter."""

from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import stats

from nbp_numpyro.distributions import (
    AtomicMeasure,
    beta_process,
    crt_process,
    dirichlet_process,
    gamma_process,
    negative_binomial_process,
)

from . import exact
from .fit import LEVEL, against, assert_law, chi_square, mean_score

pytestmark = pytest.mark.usefixtures("quick_compiles")

KEY = jax.random.key(2)
NUM_DRAWS = 3000
MASS, RATE, P, ATOMS = 3.0, 2.0, 0.7, 60
Q = -np.log1p(-P)
CUT = 0.3  # the set A is [0, CUT), in the default space [0, 1)
PAIRS = np.array([(m, k) for m in range(60) for k in range(m + 1)])
DISCRETE = AtomicMeasure(np.arange(3), np.array([0.0, 0.25, 0.75]), 0.5)


def simulate(draw):
    """A cached function that gives many draws at the right scale, 1, and at a wrong one."""

    @cache
    def run():
        many = jax.jit(jax.vmap(draw, (0, None)))
        keys = jax.random.split(KEY, NUM_DRAWS)
        return [jax.tree.map(np.asarray, many(keys, scale)) for scale in (1.0, 1.4)]

    return run


def check(simulation, statistic, law):
    right, wrong = simulation()
    assert_law(statistic(right), law, statistic(wrong))


def check_pairs(simulation, statistic, r, p):
    law = np.exp(exact.poisson_logarithmic(PAIRS, r, p))
    right, wrong = (np.stack(statistic(x), -1) for x in simulation())
    assert chi_square(right, PAIRS, law) > LEVEL > chi_square(wrong, PAIRS, law)


def check_mean(simulation, statistic, expected):
    right, wrong = simulation()
    assert mean_score(statistic(right), expected) > LEVEL > mean_score(statistic(wrong), expected)


def total(measure):
    return measure.weights.sum(-1) + measure.remainder


def inside(measure):
    return (measure.weights * (measure.atoms < CUT)).sum(-1)


def occupied(measure):
    return (measure.weights > 0).sum(-1)


@simulate
def hierarchy(key, scale):
    keys = jax.random.split(key, 4)
    shared = gamma_process(keys[0], MASS * scale, RATE, num_atoms=ATOMS)
    counts = negative_binomial_process(keys[1], shared, P)
    tables = crt_process(keys[2], counts, shared)
    return {
        "G": shared,
        "X": counts,
        "L": tables,
        "top": crt_process(keys[3], tables, MASS * scale),
    }


@simulate
def sticks(key, scale):
    return dirichlet_process(key, MASS * scale, num_atoms=4)


@simulate
def compound(key, scale):
    odds = P / (1 - P) * scale**2
    return [
        negative_binomial_process(key, MASS, logits=jnp.log(odds), max_atoms=size)
        for size in (ATOMS, 2)
    ]


@simulate
def betas(key, scale):
    return beta_process(key, MASS * scale, RATE, num_atoms=ATOMS)


@simulate
def on_atoms(key, scale):
    keys, base = jax.random.split(key, 5), DISCRETE.scale(1 / scale)
    counts = negative_binomial_process(keys[0], base, P)
    return {
        "gamma": gamma_process(keys[1], base, RATE),
        "dirichlet": dirichlet_process(keys[2], base.scale(1 / scale**2)),
        "beta": beta_process(keys[3], base, RATE),
        "X": counts,
        "L": crt_process(keys[4], counts, base),
    }


def test_gamma_process_gives_gamma_masses():
    check(hierarchy, lambda x: total(x["G"]), stats.gamma(MASS, scale=1 / RATE))
    check(hierarchy, lambda x: inside(x["G"]), stats.gamma(MASS * CUT, scale=1 / RATE))


def test_normalized_gamma_process_is_a_dirichlet_process_free_of_its_total():
    shared = hierarchy()[0]["G"]
    share = inside(shared) / total(shared)
    check(hierarchy, lambda x: inside(x["G"]) / total(x["G"]), stats.beta(0.9, 2.1))
    assert stats.spearmanr(share, total(shared)).pvalue > LEVEL
    assert stats.spearmanr(inside(shared), total(shared)).pvalue < LEVEL


def test_dirichlet_process_accounts_for_what_it_leaves_out():
    np.testing.assert_allclose(total(sticks()[0]), 1, rtol=1e-5)
    check(sticks, lambda x: x.weights[:, 0], stats.beta(1, MASS))
    check(sticks, lambda x: -np.log(x.remainder), stats.gamma(4, scale=1 / MASS))


def test_nb_process_has_poisson_many_atoms_with_logarithmic_counts():
    check(compound, lambda x: occupied(x[0]), stats.poisson(MASS * Q))
    check(compound, lambda x: x[0].weights[x[0].weights > 0], stats.logser(P))
    check(compound, lambda x: inside(x[0]), stats.nbinom(MASS * CUT, 1 - P))
    assert not compound()[0][0].remainder.any()


def test_nb_process_loses_no_count_when_atoms_do_not_fit():
    check(compound, lambda x: total(x[1]), stats.nbinom(MASS, 1 - P))
    roomy, tight = compound()[0]
    np.testing.assert_array_equal(tight.remainder > 0, occupied(roomy) > 2)


def test_nb_process_reduces_to_the_chinese_restaurant_process():
    """Given its total, the number of atoms is CRT, as under a Dirichlet process."""
    check_pairs(compound, lambda x: (total(x[0]), occupied(x[0])), MASS, P)


def test_gamma_poisson_process_is_the_nb_process():
    def counts_and_atoms(x):
        counts = np.random.default_rng(0).poisson(x["G"].weights * RATE * P / (1 - P))
        return counts.sum(-1), (counts > 0).sum(-1)

    check_pairs(hierarchy, counts_and_atoms, MASS, P)


def test_gamma_nb_process_has_the_papers_tables_and_atoms():
    p_prime = Q / (RATE + Q)
    check(hierarchy, lambda x: occupied(x["X"]), stats.poisson(-MASS * np.log1p(-p_prime)))
    check_pairs(hierarchy, lambda x: (total(x["L"]), total(x["top"])), MASS, p_prime)


def test_gamma_nb_process_reduces_to_the_hdp():
    """Given G and the group's size, X(A) is beta-binomial; under a plain DP it is binomial."""
    draws, rng = hierarchy()[0], np.random.default_rng(0)
    size, a = total(draws["X"]), inside(draws["G"]).astype(float) + 1e-12
    b = np.maximum(total(draws["G"]) - a, 1e-12)
    law = stats.betabinom(size, a, b)

    def ranks(count):
        return law.cdf(count) - rng.random(NUM_DRAWS) * law.pmf(count)

    assert_law(ranks(inside(draws["X"])), stats.uniform(), ranks(rng.binomial(size, a / (a + b))))


def test_beta_process_has_its_levy_measure():
    # The integral of c (1 - p)^(c - 1) / p above 0.1, for c = 2.
    above = 2 * (-np.log(0.1) - 0.9)
    check(betas, lambda x: (x.weights > 0.1).sum(-1), stats.poisson(MASS * above))
    check_mean(betas, inside, MASS * CUT)
    check_mean(betas, lambda x: (total(x) - MASS) ** 2, MASS / (1 + RATE))


def test_beta_process_remainder_is_the_expected_mass_left_out():
    short = simulate(lambda key, scale: beta_process(key, MASS * scale, RATE, num_atoms=2))
    check_mean(short, total, MASS)
    assert mean_score(short()[0].weights.sum(-1), MASS) < LEVEL


def test_draws_on_a_discrete_base_share_its_atoms():
    check(on_atoms, lambda x: x["gamma"].weights[:, 2], stats.gamma(0.75, scale=1 / RATE))
    check(on_atoms, lambda x: x["gamma"].remainder, stats.gamma(0.5, scale=1 / RATE))
    check(on_atoms, lambda x: x["dirichlet"].weights[:, 1], stats.beta(0.25, 1.25))
    check(on_atoms, lambda x: x["beta"].weights[:, 1], stats.beta(RATE * 0.25, RATE * 0.75))
    for draw in on_atoms()[0].values():
        assert (draw.atoms == DISCRETE.atoms).all()
        assert not draw.weights[:, 0].any()


def test_crt_process_of_an_nb_process_is_a_poisson_process():
    check_pairs(on_atoms, lambda x: (x["X"].weights[:, 2], x["L"].weights[:, 2]), 0.75, P)
    check_pairs(on_atoms, lambda x: (total(x["X"]), total(x["L"])), 1.5, P)


def test_nb_process_lists_every_atom_by_default():
    locations = dist.Normal(jnp.array([0.0, 5.0]), 1.0).to_event(1)
    draw = negative_binomial_process(KEY, 2000.0, P, locations=locations)
    law = stats.poisson(2000 * Q)
    assert law.ppf(LEVEL) < len(draw.weights) < law.isf(LEVEL)
    assert draw.atoms.shape == (len(draw.weights), 2)
    assert np.min(draw.weights) == 1
    assert draw.remainder == 0
    assert against(np.asarray(draw.atoms)[:, 1], stats.norm(5)) > LEVEL
    assert negative_binomial_process(KEY, 0.0, P).weights.shape == (0,)


def test_nb_process_never_truncates_silently():
    with pytest.warns(UserWarning, match="Raise max_atoms"):
        assert negative_binomial_process(KEY, 500.0, P, max_atoms=64).remainder > 0
    with pytest.raises(ValueError, match="Pass max_atoms"):
        jax.jit(negative_binomial_process)(KEY, MASS, P)
    with pytest.raises(OverflowError, match="Lower probs"):
        negative_binomial_process(KEY, 0.5, logits=60.0)


def test_a_mass_that_underflows_leaves_one_atom():
    assert dirichlet_process(KEY, 0.0, num_atoms=4).weights.tolist() == [1, 0, 0, 0]
    tiny = AtomicMeasure(np.arange(3), np.array([0, 2e-38, 0]))
    assert dirichlet_process(KEY, tiny).weights.tolist() == [0, 1, 0]


COUNTS = AtomicMeasure(np.arange(3), np.array([1, 2, 3]))


@pytest.mark.parametrize(
    "process, arguments, keywords, words",
    [
        (gamma_process, (-1.0,), {}, "not negative"),
        (gamma_process, (1.0, 0.0), {}, "rate must be"),
        (gamma_process, (np.ones(3),), {}, "vmap"),
        (gamma_process, (DISCRETE,), {"num_atoms": 5}, "its own atoms"),
        (gamma_process, (DISCRETE._replace(atoms=np.arange(2)),), {}, "one weight an atom"),
        (dirichlet_process, (1.0,), {"num_atoms": 0}, "positive Python integer"),
        (dirichlet_process, (AtomicMeasure(np.arange(3), np.zeros(3)),), {}, "total mass"),
        (beta_process, (COUNTS,), {}, "at most 1"),
        (negative_binomial_process, (1.0, 1.0), {}, "pass logits"),
        (negative_binomial_process, (np.nan, 0.5), {}, "finite"),
        (crt_process, (DISCRETE, 1.0), {}, "whole number"),
        (crt_process, (COUNTS, DISCRETE._replace(atoms=np.ones(3))), {}, "same atoms"),
    ],
)
def test_bad_input_is_explained(process, arguments, keywords, words):
    with pytest.raises(ValueError, match=words):
        process(KEY, *arguments, **keywords)
