"""The verdict on a model without topics, and its draws in ArviZ."""

import warnings
from dataclasses import replace

import arviz as az
import jax.numpy as jnp
import matplotlib
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpyro.contrib.control_flow import scan
from scipy import signal, stats

import nbp_numpyro as nbp
from nbp_numpyro.runs import Saved, SiteRecord
from nbp_numpyro.runs._mixing import mixing

RUN = {"num_warmup": 200, "num_samples": 300, "progress_bar": False}
Y = np.random.default_rng(0).negative_binomial(2, 2 / 12, 60)


def by_hand(trace, diverging=0, kind="continuous"):
    flags = np.arange(trace.size).reshape(trace.shape) < diverging
    record = SiteRecord(
        {"x": trace}, {}, {"x": ()}, np.zeros(0), {"x": kind}, {}, (), info={"diverging": flags}
    )
    return nbp.Result(Saved(record, {"model": "by_hand", "thinning": 1}, {})).summary()


def noise(correlation=0.0, shape=(4, 1000)):
    return signal.lfilter([1], [1, -correlation], np.random.default_rng(0).normal(size=shape))


@pytest.mark.parametrize(
    "trace, cause, remedy",
    [
        (noise(0.9), "x", "result.extend"),
        (noise(0.999), "R-hat", "moves very slowly"),
        (noise() + [[0], [0], [5], [5]], "R-hat", "its own place"),
        (noise() + np.linspace(0, 6, 1000), "R-hat", "larger num_warmup"),
        (np.zeros((4, 1000)), "never moved x from 0", "enable_x64"),
        (np.where(noise() > 3, np.nan, noise()), "not finite", "less vague"),
        (noise(shape=(4, 10)), "cannot be judged", "defaults"),
        (noise(shape=(1, 1000)), "cannot be confirmed", "num_chains=4"),
    ],
)
def test_each_fault_is_named_with_its_remedy(trace, cause, remedy):
    summary = by_hand(trace)
    assert not summary.converged and cause in summary.verdict and remedy in summary.advice[0]
    assert "r_hat" in repr(summary)


def test_good_chains_pass_unless_one_diverged():
    assert by_hand(noise()).converged and by_hand(np.zeros((4, 1000)), kind="discrete").converged
    assert "1 draw came from a trajectory that diverged" in by_hand(noise(), 1).verdict


@pytest.mark.parametrize("correlation", [-0.3, 0.5, 0.95])
def test_the_diagnostics_are_those_of_arviz(correlation):
    import arviz_stats.base as base

    trace, own = noise(correlation), base.array_stats
    expected = own.rhat(trace), own.ess(trace), own.ess(trace, method="tail", prob=(0.05, 0.95))
    np.testing.assert_allclose(np.ravel(mixing(trace[..., None])), expected, rtol=0.01)


def overdispersed(y, seen=True):
    mean, r = numpyro.sample("mean", dist.Gamma(1, 0.1)), numpyro.sample("r", dist.Gamma(2, 1))
    with numpyro.plate("row", len(y)), numpyro.handlers.mask(mask=seen):
        numpyro.sample("y", dist.NegativeBinomial2(mean, r), obs=y)


def poisson(y):
    rate = numpyro.sample("rate", dist.Gamma(1, 0.1))
    numpyro.sample("y", dist.Poisson(rate).expand([len(y)]).to_event(1), obs=y)


def exact(result, y):
    mean, r = (result.draws[name].astype(float)[..., None] for name in ("mean", "r"))
    return stats.nbinom(r, r / (r + mean)).logpmf(y)


def test_arviz_compares_models_and_plots_their_replicates():
    results = {f.__name__: nbp.sample(f, Y, **RUN) for f in (poisson, overdispersed)}
    draws = {n: r.to_arviz(log_likelihood=True, predictive=True) for n, r in results.items()}
    own = draws["overdispersed"]
    np.testing.assert_allclose(own.log_likelihood["y"], exact(results["overdispersed"], Y), 1e-6)
    np.testing.assert_array_equal(own.observed_data["y"], Y)
    assert own.log_likelihood["y"].dims == ("chain", "draw", "row")
    assert own.sample_stats["diverging"].dtype == bool
    rates, replicates = results["poisson"].draws["rate"], draws["poisson"].posterior_predictive["y"]
    scores = (replicates.values - rates[..., None]) / np.sqrt(rates[..., None])
    assert abs(scores.mean()) < 4 / np.sqrt(scores.size) > abs(scores.std() - 1)
    matplotlib.use("agg")
    with warnings.catch_warnings(action="ignore"):
        assert list(az.compare(draws).index) == ["overdispersed", "poisson"]
        plot = az.plot_ppc if az.__version__.startswith("0.") else az.plot_ppc_rootogram
        assert plot(own, **({"num_pp_samples": 5} if plot.__name__ == "plot_ppc" else {}))


def test_masked_entries_are_left_out_and_large_counts_keep_their_digits():
    y, seen = Y * 100_000 + 1, np.arange(60) % 3 > 0
    result = nbp.sample(overdispersed, y, seen, **RUN)
    draws = result.to_arviz(log_likelihood=True, predictive=True)
    np.testing.assert_array_equal(draws.observed_data["y"], y[seen])
    np.testing.assert_allclose(draws.log_likelihood["y"], exact(result, y[seen]), 1e-6)
    assert draws.posterior_predictive["y"].shape == (4, 300, 40)


def test_a_site_in_a_loop_gives_each_step_its_own_likelihood():
    def walk(y):
        def step(level, count):
            level = numpyro.sample("level", dist.Gamma(5 * level, 5.0))
            numpyro.sample("y", dist.Poisson(level), obs=count)
            return level, None

        scan(step, jnp.asarray(10.0), jnp.asarray(y))

    result = nbp.sample(walk, Y[:5], **RUN)
    expected = stats.poisson(result.draws["level"].astype(float)).logpmf(Y[:5])
    found = result.to_arviz(log_likelihood=True).log_likelihood["y"]
    np.testing.assert_allclose(found, expected, 1e-4)


def test_a_loaded_result_takes_only_its_own_model_for_the_likelihood():
    result = nbp.sample(poisson, Y, **RUN)
    loaded = nbp.Result(replace(result._saved))
    assert "rate" in loaded.to_arviz().posterior
    with pytest.raises(ValueError, match="Pass model again"):
        loaded.to_arviz(log_likelihood=True)
    with pytest.raises(ValueError, match="another model"):
        loaded.to_arviz(log_likelihood=True, model=overdispersed)
    assert "y" in loaded.to_arviz(log_likelihood=True, model=poisson).log_likelihood
