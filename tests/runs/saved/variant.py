"""A user's program for 0.1.0, and the checkpoint that 0.1.0 wrote for it. Change neither."""

from pathlib import Path

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist

import nbp_numpyro as nbp

CHECKPOINT = Path(__file__).with_name("variant.checkpoint")
X = np.cos(np.arange(12.0)).reshape(4, 3)
CORPUS = nbp.Corpus.from_counts([[9, 1, 0, 2], [0, 7, 3, 0], [4, 0, 8, 1], [1, 2, 0, 9]])


def variant(corpus):
    """There are 3 topics and 3 covariates. `w` is over covariates, and `beta` over topics."""
    with numpyro.plate("topic", 3):
        r = numpyro.sample("r", dist.Gamma(2.0, 1.0))
    w = numpyro.sample("w", dist.Normal(0.0, 1.0).expand([3]).to_event())
    beta = numpyro.sample("beta", dist.Normal(0.0, 1.0).expand([3]).to_event())
    dispersion = r * jnp.exp(X @ w)[:, None] * jnp.exp(beta * X[:, :1])
    nbp.poisson_factors(corpus, 3, dispersion=dispersion, probs=0.7)


def fit(checkpoint, num_samples=6):
    run = dict(num_warmup=20, num_samples=num_samples, num_chains=2, progress_bar=False)
    return nbp.fit(CORPUS, variant, checkpoint=checkpoint, **run)
