import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from nbp_numpyro import Corpus
from nbp_numpyro.engines._tokens import tokens_of

from .synthetic import LAYOUTS, WIDTH, as_fit, blocks, on_host, shuffled, true_topics


def mass_by_block(topics):
    return topics.reshape(len(topics), -1, WIDTH).sum(-1)


def test_topics_are_followed_through_slots_that_change_in_every_draw(fit, corpus):
    counts = np.repeat(np.eye(4), WIDTH, axis=1) * corpus.counts.sum(axis=0) + 0.05
    assert_allclose(fit.topics, counts / counts.sum(1, keepdims=True))
    table = fit.topic_table()
    assert table.tokens.tolist() == [900, 600, 400, 200]
    assert_allclose(table.stability, 1, rtol=1e-5)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_proportions_are_the_mean_of_normalised_theta(corpus, layout):
    record = shuffled(corpus, chains=2, draws=6, layout=layout)
    first_tokens = np.unique(true_topics(corpus), return_index=True)[1]
    sums = 0
    for snapshot in record.snapshots():
        theta = snapshot.theta()
        sums += (theta / theta.sum(1, keepdims=True))[:, snapshot.assignments[first_tokens]]
    assert_allclose(as_fit(record).proportions, sums / sums.sum(1, keepdims=True))


def test_a_document_shut_out_of_every_topic_gets_the_corpus_shares(corpus):
    record = shuffled(corpus, draws=3, layout="gates")
    record.weights.cell[:, :, 0] = False
    fit = as_fit(record)
    assert_allclose(fit.proportions[0], fit.topic_table().share)


def test_a_topic_of_one_chain_is_listed_alone_and_marked_unstable():
    # Three chains split block 2 off the large topic; the fourth splits off block 3 instead.
    corpus = blocks((3000, 600, 200, 160))
    truth = true_topics(corpus)
    usual, odd = np.where(truth == 3, 0, truth), np.where(truth == 2, 0, truth)
    topics = np.tile(np.array([usual, usual, usual, odd])[:, None], (1, 50, 1))
    topics[:, 0, 0] = 4  # A stray token, so that some draw has four topics.
    fit = as_fit(shuffled(corpus, topics))
    table = fit.topic_table()
    assert (mass_by_block(fit.topics)[[1, 2, 3], [1, 2, 3]] > 0.98).all()
    assert_allclose(table.stability[1:], [1, 0.75, 0.25], atol=0.01)
    assert_allclose(table.tokens[2:], [150, 40], atol=0.1)
    assert table.share_low[2:].tolist() == [0, 0]


def test_short_lived_topics_are_not_listed_and_their_tokens_are_reported(corpus):
    topics = np.tile(true_topics(corpus), (4, 50, 1))
    topics[:, 10:][topics[:, 10:] == 3] = 0
    fit = as_fit(shuffled(corpus, topics))
    assert len(fit.topics) == 3
    assert "not listed hold 2% of the tokens" in " ".join(str(fit.summary()).split())


def test_words_common_to_all_topics_do_not_make_them_alike():
    counts = np.zeros((4, 5), int)
    counts[:, 0], counts[:, 1:] = 100, 50 * np.eye(4)
    corpus = Corpus.from_counts(np.tile(counts, (2, 1)))
    kinds = tokens_of(corpus).documents % 4
    # One chain has only kind 0 apart from the rest, and the other only kind 1.
    topics = np.array([kinds == 0, kinds == 1]).astype(int)[:, None]
    assert as_fit(shuffled(corpus, topics, chains=2)).topic_table().stability[1] < 0.51


def test_hosts_agree_on_the_topics_and_their_numbers(record, fit):
    for rows in (slice(0, 7), slice(7, None)):
        local = as_fit(on_host(record, rows))
        assert_allclose(local.topics, fit.topics)
        assert_allclose(local.proportions, fit.proportions[rows])
        assert_allclose(local.topic_table().share, fit.topic_table().share)
        assert local.to_arviz().posterior["p"].shape == (4, 50, 60)
        assert np.isfinite(local.overdispersion_check().p_value).all()


def answer_everything(fit):
    num_topics = len(fit.topics)
    assert num_topics >= 1
    for rows in (fit.topics, fit.proportions, fit.transform(fit.corpus)):
        assert_allclose(rows.sum(1), 1)
    assert len(fit.topic_table()) == len(fit.top_terms(relevance=0)) == num_topics
    assert fit.typical_documents().topic.nunique() == num_topics
    assert fit.to_arviz().posterior["r"].shape == (fit.num_chains, fit.num_draws, num_topics)
    assert len(fit.overdispersion_check()) == 3
    assert fit.summary().verdict in " ".join(str(fit.summary()).split())


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_answer_exists_after_one_draw(corpus, layout):
    answer_everything(as_fit(shuffled(corpus, chains=1, draws=1, layout=layout)))


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_every_answer_exists_for_one_token_and_one_slot():
    answer_everything(as_fit(shuffled(Corpus.from_counts([[1]]), chains=2, draws=2, slots=1)))


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_every_answer_exists_when_assignments_are_noise():
    corpus = Corpus.from_counts(sparse.eye_array(300))
    topics = np.random.default_rng(0).integers(8, size=(4, 50, 300))
    fit = as_fit(shuffled(corpus, topics))
    answer_everything(fit)
    assert not fit.summary().converged


def test_no_answer_forms_a_documents_by_terms_array():
    size = 10_000
    corpus = Corpus.from_counts(2 * sparse.eye_array(size))
    fit = as_fit(shuffled(corpus, tokens_of(corpus).items % 4, chains=2, draws=2))
    fit.to_arviz()  # Imports are not the subject.
    tracemalloc.start()
    try:
        answer_everything(fit)
        fit.completion_perplexity(corpus)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < size * size


def test_a_caller_cannot_change_cached_answers(fit):
    for array in (fit.topics, fit.proportions):
        with pytest.raises(ValueError, match="read-only"):
            array[0, 0] = 0
    for table in (fit.topic_table(), fit.summary().table):
        table.iloc[0, 0] = -5.0
    assert fit.topic_table().iloc[0, 0] == 900
    assert fit.summary().table.iloc[0, 0] != -5
