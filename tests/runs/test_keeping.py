"""What a large fit keeps, and the warm-up that its chains share."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import nbp_numpyro as nbp
from nbp_numpyro.engines import Weights, tokens_of
from nbp_numpyro.runs import SIZES, Stop, _keeping, _leading
from nbp_numpyro.runs._stopping import judge_digits
from nbp_numpyro.warmup import glide

from .small import assert_same_draws, fit
from .test_lengths import AUTO, shares


def planted(num_documents=40, length=60):
    rng = np.random.default_rng(0)
    rates = rng.dirichlet(np.full(3, 0.3), num_documents) @ rng.dirichlet(np.full(12, 0.2), 3)
    metadata = {"x": rng.normal(size=num_documents)}
    return nbp.Corpus.from_counts(rng.multinomial(length, rates), metadata=metadata)


def as_if_large(monkeypatch):
    for name, value in {"_FEW_TOKENS": 0, "_LARGE_TABLE": 0, "_MOST_PLAIN": 10}.items():
        monkeypatch.setattr(_keeping, name, value)


@pytest.mark.slow
def test_a_lean_fit_has_the_answers_of_a_whole_one_and_carries_on(monkeypatch, tmp_path):
    corpus, run = planted(), {"num_topics": 3, "prevalence": "~ x", "thinning": 1, "max_kept": 5}
    whole = fit(corpus, num_samples=20, **run)
    whole.save(tmp_path / "whole")
    as_if_large(monkeypatch)
    lean = fit(corpus, num_samples=20, **run)
    lean.save(tmp_path / "lean")
    lean, kept = nbp.load(tmp_path / "lean"), whole._record.kept
    assert lean._record.is_tallied and list(lean._record.thinned) == ["p"]
    assert_allclose(lean.topics, whole.topics)
    assert_allclose(lean.proportions, whole.proportions, atol=1e-3)
    assert_allclose(lean.transform(corpus), whole.transform(corpus))
    assert_allclose(lean.summary().table, whole.summary().table, rtol=1e-3)
    draws = lean.to_arviz()
    assert_array_equal(np.flatnonzero(draws.sample_stats["is_kept"][0]), kept)
    assert_array_equal(draws.posterior["p"][:, kept], whole.draws["p"][:, kept])
    longer = fit(corpus, num_samples=40, **run)
    for name in ("whole", "lean"):
        extended = nbp.load(tmp_path / name).extend(20, progress_bar=False)
        assert_same_draws(extended, longer)
        assert_array_equal(extended._record.thinned["p"], longer._record.thinned["p"])
        assert_array_equal(extended._record.series[SIZES], longer._record.series[SIZES])


def test_a_tally_counts_no_repeat():
    corpus, rng = planted(), np.random.default_rng(0)
    (_, documents, terms), expected = tokens_of(corpus), np.zeros((52, 4), int)
    topics = rng.integers(-1, 3, corpus.num_tokens).astype(np.int16)
    np.add.at(expected, (np.r_[documents, 40 + terms], np.r_[topics, topics]), 1)
    assert_array_equal(_keeping.tally_of(corpus, topics, 3), expected[:, :3])


def test_a_glide_finds_separate_topics_and_leaves_repeats_alone():
    rng = np.random.default_rng(0)
    corpus = nbp.Corpus.from_counts(rng.poisson(np.kron(np.eye(2), np.full((15, 6), 20))))
    topics = rng.choice([-1, 0, 1], corpus.num_tokens).astype(np.int16)
    logs = np.zeros((30, 1)), np.full((1, 2), -2.0), None, np.zeros((1, 1)), np.array([-2.0])
    weights, state = Weights(*logs, None, np.zeros((30, 1))), topics
    for _ in range(6):
        tally = _keeping.tally_of(corpus, state, 2)
        state = glide(corpus.counts, state, tally, weights, rng).topics(rng)
    assert_array_equal(state < 0, topics < 0)
    by_term = _keeping.tally_of(corpus, state, 2)[30:]
    assert (by_term.max(1) / by_term.sum(1)).mean() > 0.95 and len(set(by_term.argmax(1))) == 2


@pytest.mark.parametrize("num_cheap", [0, 100])
def test_a_leader_waits_for_a_drift_but_not_for_noise(num_cheap):
    noise, settled = np.random.default_rng(0).normal(size=(40, 8)), _leading.has_settled
    assert settled(noise, num_cheap) and not settled(noise[:5], num_cheap)
    assert not settled(noise + np.arange(40)[:, None], num_cheap)
    assert settled(noise + np.arange(40)[:, None] / 4, num_cheap) == (num_cheap == 0)


def test_digits_that_do_not_show_are_not_waited_for():
    slow = shares(0.999, 200)  # Each chain stays in one place, and those are 0.001 apart.
    assert judge_digits(0.2 + (slow - 0.2) / 2, False) == Stop.ROUNDED
    assert judge_digits(0.2 + (slow - 0.2) * 4, False) == Stop.OPEN
    assert judge_digits(shares(0, 200, drift=5), True) == Stop.OPEN


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["collapsed", "entries"])
def test_led_chains_differ_and_resume_as_unbroken_ones(monkeypatch, tmp_path, engine):
    monkeypatch.setattr(_leading, "_LEAST_LISTED", 0)
    corpus, run = planted(), {"num_topics": 3, "num_warmup": AUTO["num_warmup"], "engine": engine}
    firsts, parted = [], _leading.Leader.parted
    monkeypatch.setattr(
        _leading.Leader, "parted", lambda *a: firsts.append(parted(*a)) or firsts[-1]
    )
    whole = fit(corpus, num_samples=20, **run)
    assert not np.array_equal(*(state.assignments for state in firsts[0]))
    fit(corpus, num_samples=10, checkpoint=tmp_path / "run", **run)
    assert_same_draws(fit(corpus, num_samples=20, checkpoint=tmp_path / "run", **run), whole)
