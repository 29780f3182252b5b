"""Effects, trends and contrasts, on fits built by hand."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from nbp_numpyro import Corpus, Fit
from nbp_numpyro.posterior.align._proportion_draws import proportion_draws
from nbp_numpyro.posterior.effects import _estimates
from nbp_numpyro.posterior.effects._regression import regress
from nbp_numpyro.runs import Saved
from nbp_numpyro.warmup import Refit

from ..statistics import frequencies_agree, means_agree
from .synthetic import WIDTH, as_fit, blocks, shuffled, true_topics

REPLICATES = 4000


def studied(num_documents=120, mass=None):
    """Topic 0 has 60% of side a and 30% of b, and topic 1 the rest but for topic 2's rising share.

    On topic 0, only side b uses the term t0w9. Document 0 is empty, and has no metadata. With
    `mass`, documents vary about those shares as a Dirichlet does.
    """
    rng = np.random.default_rng(0)
    side, day = np.arange(num_documents) % 2, np.arange(num_documents)
    first, last = 0.6 - 0.3 * side, 0.05 + 0.2 * day / num_documents
    shares = np.c_[first, 1 - first - last, last]
    shares = [rng.dirichlet(mass * row) for row in shares] if mass else shares
    weights = np.repeat(shares, WIDTH, axis=1) / WIDTH
    weights[side == 0, 8:10] *= [2, 0]
    counts = rng.multinomial(300 * (day > 0), weights)
    metadata = {
        "side": np.array(["a", "b"])[side],
        "day": np.where(day > 0, day, np.nan),
        "date": pd.Timestamp("2020-01-01") + pd.to_timedelta(day, "D"),
        "author": day % 6,
    }
    terms = [f"t{term // WIDTH}w{term % WIDTH}" for term in range(3 * WIDTH)]
    return Corpus.from_counts(counts, terms, metadata=metadata)


def fit_of(corpus, topics=None):
    return as_fit(shuffled(corpus, topics, chains=2, draws=16, slots=4))


@pytest.fixture(scope="module")
def study():
    return fit_of(studied())


def test_effects_are_on_the_scale_of_proportions(study):
    table = study.effects("~ side + day")
    assert (
        " ".join(table) == "topic coefficient estimate low high r_hat reliable doubt mcse holds_in"
    )
    assert_allclose(table.groupby("coefficient").estimate.sum(), [1, 0, 0], atol=1e-9)
    wide = study.effects("~ side + day", level=0.9999).set_index(["coefficient", "topic"])
    planted = {"side[T.b]": [-0.3, 0.3, 0], "day": [0, -0.2 / 120, 0.2 / 120]}
    for name, effects in planted.items():
        assert (wide.low[name] < effects).all() and (effects < wide.high[name]).all()
    assert (wide.high - wide.low)["side[T.b]"].max() < 0.08


def test_an_effect_scales_with_its_covariate(study):
    figures = ["estimate", "low", "high"]
    by_day, by_year = (study.effects(f"~ {name}")[figures][1::2] for name in ("day", "date"))
    assert_allclose(365.25 * by_day, by_year, rtol=1e-5)


def disputed():
    corpus = studied(400, mass=1.5)
    topics, counts = np.tile(true_topics(corpus), (2, 1, 1)), corpus.counts.tocoo()
    # On one side, the second chain gives topic 1 a few terms of topic 0.
    is_moved = (counts.row % 2 == 1) & (counts.col < 3)
    topics[1, 0, np.repeat(is_moved, counts.data)] = 1
    return fit_of(corpus, topics)


def test_an_effect_on_which_chains_disagree_is_marked():
    fit = disputed()
    table = fit.effects("~ side").query("coefficient != 'Intercept'")
    assert fit.topic_table().reliable.all() and table.reliable.tolist() == [False, False, True]
    assert table.doubt.tolist() == ["estimates differ", "estimates differ", ""]


def test_an_effect_on_a_doubtful_topic_is_marked_though_the_chains_agree(study):
    # Every document mixes all topics, so other topics would explain the corpus as well.
    table = study.effects("~ side")
    assert (table.r_hat < 1.01).all() and not table.reliable.any()
    assert list(table.doubt) == list(study.topic_table().doubt[table.topic])


def test_prevalence_is_the_regression_at_each_value(study):
    means, effects = study.prevalence("side"), study.effects("~ 0 + side")
    assert " ".join(means) == "topic side estimate low high r_hat reliable doubt mcse"
    assert_allclose(means[["estimate", "low", "high"]], effects[["estimate", "low", "high"]])
    curve = study.prevalence("day").query("topic == 2")
    assert (len(curve), curve.day.min(), curve.day.max()) == (40, 1, 119)
    assert_allclose(curve.estimate, 0.05 + 0.2 * curve.day / 120, atol=0.03)


def test_prevalence_averages_over_the_other_covariates(study):
    formula = "~ side + day"
    intercept, side, day = study.effects(formula).estimate[:3]
    found = study.prevalence("day", at=[10, 50], formula=formula).estimate[:2]
    assert_allclose(found, intercept + side * 60 / 119 + day * np.array([10, 50]))


def test_curves_by_group_run_over_dates(study):
    table = study.prevalence("date", by="side").query("topic == 0")
    assert (table.date.min(), table.date.max()) == tuple(study.corpus.metadata.date[[1, 119]])
    assert_allclose(table.groupby("side").estimate.mean(), [0.6, 0.3], atol=0.02)


def test_a_covariate_may_share_a_name_with_a_column_of_the_table():
    corpus = studied()
    corpus = Corpus.from_counts(corpus.counts, metadata={"topic": corpus.metadata.side})
    assert fit_of(corpus).prevalence("topic").topic_.tolist() == ["a", "b"] * 3


def test_a_level_with_one_document_gets_no_interval(study):
    with pytest.warns(UserWarning, match="no interval for 'I.day > 118.'"):
        table = study.effects("~ side + I(day > 118)")
    assert table.low.isna().tolist() == [False, False, True] * 3


def test_a_group_effect_clusters_the_intervals(study):
    plain, grouped = (study.effects(f"~ side{more}") for more in ("", " + (1 | author)"))
    assert_allclose(plain.estimate, grouped.estimate)
    assert not np.allclose(plain.low, grouped.low)


def test_the_models_groups_cluster_a_column_that_it_lacks(study):
    settings = {"model": "by_hand", "keywords": {"prevalence": "~ day + (1 | author)"}}
    found = Fit(Saved(study._record, settings, {})).prevalence("side")
    assert_allclose(found.low, study.prevalence("side", formula="~ side + (1 | author)").low)
    assert not np.allclose(found.low, study.prevalence("side").low)


def covered(noise, design, clusterings=()):
    """How many of the columns' 90% intervals hold the true slope, 0."""
    pooled = regress([noise], 1, design, np.array([[0.0, 1.0]]), clusterings, 0.9)
    return ((pooled.low < 0) & (pooled.high > 0)).sum()


def test_intervals_hold_their_level_when_a_small_group_is_noisier():
    small = np.arange(200) < 6
    noise = np.random.default_rng(0).normal(size=(200, REPLICATES)) * (1 + 4 * small[:, None])
    assert frequencies_agree(covered(noise, np.c_[np.ones(200), small]), REPLICATES, 0.9)
    classical = stats.ttest_ind(noise[small], noise[~small]).pvalue > 0.1
    assert not frequencies_agree(classical.sum(), REPLICATES, 0.9)


def test_intervals_hold_their_level_with_few_groups():
    rng, groups = np.random.default_rng(0), np.arange(120) % 6
    noise = rng.normal(size=(120, REPLICATES)) + rng.normal(size=(6, REPLICATES))[groups]
    design = np.c_[np.ones(120), groups < 3]
    assert frequencies_agree(covered(noise, design, [groups]), REPLICATES, 0.9)
    assert not frequencies_agree(covered(noise, design), REPLICATES, 0.9)


@pytest.mark.parametrize("layout", ["document scale", "gates", "given rates"])
def test_draws_of_the_proportions_have_the_posterior_mean(corpus, layout):
    fit = as_fit(shuffled(corpus, chains=4, draws=40, slots=4, layout=layout))
    draws = np.array(list(proportion_draws(fit._alignment)))[:, :5]
    assert means_agree(draws, fit.proportions[1:6])
    assert not means_agree(draws, fit.proportions[1:6] ** 1.3)


def test_topics_correlate_as_their_proportions_do(study):
    found = study.topic_correlations()
    assert_allclose(found, np.corrcoef(study.proportions[1:].T), atol=0.05)
    assert found.loc[0, 1] < -0.8


def test_contrast_finds_the_term_that_one_group_uses(study):
    table = study.contrast_terms(0, "side", 3).set_index(["group", "rank"])
    assert table.term[:, 1].to_dict() == {"a": "t0w8", "b": "t0w9"}
    assert_allclose(table.loc["b", 1][["in_group", "elsewhere"]].tolist(), [0.1, 0], atol=0.015)
    assert table.z["b", 1] > 6 > study.contrast_terms(1, "side").z.max()


def test_one_document_that_repeats_a_term_is_weak_evidence(study):
    counts = study.corpus.counts.toarray()
    counts[1, WIDTH] += 3000
    fit = fit_of(Corpus.from_counts(counts, metadata=study.corpus.metadata))
    topic = int(fit.topics[:, WIDTH].argmax())
    assert fit.contrast_terms(topic, "side").query("group == 'b'").z.max() < 2


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda fit: fit.effects(), "no prevalence formula"),
        (lambda fit: fit.effects("~ side", level=95), "level is 95"),
        (lambda fit: fit.prevalence("sde"), "no column 'sde'"),
        (lambda fit: fit.prevalence("side", at=["c"]), "no level 'c'"),
        (lambda fit: fit.prevalence("side", formula="~ day"), "no coefficient for 'side'"),
        (lambda fit: fit.prevalence("side", by="side"), "two different columns"),
        (lambda fit: fit.contrast_terms(3, "side"), "no topic 3"),
        (lambda fit: fit.top_terms(by="score"), "by is 'score'"),
        (lambda fit: fit.top_terms(by="lift", relevance=0.5), "relevance does not apply"),
    ],
)
def test_a_bad_question_is_refused(study, ask, message):
    with pytest.raises(ValueError, match=message):
        ask(study)


def test_frex_lies_between_probability_and_lift():
    terms = ["the", "cat", "dog", "purr", "woof", "a", "an", "of"]
    corpus = Corpus.from_counts([[90, 60, 2, 3, 0, 9, 8, 7], [80, 2, 50, 0, 3, 9, 8, 7]], terms)
    fit = as_fit(shuffled(corpus, np.repeat([0, 1], corpus.counts.sum(axis=1))))
    leads = [fit.top_terms(1, by=by)[1].tolist() for by in ("probability", "frex", "lift")]
    assert leads == [["the", "the"], ["cat", "dog"], ["purr", "woof"]]


@pytest.mark.filterwarnings("ignore:There is no interval")
def test_an_effect_holds_in_the_refits_that_find_its_topic_and_can_estimate_it():
    corpus = blocks(num_documents=61)
    x = np.arange(61.0)
    metadata = {"x": x, "rare": x == 60}
    fit = as_fit(shuffled(Corpus.from_counts(corpus.counts, metadata=metadata)))
    rows, slopes = np.arange(1, 31), np.sign(fit.effects("~ x + rare").estimate[1::3].to_numpy())
    signs = np.array([[1, 1, np.nan, np.nan], [1, -1, -1, np.nan], [1, 1, np.nan, np.nan]])
    refits = [Refit(rows, np.outer(x[rows], each * slopes)) for each in signs]
    table = _estimates.effects(fit._alignment, "~ x + rare", 0.9, refits)
    np.testing.assert_allclose(table.holds_in[1::3], [1, 2 / 3, 0, np.nan])
    assert table.holds_in[2::3].isna().all()
