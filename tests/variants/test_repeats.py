"""Observations that broadcasting would count several times."""

import warnings
from contextlib import nullcontext

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from numpyro import handlers, plate, sample

import nbp_numpyro as nbp
from nbp_numpyro.program import read_model

X, Y = np.linspace(-1, 1, 6), np.array([0, 1, 3, 2, 5, 4])
CORPUS = nbp.Corpus.from_counts(np.eye(6, 4, dtype=int) + 1)


def model(law, y, handler=nullcontext, with_layer=False):
    mean = jnp.exp(sample("slope", dist.Normal()) * X)
    if with_layer:
        nbp.poisson_factors(CORPUS, 2, dispersion=mean[:, None], probs=0.5)
    with handler():
        sample("visits", law(mean), obs=y)


def inflated(mean):
    return dist.ZeroInflatedPoisson(0.2, mean)


def shares(mean):
    return dist.Multinomial(15, logits=mean)


REPEATED = {
    "a column of counts": (dist.Poisson, Y[:, None]),
    "a column of zeros": (dist.Poisson, 0 * Y[:, None]),
    "a column of means": (lambda mean: dist.NegativeBinomial2(mean[:, None], 2.0), Y),
    "a column of gates": (lambda mean: dist.ZeroInflatedPoisson(X[:, None] ** 2, mean), Y),
    "a column of measurements": (dist.Normal, X[:, None]),
    "one count": (inflated, 7),
    "a plate too many": (dist.Poisson, Y, lambda: plate("site", 6, dim=-2)),
    "a plate over an event": (shares, Y, lambda: plate("row", 6)),
    "a column for a mask": (dist.Poisson, Y, lambda: handlers.mask(mask=Y[:, None] > 0)),
    "a masked column": (dist.Poisson, Y[:, None], lambda: handlers.mask(mask=Y[:, None] > 0)),
    "a column of weights": (dist.Poisson, Y, lambda: handlers.scale(scale=1.0 + Y[:, None])),
    "beside a layer": (dist.Poisson, Y[:, None], nullcontext, True),
}
MEANT = {
    "one shape": (dist.Poisson, Y),
    "a shared mean": (lambda mean: dist.Poisson(mean[0]), Y),
    "replicates": (inflated, np.stack([Y, Y[::-1]])),
    "an event": (shares, Y),
    "a soft constraint": (dist.Normal, 0.5),
    "repeats written out": (dist.Poisson, np.broadcast_to(Y[:, None], (6, 6))),
    "a mask of pairs": (dist.Poisson, Y[:, None], lambda: handlers.mask(mask=np.eye(6) > 0)),
}


@pytest.mark.parametrize("name", REPEATED)
def test_repeats_are_named(name):
    with pytest.warns(UserWarning, match="'visits' .* counts each observation 6 times"):
        read_model(model, REPEATED[name], {})


@pytest.mark.parametrize("name", MEANT)
def test_other_broadcasts_pass(name):
    with warnings.catch_warnings(action="error"):
        assert "visits" in read_model(model, MEANT[name], {}).observed
