"""The verdict on each topic, for fits built by hand in which all chains agree on everything."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from nbp_numpyro import Fit
from nbp_numpyro.posterior.align import _topics as _alignment
from nbp_numpyro.runs import Saved, diagnose
from nbp_numpyro.warmup.search import Slots, assign_tokens
from nbp_numpyro.warmup.search._found import Found
from nbp_numpyro.warmup.search._growth import at_random, reach
from nbp_numpyro.warmup.search._noise import cooccurrence
from nbp_numpyro.warmup.search._solution import Problem

from ..posterior.synthetic import as_fit, blocks, shuffled, true_topics
from ..statistics import FALSE_ALARM_RATE
from .corpora import crossed, mixed, no_topics, random_topics


def agreeing(corpus, num_topics, shared_start=True):
    """Every draw has the topics of one search, which must find `num_topics`."""
    slots, rng = Slots.of(num_topics, np.full(corpus.num_terms, 0.05)), np.random.default_rng(9)
    by_term = reach(Problem(corpus.counts, slots), num_topics, at_random(rng), 50).by_term
    topics = assign_tokens(Found(np.arange(num_topics), by_term, 50), corpus.counts, slots, rng)
    record = shuffled(corpus, topics, chains=2, draws=8, slots=num_topics)
    fit = Fit(Saved(record, {"model": "by_hand", "shared_start": shared_start}, {}))
    assert_allclose(fit._alignment.stability, np.ones(num_topics), rtol=1e-4)
    return fit


@pytest.mark.parametrize("burstiness", [None, 0.05])
@pytest.mark.parametrize("num_topics", [1, 2, 10])
def test_no_topic_is_reliable_in_noise(num_topics, burstiness):
    fit = agreeing(no_topics(burstiness=burstiness), num_topics, shared_start=False)
    assert (fit.topic_table().doubt == "could be noise").all()
    assert fit.summary().verdict.startswith(f"0 of {num_topics} topic")
    assert "Do not interpret" in fit.summary().advice[-1]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("levels", [2, 3])
def test_no_topic_is_reliable_where_two_solutions_are_as_good(levels, seed):
    fit = agreeing(crossed(levels, seed), levels, shared_start=seed > 0)
    assert set(fit.topic_table().doubt) <= {"not found again", "has a rival"}
    assert "seed_words" in fit.summary().advice[-1]


def test_four_equal_topics_are_reliable_as_four_and_not_as_three():
    corpus = mixed(np.kron(np.eye(4), np.full(20, 0.05)))
    table = agreeing(corpus, 4).topic_table()
    assert table.reliable.all() and (table.found_in == 1).all()
    table = agreeing(corpus, 3).topic_table()
    assert not table.reliable.any() and "has a rival" in set(table.doubt)
    assert (table.stability == table.replication).all() and table.found_in.min() < 1


def test_neither_half_of_a_topic_that_is_split_at_random_is_reliable():
    table = agreeing(mixed(random_topics(5)), 6, shared_start=False).topic_table()
    assert table.doubt.tolist() == [""] * 4 + ["could be noise"] * 2


def test_surplus_topics_cast_no_doubt_on_real_ones():
    corpus = blocks()
    topics = np.tile(true_topics(corpus), (2, 8, 1))
    strays = np.random.default_rng(0).integers(4, 54, corpus.num_tokens)
    topics[..., strays < 7] = strays[strays < 7]
    table = as_fit(shuffled(corpus, topics, chains=2, draws=8)).topic_table()
    assert table.reliable.tolist() == [True] * 4 + [False] * 3


def test_cooccurrence_is_standard_normal_in_noise_and_large_with_topics():
    rng, bound = np.random.default_rng(0), stats.norm.isf(FALSE_ALARM_RATE / 2)
    for burstiness in (None, 0.05):
        corpora = (no_topics(seed, burstiness, num_terms=40).counts for seed in range(100))
        z = np.concatenate([cooccurrence(each, rng.random((40, 1))) for each in corpora])
        assert abs(z.mean()) < bound / 10 and z.var() < stats.chi2.isf(FALSE_ALARM_RATE, 99) / 99
    topics = random_topics(5)
    assert (cooccurrence(mixed(topics).counts, (topics / topics.sum(0)).T) > 20).all()


def test_a_share_on_which_chains_differ_is_doubted():
    corpus = blocks()
    topics = np.tile(true_topics(corpus), (4, 50, 1))
    moved = np.random.default_rng(0).random(topics.shape[1:]) < 0.4
    topics[0][moved & (topics[0] == 3)] = 0
    table = as_fit(shuffled(corpus, topics)).topic_table()
    assert table.doubt.tolist() == ["", "", "", "chains differ"]
    assert table.stability[3] > 0.9 and table.r_hat[3] > 1.5 and np.isnan(table.r_hat[1])


def test_r_hat_reads_every_kept_draw_where_few_are_aligned(monkeypatch):
    corpus, rng = blocks(), np.random.default_rng(0)
    topics = np.tile(true_topics(corpus), (4, 100, 1))
    topics[rng.random(topics.shape) < 0.02] = 0
    record = replace(shuffled(corpus, draws=100), assignments=topics.astype(np.int16))
    monkeypatch.setattr(_alignment, "_TOKEN_BUDGET", 1)
    table = as_fit(record).topic_table()
    assert_allclose(table.loc[2, ["r_hat", "ess_bulk"]].tolist(), diagnose((topics == 2).mean(-1)))


def test_topics_that_are_told_apart_carry_their_names_and_indices():
    corpus = blocks()
    slots = np.array([2, 0, 3, 1], np.int16)[np.tile(true_topics(corpus), (4, 50, 1))]
    told = {"classes": np.arange(4), "topic_names": ("a", "b")}
    table = as_fit(shuffled(corpus, slots=4), assignments=slots, **told).topic_table()
    assert table.model_index.tolist() == [2, 0, 3, 1] and table.name.tolist() == ["", "a", "", "b"]
