import numpy as np
import pytest
from numpy.testing import assert_allclose

from nbp_numpyro import Corpus
from nbp_numpyro.engines._tokens import tokens_of
from nbp_numpyro.posterior.describe._coherence import npmi

from .synthetic import as_fit, shuffled


def test_a_fit_describes_itself(fit):
    assert (fit.model, fit.num_chains, fit.num_draws) == ("by_hand", 4, 50)
    assert repr(fit).startswith("Fit(by_hand, 4 chains of 50 draws, 4 of 8 topics active, Corpus(")


def test_top_terms_follow_the_probabilities(fit):
    table = fit.top_terms(3)
    assert (table.index.name, list(table.columns)) == ("topic", [1, 2, 3])
    order = np.argsort(-fit.topics, kind="stable")[:, :3]
    assert table.to_numpy().tolist() == np.array(fit.corpus.vocabulary)[order].tolist()
    assert fit.top_terms(1000).shape == (4, 40)


def test_low_relevance_demotes_a_term_that_all_topics_use():
    corpus = Corpus.from_counts([[60, 50, 0], [50, 0, 40]], ["the", "cat", "dog"])
    fit = as_fit(shuffled(corpus, tokens_of(corpus).documents))
    assert fit.top_terms(1)[1].tolist() == ["the", "the"]
    assert fit.top_terms(1, relevance=0.5)[1].tolist() == ["cat", "dog"]


def test_topic_table_has_one_labelled_row_a_topic(fit):
    table = fit.topic_table()
    assert table.index.name == "topic"
    assert " ".join(table) == (
        "tokens share share_low share_high stability replication r_hat ess_bulk reliable doubt "
        "coherence terms share_mcse found_in"
    )
    assert table.terms[2].split(", ") == fit.top_terms().loc[2].tolist()
    assert_allclose(table.share, table.tokens / 2100)


def test_typical_documents_have_the_largest_proportions_and_are_not_empty(fit):
    table = fit.typical_documents(2)
    assert list(table) == ["topic", "rank", "document", "id", "proportion"]
    assert table["rank"].tolist() == [1, 2] * 4
    assert table.id.tolist() == [f"d{row}" for row in table.document]
    filled = np.flatnonzero(fit.corpus.counts.sum(axis=1))
    assert_allclose(table.proportion, -np.sort(-fit.proportions[filled].T)[:, :2].ravel())
    assert set(fit.typical_documents(1000).document) == set(filled)


def test_npmi_by_hand():
    counts = [[1, 3, 0, 1, 1], [2, 1, 0, 0, 1], [0, 0, 1, 1, 1], [0, 0, 1, 0, 0], [0] * 5]
    corpus = Corpus.from_counts(counts)
    topics = np.eye(5)[0] * 2 + np.eye(5)[1:]
    partly = np.log(0.5 / (0.5 * 0.75)) / np.log(2)
    assert_allclose(npmi(topics, corpus, top=2), [1, -1, 0, partly], atol=1e-12)
    assert_allclose(npmi([[3, 2, 0, 0, 1]], corpus, top=3), (1 + 2 * partly) / 3)
    with pytest.raises(ValueError, match="one column for each of the corpus's 5 terms"):
        npmi(topics.T, corpus)


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda fit: fit.top_terms(0), "n is 0"),
        (lambda fit: fit.top_terms(relevance=2), "relevance is 2"),
        (lambda fit: fit.top_terms(relevance=np.nan), "relevance is nan"),
        (lambda fit: fit.typical_documents(1.5), "n is 1.5"),
        (lambda fit: fit.overdispersion_check(seed=-1), "seed is -1"),
        (lambda fit: fit.transform(fit.corpus, iterations=0), "iterations is 0"),
        (lambda fit: fit.transform("t0w0 t0w1"), "must be a list"),
        (lambda fit: fit.transform(np.ones((2, 3), int)), "3 columns"),
        (lambda fit: fit.completion_perplexity(fit.corpus, fraction=1), "between 0 and 1"),
        (lambda fit: fit.completion_perplexity(["t0w0"]), "No token is left"),
    ],
)
def test_bad_arguments_are_named(fit, call, message):
    with pytest.raises(ValueError, match=message):
        call(fit)
