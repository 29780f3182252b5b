import os

import jax
import numpy as np
import pytest

import nbp_numpyro as nbp
from nbp_numpyro.runs import _keeping, _memory, _run

from .. import processes
from .small import CORPUS, TEST, TRAIN, assert_same_draws, fit


def test_draws_depend_on_the_seed_and_not_on_threads_or_segments(monkeypatch):
    first = fit()
    monkeypatch.setattr(_run, "usable_cores", lambda: 1)
    monkeypatch.setattr(_run, "_SEGMENT_SECONDS", 0.0)
    assert_same_draws(first, fit())
    r = first._record.sites["r"]
    assert not np.array_equal(r[0], r[1]) and not np.array_equal(r, fit(seed=1)._record.sites["r"])
    np.testing.assert_array_equal(fit(thinning=3)._record.sites["r"], r[:, 2::3])


ON_CORES = """
import hashlib, os, sys
os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[: int(sys.argv[1])])
import numpy as np, nbp_numpyro as nbp
corpus = nbp.Corpus.from_counts(np.random.default_rng(0).poisson(0.1, (900, 1100)))
for engine in ("collapsed", "blocked"):
    settings = {"num_topics": 300, "num_warmup": 2, "num_samples": 6, "num_chains": 2}
    record = nbp.fit(corpus, engine=engine, **settings)._record
    arrays = [record.assignments, *record.sites.values(), *record.stats.values()]
    print([hashlib.sha256(array.tobytes()).hexdigest() for array in arrays])
"""


@pytest.mark.skipif(
    not hasattr(os, "sched_setaffinity") or _run.usable_cores() < 2,
    reason="needs to run on one core and on two",
)
@pytest.mark.slow
def test_the_number_of_cores_changes_no_draw():
    defaults = dict.fromkeys(
        ["XLA_FLAGS", "JAX_DISABLE_MOST_OPTIMIZATIONS", "JAX_COMPILATION_CACHE_DIR"]
    )
    one, two = (processes.output(processes.start(ON_CORES, n, **defaults)) for n in (1, 2))
    assert one == two and one.count("\n") == 2


def test_progress_shows_sweeps_time_left_and_active_topics(capsys):
    fit(progress_bar=True)
    last = capsys.readouterr().err.split("\r")[-1]
    assert "100/100" in last and "<00:00" in last and "active topics" in last


def test_a_tight_truncation_is_warned_of_but_lda_is_not(recwarn):
    fit(model="lda", num_topics=2)
    assert not [w for w in recwarn if w.category is nbp.TruncationWarning]
    with pytest.warns(nbp.TruncationWarning, match="Raise num_topics"):
        fit(num_topics=2)


def test_perplexity_is_the_papers_formula():
    result = fit(model="zero_inflated_nb")
    means = sum(s.theta() @ s.phi() for s in result._record.snapshots())
    expected = means / means.sum(1, keepdims=True)
    np.testing.assert_allclose(result.term_probabilities(), expected, rtol=1e-6)
    by_hand = np.exp(-(TEST.counts.toarray() * np.log(expected)).sum() / TEST.num_tokens)
    assert result.perplexity(TEST) == pytest.approx(by_hand) and by_hand < CORPUS.num_terms / 2


def test_kept_draws_are_evenly_spaced_within_their_budget(monkeypatch):
    assert fit(max_kept=4)._record.kept.tolist() == [14, 29, 44, 59]
    monkeypatch.setattr(_keeping, "_TOKEN_BYTES", 1)
    assert fit()._record.kept.tolist() == list(range(2, 60, 3))
    monkeypatch.setattr(_keeping, "_MOST_BYTES", 1)
    assert fit()._record.kept.tolist() == [59]


def test_a_run_that_cannot_fit_is_refused(monkeypatch):
    with pytest.raises(MemoryError, match="for the draws: raise thinning"):
        fit(num_samples=2**31 - 1, num_chains=1000)
    monkeypatch.setattr(_memory, "available_bytes", lambda: 1000)
    with pytest.raises(MemoryError, match="for the tokens"):
        fit()


@pytest.mark.parametrize("model", ["gamma_nb", "nb_ftm"])
def test_a_table_with_too_many_cells_is_refused(model):
    wide = nbp.Corpus.from_counts(np.ones((2, 70_000)))
    with pytest.raises(ValueError, match="cannot index 70,000 x 32,000 cells. Lower num_topics"):
        fit(wide, model, num_topics=32_000, engine="blocked")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"corpus": TRAIN._take([7])}, "no tokens"),
        ({"corpus": np.ones((3, 3))}, "needs a Corpus"),
        ({"num_chains": 0}, "num_chains is 0"),
        ({"num_samples": 2.5}, "num_samples is 2.5"),
        ({"num_warmup": "Auto"}, "num_warmup is 'Auto'. Pass an integer or 'auto'"),
        ({"num_samples": "auto", "thinning": 0}, "thinning is 0"),
        ({"seed": 2**31}, "at most 2,147,483,647"),
        ({"thinning": 100}, "leaves no draw"),
        ({"engine": "gpu"}, "blocked, collapsed"),
        ({"start": "prior"}, "'paper'"),
        ({"devices": 4}, "'all'"),
        ({"devices": "all", "engine": "collapsed"}, "sequential"),
        ({"topics": 4}, "unexpected keyword argument 'topics'"),
        ({"init_params": {"q": 1.0}}, "the sites are"),
    ],
)
def test_bad_arguments_are_refused_before_any_compiling(monkeypatch, changes, message):
    monkeypatch.setattr(jax.stages.Lowered, "compile", lambda *_: pytest.fail("it compiled"))
    with pytest.raises((ValueError, TypeError), match=message):
        fit(**changes)
