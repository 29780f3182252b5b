"""The one table of models. Listing a model here tests its plan, its exactness and its export."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache, partial
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro import sample
from numpyro.contrib.control_flow import scan

import nbp_numpyro as nbp
from models.grouped_dispersion import grouped_dispersion
from models.lognormal_dispersion import lognormal_dispersion
from models.plain_counts import plain_counts
from models.prevalence import prevalence
from models.two_way_dispersion import two_way_dispersion
from nbp_numpyro import zoo
from nbp_numpyro.checking._geweke import Geweke
from nbp_numpyro.engines import _choice
from nbp_numpyro.gibbs._sampler import Sampler

METADATA = {"x": [-1.0, 0.5, 1.0, -0.5], "year": [2020, 2021, 2021, 2020], "day": [1, 2, 5, 5]}
CORPUS = nbp.Corpus.from_counts([[2, 0, 1], [0, 0, 0], [1, 3, 2], [0, 4, 1]], metadata=METADATA)
GROUPS = nbp.GaussianGroups(np.zeros((4, 2)), np.arange(4), mean=1.0, strength=0.5, shape=3, rate=2)
COUNTS = np.ones((4, 2), int)
X = np.array(METADATA["x"])[:, None]


def gamma(name, shape=(), a=3.0, b=3.0):
    return sample(name, dist.Gamma(a, b).expand(shape))


def beta(name, shape=()):
    return sample(name, dist.Beta(3.0, 4.0).expand(shape))


def variant(**arguments):
    """A topic model whose layer's arguments are functions of r (topic,) and p (document, 1)."""

    def model(corpus, num_topics=3, eta=0.4):
        r, p = gamma("r", (num_topics,)), beta("p", (corpus.num_documents, 1))
        link = {} if "logits" in arguments else {"probs": p}
        given = {name: function(r, p) for name, function in arguments.items()}
        nbp.poisson_factors(corpus, num_topics, **{"dispersion": r, "eta": eta, **link, **given})

    return model


def deep(corpus, num_topics=3):
    top = gamma("top", a=8.0, b=2.0)
    middle = gamma("middle", a=1.5 * top, b=1.0)
    r = gamma("r", (num_topics,), a=middle / 2, b=gamma("c", a=8.0, b=2.0))
    eta = gamma("eta", (corpus.num_terms,), a=3.0, b=5.0)
    nbp.poisson_factors(corpus, num_topics, dispersion=r * np.exp(X), probs=1 - beta("p"), eta=eta)


def diamond(corpus, num_topics=3):
    shape = gamma("shape", a=8.0, b=3.0)
    r, s = gamma("r", (num_topics,), shape, 2.0), gamma("s", (corpus.num_documents, 1), shape, 3.0)
    nbp.poisson_factors(corpus, num_topics, dispersion=r * s, probs=0.5, eta=0.4)


def regression(corpus, num_topics=3):
    weights = sample("weights", dist.Normal(0.0, 0.5).expand((2, num_topics)))
    logits = np.hstack([np.ones_like(X), X]) @ weights
    nbp.poisson_factors(
        corpus, num_topics, dispersion=gamma("r", (num_topics,)), logits=logits, eta=0.4
    )


def uneven_simplex(corpus, num_topics=3):
    w = sample("w", dist.Dirichlet(jnp.full(num_topics, gamma("mass", a=6.0))))
    nbp.poisson_factors(
        corpus, num_topics, dispersion=3 * w, probs=beta("p", (num_topics,)), eta=0.4
    )


def spike_and_slab(corpus, num_topics=3):
    b = sample("b", dist.Bernoulli(beta("pi")).expand((num_topics,)))
    dispersion = gamma("r", (num_topics,)) * (0.2 + 2.0 * b)
    nbp.poisson_factors(corpus, num_topics, dispersion=dispersion, probs=0.5, eta=0.4)


def soft_hdp(corpus, num_topics=3):
    concentration = sample("alpha", dist.LogNormal(0.0, 0.7).expand((num_topics,)))
    nbp.dirichlet_factors(
        corpus, num_topics, concentration=concentration, eta=dist.LogNormal(-1.0, 0.5)
    )


def own_rows(corpus, num_topics=3):
    """The first topic is given, and each of the others learns an eta for every term."""
    r, s = gamma("r", (num_topics,)), gamma("s", (corpus.num_documents, 1))
    eta = gamma("mass", a=4.0, b=4.0) * np.array([[1, 1, 1], [0.1, 0.4, 3.0], [2.0, 0.2, 0.1]])
    eta *= gamma("eta", (num_topics, corpus.num_terms))
    topics = {"eta": eta, "fixed_topics": np.array([[0.0, 0.9, 0.1]])}
    nbp.poisson_factors(corpus, num_topics, dispersion=r * s, probs=0.6, **topics)


def sums(corpus, num_topics=3):
    """Several ways to write a sum, a Dirichlet with uneven rates, and a site in two summands."""
    w, y = sample("w", dist.Dirichlet(np.ones((2, num_topics)))), gamma("y", (4, 1, 2))
    r, v = gamma("r", (num_topics,)), gamma("v", (2,), b=6.0)
    mixed = (w.T * y).sum(-1) + jnp.einsum("m,k->k", v, r[::-1]) * (X > 0) + 0.3 * r + 0.1
    probs, eta = np.array([0.15, 0.5, 0.7]), gamma("eta", b=9.0) + np.eye(num_topics, 3)
    nbp.poisson_factors(corpus, num_topics, dispersion=mixed, probs=probs, eta=eta)


def looped(counts):
    """A chain in a Python loop, and one of the second order that mixes its columns."""
    tau, levels = gamma("tau", a=6.0, b=1.0), [gamma("r0", (2,), 6.0, 3.0)]
    for t in (1, 2):
        levels.append(gamma(f"r{t}", (2,), tau * levels[-1], tau))

    def step(carry, gap):
        last, before = carry
        shape = last @ np.array([[1.0, 2.0], [0.5, 0.0]]) + gap * before + 0.5
        level = sample("level", dist.Gamma(shape, 2.0 + gap))
        return (level, last), level

    later = scan(step, (levels[-1], jnp.ones(2)), jnp.array([1.0, 2.0, 0.5, 1.0]))[1]
    sample("y", dist.Poisson(jnp.stack(levels)[np.array([0, 2, 2, 1])] + later), obs=counts)


def by_mean(counts):
    mean, r = gamma("mean", (2,), b=1.0), gamma("r", (2,))
    sample("y", dist.NegativeBinomial2(mean, r).expand(counts.shape), obs=counts)


def by_logits(counts):
    slope = sample("slope", dist.Uniform(-gamma("bound"), 1.0))
    sample("y", dist.NegativeBinomialLogits(gamma("r", (2,)), slope * X), obs=counts)


def gated_rates(corpus, num_topics=3):
    r, pi = gamma("r", (num_topics,), b=2.0), beta("pi", (num_topics,))
    b = sample("b", dist.Bernoulli(pi).expand((corpus.num_documents, num_topics)))
    nbp.rate_factors(corpus, num_topics, rates=r * b * np.exp(X), eta=0.4, burstiness=0.4)


def zero_inflated_poisson(counts):
    r, pi = gamma("r", (2,), b=1.5), beta("pi", (2,))
    b = sample("b", dist.Bernoulli(pi).expand(counts.shape))
    sample("y", dist.Poisson(r * b * np.exp(X)), obs=counts)
    sample("waits", dist.Gamma(2.0, r), obs=np.ones(2))


def with_side_data(counts):
    r, p = gamma("r", (2,)), sample("p", dist.Beta(gamma("a", b=1.0), 4.5))
    sample("share", dist.Beta(2 * gamma("scale"), np.array([1.0, 3.0])))
    sample("y", dist.NegativeBinomialProbs(r, p).expand(counts.shape), obs=counts)
    sample("waits", dist.Gamma(2.0, r), obs=np.ones(2))
    sample("events", dist.Poisson(3 * r), obs=np.ones(2, int))
    sample("coins", dist.Bernoulli(1 - p), obs=np.ones(3, int))


@dataclass(frozen=True, eq=False)
class Case:
    """`rules` lists each site's update as site:first word, sorted."""

    model: Callable
    rules: str
    kwargs: dict = field(default_factory=dict)
    data: object = CORPUS

    def sampler(self, engine, **options):
        """The engine "collapsed" has the dense loop here, and "sparse" the other."""
        name = "collapsed" if engine == "sparse" else engine
        with mock.patch.object(_choice, "has_few_topics", return_value=engine != "sparse"):
            return Sampler(self.model, (self.data,), self.kwargs, engine=name, **options)


def in_zoo(name, rules, **tight):
    return name, Case(getattr(zoo, name), rules, {"num_topics": 3, "eta": 0.4, **tight})


AB, EF = {"a0": 4.0, "b0": 4.0}, {"e0": 6.0, "f0": 2.0}
SMALL = {"num_topics": 3, "eta": 0.4}
ZOO = dict(
    [
        in_zoo("gamma_nb", "gamma0:Gamma p:Beta r:Gamma", **AB, **EF),
        in_zoo("bursty_nb", "gamma0:Gamma p:Beta p_shape:Gamma r:Gamma u:Beta", **AB, **EF),
        in_zoo("nb_hdp", "gamma0:Gamma r:Gamma", **EF),
        in_zoo("marked_gamma_nb", "gamma0:Gamma p:Beta r:Gamma", **AB, **EF),
        in_zoo("nb_lda", "gamma0:Gamma p:Beta r:Gamma", c=3.0, **AB, **EF),
        in_zoo("beta_nb", "p:Beta r:Gamma", c=6.0, e0=4.0, f0=3.0),
        in_zoo("beta_geometric", "p:Beta", c=6.0),
        in_zoo("marked_beta_nb", "p:Beta r:Gamma", c=6.0, e0=4.0, f0=3.0),
        in_zoo(
            "nb_ftm",
            "b:Bernoulli gamma0:Gamma pi:Beta r, pi:Metropolis r:Gamma",
            c=3.0,
            e0=6.0,
            f0=1.0,
        ),
        in_zoo(
            "zero_inflated_nb",
            "b:Bernoulli gamma0:Gamma p:Beta pi:Beta r, pi:Metropolis r:Gamma",
            c=3.0,
            e0=6.0,
            f0=1.0,
            **AB,
        ),
        in_zoo("nb_process", "gamma0:Gamma p:Gamma r:Gamma", a0=8.0, b0=3.0, **EF),
        in_zoo(
            "belief_net",
            "c2:Gamma c3:Gamma gamma0:Gamma p:Beta phi2:Dirichlet phi3:Dirichlet r:Gamma "
            "theta2:Gamma theta3:Gamma",
            widths=(2, 2),
            upper_eta=2.0,
            g0=6.0,
            e0=12.0,
            f0=2.0,
            **AB,
        ),
        in_zoo(
            "dynamic_nb",
            "gamma0:Gamma memory:Metropolis p:Beta r:Gamma r_t:Gamma steadiness:Metropolis",
            time="day",
            memory=2.0,
            steadiness=3.0,
            e0=12.0,
            f0=2.0,
            **AB,
        ),
        in_zoo("lda", "", alpha=1.5),
        in_zoo("crf_hdp", "alpha:Gamma gamma0:Gamma w:Dirichlet", a0=3.0, b0=1.0, e0=8.0, f0=2.0),
    ]
)
CASES = {
    **ZOO,
    "prevalence": Case(prevalence, "beta:Metropolis p:Beta r:Gamma", SMALL),
    "grouped_dispersion": Case(
        grouped_dispersion,
        "base:Gamma gamma0:Gamma p:Beta r:Gamma",
        {**SMALL, "e0": 16.0, "f0": 2.0},
    ),
    "lognormal_dispersion": Case(
        lognormal_dispersion, "location:fitted p:Beta r:slice spread:slice", SMALL
    ),
    "two_way_dispersion": Case(
        two_way_dispersion,
        "eta:Gamma gamma0:Gamma p:Beta r:Gamma rate:Gamma s:Gamma",
        {"num_topics": 3},
    ),
    "plain_counts": Case(
        plain_counts, "p:Beta r, p:slice r:Gamma shape:Gamma", {"a0": 3.0, "b0": 4.0}, COUNTS
    ),
    "shared_clusters": Case(
        zoo.gamma_nb, "gamma0:Gamma p:Beta r:Gamma", {"num_topics": 3, **AB, **EF}, GROUPS
    ),
    "squared and shrunk": Case(
        variant(dispersion=lambda r, p: r**2, probs=lambda r, p: 0.8 * p), "p:slice r:slice"
    ),
    "in both": Case(
        variant(probs=lambda r, p: r / (1 + r), dispersion=lambda r, p: 2 * r * p),
        "p:slice r:slice",
    ),
    "gated rates": Case(gated_rates, "b:Bernoulli pi:Beta r, pi:Metropolis r:Gamma"),
    "shrunk bursts": Case(variant(burstiness=lambda r, p: 0.8 * (1 - p)), "p:slice r:Gamma"),
    "diamond": Case(diamond, "r:Gamma s:Gamma shape:slice"),
    "deep": Case(deep, "c:Gamma eta:Gamma middle:Gamma p:Beta r:Gamma top:Gamma"),
    "regression": Case(regression, "r:Gamma weights:NUTS"),
    "uneven simplex": Case(uneven_simplex, "mass:slice p:Beta w:NUTS"),
    "spike and slab": Case(spike_and_slab, "b:Bernoulli pi:Beta r:Gamma"),
    "soft hdp": Case(soft_hdp, "alpha:NUTS eta:slice"),
    "own rows": Case(own_rows, "eta:Gamma mass:Gamma r:Gamma s:Gamma"),
    "by term": Case(
        zoo.marked_gamma_nb,
        "burstiness:Beta burstiness_shape:Gamma eta:Gamma eta_rate:Gamma eta_shape:Gamma "
        "gamma0:Gamma p:Beta r:Gamma",
        {"num_topics": 3, "eta": "term", "burstiness": "term", **AB, **EF},
    ),
    "sums": Case(sums, "eta:Gamma r:Gamma v:Gamma w:Dirichlet y:Gamma"),
    "looped": Case(looped, "level:Gamma r0:Gamma r1:Gamma r2:Gamma tau:Metropolis", data=COUNTS),
    "by mean": Case(by_mean, "mean, r:Metropolis", data=COUNTS),
    "by logits": Case(by_logits, "bound:slice r:Gamma slope:slice", data=COUNTS),
    "zero-inflated Poisson": Case(
        zero_inflated_poisson, "b:Bernoulli pi:Beta r, pi:Metropolis r:Gamma", data=COUNTS
    ),
    "side data": Case(
        with_side_data, "a, p:Metropolis p:Beta r:Gamma scale:Gamma share:Beta", data=COUNTS
    ),
}

PLAIN = "p:Beta r:Gamma"
# Rewrites of one model, for which the plan alone is tested.
REWRITES = {
    "halved": (variant(dispersion=lambda r, p: r / 2), PLAIN),
    "scaled": (variant(dispersion=lambda r, p: 0.5 * r), PLAIN),
    "reshaped": (
        variant(dispersion=lambda r, p: r.reshape(1, -1), probs=lambda r, p: p.T.T),
        PLAIN,
    ),
    "indexed": (
        variant(dispersion=lambda r, p: r[None, ::-1], probs=lambda r, p: p[:, 0][:, None]),
        PLAIN,
    ),
    "broadcast": (variant(dispersion=lambda r, p: jnp.broadcast_to(r, (4, 3))), PLAIN),
    "deterministic": (variant(dispersion=lambda r, p: numpyro.deterministic("R", 2 * r)), PLAIN),
    "jitted": (variant(dispersion=lambda r, p: jax.jit(lambda x: x / 3)(r)), PLAIN),
    "exposure": (variant(dispersion=lambda r, p: r * np.exp(X)), PLAIN),
    "taken": (variant(probs=lambda r, p: jnp.take(p, np.array([0, 0, 1, 1]), axis=0)), PLAIN),
    "complement": (variant(probs=lambda r, p: 1 - p), PLAIN),
    "times one": (variant(probs=lambda r, p: 1.0 * p), PLAIN),
    "square": (variant(dispersion=lambda r, p: r * r), "p:Beta r:slice"),
    "root": (variant(dispersion=lambda r, p: jnp.sqrt(r)), "p:Beta r:slice"),
    "inverse": (variant(dispersion=lambda r, p: 1 / r), "p:Beta r:slice"),
    "shifted": (variant(dispersion=lambda r, p: r + 0.1), PLAIN),
    "softplus": (variant(dispersion=lambda r, p: r * jax.nn.softplus(r)), "p:Beta r:slice"),
    "rounded": (variant(dispersion=lambda r, p: r.astype(jnp.float16)), "p:Beta r:slice"),
    "normalised": (variant(dispersion=lambda r, p: r / r.sum()), "p:Beta r:NUTS"),
    "crossed": (variant(dispersion=lambda r, p: r * r[::-1]), "p:Beta r:NUTS"),
    "p squared": (variant(probs=lambda r, p: p**2), "p:slice r:Gamma"),
    "p as logits": (variant(logits=lambda r, p: p), "p:slice r:Gamma"),
    "p as dispersion": (variant(dispersion=lambda r, p: r * p), "p:slice r:Gamma"),
    "r as eta": (variant(eta=lambda r, p: r), PLAIN),
}


@cache
def geweke(name):
    case = CASES[name]
    return Geweke(partial(case.model, case.data, **case.kwargs), case.sampler("blocked"), seed=0)
