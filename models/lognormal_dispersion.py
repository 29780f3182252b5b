"""A log-normal prior on the dispersions, whose location is fitted by empirical Bayes.

    n_jk ~ NB(r_k, p_j),   log r_k ~ Normal(location, spread)

Neither r nor spread has a conjugate update, so both are slice sampled.

    python models/lognormal_dispersion.py
"""

import numpyro
import numpyro.distributions as dist

import nbp_numpyro as nbp


def lognormal_dispersion(corpus, num_topics=100, eta=0.05):
    location = numpyro.param("location", -1.0)
    spread = numpyro.sample("spread", dist.HalfNormal(1.0))
    with numpyro.plate("topic", num_topics, dim=-1):
        r = numpyro.sample("r", dist.LogNormal(location, spread))
    with numpyro.plate("document", corpus.num_documents, dim=-2):
        p = numpyro.sample("p", dist.Beta(2.0, 2.0))
    nbp.poisson_factors(corpus, num_topics, dispersion=r, probs=p, eta=eta)


if __name__ == "__main__":
    train, test = nbp.corpus.load_stdlib_docstrings().split(0.8, seed=0)
    print(nbp.explain(lognormal_dispersion, train))
    fit = nbp.fit(train, lognormal_dispersion, num_warmup=300, num_samples=200, num_chains=2)
    print(fit.top_terms(6).head(8))
    print(f"held-out perplexity {fit.perplexity(test):.0f}")
