"""The Newton rule for regression coefficients: where it applies, and that it is exact."""

from functools import cache, partial

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from numpyro import sample

import nbp_numpyro as nbp
from nbp_numpyro.checking._check import judge
from nbp_numpyro.checking._geweke import Geweke
from nbp_numpyro.rules.blocks import _linear, _regression

from ..gibbs.table import COUNTS, Case, X, beta, gamma

pytestmark = pytest.mark.usefixtures("without_joint_blocks")

DESIGN = np.hstack([X, X**2 - 0.5, np.sign(X)])
GROUP = np.array([0, 1, 1, 0])


def normal(name, shape, scale=0.5):
    return sample(name, dist.Normal(0.1, scale).expand(shape))


def mixed(corpus, num_topics=3):
    """A design, and group effects with a learned scale."""
    scale = sample("scale", dist.HalfNormal(0.5).expand((num_topics,)))
    exponent = DESIGN @ normal("b", (3, num_topics)) + normal("u", (2, num_topics), scale)[GROUP]
    dispersion = gamma("r", (num_topics,)) * jnp.exp(exponent)
    probs = beta("p", (corpus.num_documents, 1))
    nbp.poisson_factors(corpus, num_topics, dispersion=dispersion, probs=probs, eta=0.4)


def dirichlet(corpus, num_topics=3):
    concentration = jnp.exp(DESIGN @ normal("b", (num_topics, 3)).T)
    nbp.dirichlet_factors(corpus, num_topics, concentration=concentration, eta=0.4)


def poisson(counts):
    rate = 2 * jnp.exp(DESIGN @ normal("b", (3,)))[:, None] * jnp.exp(normal("c", (2,)) * X)
    sample("y", dist.Poisson(rate), obs=counts)


CASES = {
    "mixed": Case(mixed, ""),
    "dirichlet": Case(dirichlet, ""),
    "poisson": Case(poisson, "", data=COUNTS),
}


@cache
def geweke(name):
    case = CASES[name]
    return Geweke(partial(case.model, case.data), case.sampler("blocked"), seed=0)


@pytest.fixture
def two_rounds(monkeypatch):
    """Three coefficients then make two rounds that overlap."""
    monkeypatch.setattr(_linear, "_BLOCK", 2)


@pytest.mark.xdist_group("regression rule")
@pytest.mark.parametrize(
    ("name", "engine"),
    [
        pytest.param("mixed", "collapsed", marks=pytest.mark.slow),
        pytest.param("mixed", "blocked", marks=[pytest.mark.slow, pytest.mark.exhaustive]),
        pytest.param("dirichlet", "collapsed", marks=pytest.mark.slow),
        ("poisson", "blocked"),
    ],
)
def test_the_rule_keeps_the_joint_distribution(two_rounds, name, engine):
    sampler = CASES[name].sampler(engine)
    taken = {u.prior.name for u in sampler.plan if isinstance(u, _regression.Regression)}
    assert taken == set(sampler.program.sites) & set("bcu")
    result = judge(geweke(name).z_scores(sampler))
    assert result, result


@pytest.mark.xdist_group("regression rule")
def test_the_rule_without_its_hastings_ratio_is_noticed(monkeypatch):
    test = geweke("poisson")
    monkeypatch.setattr(_regression, "log_hastings", lambda *_: 0.0)
    assert judge(test.z_scores(CASES["poisson"].sampler("blocked"))).verdict == "failed"


@pytest.mark.parametrize(
    "rate",
    [
        lambda b: jnp.exp(DESIGN @ b**2),
        lambda b: jnp.exp(DESIGN @ b + b[0]),
        lambda b: jnp.exp(jnp.tanh(DESIGN @ b)),
        lambda b: jnp.exp(DESIGN @ b[:, ::-1][:, :1]),
        lambda b: jnp.exp(DESIGN @ b) + 1,
        lambda b: jnp.exp(DESIGN @ b) * jnp.exp(b[0]),
        lambda b: 1 / jnp.exp(DESIGN @ b),
    ],
)
def test_a_look_alike_is_left_to_a_fallback(rate):
    def model(counts):
        sample("y", dist.Poisson(rate(normal("b", (3, 2)))), obs=counts)

    (step,) = nbp.explain(model, COUNTS).steps
    assert step.update == "NUTS"


def test_a_chain_reaches_a_sharp_posterior_from_far_away_and_then_mixes():
    rng = np.random.default_rng(0)
    design, planted = rng.normal(size=(3000, 6)) / 2, np.array([3.0, -2, 1, 0, 0, 0])

    def model(counts):
        sample("y", dist.Poisson(50 * jnp.exp(design @ normal("b", (6,), 2.0))), obs=counts)

    sampler = Case(model, "", data=rng.poisson(50 * np.exp(design @ planted))).sampler("blocked")
    inputs = sampler.inputs()

    def sweep(state, _):
        return sampler.sweep(state, inputs), state.z["b"]

    start = sampler.init(jax.random.PRNGKey(0), inputs, {})
    draws = np.array(jax.lax.scan(sweep, start, length=250)[1][50:])
    assert (np.abs(draws.mean(0) - planted) < 4 * draws.std(0)).all() and draws.std(0).max() < 0.01
    assert (np.diff(draws[:, 0]) != 0).mean() > 0.7
