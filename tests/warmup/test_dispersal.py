"""Chains start apart, where no conditional is degenerate and every density is finite."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from numpyro import sample

import nbp_numpyro as nbp
from nbp_numpyro.distributions import Stream
from nbp_numpyro.gibbs import Sampler

Y = np.array([3, 0, 4, 1, 2])
CORPUS = nbp.Corpus.from_counts(np.eye(5, 4, dtype=int) + 1)


def starts(model, given=None):
    sampler = Sampler(model, (), {})
    inputs = sampler.inputs()

    def first(key):
        return sampler.first_sites(Stream.at(key, 0), inputs, given or {})

    return jax.device_get(jax.jit(jax.vmap(first))(jax.random.split(jax.random.key(0), 8)))


def counted(log_mean):
    sample("y", dist.Poisson(jnp.exp(log_mean)), obs=Y)


def walk():
    counted(sample("u", dist.GaussianRandomWalk(sample("scale", dist.HalfCauchy(1.0)), 5)))


def above_a_layer():
    u = sample("u", dist.Laplace(0, sample("scale", dist.Gamma(2.0, 2.0))).expand([5, 1]))
    nbp.poisson_factors(CORPUS, 2, dispersion=jnp.exp(u), probs=0.5)


@pytest.mark.parametrize("model", [walk, above_a_layer])
def test_no_two_entries_or_chains_start_alike(model):
    u = starts(model)["u"]
    assert len(np.unique(u)) == u.size
    assert u.std() > 0.1


def test_a_start_suits_the_scale_of_the_covariates_and_of_the_priors():
    years = np.arange(2000.0, 2005.0)

    def model():
        narrow = sample("narrow", dist.Normal(50.0, 1e-3))
        counted(narrow - 50 + years * sample("slope", dist.Normal(0, 100.0)))

    found = starts(model)
    assert np.abs(found["narrow"] - 50).max() < 3e-3
    assert found["slope"].std() > 0
    assert found["slope"].max() * years.max() < 4


def test_given_values_are_kept():
    assert (starts(walk, {"u": 0.25})["u"] == 0.25).all()
