"""What the layers' options make of a model."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from jax.random import key
from numpy.testing import assert_allclose, assert_array_equal
from numpyro import handlers
from scipy import stats

import nbp_numpyro as nbp
from nbp_numpyro.checking._check import judge
from nbp_numpyro.checking._geweke import Geweke
from nbp_numpyro.zoo import layer_tag
from nbp_numpyro.zoo._likelihoods import FactorCounts

from ..gibbs.table import CORPUS, Case
from ..statistics import frequencies_agree

TERMS = ["Actor", "actress", "goal", "new_york", "a[1]"]
X = np.array([0.0, 1, 3, 2, 5, 4])
COUNTS = np.tile([1, 2, 3, 4, 5], (6, 1))


def layer_of(x=X, **options):
    """What a layer with three topics was given, where every coefficient is 1."""
    corpus = nbp.Corpus.from_counts(COUNTS, TERMS, metadata={"x": x})
    model = handlers.substitute(
        partial(nbp.poisson_factors, corpus, 3, dispersion=1.0, probs=0.5, **options),
        substitute_fn=lambda site: None if site["is_observed"] else np.ones(site["fn"].shape()) / 5,
    )
    return layer_tag(handlers.trace(model).get_trace()["counts"])[0]


@pytest.mark.parametrize(
    ("word", "seeded"),
    [("act*", [1]), ("ACT*", [0, 1]), ("actor", [0]), ("New York", [3]), ("a[*", [4])],
)
def test_a_seed_adds_its_terms_tokens_to_its_topic_alone_up_to_a_limit(word, seeded):
    expected, totals = np.full((3, 5), 0.05), COUNTS.sum(0)[seeded]
    expected[0, seeded] += totals * min(1, np.sqrt(COUNTS.sum() / 3) / totals.sum())
    assert_allclose(layer_of(seed_words={"a": [word]}).arguments["eta"], expected, rtol=1e-6)


def test_what_the_corpus_lacks_is_reported():
    with pytest.warns(UserWarning, match="'zebra', 'q.' of 'a'"):
        layer_of(seed_words={"a": ["goal", "zebra", "q*"]})
    known = pd.DataFrame([[3, 4, 1]], ["known"], ["goal", "zebra", "Actor"])
    with pytest.warns(UserWarning, match="lacks 1 term .*'zebra'.* 50.0%"):
        layer = layer_of(fixed_topics=known, seed_words={"a": "goal"})
    assert_array_equal(layer.fixed, [[0.25, 0, 0.75, 0, 0]])
    assert layer.names == ("known", "a") and layer.arguments["eta"][:, 2].argmax() == 1


@pytest.mark.parametrize("x", [X * 1e9 + 1e12, X / 1e9, pd.to_datetime(X * 400, unit="D")])
def test_a_covariates_unit_and_origin_do_not_change_the_prior(x):
    usual, other = (layer_of(x, prevalence="~ x").arguments["dispersion"] for x in (X, x))
    assert_allclose(other, usual, rtol=1e-5)
    assert_allclose(np.log(usual[:, 0]), (X - X.mean()) / X.std() / 5, atol=1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"eta": "topic"}, "Pass a number, or .* 'term'"),
        ({"burstiness": "topic"}, "'corpus' or 'document' or 'term'"),
        ({"burstiness": np.full(6, 0.5)}, "a column with one a document"),
        ({"burstiness": np.full((6, 5), 0.5)}, "both documents and terms"),
        ({"burstiness": pd.Series(0.5, TERMS[::-1])}, "not the corpus's terms in their order"),
        ({"seed_words": ["goal"]}, "a list of words for each topic's name"),
        ({"seed_words": {"a": []}}, "seed_words has 'a'"),
        ({"seed_words": {"a": ["zebra"]}}, "none of the seed words of 'a'"),
        ({"seed_words": {"a": ["goal"], "b": ["go*"]}}, "'a' and 'b' match the same terms"),
        ({"seed_words": {term: [term] for term in TERMS}}, "Pass at least 5"),
        ({"fixed_topics": np.ones((1, 4))}, "has 5 terms"),
        ({"fixed_topics": -np.ones((1, 5))}, "no negative"),
        ({"fixed_topics": np.ones((4, 5))}, "pass at least 4"),
        ({"fixed_topics": np.eye(3, 5)}, "none gives weight to 'new_york'"),
        ({"fixed_topics": pd.DataFrame({"a": 1}, ["b"])}, r"\('a'\) and no row \('b'\) is a term"),
        ({"fixed_topics": pd.DataFrame(0, ["a"], TERMS)}, "'a' gives no weight"),
        (
            {"fixed_topics": pd.DataFrame(1, ["a"], TERMS), "seed_words": {"a": ["goal"]}},
            "both name 'a'",
        ),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        layer_of(**options)


@pytest.mark.parametrize("burstiness", [0.0, 1.0, True, np.nan])
def test_burstiness_is_a_probability(burstiness):
    with pytest.raises(ValueError, match="burstiness .* between 0 and 1"):
        nbp.explain("gamma_nb", CORPUS, burstiness=burstiness)


@pytest.mark.parametrize("p", [np.array([[0.2], [0.7]]), np.array([0.1, 0.5, 0.8])])
def test_bursty_counts_are_negative_binomial(p):
    theta, phi = np.array([[1.0, 3.0], [0.5, 2.0]]), np.array([[0.2, 0.3, 0.5], [0.6, 0.3, 0.1]])
    law, counts = stats.nbinom(theta @ phi / -np.log1p(-p), 1 - p), np.array([[3, 0, 1], [0, 9, 2]])
    dense, listed = (FactorCounts(theta, phi, at, None, p) for at in (None, counts.nonzero()))
    found = [dense.log_prob(counts), listed.log_prob(counts[counts > 0])]
    assert_allclose(found, law.logpmf(counts).sum(), rtol=1e-5)
    values, draws = np.arange(4)[:, None, None], np.asarray(dense.sample(key(0), (5000,)))
    seen = (draws[:, None] == values).sum(0)
    assert frequencies_agree(seen, 5000, law.pmf(values))
    assert not frequencies_agree(seen, 5000, stats.poisson.pmf(values, law.mean()))


@pytest.mark.slow
def test_the_options_together_keep_the_joint_distribution():
    keywords = {
        **{"num_topics": 4, "eta": 0.4, "alpha": 3.0, "prevalence": "~ x"},
        **{"seed_words": {"a": [CORPUS.vocabulary[0]]}, "fixed_topics": [[0.0, 0.3, 0.7]]},
    }
    case = Case(nbp.zoo.lda, "", keywords)
    test = Geweke(partial(case.model, CORPUS, **keywords), case.sampler("blocked"), seed=0)
    for engine in ("collapsed", "blocked"):
        result = judge(test.z_scores(case.sampler(engine)))
        assert result, result
    wrong = Case(case.model, "", {**keywords, "seed_words": {"a": [CORPUS.vocabulary[1]]}})
    assert judge(test.z_scores(wrong.sampler("blocked"))).verdict == "failed"
