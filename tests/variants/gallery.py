"""Models as users write them, where every axis has length 3, so that no length can tell them apart.

Each states by hand which axes of its sites run over topics, and which sites cannot be aligned.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from numpyro import deterministic, factor, handlers, plate, sample
from numpyro.contrib.control_flow import cond, scan
from numpyro.distributions.transforms import AffineTransform, OrderedTransform
from numpyro.infer.reparam import LocScaleReparam, TransformReparam

import nbp_numpyro as nbp

K = 3
X = np.array([[1.0, -0.5, 0.2], [-0.8, 0.1, 1.0], [0.3, 1.2, -0.9]])
Y = np.array([1.5, -1.0, 0.2])
GROUP = np.array([2, 0, 1])
# With so many tokens and this eta, each topic is one term. The largest is the last.
SHARP, ETA = np.array([[30, 2, 9], [12, 6, 40], [5, 14, 25]]), 1e-7
# With so few and an eta near 1, every token's topic is in doubt.
DIFFUSE = np.array([[4, 0, 1], [1, 1, 3], [0, 2, 0]])
LABELS = np.array([[1, 0, 0], [1, 1, 0], [1, 1, 1]])


class Variant(NamedTuple):
    model: Callable
    axes: dict
    unaligned: set
    counts: np.ndarray
    identified: tuple

    @property
    def corpus(self):
        return nbp.Corpus.from_counts(self.counts)


GALLERY = {}


def variant(unaligned=(), counts=SHARP, identified=(), **axes):
    def register(model):
        GALLERY[model.__name__] = Variant(model, axes, set(unaligned), counts, identified)
        return model

    return register


def normal(name, *shape, scale=0.7):
    return sample(name, dist.Normal(0.0, scale).expand(shape).to_event())


def sizes():
    with plate("topic", K, dim=-1):
        return sample("r", dist.Gamma(3.0, 1.0))


def layer(corpus, dispersion, **options):
    options = {"eta": ETA, "fixed_num_topics": True, **options}
    link = {} if "logits" in options else {"probs": 0.5 if corpus.num_tokens < 20 else 0.8}
    return nbp.poisson_factors(corpus, K, dispersion=dispersion, **link | options)


def mixed(corpus, concentration, eta=ETA):
    return nbp.dirichlet_factors(
        corpus, K, concentration=concentration, eta=eta, fixed_num_topics=True
    )


# Covariates and offsets


@variant(r=[0])
def covariate_weights(corpus):
    with plate("covariate", 3):
        w = sample("w", dist.Normal(0.0, 1.0))
    layer(corpus, sizes() * jnp.exp(X @ w)[:, None])


@variant(r=[0], beta=[0])
def coefficients_without_a_plate(corpus):
    layer(corpus, sizes() * jnp.exp(X @ normal("beta", K, 3).T))


@variant(beta=[1], intercept=[0])
def multinomial_regression(corpus):
    """Mimno and McCallum (2008), with a scale for each covariate."""
    scale = sample("scale", dist.LogNormal(-0.5, 0.3).expand([3, 1]).to_event())
    logs = jnp.einsum("jp,pk->jk", X, scale * normal("beta", 3, K, scale=1.0))
    mixed(corpus, jnp.exp(1 + normal("intercept", K) + logs))


@variant(r=[0], a=[0])
def offsets(corpus):
    logits = np.log([2.0, 9.0, 4.0])[:, None] + normal("a", K) + normal("b", 3, 1)
    layer(corpus, sizes(), logits=logits)


@variant(r=[0], beta=[0])
def mapped_over_documents(corpus):
    beta, r = normal("beta", K, 3), sizes()
    layer(corpus, jax.vmap(lambda x: r * jax.nn.softplus(1 + beta @ x))(X))


@variant(r=[0], effect=[1])
def effects_that_sum_to_zero(corpus):
    with plate("group", 3):
        effect = sample("effect", dist.ZeroSumNormal(0.7, (K,)))
    layer(corpus, sizes() * jnp.exp(jax.nn.one_hot(GROUP, 3) @ effect))


@variant(r=[0], beta=[0])
def imputed_covariate(corpus):
    with plate("document", 3):
        x = sample("x", dist.Normal(0.0, 1.0), obs=X[:, 0], obs_mask=np.array([True, False, True]))
    layer(corpus, sizes() * jnp.exp(x[:, None] * normal("beta", K)))


# Correlated topics


@variant(r=[0], correlation=[0, 1], unaligned=["root", "z"])
def correlated(corpus):
    root = sample("root", dist.LKJCholesky(K, 2.0))
    deterministic("correlation", root @ root.T)
    layer(corpus, sizes() * jnp.exp(0.7 * normal("z", 3, K, scale=1.0) @ root.T))


@variant(mean=[0], logs=[1], correlation=[0, 1])
def logistic_normal(corpus):
    """Blei and Lafferty (2007)."""
    correlation, mean = sample("correlation", dist.LKJ(K, 4.0)), normal("mean", K)
    with plate("document", 3):
        logs = sample("logs", dist.MultivariateNormal(mean, correlation))
    rates = corpus.counts.sum(axis=1)[:, None] * jax.nn.softmax(logs)
    nbp.rate_factors(corpus, K, rates=rates, eta=ETA, fixed_num_topics=True)


@variant(r=[0], loadings=[1], covariance=[0, 1])
def latent_factors(corpus):
    loadings = normal("loadings", 3, K)
    deterministic("covariance", loadings.T @ loadings)
    layer(corpus, sizes() * jnp.exp(normal("scores", 3, 3) @ loadings))


@variant(r=[0], z=[1])
def gaussian_process(corpus):
    length = sample("length", dist.LogNormal(0.0, 0.3))
    kernel = jnp.exp(-((X[:, :1] - X[:, 0]) ** 2) / length) + 0.1 * np.eye(3)
    layer(corpus, sizes() * jnp.exp(jnp.linalg.cholesky(kernel) @ normal("z", 3, K)))


# Authors, labels and hierarchies


@variant(interests=[1])
def authors(corpus):
    """Rosen-Zvi and others (2004)."""
    with plate("author", 3):
        interests = sample("interests", dist.Dirichlet(jnp.full(K, 2.0)))
    wrote = np.array([[1.0, 0.0, 0.0], [0.5, 0.5, 0.0], [0.0, 0.3, 0.7]])
    mixed(corpus, sample("alpha", dist.Gamma(10.0, 1.0)) * wrote @ interests)


@variant(r=[0], counts=SHARP * LABELS, identified=(0, 1, 2))
def labelled(corpus):
    """Ramage and others (2009)."""
    layer(corpus, sizes() * LABELS, probs=sample("p", dist.Beta(4.0, 2.0)))


@variant(r=[0], own=[1])
def groups(corpus):
    r, tau = sizes(), sample("tau", dist.Gamma(8.0, 2.0))
    with plate("group", 3, dim=-2), plate("topic", K, dim=-1):
        own = sample("own", dist.Gamma(tau * r, tau))
    layer(corpus, own[GROUP])


@variant(children=[1])
def pachinko(corpus):
    """Li and McCallum (2006): super-topics above the topics."""
    with plate("parent", 3):
        children = sample("children", dist.Dirichlet(jnp.array([[1.5], [3.0], [6.0]]) * np.ones(K)))
    with plate("document", 3):
        parents = sample("parents", dist.Dirichlet(jnp.full(3, 2.0)))
    mixed(corpus, 12 * parents @ children)


@variant(r=[0], totals=[1])
def summed_by_group(corpus):
    r = sizes()
    totals = deterministic("totals", jax.ops.segment_sum(r * np.exp(X[:, :1]), GROUP // 2, 3))
    layer(corpus, 0.5 + totals[GROUP // 2])


# Time


@variant(r=[0], level=[1])
def random_walk_by_scan(corpus):
    def step(last, _):
        level = sample("level", dist.Normal(last, 0.5).to_event(1))
        return level, level

    r = sizes()
    layer(corpus, r * jnp.exp(scan(step, jnp.zeros(K), None, length=3)[1]))


@variant(r=[0], level=[1])
def gamma_chain_by_scan(corpus):
    def step(last, _):
        following = sample("level", dist.Gamma(4 * last, 4.0).to_event(1))
        return following, following

    layer(corpus, scan(step, sizes(), None, length=3)[1])


@variant(r=[0], steps=[0])
def random_walk_by_sums(corpus):
    layer(corpus, sizes() * jnp.exp(jnp.cumsum(normal("steps", K, 3), axis=1).T))


@variant(r=[0], transition=[0, 1])
def topics_that_feed_each_other(corpus):
    """Schein and others (2016), without the noise."""
    with plate("source", K):
        transition = sample("transition", dist.Dirichlet(1.0 + 3.0 * jnp.eye(K)))
    first = sizes()
    layer(corpus, jnp.stack([first, first @ transition, first @ transition @ transition]))


# Reparameterisations and factors


@variant(r=[0], effect=[1], effect_decentered=[1])
def decentred(corpus):
    r, scale = sizes(), sample("scale", dist.HalfNormal(1.0))
    with handlers.reparam(config={"effect": LocScaleReparam(0)}):
        effect = sample("effect", dist.Normal(0.0, scale).expand([3, K]).to_event(2))
    layer(corpus, r * jnp.exp(jnp.take(effect, GROUP, axis=0)))


@variant(logs=[0], logs_base=[0])
def transformed(corpus):
    shift = AffineTransform(sample("mu", dist.Normal(1.0, 0.5)), 0.8)
    with plate("topic", K), handlers.reparam(config={"logs": TransformReparam()}):
        logs = sample("logs", dist.TransformedDistribution(dist.Normal(0.0, 1.0), shift))
    layer(corpus, jnp.exp(logs))


@variant(r=[0])
def penalised(corpus):
    r = sizes()
    factor("budget", -0.5 * (r.sum() - 6.0) ** 2)
    layer(corpus, r)


@variant(r=[0])
def bounded_by_a_site(corpus):
    most = sample("most", dist.Uniform(4.0, 9.0))
    with plate("topic", K):
        layer_sizes = sample("r", dist.TruncatedNormal(3.0, 2.0, low=0.2, high=most))
    layer(corpus, layer_sizes)


@variant(r=[0])
def branching(corpus):
    r, u = sizes(), sample("u", dist.Normal(0.0, 1.0))
    layer(corpus, cond(u > 0, lambda r: r * (1 + u), lambda r: r * jnp.exp(u), r))


# Sites that read the layer


@variant(r=[0], w=[0], shares=[1])
def supervised(corpus):
    """Blei and McAuliffe (2007)."""
    shares = deterministic("shares", layer(corpus, sizes()).proportions)
    sample("y", dist.Normal(shares @ normal("w", K, scale=2.0), 0.4).to_event(1), obs=Y)


@variant(w=[0])
def classified(corpus):
    factors = mixed(corpus, sample("alpha", dist.Gamma(6.0, 3.0)))
    logits = 2 * factors.proportions @ normal("w", K, 3, scale=1.5) + normal("bias", 3)
    with plate("document", 3):
        sample("y", dist.Categorical(logits=logits), obs=GROUP)


@variant(r=[0], w=[0])
def cited(corpus):
    theta, w = (
        layer(corpus, sizes()).theta,
        sample("w", dist.Gamma(2.0, 8.0).expand([K]).to_event()),
    )
    with plate("document", 3), handlers.mask(mask=np.array([True, True, False])):
        sample("citations", dist.Poisson(theta @ w), obs=np.array([25, 3, 900]))


@variant(r=[0], affinity=[0, 1])
def linked(corpus):
    """Chang and Blei (2009)."""
    shares = layer(corpus, sizes()).proportions
    logits = 3 * shares @ normal("affinity", K, K, scale=1.5) @ shares.T
    sample("links", dist.Bernoulli(logits=logits).to_event(2), obs=LABELS.astype(float))


@variant(r=[0], counts=DIFFUSE)
def repelling_topics(corpus):
    phi = layer(corpus, sizes(), eta=1.5).phi
    overlap = deterministic("overlap", (phi @ phi.T * (1 - np.eye(K))).sum())
    factor("repulsion", -4 * overlap)


@variant(r=[0], counts=DIFFUSE)
def term_scores(corpus):
    factors = layer(corpus, sizes(), eta=1.5)
    mean = factors.proportions @ factors.phi @ normal("score", 3, scale=2.0)
    sample("y", dist.Normal(mean, 0.5).to_event(1), obs=Y)


# Priors on the topics themselves


@variant(r=[0], counts=DIFFUSE, identified=(0, 1, 2))
def seeded(corpus):
    layer(corpus, sizes(), eta=1.0 + 5.0 * np.eye(K))


@variant(r=[0], counts=DIFFUSE, identified=(0, 1, 2))
def known_topics(corpus):
    layer(corpus, sizes(), eta=1.5, fixed_topics=np.array([[0.8, 0.1, 0.1], [0.1, 0.2, 0.7]]))


@variant(r=[0], counts=DIFFUSE)
def an_eta_for_each_term(corpus):
    layer(corpus, sizes(), eta=sample("eta", dist.Gamma(4.0, 2.0).expand([3]).to_event()))


# Priors that favour some places among the topics


@variant(weights=[0], unaligned=["sticks"], counts=DIFFUSE)
def stick_breaking(corpus):
    gamma = sample("gamma", dist.Gamma(8.0, 2.0))
    with plate("stick", K):
        sticks = sample("sticks", dist.Beta(3.0, gamma))
    left = jnp.concatenate([jnp.ones(1), jnp.cumprod(1 - sticks)[:-1]])
    layer(corpus, 1 + 6 * deterministic("weights", sticks * left), eta=1.5)


@variant(weights=[0], unaligned=["sticks"], counts=DIFFUSE)
def stick_breaking_by_scan(corpus):
    def step(left, _):
        stick = sample("sticks", dist.Beta(3.0, gamma))
        return left * (1 - stick), left * stick

    gamma = sample("gamma", dist.Gamma(8.0, 2.0))
    weights = deterministic("weights", scan(step, jnp.ones(()), None, length=K)[1])
    layer(corpus, 1 + 6 * weights, eta=1.5)


@variant(shares=[1], unaligned=["beta"], counts=DIFFUSE)
def reference_topic(corpus):
    logits = jnp.pad(X @ normal("beta", 3, K - 1), ((0, 0), (0, 1)))
    shares = deterministic("shares", jax.nn.softmax(logits))
    mixed(corpus, 1 + sample("alpha", dist.Gamma(6.0, 1.0)) * shares, eta=1.5)


@variant(logs=[0], counts=DIFFUSE)
def ordered(corpus):
    mu = sample("mu", dist.Normal(0.0, 0.3))
    rising = dist.TransformedDistribution(dist.Normal(mu, 0.3).expand([K]), OrderedTransform())
    layer(corpus, 1 + jnp.exp(sample("logs", rising)), eta=1.5)
