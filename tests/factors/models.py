"""Small factorisations in plain NumPyro, each with its data and the plan that it should get."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from numpyro import handlers, sample
from numpyro.contrib.control_flow import scan

import nbp_numpyro as nbp

RNG = np.random.default_rng(0)
MATRIX, TENSOR = RNG.poisson(2, (4, 3)), RNG.poisson(1, (3, 3, 2))
ROWS, COLUMNS = np.array([0, 1, 2, 3, 3, 0, 2]), np.array([0, 1, 2, 0, 1, 2, 2])
ONE_MISSING, MANY_MISSING = np.arange(12).reshape(4, 3) != 4, np.arange(12).reshape(4, 3) % 5 > 1
EXPOSURE = np.array([[0.2, 1, 3], [1, 2, 0.1], [2, 0.5, 1], [1, 4, 1]])
LINKS = np.array([[0, 1, 0, 1], [0, 0, 1, 0], [1, 0, 0, 1], [0, 0, 1, 0]])


def gamma(name, shape=(), a=3.0, b=3.0):
    return sample(name, dist.Gamma(a, b).expand(shape).to_event())


def dirichlet(name, shape, a=1.5):
    return sample(name, dist.Dirichlet(a * jnp.ones(shape)).to_event())


def observe(law, y, mask=True):
    with handlers.mask(mask=mask):
        sample("y", law, obs=y)


def product():
    return gamma("theta", (4, 2)) @ gamma("phi", (2, 3))


def matrix(y, mask=True):
    observe(dist.Poisson(product()), y, mask)


def hierarchical(y):
    xi, eta = gamma("xi", (4, 1), 6.0, 6.0), gamma("eta", (3,), 6.0, 6.0)
    observe(dist.Poisson(gamma("theta", (4, 2), b=xi) @ gamma("phi", (2, 3), b=4 * eta)), y)


def topics(y, exposure=1.0):
    theta = gamma("theta", (4, 2), gamma("r", (2,), 6.0, 2.0), 1.0)
    phi = dirichlet("phi", (2, 3), gamma("eta", (), 8.0, 4.0))
    observe(dist.Poisson(exposure * (theta @ phi)), y)


def background(y):
    rate = product() + gamma("b", (3,)) + 0.2 * EXPOSURE
    observe(dist.Poisson(gamma("size", (4, 1)) * rate), y, ONE_MISSING)


def tensor(y):
    factors = gamma("w", (2,)), gamma("a", (3, 2)), gamma("b", (3, 2)), gamma("c", (2, 2))
    observe(
        dist.Poisson(jnp.einsum("k,ik,jk,tk->ijt", *factors)), y, ~np.eye(3, dtype=bool)[..., None]
    )


def tucker(y):
    rate = gamma("theta", (4, 2)) @ gamma("core", (2, 2), b=6.0) @ gamma("phi", (2, 3))
    observe(dist.Poisson(rate), y)


def table(y):
    theta, phi = gamma("theta", (4, 2)), gamma("phi", (3, 2))
    observe(dist.Poisson(EXPOSURE[ROWS, COLUMNS] * (theta[ROWS] * phi[COLUMNS]).sum(-1)), y)


def two_views(y):
    theta = gamma("theta", (4, 2))
    sample("x", dist.Poisson(theta @ gamma("w", (2, 2))), obs=y[:, :2])
    observe(dist.Poisson(theta @ dirichlet("phi", (2, 3))), y, MANY_MISSING)


def lognormal_sizes(y):
    size = sample("size", dist.Normal(0, 0.5).expand([4, 1]).to_event())
    observe(dist.Poisson(jnp.exp(size) * product()), y)


def multinomial(y):
    probs = dirichlet("theta", (4, 2), gamma("alpha", (), 8.0, 4.0)) @ dirichlet("phi", (2, 3))
    observe(dist.Multinomial(y.sum(1), probs), y, np.array([True, True, False, True]))


def normalised(y):
    rate = product()
    observe(dist.Multinomial(y.sum(1), rate / rate.sum(-1, keepdims=True)), y)


def tokens(y):
    observe(dist.Categorical(dirichlet("theta", (4, 2))[ROWS] @ dirichlet("phi", (2, 3))), y)


def bipartite(y):
    theta, phi = gamma("theta", (4, 2)), gamma("phi", (2, 4), b=6.0)
    observe(dist.Bernoulli(1 - jnp.exp(-theta @ phi)), y)


def network(y):
    phi, r = gamma("phi", (4, 2)), gamma("r", (2,), b=6.0)
    observe(dist.Bernoulli(-jnp.expm1(-(phi * r) @ phi.T)), y, np.tri(4, k=-1, dtype=bool).T)


def blocks(y):
    phi = gamma("phi", (4, 2))
    observe(dist.Poisson(phi @ gamma("c", (2, 2)) @ phi.T), y, ~np.eye(4, dtype=bool))


def loops(y):
    phi = gamma("phi", (4, 2))
    observe(dist.Poisson((phi * gamma("r", (2,))) @ phi.T), y)


def regression(y):
    slopes = sample("slopes", dist.Normal(0, 0.3).expand([3]).to_event())
    observe(dist.Poisson(jnp.exp(EXPOSURE @ slopes / 2)[:, None] * product()), y)


def nb_dispersion(y):
    p = sample("p", dist.Beta(6, 6).expand([4, 1]).to_event())
    observe(dist.NegativeBinomialProbs(product(), p), y, ONE_MISSING)


def nb_mean(y):
    observe(dist.NegativeBinomial2(product(), gamma("r", (3,), 4.0, 2.0)), y, ONE_MISSING)


def dynamic(y):
    transition = dirichlet("transition", (2, 2), 0.7)

    def step(last, _):
        level = sample("theta", dist.Gamma(4 * last @ transition, 4.0).to_event(1))
        return level, level

    theta = scan(step, jnp.array([4.0, 2.0]), None, len(y))[1]
    observe(dist.Poisson(theta @ (gamma("phi", (2, 3)) * np.array([[0.1], [2.0]]))), y)


def levels(y):
    a, codes = gamma("a", (), 8.0, 2.0), np.array([0, 1, 0, 1])
    by_level = gamma("phi", (2, 3)) * gamma("c", (2, 2, 3), a, a)
    rate = (gamma("theta", (4, 2))[..., None] * by_level[codes]).sum(1)
    observe(dist.Poisson(rate * gamma("b", (2, 3))[codes]), y)


def two_layers(corpus):
    options = {"dispersion": gamma("r", (2,), 4.0, 3.0), "probs": 0.5, "eta": 1.0}
    theta = nbp.poisson_factors(corpus, 2, **options).theta
    with handlers.scope(prefix="other"):
        nbp.rate_factors(corpus, 2, rates=2 * theta, eta=1.0)


class Case(NamedTuple):
    model: Any
    args: tuple
    plan: str


BOTH = "phi:Gamma theta:Gamma"
CASES = {
    "matrix": Case(matrix, (MATRIX,), BOTH),
    "one missing": Case(matrix, (MATRIX, ONE_MISSING), BOTH),
    "many missing": Case(matrix, (MATRIX, MANY_MISSING), BOTH),
    "hierarchical": Case(hierarchical, (MATRIX,), f"eta:Gamma {BOTH} xi:Gamma"),
    "topics": Case(topics, (MATRIX,), "eta:Gamma phi:Dirichlet r:Gamma theta:Gamma"),
    "exposure": Case(topics, (MATRIX, EXPOSURE), "eta:slice phi:Dirichlet r:Gamma theta:Gamma"),
    "background": Case(background, (MATRIX,), "b:Gamma phi:Gamma size:Gamma theta:Gamma"),
    "tensor": Case(tensor, (TENSOR,), "a:Gamma b:Gamma c:Gamma w:Gamma"),
    "tucker": Case(tucker, (MATRIX,), f"core:Gamma {BOTH}"),
    "table": Case(table, (MATRIX[ROWS, COLUMNS],), BOTH),
    "two views": Case(two_views, (MATRIX,), "phi:Dirichlet theta:Gamma w:Gamma"),
    "lognormal sizes": Case(lognormal_sizes, (MATRIX,), "phi:Gamma size:slice theta:Gamma"),
    "multinomial": Case(multinomial, (MATRIX,), "alpha:Gamma phi:Dirichlet theta:Dirichlet"),
    "normalised": Case(normalised, (MATRIX,), BOTH),
    "tokens": Case(tokens, (COLUMNS,), "phi:Dirichlet theta:Dirichlet"),
    "bipartite": Case(bipartite, (LINKS,), BOTH),
    "network": Case(network, (LINKS,), "phi:Gamma r:Gamma"),
    "blocks": Case(blocks, (2 * LINKS,), "c:Gamma phi:Gamma"),
    "levels": Case(levels, (MATRIX,), f"a:Metropolis b:Gamma c:Gamma {BOTH}"),
    "loops": Case(loops, (2 * LINKS,), "r:Gamma"),
    "regression": Case(regression, (MATRIX,), "phi:Gamma slopes:Metropolis theta:Gamma"),
    "nb dispersion": Case(nb_dispersion, (MATRIX,), f"p:Beta {BOTH}"),
    "nb mean": Case(nb_mean, (MATRIX,), "phi:Gamma r:slice theta:Gamma"),
    "dynamic": Case(dynamic, (MATRIX,), f"{BOTH} transition:Dirichlet"),
}


def plan(model, *args, **kwargs):
    """The first word of each site's update."""
    steps = nbp.explain(model, *args, **kwargs).steps
    own = (step for step in steps if step.site.isidentifier() and step.site != "tokens")
    return " ".join(sorted(f"{step.site}:{step.update.split()[0].strip(',')}" for step in own))
