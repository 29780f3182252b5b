"""Supervised topics: a response for each document, regressed on its topic proportions.

    y_j ~ Normal(sum_k proportions_jk w_k, sigma)

This is supervised LDA (Blei and McAuliffe 2007) with negative binomial topic counts. The response
shapes the topics, and w_k is the expected response of a document that is all topic k.

    python models/supervised.py
    nbp fit FILE.csv --model models/supervised.py:supervised --set response=COLUMN
"""

import numpy as np
import numpyro
import numpyro.distributions as dist

import nbp_numpyro as nbp


def supervised(corpus, num_topics=10, response="y", eta=0.05):
    y = corpus.metadata[response].to_numpy(float)
    with numpyro.plate("topic", num_topics, dim=-1):
        r = numpyro.sample("r", dist.Gamma(1.0, 1.0))
        w = numpyro.sample("w", dist.Normal(y.mean(), 3 * y.std()))
    p = numpyro.sample("p", dist.Beta(2.0, 2.0))
    factors = nbp.poisson_factors(
        corpus, num_topics, dispersion=r, probs=p, eta=eta, fixed_num_topics=True
    )
    sigma = numpyro.sample("sigma", dist.HalfNormal(y.std()))
    numpyro.sample("y", dist.Normal(factors.proportions @ w, sigma).to_event(1), obs=y)


def predict(fit, new):
    """(document,) the expected response of new documents, from their words alone."""
    return fit.transform(new) @ fit.to_arviz().posterior["w"].mean(("chain", "draw")).values


def simulate(weights, topics, num_documents, rng, noise=0.2):
    theta = rng.gamma(0.7, 25.0, (num_documents, len(weights)))
    y = theta @ weights / theta.sum(1) + rng.normal(0, noise, num_documents)
    return nbp.Corpus.from_counts(rng.poisson(theta @ topics), metadata={"y": y})


if __name__ == "__main__":
    rng, weights = np.random.default_rng(0), np.array([3.0, -3.0, 1.0, 0.0])
    topics = rng.dirichlet(np.full(100, 0.05), len(weights))
    corpus, new = (simulate(weights, topics, 300, rng) for _ in range(2))
    fit = nbp.fit(corpus, supervised, num_topics=4, num_warmup=400, num_samples=600, num_chains=2)
    w = fit.to_arviz().posterior["w"].quantile([0.05, 0.5, 0.95], ("chain", "draw"))
    for topic, planted in enumerate(np.argmax(fit.topics @ topics.T, axis=1)):
        low, median, high = w.sel(topic=topic).values
        interval = f"90% interval {low:+.2f} to {high:+.2f}"
        print(f"topic {topic}: {median:+.2f}, {interval}; planted {weights[planted]:+.2f}")
    y = new.metadata["y"]
    error = np.std(y - predict(fit, new.counts))
    print(
        f"new documents: the response has sd {y.std():.2f}, and the prediction's error {error:.2f}"
    )
