"""`NBGibbs` as a block of NumPyro's `Gibbs`, against posteriors found by quadrature."""

import jax
import numpy as np
import numpyro.distributions as dist
import pytest
from numpyro import plate, sample
from numpyro.infer import MCMC, NUTS, Gibbs
from scipy import stats

import nbp_numpyro as nbp
from nbp_numpyro.gibbs import _kernel

from ..statistics import means_agree
from .table import CORPUS

Y = np.array([0, 3, 1, 7, 2, 12])


def rates(y):
    shape = sample("shape", dist.Gamma(3.0, 1.0))
    with plate("unit", len(y)):
        sample("y", dist.Poisson(sample("rate", dist.Gamma(shape, 0.5))), obs=y)


def expected():
    """The posterior means of the shape, the first rate and their product."""
    grid = np.linspace(0.01, 15, 3000)
    weights = stats.gamma.pdf(grid, 3) * stats.nbinom.pmf(Y[:, None], grid, 1 / 3).prod(0)
    rate = (grid + Y[0]) / 1.5
    return np.average([grid, rate, grid * rate], 1, weights)


def run(model, own, *args, num_samples=4000):
    kernel = Gibbs([(nbp.NBGibbs(model), own), (NUTS(model), None)])
    mcmc = MCMC(kernel, num_warmup=300, num_samples=num_samples, progress_bar=False)
    mcmc.run(jax.random.key(0), *args)
    return mcmc.get_samples()


def agrees(draws):
    shape, rate = draws["shape"], draws["rate"][:, 0]
    return means_agree(np.stack([shape, rate, shape * rate], 1), expected())


# Alone, the sampler would integrate the rates out and redraw them. As a block it may not.
@pytest.mark.parametrize("own", ["rate", "shape"])
def test_beside_nuts_it_finds_the_posterior(own):
    assert agrees(run(rates, [own], Y))


@pytest.mark.slow
def test_a_block_that_ignores_the_other_blocks_does_not(monkeypatch):
    monkeypatch.setattr(
        _kernel, "block_sweep", lambda sampler, state, inputs, _: sampler.sweep(state, inputs)
    )
    assert not agrees(run(rates, ["rate"], Y))


def topics(corpus, low=0.0):
    r = sample("r", dist.LogNormal(1.0 - low, 0.3))
    nbp.poisson_factors(corpus, 1, dispersion=r, probs=0.6, eta=0.5)


@pytest.mark.slow
def test_a_layer_shows_its_factors_to_the_other_block():
    grid, lengths = np.linspace(0.01, 15, 3000), CORPUS.counts.sum(axis=1)
    weights = stats.lognorm.pdf(grid, 0.3, scale=np.e)
    weights *= stats.nbinom.pmf(lengths[:, None], grid, 0.4).prod(0)
    draws = run(topics, ["theta", "phi"], CORPUS)
    assert means_agree(draws["r"], np.average(grid, weights=weights))


@pytest.mark.slow
def test_draws_that_the_other_block_cannot_see_are_warned_of():
    def sparse(y):
        shape = sample("shape", dist.LogNormal(-6.0, 0.05))
        sample("y", dist.Poisson(sample("rate", dist.Gamma(shape, 1.0).expand([6]))), obs=y)

    with pytest.warns(UserWarning, match="Give shape to NBGibbs"):
        run(sparse, ["rate"], Y, num_samples=20)
        jax.effects_barrier()


def test_a_factor_in_another_block_is_refused():
    with pytest.raises(nbp.UnsupportedModelError, match="'phi' is part of the likelihood layer"):
        run(topics, ["theta", "r"], CORPUS)
