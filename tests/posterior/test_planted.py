"""From real chains to answers, on a corpus whose topics are known."""

import warnings

import numpy as np
import pytest
from scipy import stats

import nbp_numpyro as nbp

from .planted import plant

# From a random start, each chain has the topics in other slots.
SETTINGS = dict(num_topics=50, start="random", progress_bar=False)


@pytest.fixture(scope="module")
def planted():
    return plant(0)


@pytest.fixture(scope="module")
def sampled(planted):
    return nbp.fit(planted.corpus, num_warmup=500, num_samples=2000, **SETTINGS)


@pytest.fixture(scope="module")
def stopped_early(planted):
    with warnings.catch_warnings(action="ignore", category=nbp.TruncationWarning):
        return nbp.fit(planted.corpus, num_warmup=10, num_samples=40, **SETTINGS)


def is_calibrated(shares, truth):
    """Whether the truth lies among the (chain, draw, topic) `shares` as one more draw would."""
    low, high = np.quantile(shares, [0.05, 0.95], axis=(0, 1))
    covered = np.count_nonzero((low <= truth) & (truth <= high))
    # Twenty intervals that always cover would pass the count. Their standardised errors would not.
    errors = np.square((truth - shares.mean((0, 1))) / shares.std((0, 1))).sum()
    return (
        covered >= stats.binom.ppf(0.001, len(truth), 0.9)
        and 0.001 < stats.chi2.cdf(errors, len(truth)) < 0.999
    )


def test_four_chains_recover_and_align_the_topics(planted, sampled):
    rows, distances = planted.match(sampled.topics)
    # Even an oracle that knew every token's topic would have only a sample of each.
    rng = np.random.default_rng(0)
    oracle = rng.multinomial(planted.topic_counts.sum(0), planted.topics) + 0.05
    assert distances.mean() < 2 * planted.match(oracle / oracle.sum(1, keepdims=True))[1].mean()
    table = sampled.topic_table()
    assert table.index[table.stability >= 0.7].tolist() == sorted(rows)
    assert table.share.is_monotonic_decreasing
    truth = planted.topic_counts[:, np.argsort(rows)]
    clear = truth.max(1) > np.maximum(0.6 * truth.sum(1), 20)
    for proportions in (sampled.proportions, sampled.transform(planted.corpus)):
        assert (proportions.argmax(1) == np.sort(rows)[truth.argmax(1)])[clear].all()


def test_the_intervals_cover_at_their_rate(planted, sampled):
    rows = planted.match(sampled.topics)[0]
    shares, table = sampled._reliability.shares[..., rows], sampled.topic_table().iloc[rows]
    limits = np.quantile(shares, [0.05, 0.95], axis=(0, 1))
    # They are wider by the Monte Carlo error, which is slight here.
    stretch = (table.share_high - table.share_low) / np.ptp(limits, axis=0)
    assert (table.share_low < limits[0]).all() and stretch.between(1, 1.1).all()
    assert is_calibrated(shares, planted.shares)
    mean = shares.mean((0, 1))
    for factor in (1 / 3, 3):
        assert not is_calibrated(mean + factor * (shares - mean), planted.shares)


def test_the_verdict_is_good(sampled):
    assert sampled.summary().converged, sampled.summary()


def test_aligned_sites_agree_across_chains_and_raw_ones_do_not(planted, sampled):
    rows = planted.match(sampled.topics)[0]
    aligned = sampled.to_arviz().posterior["r"].values[..., rows]
    for r, agrees in ((aligned, True), (sampled._record.sites["r"], False)):
        assert (r.mean(1).std(0) < r.std(1).mean(0)).all() == agrees


def test_chains_stopped_early_get_a_warning(stopped_early):
    summary = stopped_early.summary()
    assert not summary.converged and "do not agree" in summary.verdict
    assert "num_warmup" in summary.advice[0]


def test_whole_new_documents_are_predicted_better_after_convergence(
    planted, sampled, stopped_early
):
    new = plant(1, num_documents=200, topics=planted.topics).corpus
    assert sampled.completion_perplexity(new) < stopped_early.completion_perplexity(new)


def test_the_check_passes_the_true_model_and_fails_a_fixed_probability(planted, sampled):
    assert sampled.overdispersion_check().p_value.between(0.005, 0.995).all()
    wrong = nbp.fit(
        planted.corpus, "nb_hdp", num_warmup=200, num_samples=100, num_chains=1, **SETTINGS
    )
    assert wrong.overdispersion_check().verdict["document lengths"] == "overdispersed"
