"""Lengths that are "auto"."""

import numpy as np
import numpyro
import pytest
from scipy import signal, stats

import nbp_numpyro as nbp
from nbp_numpyro.runs import PRECISE, Stop, _schedule, _topic_run
from nbp_numpyro.runs._checkpoint import Checkpoint
from nbp_numpyro.runs._stopping import judge_sampling, judge_warmup

from ..posterior.planted import inside, plant
from ..statistics import FALSE_ALARM_RATE
from .small import assert_same_draws, fit

AUTO = {"num_warmup": "auto", "num_samples": "auto"}


def shares(correlation, length, drift=0.0):
    """(chain, draw, column) of five equal topics and a log likelihood, with known mixing."""
    noise = np.random.default_rng(0).normal(size=(4, 1000 + length, 6))
    series = signal.lfilter([(1 - correlation**2) ** 0.5], [1, -correlation], noise, 1)[:, 1000:]
    return 0.2 + 0.001 * (series + drift * np.linspace(0, 1, length)[:, None])


def test_sampling_stops_at_the_effective_draws_that_it_promises():
    # The correlation time is (1 + 0.8) / (1 - 0.8) = 9, so four chains need 450 draws each.
    assert judge_sampling(shares(0.8, 300)) == Stop.OPEN
    assert judge_sampling(shares(0.8, 700)) == Stop.MET
    assert judge_sampling(shares(0.8, 700)[:1]) == Stop.OPEN


@pytest.mark.parametrize("judge", [judge_warmup, judge_sampling])
def test_a_drift_is_waited_for(judge):
    assert judge(shares(0, 200)) == Stop.MET
    assert judge(shares(0, 200, drift=20)) == Stop.OPEN


def test_small_topics_and_constant_ones_hold_nothing_up():
    trace = shares(0, 100)
    trace[..., 0], trace[..., 1] = np.linspace(0, 0.01, 100), 0.5
    assert judge_sampling(trace) == Stop.MET


def test_the_warm_up_also_waits_for_the_likelihood():
    trace = shares(0, 200)
    trace[..., -1] = np.arange(200)
    assert judge_warmup(trace) == Stop.OPEN


@pytest.fixture
def slow_to_stop(monkeypatch):
    """Both phases grow twice, to their caps, by a rule that reads all of the trace."""
    seen = []

    def judge(trace, *_):
        seen.append(trace.copy())
        return Stop.OPEN

    for name in ("judge_warmup", "judge_sampling"):
        monkeypatch.setattr(_topic_run, name, judge)
    for name, most in {"_MOST_WARMUP": 200, "_MOST_SAMPLES": 240, "_MOST_THINNED_DRAWS": 1}.items():
        monkeypatch.setattr(_schedule, name, most)
    return seen


def test_a_resumed_run_stops_where_an_unbroken_one_does(slow_to_stop, tmp_path, monkeypatch):
    settings, path, write = (
        {**AUTO, "thinning": 3, "max_kept": 12},
        tmp_path / "a",
        Checkpoint.write,
    )
    whole = fit(**settings)
    record, judged = whole._record, slow_to_stop.copy()
    assert [trace.shape[1] for trace in judged] == [100, 150, 200, 34, 67, 80]
    assert record.kept.tolist() == list(range(11, 80, 12))
    sizes = np.bincount(record.assignments[1, 2], minlength=30)
    np.testing.assert_allclose(judged[-1][1, record.kept[2], :-1], sizes / sizes.sum(), 1e-6)
    assert "Sampling stopped after 240 sweeps, at its cap" in whole.summary().verdict

    breaks = [100, 320]

    def breaking(self, saved):
        if breaks and saved.chains["i"][0] >= breaks[0]:
            write(self, saved)
            raise KeyboardInterrupt(breaks.pop(0))

    slow_to_stop.clear()
    with monkeypatch.context() as patch:
        patch.setattr(Checkpoint, "write", breaking)
        while breaks:
            with pytest.raises(KeyboardInterrupt):
                fit(checkpoint=path, checkpoint_seconds=0, **settings)
    assert_same_draws(fit(checkpoint=path, **settings), whole)
    np.testing.assert_equal(slow_to_stop, judged)
    with pytest.raises(ValueError, match="another num_warmup. Pass"):
        fit(checkpoint=path, **settings | {"num_warmup": 200})

    longer = nbp.load(path).extend(30, progress_bar=False)
    assert longer.num_draws == 90 and "Sampling stopped" not in longer.summary().verdict
    assert_same_draws(fit(checkpoint=path, **settings | {"num_samples": 270}), longer)


def test_the_draws_are_those_of_the_fixed_length_that_it_reports(monkeypatch):
    verdicts = iter([Stop.OPEN, Stop.MET])
    monkeypatch.setattr(_topic_run, "judge_sampling", lambda _: next(verdicts))
    monkeypatch.setattr(_topic_run, "small_sites_mix", lambda _: True)
    found = fit(num_samples="auto")
    length = found._saved.settings["num_samples"]
    assert length == found.num_draws == 150
    assert f"after {length:,} sweeps, when the large topics' shares" in found.summary().verdict
    assert "warm-up ended" not in found.summary().verdict
    np.testing.assert_equal(found._record.sites, fit(num_samples=length)._record.sites)
    assert found.extend(5, progress_bar=False).num_draws == length + 5


def test_a_param_gets_a_long_warm_up(monkeypatch):
    def model(corpus, num_topics):
        r = numpyro.param("r", 1.0, constraint=numpyro.distributions.constraints.positive)
        nbp.poisson_factors(corpus, num_topics, dispersion=r, probs=0.5)

    def refuse(run):
        raise LookupError(run.sampler.num_warmup, run.schedule.num_warmup)

    monkeypatch.setattr("nbp_numpyro.runs._memory.check_run", refuse)
    with pytest.raises(LookupError, match="1000, 1000"):
        fit(model=model, **AUTO)


@pytest.mark.slow
def test_stopping_keeps_the_intervals_coverage(monkeypatch):
    """Under the model, the truth is one more draw. Another run's draws stand for many truths."""
    planted = plant(0)

    def draws(**changes):
        options = {"num_topics": 20, "fixed_num_topics": True}
        return planted.draws(fit(planted.corpus, **options, **AUTO, **changes))

    reference, stopped = draws(seed=1), draws()
    # Each run has the Monte Carlo error that the rule promises, in each of 20 topics.
    error = np.sqrt(0.9 * 0.1 * 2 / PRECISE / 20)
    least = stats.norm.ppf(FALSE_ALARM_RATE, 0.9 * (PRECISE - 1) / (PRECISE + 1), error)

    def covers(found):
        return inside(found, reference).mean() >= least

    assert covers(stopped)
    assert inside(stopped, planted.shares).sum() >= stats.binom.ppf(FALSE_ALARM_RATE, 20, 0.9)
    # Quantiles of 20 draws hold at most 0.9 * 19 / 21 of the posterior, well under `least`.
    monkeypatch.setattr(_schedule, "_FIRST_SWEEPS", 20)
    monkeypatch.setattr(_topic_run, "judge_sampling", lambda *_: Stop.MET)
    monkeypatch.setattr(_topic_run, "small_sites_mix", lambda _: True)
    assert not covers(draws(num_chains=1))
