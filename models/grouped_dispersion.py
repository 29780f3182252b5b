"""One dispersion vector for each known group, such as a year, drawn around a shared one.

    n_jk ~ NB(r_gk, p_j) for document j in group g,   r_gk ~ Gamma(base_k, 1)

Every site keeps a conjugate update.

    python models/grouped_dispersion.py
    nbp fit FILE.csv --model models/grouped_dispersion.py:grouped_dispersion --set group=COLUMN
"""

import numpy as np
import numpyro
import numpyro.distributions as dist

import nbp_numpyro as nbp


def grouped_dispersion(corpus, num_topics=50, group="year", e0=1.0, f0=0.1, eta=0.05):
    labels, numbers = np.unique(corpus.metadata[group], return_inverse=True)
    gamma0 = numpyro.sample("gamma0", dist.Gamma(e0, f0))
    with numpyro.plate("topic", num_topics, dim=-1):
        base = numpyro.sample("base", dist.Gamma(gamma0 / num_topics, 1.0))
        with numpyro.plate("group", len(labels), dim=-2):
            r = numpyro.sample("r", dist.Gamma(base, 1.0))
    with numpyro.plate("document", corpus.num_documents, dim=-2):
        p = numpyro.sample("p", dist.Beta(2.0, 2.0))
    nbp.poisson_factors(corpus, num_topics, dispersion=r[numbers], probs=p, eta=eta)


if __name__ == "__main__":
    # Terms 0-9 fade over three years while terms 10-19 rise.
    rng, year = np.random.default_rng(0), np.arange(300) % 3
    theta = rng.gamma(np.array([[2.0, 0.2], [1.0, 1.0], [0.2, 2.0]])[year], 10)
    counts = rng.poisson(np.repeat(theta, 10, axis=1) / 10)
    corpus = nbp.Corpus.from_counts(counts, metadata={"year": 2020 + year})
    print(nbp.explain(grouped_dispersion, corpus, num_topics=10))
    fit = nbp.fit(
        corpus, grouped_dispersion, num_topics=10, num_warmup=500, num_samples=500, num_chains=2
    )
    print(fit.top_terms(5).head(2))
    print(fit.to_arviz().posterior["r"].mean(("chain", "draw")).to_pandas().iloc[:, :2].round(2))
