"""Small models with discrete sites. Each holds several spellings at once."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from numpyro import plate, sample
from numpyro.contrib.control_flow import scan

import nbp_numpyro as nbp

TRIALS = np.array([2, 5, 3, 4])


def gamma(name, shape=(), a=3.0, b=1.0):
    return sample(name, dist.Gamma(a, b).expand(shape))


def beta(name, shape=()):
    return sample(name, dist.Beta(3.0, 4.0).expand(shape))


def mixture(counts):
    """Labels that index a hierarchy, a probability, rows of a table, and a site with no rule."""
    w = sample("w", dist.Dirichlet(np.array([1.0, 2.0, 1.5])))
    r, p = gamma("r", (3,), gamma("shape", a=8.0, b=3.0)), beta("p", (3,))
    rate, mu = gamma("rate", (3, 2)), sample("mu", dist.Normal(0.0, 1.0).expand([3]))
    with plate("row", len(counts)):
        z = sample("z", dist.Categorical(w), infer={"enumerate": "parallel"})
        sample("y", dist.NegativeBinomialProbs(r[z], 1 - p[z]), obs=counts[:, 0])
        sample("pair", dist.Poisson((rate * np.array([1.0, 0.3]))[z, :]).to_event(1), obs=counts)
        sample("logs", dist.Poisson(jnp.exp(mu[z])), obs=counts[:, 0])


def switches(counts):
    """A change point, a latent number of trials, and switches that are coupled."""
    early, late, p = gamma("early"), gamma("late", b=2.0), beta("p")
    tau = sample("tau", dist.DiscreteUniform(1, len(counts)))
    rate = jnp.where(np.arange(len(counts)) < tau, early, 2 * late)
    sample("y", dist.Poisson(rate), obs=counts[:, 0])
    present = sample("present", dist.Binomial(TRIALS, p))
    sample("seen", dist.Poisson(0.5 + present), obs=counts[:, 0])
    used = sample("used", dist.Bernoulli(0.4).expand([3]))
    design = np.array([[2.0, 2, 0], [0, 1, 2], [2, 0, 1], [1, 1, 1]])
    sample("sum", dist.Normal(design @ used, 1.0), obs=np.zeros(4))


def hidden_markov(counts):
    """Two chains of states."""
    moves = sample("moves", dist.Dirichlet(0.7 + 2 * np.roll(np.eye(3), 1, 1)))
    rate = gamma("rate", (3,), a=np.array([1.5, 3.0, 6.0]))

    def step(last, row):
        with plate("chain", 2):
            state = sample("state", dist.Categorical(moves[last]))
            sample("y", dist.Poisson(rate[state]), obs=row)
        return state, None

    scan(step, np.array([0, 1]), counts)


def hidden(counts):
    """Distributions that hide a gate or a label."""
    gate, rate = beta("gate", (2,)), gamma("rate", (2,))
    sample("y", dist.ZeroInflatedPoisson(gate, rate).expand(counts.shape), obs=counts)
    w = sample("w", dist.Dirichlet(np.array([2.0, 0.6])))
    r = gamma("r", (2,), a=np.array([2.0, 7.0]))
    p, logit = beta("p", (2,)), sample("logit", dist.Normal(-1.0, 0.7))
    parts = dist.ZeroInflatedDistribution(dist.NegativeBinomialProbs(r, p), gate_logits=logit)
    sample(
        "mixed", dist.MixtureSameFamily(dist.Categorical(w), parts).expand([4]), obs=counts[:, 0]
    )


def outcomes(counts):
    """Counts of outcomes, with their probabilities given or integrated out."""
    w, mass = sample("w", dist.Dirichlet(np.full((2, 3), 1.5))), gamma("mass")
    z = sample("z", dist.Bernoulli(beta("pi")).expand([4]))
    table = np.array([[2, 0, 0], [1, 2, 2], [0, 3, 0], [1, 1, 2]])
    sample("table", dist.DirichletMultinomial(mass * w[z], TRIALS), obs=table)
    sample("class", dist.Categorical(w), obs=np.zeros((4, 2), int))
    sample("draws", dist.Multinomial(TRIALS, jax.lax.select(z[0] > 0, w[0], w[1])), obs=table)
    sample("heads", dist.BetaBinomial(gamma("a"), gamma("b"), TRIALS), obs=counts[:, 0])


def clustered_documents(corpus, num_topics=3):
    """Each document takes its cluster's dispersions, plus a sum of switches."""
    r, w = gamma("r", (2, num_topics), b=3.0), sample("w", dist.Dirichlet(np.ones(2)))
    z = sample("z", dist.Categorical(w).expand([corpus.num_documents]))
    on = sample("on", dist.Bernoulli(0.5).expand([2]))
    probs = 0.3 + 0.2 * on.sum()
    nbp.poisson_factors(corpus, num_topics, dispersion=r[z], probs=probs, eta=0.4)


def crossed(counts):
    """Two sets of labels, which may pair one entry of r with another of p."""
    r, p = gamma("r", (2,)), beta("p", (2,))
    first, second = (sample(name, dist.Bernoulli(0.8).expand([2])) for name in ("first", "second"))
    sample("y", dist.NegativeBinomialProbs(r[first], p[second]).expand((4, 2)), obs=counts)
