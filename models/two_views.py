"""Two views of the same cells, which share the cells' weights, so that one predicts the other.

genes_jv ~ Poisson(sum_k theta_jk phi_kv),   proteins_jp ~ Poisson(size_j sum_k theta_jk psi_kp)

python models/two_views.py [folder with genes.npz and proteins.npz]
"""

import sys
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from scipy import sparse

import nbp_numpyro as nbp


def two_views(genes, proteins, measured, num_topics=10):
    """`measured` tells for each cell whether its proteins are known."""
    (num_cells, num_genes), num_proteins = genes.shape, proteins.shape[1]
    with numpyro.plate("topic", num_topics):
        r = numpyro.sample("r", dist.Gamma(1.0, 1.0))
        phi = numpyro.sample("phi", dist.Dirichlet(jnp.full(num_genes, 0.1)))
        psi = numpyro.sample("psi", dist.Gamma(0.3, 10.0).expand([num_proteins]).to_event(1))
    with numpyro.plate("cell", num_cells, dim=-2):
        rate = numpyro.sample("rate", dist.Gamma(1.0, 100.0))
        size = numpyro.sample("size", dist.Gamma(3.0, 3.0))
        with numpyro.plate("topic", num_topics):
            theta = numpyro.sample("theta", dist.Gamma(r, rate))
        with numpyro.plate("gene", num_genes):
            numpyro.sample("genes", dist.Poisson(theta @ phi), obs=genes)
        with numpyro.plate("protein", num_proteins), numpyro.handlers.mask(mask=measured[:, None]):
            numpyro.sample("proteins", dist.Poisson(size * (theta @ psi)), obs=proteins)


def planted(num_cells=200, seed=0):
    rng = np.random.default_rng(seed)
    theta = rng.gamma(0.3, 300, (num_cells, 4))
    genes, proteins = (rng.poisson(theta @ rng.dirichlet([0.2] * n, 4)) for n in (100, 12))
    return sparse.csr_array(genes), sparse.csr_array(proteins)


def held_out_shares(genes, proteins, num_topics=10, **settings):
    """The mean log probability of a protein count in every fifth cell, given only its genes."""
    measured = np.arange(genes.shape[0]) % 5 > 0
    result = nbp.sample(two_views, genes, proteins, measured, num_topics, **settings)
    known, hidden = (proteins[rows].toarray() for rows in (measured, ~measured))
    guesses = {
        "from the genes": result.predict(site="proteins")["estimate"]
        .to_numpy()
        .reshape(hidden.shape),
        "from the mean cell": known.sum(0, keepdims=True) + 1.0,
    }
    return {
        name: float((hidden * np.log(x / x.sum(1, keepdims=True))).sum() / hidden.sum())
        for name, x in guesses.items()
    }


if __name__ == "__main__":
    files = [
        Path(folder, f"{view}.npz") for folder in sys.argv[1:2] for view in ("genes", "proteins")
    ]
    genes, proteins = [sparse.csr_array(sparse.load_npz(file)) for file in files] or planted()
    print(nbp.explain(two_views, genes, proteins, np.arange(genes.shape[0]) % 5 > 0))
    print(held_out_shares(genes, proteins, num_warmup=300, num_samples=300, num_chains=2))
