"""Each of NumPyro's handlers is honoured exactly, or refused by name with a remedy."""

import importlib.util

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpyro import handlers, sample
from numpyro.infer.reparam import LocScaleReparam, TransformReparam

import nbp_numpyro as nbp
from tests.statistics import means_agree

from .gallery import DIFFUSE, K, layer, sizes

CORPUS, Y = nbp.Corpus.from_counts(DIFFUSE), np.array([2.0, 4.0])
PHI = jnp.full((K, 3), 1 / 3)
PRIOR, POSTERIOR = (0.0, 1.0), (2.0, 1 / 3)  # the mean and variance of mu


def standard():
    return sample("mu", dist.Normal(0.0, 1.0))


def observe(mu, y=Y):
    sample("y", dist.Normal(mu, 1.0).expand([2]), obs=y)


def seen():
    observe(standard())


def unseen():
    observe(standard(), None)


def caused():
    sample("mu", dist.Normal(sample("cause", dist.Normal(-3.0, 2.0)), 1.0))


def recorded(name, value):
    return {name: {"type": "sample", "value": value, "infer": {}, "is_observed": False}}


ON_OWN_SITES = {
    "block": (handlers.block(seen, hide=["y"]), PRIOR),
    "condition": (handlers.condition(unseen, {"y": Y}), POSTERIOR),
    "do": (handlers.do(caused, {"cause": 1.0}), (1.0, 1.0)),
    "infer_config": (handlers.infer_config(seen, lambda _: {"note": 1}), POSTERIOR),
    "lift": (handlers.lift(lambda: observe(numpyro.param("mu", 0.0)), dist.Normal()), POSTERIOR),
    "mask": (lambda: handlers.mask(observe, np.array([True, False]))(standard()), (1.0, 0.5)),
    "reparam": (handlers.reparam(seen, {"mu": LocScaleReparam(0)}), POSTERIOR),
    "replay": (handlers.replay(unseen, recorded("y", Y)), POSTERIOR),
    "scale": (lambda: handlers.scale(observe, 0.5)(standard()), (1.5, 0.5)),
    "scope": (seen, POSTERIOR),
    "seed": (handlers.seed(seen, 5), POSTERIOR),
    "substitute": (handlers.substitute(unseen, {"y": Y}), POSTERIOR),
    "trace": (lambda: handlers.trace(seen)(), POSTERIOR),
    "uncondition": (handlers.uncondition(seen), PRIOR),
}


def topics(corpus):
    layer(corpus, sizes(), eta=1.5)


# What each does to the layer's sites: the words of its refusal, or None if it changes nothing.
ON_THE_LAYER = [
    ("block", lambda m: handlers.block(m, hide=["theta"]), "handlers.block.*own sites only"),
    ("condition", lambda m: handlers.condition(m, {"phi": PHI}), "condition.*fixed_topics="),
    ("condition", lambda m: handlers.condition(m, {"theta": PHI}), "condition.*rate_factors"),
    ("condition", lambda m: handlers.condition(m, {"counts": np.ones(6)}), "another corpus"),
    ("do", lambda m: handlers.do(m, {"phi": PHI}), "handlers.do.*fixed_topics="),
    ("do", lambda m: handlers.do(m, {"theta": PHI}), "handlers.do.*rate_factors"),
    ("infer_config", lambda m: handlers.infer_config(m, lambda _: {"note": 1}), None),
    ("lift", lambda m: handlers.lift(m, dist.Normal()), None),
    ("mask", lambda m: handlers.mask(m, jnp.array(False)), "handlers.mask.*corpus.split"),
    ("reparam", lambda m: handlers.reparam(m, {"phi": TransformReparam()}), "handlers.reparam"),
    ("replay", lambda m: handlers.replay(m, recorded("phi", PHI)), "replay.*fixed_topics="),
    ("scale", lambda m: handlers.scale(m, 0.5), "handlers.scale.*own sites only"),
    ("scope", lambda m: handlers.scope(m, "inner"), None),
    ("seed", lambda m: handlers.seed(m, 5), None),
    ("substitute", lambda m: handlers.substitute(m, {"phi": PHI}), "substitute.*fixed_topics="),
    ("substitute", lambda m: handlers.substitute(m, {"theta": PHI}), "substitute.*rate_factors"),
    ("trace", handlers.trace, None),
    ("uncondition", handlers.uncondition, "handlers.uncondition.*Predictive"),
]


def test_no_handler_is_left_out():
    assert {*ON_OWN_SITES, "collapse"} == set(handlers.__all__)
    assert {row[0] for row in ON_THE_LAYER} == set(ON_OWN_SITES)


@pytest.fixture(scope="module")
def posterior():
    def model(corpus):
        for name, (part, _) in ON_OWN_SITES.items():
            handlers.scope(part, name, divider="_")()
        handlers.substitute(topics, {"r": jnp.arange(1.0, K + 1)})(corpus)

    run = dict(num_warmup=100, num_samples=4000, num_chains=1, progress_bar=False)
    return nbp.fit(CORPUS, model, **run).to_arviz().posterior


@pytest.mark.parametrize("name", ON_OWN_SITES)
def test_a_handler_on_own_sites_gives_the_known_posterior(posterior, name):
    mu = posterior[f"{name}_mu"].values[0]
    for mean, variance in {ON_OWN_SITES[name][1], PRIOR, POSTERIOR}:
        agrees = means_agree(np.stack([mu, mu**2], 1), [mean, variance + mean**2])
        assert agrees == ((mean, variance) == ON_OWN_SITES[name][1])


def test_a_substituted_dispersion_reaches_the_layer(posterior):
    np.testing.assert_allclose(posterior["total_dispersion"], 6.0, 1e-5)


@pytest.mark.parametrize(("name", "wrap", "words"), ON_THE_LAYER, ids=[r[0] for r in ON_THE_LAYER])
def test_a_handler_on_the_layer_changes_nothing_or_is_refused(name, wrap, words):
    def model(corpus):
        wrap(topics)(corpus)

    if words is None:
        assert str(nbp.explain(model, CORPUS).steps).replace("inner/", "") == str(
            nbp.explain(topics, CORPUS).steps
        )
        return
    for entry in (lambda: nbp.fit(CORPUS, model), lambda: nbp.check(model, CORPUS)):
        with pytest.raises(nbp.UnsupportedModelError, match=words):
            entry()


@pytest.mark.skipif(importlib.util.find_spec("funsor") is not None, reason="funsor is installed")
def test_collapse_is_refused():
    def model(corpus):
        with handlers.collapse():
            seen()
        topics(corpus)

    with pytest.raises(nbp.UnsupportedModelError, match=r"handlers.collapse.*Remove the handler"):
        nbp.explain(model, CORPUS)


def test_a_random_value_that_is_no_site_is_refused():
    def keyed(corpus):
        layer(corpus, jax.random.uniform(numpyro.prng_key(), (K,)))

    with pytest.raises(nbp.UnsupportedModelError, match=r"no site of the model.*handlers.block"):
        nbp.explain(keyed, CORPUS)
