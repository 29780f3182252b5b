"""The check is given the true assignments, and either the true sites or wrong ones."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from nbp_numpyro import Corpus
from nbp_numpyro.posterior.diagnose._overdispersion import _free_counts, _given_lengths

from .synthetic import WIDTH, as_fit, blocks, shuffled, true_topics

DOCUMENTS, R, P = 300, np.array([0.8, 0.5, 0.3, 0.2]), 0.9
LENGTHS, TOPICS, TERMS = "document lengths", "topic counts", "term counts"


def check(family, seed=0, *, p=P, claimed_r=R, claimed_p=P, burstiness=None):
    """Simulate from `family` with R and P, and check a fit that claims other values."""
    rng = np.random.default_rng(seed)
    if family == "dirichlet":
        counts = rng.multinomial(rng.integers(60, size=DOCUMENTS), rng.dirichlet(R, DOCUMENTS))
    elif family == "kept dirichlet":
        counts = rng.multinomial(rng.integers(60, size=DOCUMENTS), R / R.sum())
    elif family == "poisson":
        counts = rng.poisson(10 * R, (DOCUMENTS, 4))
    else:
        counts = rng.negative_binomial(R, 1 - p, (DOCUMENTS, 4))
    phi = np.full(WIDTH, 1 / WIDTH)
    phi = phi if burstiness is None else rng.dirichlet(phi / burstiness, counts.shape)
    corpus = Corpus.from_counts(rng.multinomial(counts, phi).reshape(DOCUMENTS, -1))
    record = replace(
        shuffled(blocks(num_documents=DOCUMENTS), chains=1, draws=1, slots=4), corpus=corpus
    )
    scale = {
        "dirichlet": 1 / (claimed_r.sum() + counts.sum(1, keepdims=True)),
        "poisson": np.ones((1, 1)),
        "kept dirichlet": np.ones((1, 1)),
        "document": np.full((DOCUMENTS, 1), claimed_p),
        "topic": np.full((1, 4), claimed_p),
    }[family]
    given = {"poisson": 10, "kept dirichlet": 1 / claimed_r.sum()}
    weights = record.weights._replace(
        log_document=0 * record.weights.log_document + np.log(given.get(family, 1)),
        log_topic=np.log(claimed_r)[None, None, None],
        log_scale=np.log(scale)[None, None],
    )
    if p == P:
        assignments = true_topics(corpus).astype(np.int16)[None, None]
    else:
        by_term = corpus.counts.sum(axis=0)[:, None] * np.repeat(np.eye(4, dtype=int), WIDTH, 0)
        assignments = np.vstack([counts, by_term])[None, None]
    fit = as_fit(record, weights=weights, assignments=assignments, coupled=family not in given)
    return fit.overdispersion_check(seed)


@pytest.mark.parametrize("family", ["document", "topic", "dirichlet", "kept dirichlet", "poisson"])
def test_the_true_model_raises_false_alarms_at_no_more_than_the_stated_rate(family):
    tables = [check(family, seed) for seed in range(5)]
    for quantity in (LENGTHS, TOPICS, TERMS):
        verdicts = [table.verdict[quantity] for table in tables]
        if "dirichlet" in family and quantity == LENGTHS:
            assert set(verdicts) == {"not tested"}
        else:
            # Of the 101 ranks that the data can take among the replicates, 6 raise an alarm.
            assert 5 - verdicts.count("consistent") <= stats.binom.isf(0.001, 5, 6 / 101)


@pytest.mark.parametrize("family", ["document", "topic"])
def test_the_right_means_with_the_wrong_variances_are_caught(family):
    tight = check(family, claimed_r=9 * R, claimed_p=0.5)
    loose = check(family, claimed_r=R / 11, claimed_p=0.99)
    assert set(tight.verdict[[LENGTHS, TOPICS]]) == {"overdispersed"}
    assert set(loose.verdict[[LENGTHS, TOPICS]]) == {"underdispersed"}
    assert tight.replicated[LENGTHS] == pytest.approx(1 / (1 - 0.5), rel=0.05)


def test_a_wrong_concentration_is_caught():
    assert check("dirichlet", claimed_r=3 * R).verdict[TOPICS] == "overdispersed"
    assert check("kept dirichlet", claimed_r=R**1.5).verdict[TOPICS] == "overdispersed"


def test_bursty_terms_are_caught():
    assert check("document", burstiness=0.1).verdict[TERMS] == "overdispersed"


def test_an_unused_topic_with_a_huge_mean_does_not_swamp_the_ratios(corpus):
    record = shuffled(corpus, draws=2, layout="topic scale")
    unused = record.sites["r"][:, :, None] == 1e-6
    log_scale = np.where(unused, -1e-15, record.weights.log_scale)
    table = as_fit(
        record, weights=record.weights._replace(log_scale=log_scale)
    ).overdispersion_check()
    assert table.observed[LENGTHS] < corpus.counts.sum(axis=1).max() ** 2
    assert table.verdict[LENGTHS] == "overdispersed"


def test_large_counts_are_checked_cell_by_cell():
    large = {"p": 0.9999, "claimed_p": 0.9999}
    assert set(check("document", **large).verdict) == {"consistent"}
    assert check("document", claimed_r=3 * R, **large).verdict[TOPICS] == "overdispersed"
    assert check("document", burstiness=0.5, **large).verdict[TERMS] == "overdispersed"


def test_the_seed_fixes_the_table(fit):
    assert fit.overdispersion_check(3).equals(fit.overdispersion_check(3))
    assert not fit.overdispersion_check(3).equals(fit.overdispersion_check(4))


def fits(draws, law, top):
    observed = np.bincount(np.minimum(draws, top), minlength=top + 1)
    expected = np.append(law.pmf(np.arange(top)), law.sf(top - 1)) * len(draws)
    return stats.chisquare(observed, expected).pvalue > 0.001


@pytest.mark.parametrize("num_empty", [0, 3], ids=["by cell", "by table"])
def test_replicated_counts_are_negative_binomial(num_empty):
    dispersion = np.tile([0.5, 3.0] + [0] * num_empty, (20_000, 1))
    probs = np.array([[0.8] + [0.4] * (1 + num_empty)])
    table = _free_counts(dispersion, probs, np.random.default_rng(0)).astype(int)
    assert fits(table[:, 0], stats.nbinom(0.5, 0.2), 8)
    assert fits(table[:, 1], stats.nbinom(3, 0.6), 8)
    assert not fits(table[:, 0], stats.nbinom(0.55, 0.2), 8)


@pytest.mark.parametrize("num_empty", [0, 5], ids=["by cell", "by token"])
def test_counts_of_given_lengths_are_beta_binomial(num_empty):
    dispersion = np.tile([0.5, 1.5] + [0] * num_empty, (20_000, 1))
    heads = _given_lengths(dispersion, np.full(20_000, 6), np.random.default_rng(0))[:, 0]
    assert fits(heads, stats.betabinom(6, 0.5, 1.5), 6)
    assert not fits(heads, stats.betabinom(6, 0.75, 2.25), 6)
