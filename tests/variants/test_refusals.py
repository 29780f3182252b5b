"""Models and data that would give a wrong answer in silence get an error with a remedy."""

import warnings

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from numpyro import handlers, plate, sample
from numpyro.contrib.control_flow import cond, scan

import nbp_numpyro as nbp

from .gallery import DIFFUSE, K, layer, normal, sizes

CORPUS = nbp.Corpus.from_counts(DIFFUSE, ["a", "b", "c"])
LOOKUPS = {
    "brackets": lambda r, codes: r[codes],
    "take": lambda r, codes: jnp.take(r, codes, axis=0),
    "take_along_axis": lambda r, codes: jnp.take_along_axis(r, codes[:, None], 0),
    "vmap": lambda r, codes: jax.vmap(lambda code: r[code])(codes),
    "loop": lambda r, codes: jnp.stack([r[code] for code in codes.tolist()]),
    "jit": lambda r, codes: jax.jit(lambda r, codes: r[codes])(r, codes),
    "scan": lambda r, codes: scan(lambda _, code: (None, r[code]), None, jnp.asarray(codes))[1],
    "cond": lambda r, codes: cond(r.sum() > 1, lambda r: r[codes], lambda r: r, r),
    "add": lambda r, codes: r.at[codes].add(r),
    "segment_sum": lambda r, codes: 1 + jax.ops.segment_sum(r, codes, 3),
}


def grouped(lookup, codes):
    return lambda corpus: layer(corpus, lookup(jnp.exp(normal("r", 3, K)), np.array(codes)))


@pytest.mark.parametrize("name", LOOKUPS)
def test_an_index_out_of_range_is_refused(name):
    assert nbp.explain(grouped(LOOKUPS[name], [0, 1, 2]), CORPUS).steps
    with pytest.raises((ValueError, IndexError), match=r"3, which is out of range|out of bounds"):
        nbp.explain(grouped(LOOKUPS[name], [1, 2, 3]), CORPUS)


def test_an_index_that_is_clipped_on_purpose_is_allowed():
    model = grouped(lambda r, codes: r.at[codes].get(mode="clip"), [1, 2, 3])
    assert nbp.explain(model, CORPUS).sites[0].topic_axes == (1,)


@pytest.mark.parametrize(
    ("law", "values"),
    [
        (lambda x: dist.Categorical(logits=x * np.arange(3)), [1, 2, 3]),
        (lambda x: dist.Categorical(jax.nn.softmax(x * np.arange(3))), [0, -1, 2]),
        (lambda x: dist.OrderedLogistic(x, np.array([0.0, 1.0])), [1, 2, 3]),
        (lambda x: dist.Bernoulli(logits=x), [1, 2, 1]),
        (lambda x: dist.Binomial(2, logits=x), [1, 2, 3]),
        (lambda x: dist.Exponential(jnp.exp(x)), [1.0, -2.0, 3.0]),
        (lambda x: dist.HalfNormal(jnp.exp(x)), [1.0, -2.0, 3.0]),
        (lambda x: dist.Normal(x, 1.0), [1.0, np.nan, 3.0]),
    ],
)
def test_an_observed_value_that_its_law_cannot_give_is_refused(law, values):
    def model(corpus):
        layer(corpus, sizes())
        sample("y", law(normal("x")), obs=np.array(values))

    with pytest.raises(ValueError, match="'y' is observed as|out of range"):
        nbp.explain(model, CORPUS)


def test_a_value_on_the_edge_or_under_a_mask_is_allowed():
    def model(corpus):
        r = sizes()
        layer(corpus, r)
        sample("edge", dist.HalfNormal(r.sum()), obs=np.array([0.0, 1.0]))
        with handlers.mask(mask=np.array([True, False])):
            sample("y", dist.HalfNormal(r.sum()), obs=np.array([1.0, -99.0]))
            sample("class", dist.Categorical(logits=r), obs=np.array([2, -1]))

    assert nbp.explain(model, CORPUS).steps


def test_missing_counts_point_to_the_mask_handler():
    def model(corpus):
        r = sizes()
        layer(corpus, r)
        with plate("document", 3):
            seen = np.array([True, False, True])
            sample("y", dist.Poisson(r.sum()), obs=np.array([1, 0, 3]), obs_mask=seen)

    with pytest.raises(nbp.UnsupportedModelError, match=r"obs_mask.*handlers.mask"):
        nbp.explain(model, CORPUS)


def test_a_gate_on_a_theta_that_others_read_is_refused():
    def model(corpus):
        gate = sample("gate", dist.Bernoulli(0.5).expand([3, K]).to_event())
        theta = layer(corpus, sizes() * gate).theta
        sample("y", dist.Normal(theta.sum(), 1.0), obs=1.0)

    with pytest.raises(nbp.UnsupportedModelError, match="Keep that shape positive"):
        nbp.explain(model, CORPUS)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"fixed_topics": np.ones((2, 4))}, "one column a term"),
        ({"fixed_topics": np.ones((4, 3))}, "pass at least 4"),
        ({"fixed_topics": [[1, -1, 1]]}, "no negative"),
        ({"fixed_topics": [[0, 0, 0]]}, "Drop its row"),
        ({"fixed_topics": [[1, 1, 0]] * 3}, "none gives weight to 'c'"),
        ({"fixed_topics": pd.DataFrame({"x": [1, 2, 3]}, list("uvw"))}, "and no row .* is a term"),
        ({"eta": np.ones((2, 3))}, "one for each topic and term"),
        ({"eta": pd.DataFrame(np.ones((3, 3)), columns=list("cba"))}, "reindex"),
    ],
)
def test_bad_topics_name_their_cause(options, words):
    with pytest.raises(ValueError, match=words):
        nbp.explain(lambda corpus: layer(corpus, sizes(), **options), CORPUS)


def test_a_number_of_topics_chosen_on_purpose_gets_no_warning():
    corpus = nbp.Corpus.from_counts(40 * np.eye(K, dtype=int))
    for on_purpose in (False, True):
        with warnings.catch_warnings(record=True) as said:
            warnings.simplefilter("always")
            nbp.fit(
                corpus,
                num_topics=2,
                fixed_num_topics=on_purpose,
                num_warmup=20,
                num_samples=20,
                num_chains=1,
                progress_bar=False,
            )
        assert any(each.category is nbp.TruncationWarning for each in said) != on_purpose
