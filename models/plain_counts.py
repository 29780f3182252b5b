"""Counts without topics: the dispersion of each column of a table.

y_ic ~ NB(r_c, p_c),   r_c ~ Gamma(shape, 1),   p_c ~ Beta(a0, b0)

python models/plain_counts.py
"""

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro.infer import MCMC

import nbp_numpyro as nbp


def plain_counts(counts, a0=1.0, b0=1.0):
    shape = numpyro.sample("shape", dist.Gamma(4.0, 2.0))
    with numpyro.plate("column", counts.shape[1]):
        r = numpyro.sample("r", dist.Gamma(shape, 1.0))
        p = numpyro.sample("p", dist.Beta(a0, b0))
        with numpyro.plate("row", counts.shape[0]):
            numpyro.sample("y", dist.NegativeBinomialProbs(r, p), obs=counts)


if __name__ == "__main__":
    planted = np.array([0.3, 1.0, 3.0, 6.0])
    counts = np.random.default_rng(0).negative_binomial(planted, 0.3, (300, 4))
    print(nbp.explain(plain_counts, counts))
    mcmc = MCMC(nbp.NBGibbs(plain_counts), num_warmup=200, num_samples=1000)
    mcmc.run(jax.random.key(0), counts)
    mcmc.print_summary()
    print("planted r:", planted)
