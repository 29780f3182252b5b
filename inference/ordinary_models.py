"""Thirty count models, written as people write them. `ordinary.py` runs them.

Each takes its counts `y`, and `size`, their order of magnitude, on which some priors are scaled.
Models with `effects` have a `form` too, since NUTS needs the one that suits the data.
"""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from numpyro import deterministic, handlers, plate, sample
from numpyro.contrib.control_flow import scan

_rng = np.random.default_rng(0)
N = 240
X = _rng.normal(size=(N, 8))
GROUP, OTHER = np.arange(N) % 24, _rng.integers(8, size=N)
EXPOSURE, SEEN = _rng.lognormal(0, 1, N), _rng.random(N) < 0.8
TIME = np.linspace(0, 1, N)
SPLINES = np.exp(-50 * (TIME[:, None] - np.linspace(0, 1, 12)) ** 2)
NB = dist.NegativeBinomial2

# For each model: the function, the true values of some sites at a size, and whether it has forms.
MODELS = {}


def listed(truth=lambda size: {}, **variants):
    def enter(model):
        for name, form in (variants or {model.__name__: None}).items():
            MODELS[name] = model if form is None else partial(model, form=form), truth
        return model

    return enter


def level():
    return sample("level", dist.Normal(0, 10))


def dispersion():
    return sample("r", dist.Gamma(2, 0.2))


def weights(count, scale=1.0):
    return sample("weights", dist.Normal(0, scale).expand([count]).to_event(1))


def effects(name, count, scale, form, centre=0.0):
    with plate(f"{name}_plate", count):
        if form == "centred" or (form == "mixed" and name == "a"):
            return sample(name, dist.Normal(centre, scale))
        return deterministic(name, centre + scale * sample(f"{name}_raw", dist.Normal(0, 1)))


def spread(name="scale"):
    return sample(name, dist.HalfNormal(1.0))


@listed()
def shared_rate(y, size):
    sample("y", dist.Poisson(sample("rate", dist.Gamma(1, 1 / size))).expand([N]), obs=y)


@listed(lambda size: {"rate": size * np.linspace(0.2, 3, 24)})
def vague_rates_with_exposure(y, size):
    rate = sample("rate", dist.Gamma(0.001, 0.001).expand([24]))
    sample("y", dist.Poisson(rate[GROUP] * EXPOSURE), obs=y)


@listed(lambda size: {"shape": 3.0, "inverse": 3 / size})
def gamma_hierarchy(y, size):
    prior = dist.Gamma(
        sample("shape", dist.Exponential(0.2)), sample("inverse", dist.Gamma(0.1, 1))
    )
    sample("y", dist.Poisson(sample("rate", prior.expand([24]))[GROUP] * EXPOSURE), obs=y)


@listed(lambda size: {"r": 4.0, "p": size / (size + 4)})
def beta_probability(y, size):
    r, p = sample("r", dist.Gamma(0.01, 0.01)), sample("p", dist.Beta(0.5, 0.5))
    sample("y", dist.NegativeBinomialProbs(r, p).expand([N]), obs=y)


@listed(lambda size: {"mean": size})
def mean_and_inverse_dispersion(y, size):
    mean, alpha = sample("mean", dist.HalfCauchy(size)), sample("alpha", dist.Exponential(2.0))
    sample("y", NB(mean, 1 / alpha).expand([N]), obs=y)


@listed(lambda size: {"shape": 2.0, "inverse": 2 / size})
def gamma_poisson(y, size):
    shape, inverse = dist.Gamma(0.01, 0.01), dist.Gamma(0.01, 0.01)
    sample(
        "y",
        dist.GammaPoisson(sample("shape", shape), sample("inverse", inverse)).expand([N]),
        obs=y,
    )


@listed()
def poisson_offset(y, size):
    sample("y", dist.Poisson(jnp.exp(level() + X @ weights(8, 0.3) + np.log(EXPOSURE))), obs=y)


@listed(lambda size: {"weights": np.array([np.log(size) - 20.1, 0.01, 2e-6])})
def unscaled_covariates(y, size):
    design = np.c_[np.ones(N), 2000 + 20 * TIME, 3e4 * EXPOSURE**0.5]
    sample("y", NB(jnp.exp(design @ weights(3, 100.0)), dispersion()), obs=y)


@listed()
def collinear_covariates(y, size):
    design = X[:, :1] + 0.02 * X
    sample("y", NB(jnp.exp(level() + design @ weights(8, 0.2)), dispersion()), obs=y)


@listed(lambda size: {"r": 3.0, "level": np.log(size / 3)})
def logits_and_vague_dispersion(y, size):
    r = sample("r", dist.Gamma(0.01, 0.01))
    sample("y", dist.NegativeBinomialLogits(r, level() + X @ weights(8, 0.3)), obs=y)


@listed()
def masked_rows(y, size):
    law = NB(jnp.exp(level() + X[:, :3] @ weights(3, 0.5)), dispersion())
    with plate("row", N), handlers.mask(mask=SEEN):
        sample("y", law, obs=y)


@listed()
def nearly_poisson(y, size):
    r = sample("r", dist.LogNormal(np.log(size) + 4, 3))
    sample("y", NB(jnp.exp(level()), r).expand([N]), obs=y)


@listed()
def modelled_dispersion(y, size):
    shape = sample("shape", dist.Normal(np.array([1.5, 0.0]), 0.5))
    mean = jnp.exp(level() + X[:, :3] @ weights(3, 0.5))
    sample("y", NB(mean, jnp.exp(shape[0] + shape[1] * X[:, 0])), obs=y)


@listed(centred_groups="centred", non_centred_groups="non-centred")
def groups(y, size, form):
    sample("y", dist.Poisson(jnp.exp(effects("a", 24, spread(), form, level())[GROUP])), obs=y)


@listed(lambda size: {"scale": 0.01}, groups_that_do_not_differ="centred")
def even_groups(y, size, form):
    linear = level() + effects("a", 24, spread(), form)[GROUP]
    sample("y", NB(jnp.exp(linear), dispersion()), obs=y)


@listed(lambda size: {"precision": 4.0}, vague_precision="centred")
def precise_groups(y, size, form):
    scale = sample("precision", dist.Gamma(0.001, 0.001)) ** -0.5
    sample("y", NB(jnp.exp(level() + effects("a", 24, scale, form)[GROUP]), dispersion()), obs=y)


@listed(lambda size: {"other_scale": 0.3}, crossed_groups="non-centred")
def crossed(y, size, form):
    a, b = effects("a", 24, spread(), form), effects("b", 8, spread("other_scale"), form)
    sample("y", NB(jnp.exp(level() + a[GROUP] + b[OTHER]), dispersion()), obs=y)


@listed(lambda size: {"other_scale": 0.3}, nested_groups="centred")
def nested(y, size, form):
    schools = effects("b", 8, spread("other_scale"), form, level())
    classes = effects("a", 24, spread(), form, schools[np.arange(24) // 3])
    sample("y", dist.Poisson(jnp.exp(classes[GROUP])), obs=y)


@listed(row_effects="non-centred")
def poisson_lognormal(y, size, form):
    linear = level() + X[:, :2] @ weights(2, 0.5) + effects("a", N, spread(), form)
    sample("y", dist.Poisson(jnp.exp(linear)), obs=y)


@listed(lambda size: {"scales": np.array([0.5, 0.3])})
def correlated_slopes(y, size):
    root = sample("scales", dist.HalfNormal(np.ones(2)))[:, None] * sample(
        "root", dist.LKJCholesky(2, 2)
    )
    pairs = sample("raw", dist.Normal(0, 1).expand([24, 2])) @ root.T
    linear = level() + pairs[GROUP, 0] + pairs[GROUP, 1] * X[:, 0]
    sample("y", NB(jnp.exp(linear), dispersion()), obs=y)


@listed(learned_ridge="centred")
def ridge(y, size, form):
    sample("y", NB(jnp.exp(level() + X @ effects("a", 8, spread(), form)), 5.0), obs=y)


@listed(lambda size: {"scale": 0.02}, splines_of_a_weak_signal="centred")
def splines(y, size, form):
    sample("y", NB(jnp.exp(level() + SPLINES @ effects("a", 12, spread(), form)), 5.0), obs=y)


@listed(
    lambda size: {"tau": 0.1, "local": np.array([5.0, 3, *[0.1] * 6])},
    centred_horseshoe="centred",
    non_centred_horseshoe="non-centred",
)
def horseshoe(y, size, form):
    scales = sample("tau", dist.HalfCauchy(0.2)) * sample("local", dist.HalfCauchy(np.ones(8)))
    sample("y", NB(jnp.exp(level() + X @ effects("a", 8, scales, form)), dispersion()), obs=y)


@listed(lambda size: {"scale": 0.1}, summed_random_walk="non-centred")
def random_walk(y, size, form):
    path = level() + jnp.cumsum(effects("a", 40, spread(), form))
    sample("y", NB(jnp.exp(path[np.arange(N) // 6]), dispersion()), obs=y)


@listed(lambda size: {"scale": 0.3})
def scanned_random_walk(y, size):
    scale = sample("scale", dist.LogNormal(-1.5, 0.5))

    def step(last, _):
        return (new := sample("path", dist.Normal(last, scale))), new

    path = scan(step, level(), None, length=24)[1]
    sample("y", dist.Poisson(jnp.exp(path[GROUP])), obs=y)


@listed(lambda size: {"gate": 0.3})
def zero_inflated(y, size):
    counts = NB(jnp.exp(level() + X[:, :2] @ weights(2, 0.5)), dispersion())
    sample("y", dist.ZeroInflatedDistribution(counts, gate=sample("gate", dist.Beta(2, 2))), obs=y)


@listed(lambda size: {"mean": 0.2, "mass": 8.0})
def beta_binomial(y, size):
    mean, mass = sample("mean", dist.Beta(1, 1)), sample("mass", dist.Gamma(2, 0.1))
    sample("y", dist.BetaBinomial(mean * mass, (1 - mean) * mass, np.full(N, 5 * size)), obs=y)


@listed(genes_under_shared_priors="centred")
def genes(y, size, form):
    mean = jnp.exp(effects("a", 24, spread(), form, level()))
    r = sample(
        "dispersions", dist.LogNormal(sample("typical", dist.Normal(1.5, 0.5)), 0.5).expand([24])
    )
    sample("y", NB(mean, r).expand([10, 24]), obs=y)


def truth_of(name, size):
    """The values at which the data are simulated. Sites that it lacks come from their priors."""
    usual = {"level": np.log(size), "scale": 0.4, "r": 5.0, "alpha": 0.3}
    extra = {"r": 100.0 * size} if name == "nearly_poisson" else {}
    return jax.tree.map(lambda x: jnp.asarray(x, float), usual | MODELS[name][1](size) | extra)
