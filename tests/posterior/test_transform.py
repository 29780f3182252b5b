import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from nbp_numpyro import Corpus
from nbp_numpyro.engines._tokens import tokens_of
from nbp_numpyro.posterior.predict._transform import UnknownTermsWarning

from .synthetic import as_fit, shuffled

PRIOR = 1 / np.arange(1, 5)


@pytest.mark.filterwarnings("error")
def test_every_form_of_a_document_gets_the_same_answer(fit):
    tokens = ["t2w0", "t2w0", "t1w3"]
    counts = np.zeros((1, 40), int)
    counts[0, [20, 13]] = 2, 1
    expected = fit.transform(counts)
    frame = pd.DataFrame({"t2w0": [2], "t1w3": [1]})
    for form in ([tokens], [" ".join(tokens[::-1])], frame, Corpus.from_tokens([tokens])):
        assert_array_equal(fit.transform(form), expected)


def test_a_document_gets_the_same_bits_in_any_batch(fit, corpus):
    whole, order = fit.transform(corpus), np.random.default_rng(0).permutation(60)
    assert_array_equal(fit.transform(corpus.counts[order]), whole[order])
    for row in range(60):
        assert_array_equal(fit.transform(corpus.counts[[row]])[0], whole[row])


def test_unambiguous_tokens_give_the_conjugate_mean(record, corpus):
    weights = record.weights
    scale = np.minimum(np.exp(weights.log_topic) ** 0.5, 0.9)
    weights = weights._replace(
        log_document=0 * weights.log_document,
        log_scale=np.log(scale),
        log_eta=weights.log_eta - 20,
    )
    theta = corpus.counts.toarray().reshape(60, 4, -1).sum(-1) + PRIOR
    theta *= np.minimum(PRIOR**0.5, 0.9)
    found = as_fit(record, weights=weights).transform(corpus)
    assert_allclose(found, theta / theta.sum(1, keepdims=True), rtol=1e-4)


def test_context_decides_an_ambiguous_word():
    corpus = Corpus.from_counts([[51, 50, 0], [50, 0, 50]], ["bank", "river", "loan"])
    fit = as_fit(shuffled(corpus, tokens_of(corpus).documents))
    river, loan = fit.transform(["bank " * 20 + other * 10 for other in ("river ", "loan ")])
    assert river[0] > 0.9 and loan[1] > 0.85


def test_a_huge_document_keeps_its_precision(fit):
    counts = np.zeros((1, 40), int)
    counts[0, [0, 10]] = 30_000_000, 10_000_000
    assert_allclose(fit.transform(counts)[0], [0.75, 0.25, 0, 0], atol=1e-3)


def test_unknown_terms_are_counted_and_ignored(fit):
    with pytest.warns(UnknownTermsWarning, match="2 terms .* 3 of 4 tokens") as caught:
        found = fit.transform(["t0w0 zebra zebra", "yak", ""])
    warning = pickle.loads(pickle.dumps(caught[0].message))
    assert (warning.unknown_tokens, warning.unknown_terms, warning.known_tokens) == (3, 2, 1)
    assert caught[0].filename == __file__
    assert_array_equal(found[0], fit.transform(["t0w0"])[0])
    assert_allclose(found[1:], [PRIOR / PRIOR.sum()] * 2, rtol=1e-4)


def test_new_texts_are_tokenised_like_the_training_texts():
    corpus = Corpus.from_texts(["Cat-Dog;Cat-Dog", "fish"], tokenizer=lambda text: text.split(";"))
    fit = as_fit(shuffled(corpus, tokens_of(corpus).documents))
    assert_array_equal(fit.transform(["CAT-DOG;fish"]), fit.transform(np.array([[1, 1]])))


def test_given_rates_inform_new_documents_only_if_they_vary(corpus):
    shared, varied = (
        as_fit(shuffled(corpus, layout=layout)).transform(["t3w0 " * 50])[0]
        for layout in ("shared rates", "given rates")
    )
    assert_allclose(shared, PRIOR / PRIOR.sum(), rtol=1e-4)
    assert varied[3] > 0.8


def test_completion_predicts_the_unseen_part_from_the_seen(fit, corpus):
    new = Corpus.from_counts(np.tile(corpus.counts.toarray(), (20, 1)))  # More than one batch.
    seen, hidden = (part.counts for part in new.split(0.3, seed=4))
    log_likelihood = (hidden.toarray() * np.log(fit.transform(seen) @ fit.topics)).sum()
    found = fit.completion_perplexity(new, fraction=0.3, seed=4)
    assert found == pytest.approx(np.exp(-log_likelihood / hidden.sum()))
