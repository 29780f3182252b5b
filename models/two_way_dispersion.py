"""A dispersion for each topic times one for each document, with a learned rate and eta.

    n_jk ~ NB(r_k s_j, p_j)

A small s_j marks a document that keeps to few topics. Every site keeps a conjugate update.

    python models/two_way_dispersion.py
"""

import numpyro
import numpyro.distributions as dist

import nbp_numpyro as nbp


def two_way_dispersion(corpus, num_topics=400):
    gamma0 = numpyro.sample("gamma0", dist.Gamma(3.0, 1.0))
    rate = numpyro.sample("rate", dist.Gamma(3.0, 3.0))
    with numpyro.plate("topic", num_topics, dim=-1):
        r = numpyro.sample("r", dist.Gamma(gamma0 / num_topics, rate))
    with numpyro.plate("document", corpus.num_documents, dim=-2):
        s = numpyro.sample("s", dist.Gamma(2.0, 2.0))
        p = numpyro.sample("p", dist.Beta(2.0, 2.0))
    nbp.poisson_factors(corpus, num_topics, dispersion=r * s, probs=p, eta=dist.Gamma(2.0, 4.0))


if __name__ == "__main__":
    train, test = nbp.corpus.load_stdlib_docstrings().split(0.8, seed=0)
    print(nbp.explain(two_way_dispersion, train))
    fit = nbp.fit(train, two_way_dispersion, num_warmup=300, num_samples=200, num_chains=2)
    print(fit.top_terms(6).head(8))
    print(f"held-out perplexity {fit.perplexity(test):.0f}")
