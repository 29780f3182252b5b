from dataclasses import replace

import arviz as az
import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest
from arviz_stats.base import array_stats
from numpy.testing import assert_allclose, assert_array_equal

from nbp_numpyro import Corpus, Fit
from nbp_numpyro.runs import Saved, diagnose

from .synthetic import as_fit, blocks, shuffled, true_topics

STATS = ["token_log_likelihood", "active_topics", "total_dispersion"]


@pytest.fixture(scope="module")
def long(corpus):
    return shuffled(corpus, draws=200)


def with_log_likelihood(record, change):
    trace = record.stats["token_log_likelihood"] + change
    return as_fit(record, stats={**record.stats, "token_log_likelihood": trace})


def test_sites_are_labelled_squeezed_and_aligned(fit):
    posterior = fit.to_arviz().posterior
    assert set(posterior.data_vars) == {"r", "p", "gamma0", *STATS}
    assert posterior["p"].dims == ("chain", "draw", "document")
    assert posterior["document"].values.tolist() == list(fit.corpus.document_ids)
    assert posterior["topic"].values.tolist() == [0, 1, 2, 3]
    assert (posterior["r"].values == 1 / np.arange(1, 5)).all()


def test_draws_between_kept_ones_take_the_nearest_alignment(record):
    sites, stats = (
        {name: np.repeat(draws, 3, axis=1) for name, draws in group.items()}
        for group in (record.sites, record.stats)
    )
    fit = as_fit(record, sites=sites, stats=stats, kept=3 * record.kept + 1)
    assert (fit.to_arviz().posterior["r"].values == 1 / np.arange(1, 5)).all()


def test_a_missing_topic_has_the_sites_of_an_unused_one(corpus):
    topics = np.tile(true_topics(corpus), (4, 50, 1))
    topics[0][topics[0] == 3] = 0
    r = as_fit(shuffled(corpus, topics)).to_arviz().posterior["r"].values
    assert (r[0, :, 3] == 1e-6).all() and (r[1:, :, 3] == 0.25).all()


def test_a_users_sites_keep_their_plates(record):
    r = record.sites["r"]
    sites = {"effect": r[..., None] * [1, 2], "open": r > 0.4, "group": r[..., :3]}
    dims = {"effect": ("theme", None), "open": ("theme",), "group": ("group",)}
    fit = as_fit(record, sites=sites, dims=dims, topic_axes={"effect": (-2,), "open": (-1,)})
    posterior = fit.to_arviz().posterior
    assert posterior["effect"].dims[2:] == ("topic", "effect_dim_1")
    assert (posterior["effect"].values[..., 1] == 2 / np.arange(1, 5)).all()
    assert (posterior["open"].values == [1, 1, 0, 0]).all()
    assert posterior["group"].dims[2:] == ("group_dim",)
    assert list(fit.summary().table.index) == [*STATS, "group[0]", "group[1]", "group[2]"]


def test_repeated_ids_give_way_to_row_numbers(record):
    corpus = Corpus.from_counts(record.corpus.counts, document_ids=["same"] * 60)
    assert_array_equal(as_fit(record, corpus=corpus).to_arviz().posterior["document"], range(60))


@pytest.mark.filterwarnings("ignore::RuntimeWarning", "ignore::DeprecationWarning")
def test_arviz_takes_the_result(record):
    rng = np.random.default_rng(0)
    r = record.sites["r"] * rng.uniform(0.9, 1.1, record.sites["r"].shape)
    fit = as_fit(record, sites={**record.sites, "r": r})
    data, table = fit.to_arviz(), fit.summary().table
    assert {"r[3]", "p[d7]", "gamma0"} <= set(az.summary(data).index)
    for name in ("gamma0", "token_log_likelihood"):
        expected = [az.rhat(data)[name].item(), az.ess(data)[name].item()]
        assert_allclose(table.loc[name, ["r_hat", "ess_bulk"]], expected)
    matplotlib.use("agg")
    for plot in (az.plot_trace, az.plot_rank):
        plot(data, var_names=["r", "token_log_likelihood"])
        assert plt.gcf().axes
        plt.close("all")


def test_independent_draws_converge_although_a_trace_is_constant(long):
    fit = as_fit(long)
    summary = fit.summary()
    assert (summary.converged, summary.advice) == (True, ())
    assert str(summary).startswith("4 of 4 topics, with 100% of the tokens, are reliable.")
    assert summary.table.index.name == "quantity"
    assert list(summary.table) == ["mean", "sd", "r_hat", "ess_bulk"]
    assert list(summary.table.index) == [*STATS, "gamma0", "p (mean)"]
    assert {name: trace.shape for name, trace in fit._traces().items()} == dict.fromkeys(
        [*STATS, "gamma0"], (4, 200)
    )


def test_a_site_that_cannot_be_aligned_is_not_judged(long):
    by_chain = np.arange(4.0)[:, None, None] + long.sites["r"]
    sites, dims = {**long.sites, "sticks": by_chain}, {**long.dims, "sticks": (None,)}
    assert not as_fit(long, sites=sites, dims=dims).summary().converged
    assert as_fit(long, sites=sites, dims=dims, unaligned={"sticks": "why"}).summary().converged


def test_one_chain_apart_is_named(long):
    summary = with_log_likelihood(long, np.array([[0], [0], [0], [2]])).summary()
    assert not summary.converged
    assert "do not agree" in summary.verdict and "token_log_likelihood" in summary.verdict
    assert "different modes" in summary.verdict and "fit.extend" not in str(summary)


def test_chains_stuck_at_different_values_do_not_agree(long):
    stuck = np.repeat([[4], [4], [5], [5]], 200, axis=1)
    summary = as_fit(long, stats={**long.stats, "active_topics": stuck}).summary()
    assert not summary.converged and "active_topics" in summary.verdict


@pytest.mark.parametrize(("end", "word"), [(5, "rising"), (-5, "falling")])
def test_a_drifting_trace_asks_for_more_warm_up(long, end, word):
    summary = with_log_likelihood(long, np.linspace(0, end, 200)).summary()
    (advice,) = summary.advice
    assert "still drifting" in summary.verdict and "num_warmup=400" in advice and word in advice


def test_few_effective_draws_are_not_enough(long):
    wave = 3 * np.sin(np.arange(200) * 2 * np.pi / 100)
    summary = with_log_likelihood(long, wave).summary()
    assert not summary.converged and "too short" in summary.verdict
    assert "mix slowly" in summary.verdict and summary.advice[0].startswith(
        "Run longer: fit.extend("
    )


def test_around_one_start_only_what_is_reported_must_be_precise(corpus, long):
    def summary(record):
        return Fit(Saved(record, {"model": "by_hand", "shared_start": True}, {})).summary()

    wave = 2 * np.sin(np.arange(200) * 2 * np.pi / 100)
    slow = summary(with_log_likelihood(long, wave)._record)
    assert slow.converged and "The fit is usable." in str(slow).partition("\n")[0]
    assert "token_log_likelihood" in slow.verdict
    own = replace(long, sites={**long.sites, "gamma0": long.sites["gamma0"] + wave})
    assert not summary(own).converged
    topics = np.tile(true_topics(corpus), (4, 200, 1))
    topics[0, :, : corpus.num_tokens : 20] = 0
    assert "shares' Monte Carlo errors" in summary(shuffled(corpus, topics, draws=200)).verdict


def test_good_traces_do_not_hide_different_topics():
    corpus = blocks((500,) * 9)
    truth = true_topics(corpus)
    topics = np.array([truth // 3, truth % 3])[:, None]
    summary = as_fit(shuffled(corpus, topics, chains=2, draws=200)).summary()
    assert summary.table.r_hat.max() < 1.05
    assert not summary.converged and "topics that every chain finds" in summary.verdict


def test_one_chain_never_counts_as_converged(corpus):
    summary = as_fit(shuffled(corpus, chains=1, draws=400)).summary()
    assert not summary.converged and "looks settled" in summary.verdict
    assert "num_chains=4" in summary.advice[0]


def test_few_draws_and_broken_draws_are_said_to_be(corpus, long):
    assert "too early" in as_fit(shuffled(corpus, draws=5)).summary().verdict
    broken = replace(long, sites={**long.sites, "gamma0": long.sites["gamma0"] * np.nan})
    summary = as_fit(broken).summary()
    assert not summary.converged and "gamma0 are not finite" in summary.verdict


@pytest.mark.parametrize("shape", [(2, 4), (2, 7), (4, 10), (3, 101), (4, 400)])
def test_r_hat_and_the_effective_size_are_arvizs(shape):
    noise = np.random.default_rng(0).normal(size=shape)
    stuck = np.vstack([np.zeros(shape[1]), noise[1:]])
    for trace in (noise, noise.cumsum(1), noise.round(), np.diff(noise, prepend=0), stuck):
        expected = array_stats.rhat(trace), array_stats.ess(trace, method="bulk")
        np.testing.assert_allclose(diagnose(trace), expected)
