"""Topic prevalence by covariate, with credible intervals.

    n_jk ~ NB(r_k exp(beta_k x_j), p_j)

A topic's expected count is multiplied by exp(beta_k) for each unit of the covariate x. This is the
regression written by hand, as a start for your own. For the usual one, any model in the zoo takes a
formula: nbp.fit(corpus, prevalence="~ x").

    python models/prevalence.py
    nbp fit FILE.csv --model models/prevalence.py:prevalence --set covariate=COLUMN
"""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro.infer import Predictive

import nbp_numpyro as nbp


def prevalence(corpus, num_topics=20, covariate="x", eta=0.05):
    x = corpus.metadata[covariate].to_numpy(float)
    with numpyro.plate("topic", num_topics, dim=-1):
        r = numpyro.sample("r", dist.Gamma(1.0, 1.0))
        beta = numpyro.sample("beta", dist.Normal(0.0, 1.0))
    with numpyro.plate("document", corpus.num_documents, dim=-2):
        p = numpyro.sample("p", dist.Beta(4.0, 2.0))
    dispersion = r * jnp.exp(beta * (x - x.mean())[:, None])
    nbp.poisson_factors(corpus, num_topics, dispersion=dispersion, probs=p, eta=eta)


def simulate(effects, num_documents=400, num_terms=60):
    """A corpus with the planted `effects`, and its true topics."""
    metadata = {"x": np.arange(num_documents) % 2}
    shape = nbp.Corpus.from_counts(np.ones((num_documents, num_terms)), metadata=metadata)
    planted = {"beta": jnp.array(effects), "r": jnp.ones(len(effects))}
    model = numpyro.handlers.substitute(
        prevalence, {**planted, "p": jnp.full((num_documents, 1), 0.85)}
    )
    draw = Predictive(model, num_samples=1)(jax.random.key(0), shape, len(effects))
    return nbp.Corpus.from_counts(draw["counts"][0], metadata=metadata), draw["phi"][0]


if __name__ == "__main__":
    effects = [1.0, 0.0, 0.0, -1.0]
    corpus, true_topics = simulate(effects)
    fit = nbp.fit(corpus, prevalence, num_topics=4, num_warmup=300, num_samples=500, num_chains=2)
    beta = fit.to_arviz().posterior["beta"].quantile([0.05, 0.5, 0.95], ("chain", "draw"))
    for topic, planted in enumerate(np.argmax(fit.topics @ true_topics.T, axis=1)):
        low, median, high = beta.sel(topic=topic).values
        interval = f"90% interval {low:+.2f} to {high:+.2f}"
        print(f"topic {topic}: {median:+.2f}, {interval}; planted {effects[planted]:+.2f}")
    print("\nThe same effects, as changes in the topics' proportions:")
    print(fit.effects("~ x").query("coefficient == 'x'").round(3).to_string(index=False))
