"""Units are matched between draws only where nothing in the model tells them apart."""

import numpy as np
import numpyro.distributions as dist
import pytest
from numpyro import sample

import nbp_numpyro as nbp
from nbp_numpyro.gibbs._sampler import Sampler
from nbp_numpyro.program import symmetry_of

CORPUS = nbp.Corpus.from_counts(np.ones((5, 6), int))
BY_UNIT, EVEN = np.array([1.0, 2.0, 4.0]), np.ones(3)


def layered(corpus, links=EVEN[:, None], shape=EVEN, rate=EVEN, seen=EVEN):
    weights = sample("weights", dist.Dirichlet(links * np.ones((3, 4))).to_event(1))
    usage = sample("usage", dist.Gamma(shape, rate).expand((5, 3)).to_event(2))
    sample("seen", dist.Poisson(usage).to_event(2), obs=np.broadcast_to(seen, (5, 3)))
    nbp.poisson_factors(corpus, 4, dispersion=usage @ weights, probs=0.5)


@pytest.mark.parametrize(
    ("given", "num_layers"),
    [
        ({}, 1),
        ({"links": np.arange(1.0, 5)}, 1),
        ({"shape": np.arange(1.0, 6)[:, None]}, 1),
        ({"links": BY_UNIT[:, None]}, 0),
        ({"shape": BY_UNIT}, 0),
        ({"rate": BY_UNIT}, 0),
        ({"seen": BY_UNIT}, 0),
    ],
)
def test_a_prior_or_an_observation_that_varies_over_units_keeps_them_in_place(given, num_layers):
    assert len(symmetry_of(Sampler(layered, (CORPUS,), given).program).units) == num_layers
