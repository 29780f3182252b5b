"""Fits by entry: their answers, their size, and saving them."""

from dataclasses import replace

import numpy as np
import pytest

import nbp_numpyro as nbp
from nbp_numpyro._native import calls
from nbp_numpyro.posterior.align._topics import align
from nbp_numpyro.posterior.effects._contrasts import _mean_counts
from nbp_numpyro.runs import _sampling
from nbp_numpyro.runs._storage import write_saved

from ..posterior.synthetic import LAYOUTS, WIDTH, as_fit, blocks, shuffled
from .saved.tallies import LARGE, PATH, SETTINGS, TOPICS
from .small import assert_same_draws

pytestmark = pytest.mark.filterwarnings("ignore::nbp_numpyro.TruncationWarning")


def tallied(record):
    tables = [
        np.vstack([s.topic_counts().toarray(), s.term_counts().T.toarray()])
        for s in record.snapshots()
    ]
    return replace(
        record, assignments=np.reshape(tables, (record.num_chains, -1, *tables[0].shape))
    )


@pytest.mark.parametrize("layout", LAYOUTS)
def test_tallies_give_the_answers_of_their_tokens(layout):
    record = shuffled(blocks(), chains=2, draws=4, layout=layout)
    by_token, by_entry = as_fit(record), as_fit(tallied(record))
    np.testing.assert_allclose(by_entry.topics, by_token.topics)
    np.testing.assert_allclose(by_entry.proportions, by_token.proportions)
    assert by_entry.perplexity(record.corpus) == pytest.approx(by_token.perplexity(record.corpus))


def test_tallies_tell_which_entries_a_topic_holds():
    """Topics have terms of their own here, so only eta lets a token stray."""
    record = tallied(shuffled(blocks(), chains=1, draws=20))
    held, own = _mean_counts(align(record), 1).toarray(), record.corpus.counts.toarray()
    own[:, np.arange(own.shape[1]) // WIDTH != 1] = 0
    assert np.abs(held - own).sum() < 0.02 * own.sum()


@pytest.fixture(scope="module")
def fit():
    return nbp.fit(LARGE, num_samples=20, **SETTINGS)


def finds_the_topics(fit):
    found, planted = (x / np.linalg.norm(x, axis=1)[:, None] for x in (fit.topics, TOPICS))
    return (found @ planted.T).max(0).min() > 0.99


@pytest.mark.slow
def test_spare_cores_share_a_step_and_change_no_draw(monkeypatch):
    """The counts go token by token and topic by topic, and some tokens are repeats."""
    corpus = nbp.Corpus.from_counts(np.random.default_rng(0).negative_binomial(1, 0.01, (200, 270)))
    settings = {"num_topics": 3, "num_warmup": 2, "num_samples": 4, "num_chains": 2}
    register, threads = calls._register, []

    def noted(handler, count):
        threads.append(count)
        return register(handler, count)

    def on(cores):
        monkeypatch.setattr(_sampling, "usable_cores", lambda: cores)
        return nbp.fit(corpus, "bursty_nb", engine="entries", start="random", **settings)

    monkeypatch.setattr(calls, "_register", noted)
    alone = on(3)
    assert max(threads) == 1
    assert_same_draws(alone, on(6))
    assert max(threads) == 3


def test_a_released_file_opens_and_extends():
    longer = nbp.load(PATH).extend(2, progress_bar=False)
    assert longer.num_draws == 6 and finds_the_topics(longer)


def test_large_counts_are_fitted_and_saved_at_the_size_of_their_table(fit, tmp_path):
    assert finds_the_topics(fit)
    assert "entry" in str(nbp.explain("gamma_nb", LARGE, num_topics=3))
    (replicate,) = fit.posterior_predictive(1)
    np.testing.assert_allclose(replicate.num_tokens, LARGE.num_tokens, rtol=1e-3)
    assert len(fit.topic_table()) == len(fit.overdispersion_check()) == 3
    assert len(fit.contrast_terms(0, "odd", 1)) == 2
    fit.save(tmp_path / "fit.nbp")
    assert (tmp_path / "fit.nbp").stat().st_size < 100_000
    assert_same_draws(nbp.load(tmp_path / "fit.nbp"), fit)


def test_a_checkpoint_resumes_with_the_draws_of_an_unbroken_run(fit, tmp_path):
    nbp.fit(LARGE, num_samples=8, checkpoint=tmp_path / "run", **SETTINGS)
    assert_same_draws(nbp.fit(LARGE, num_samples=20, checkpoint=tmp_path / "run", **SETTINGS), fit)


@pytest.mark.slow
def test_a_checkpoint_by_token_stays_so(tmp_path):
    corpus, path = nbp.Corpus.from_counts(LARGE.counts.toarray() // 5000), tmp_path / "run"
    settings = {**SETTINGS, "num_warmup": 0, "checkpoint": path}
    assert "entry" in str(nbp.explain("gamma_nb", corpus, num_topics=3))
    nbp.fit(corpus, num_samples=1, engine="collapsed", **settings)
    resumed = nbp.fit(corpus, num_samples=2, **settings)
    assert resumed._saved.chains["assignments"].shape == (2, corpus.num_tokens)


def test_tallies_that_do_not_add_up_are_refused(fit, tmp_path):
    record = replace(fit._record, assignments=fit._record.assignments + 1)
    write_saved(replace(fit._saved, record=record), tmp_path / "fit.nbp", False)
    with pytest.raises(ValueError, match="damaged.*do not add up"):
        nbp.load(tmp_path / "fit.nbp")
