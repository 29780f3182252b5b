"""`sample`: a run, a saved file and a verdict for a model without topics."""

import functools
import os
import pickle
import signal

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
import pytest
from scipy import stats

import nbp_numpyro as nbp
from nbp_numpyro.runs import _site_run

from .small import TRAIN

SHORT = {"num_warmup": 20, "num_samples": 40, "num_chains": 2, "progress_bar": False}
EXPOSURE = np.linspace(0.5, 2, 30)[:, None]
Y = np.random.default_rng(0).poisson(EXPOSURE * [2, 9, 30])


def rates(y, exposure, prior=2.0):
    with numpyro.plate("gene", y.shape[1]):
        rate = numpyro.sample("rate", dist.Gamma(prior, 1.0))
        numpyro.deterministic("log_rate", jnp.log(rate))
        with numpyro.plate("cell", len(y)):
            numpyro.sample("y", dist.Poisson(rate * exposure), obs=y)


def run(model=rates, y=Y, **settings):
    return nbp.sample(model, y, EXPOSURE, **SHORT | settings)


def same(first, second):
    return first.draws.keys() == second.draws.keys() and all(
        np.array_equal(x, second.draws[name]) for name, x in first.draws.items()
    )


@pytest.fixture(scope="module")
def result():
    return nbp.sample(rates, Y, EXPOSURE, progress_bar=False)


def test_the_draws_are_the_posterior_and_the_verdict_says_so(result):
    exact = stats.gamma(2 + Y.sum(0), scale=1 / (1 + EXPOSURE.sum()))
    summary, draws = result.summary(), result.draws["rate"]
    assert type(result) is nbp.Result and draws.shape == (4, 1500, 3)
    assert (abs(result.mean("rate") - exact.mean()) < 4 * exact.std() / np.sqrt(6000)).all()
    assert summary.converged and not summary.advice and "1.01" in summary.verdict
    row = summary.table.loc["rate[2]"]
    assert row["low"] == pytest.approx(np.quantile(draws[..., 2], 0.05))
    with pytest.raises(KeyError, match="'rate', 'log_rate'"):
        result.mean("rates")


def test_a_loaded_result_extends_as_an_unbroken_run(tmp_path):
    run().save(tmp_path / "run.nbp")
    loaded = nbp.load(tmp_path / "run.nbp")
    with pytest.raises(ValueError, match="Pass model again"):
        loaded.extend(10)
    assert same(loaded.extend(10, model=rates, progress_bar=False), run(num_samples=50))
    for other, cause in [({"y": Y + 1}, "y differs"), ({"prior": 3.0}, "a keyword")]:
        with pytest.raises(ValueError, match=cause):
            loaded.extend(10, model=rates, **other)


def test_ctrl_c_leaves_a_checkpoint_that_only_the_same_call_resumes(tmp_path, monkeypatch):
    path, advance = tmp_path / "run.nbp", _site_run.SiteRun._review

    def interrupted(self):
        if self.sweeps == 20:
            os.kill(os.getpid(), signal.SIGINT)
        advance(self)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(_site_run.SiteRun, "_review", interrupted)
        run(checkpoint=path)
    with pytest.raises(ValueError, match="has kept no draw yet"):
        nbp.load(path)
    with pytest.raises(ValueError, match="another y"):
        run(y=Y[::-1], checkpoint=path)
    assert same(run(checkpoint=path), run()) and same(nbp.load(path), run())


def extra_move(draft):
    yield nbp.rules.Draw("rate", lambda key, context: {"rate": context.value("rate")}, extra=True)


def test_a_checkpoint_resumes_only_with_its_rules(tmp_path):
    path, model = tmp_path / "run.nbp", nbp.with_rules(rates, extra_move)
    run(model, checkpoint=path)
    with pytest.raises(ValueError, match=r"nbp.with_rules\(model, extra_move\)"):
        run(checkpoint=path, num_samples=50)
    assert run(model, checkpoint=path, num_samples=50).num_draws == 50


def test_automatic_lengths_stop_when_the_limits_are_met():
    found = run(num_warmup="auto", num_samples="auto", num_chains=4)
    assert found.summary().converged and found.num_draws < 1000
    assert "when every quantity met the limits" in found.summary().verdict


def test_arrays_that_the_user_changes_later_do_not_change_the_result():
    y = Y.copy()
    found = run(y=y)
    y[:] = 0
    assert same(found.extend(10, progress_bar=False), run(num_samples=50))


def test_tables_and_priors_among_the_arguments_are_saved(tmp_path):
    def model(frame, options):
        rate = numpyro.sample("rate", options["prior"]) * (frame["kind"] == "b").to_numpy() + 1
        numpyro.sample("y", dist.Poisson(rate), obs=frame["n"].to_numpy())

    frame = pd.DataFrame({"kind": pd.Categorical(list("abb")), "n": [1, 5, 7]}, list("xyz"))
    found = nbp.sample(model, frame, options={"prior": dist.Exponential(0.5)}, **SHORT)
    found.save(tmp_path / "run.nbp")
    longer = nbp.load(tmp_path / "run.nbp").extend(5, model=model, progress_bar=False)
    assert same(longer, found.extend(5, progress_bar=False))


def test_a_result_can_be_pickled_whatever_its_model(result):
    assert pickle.loads(pickle.dumps(result)).extend(2, progress_bar=False).num_draws == 1502
    local = run(lambda y, exposure: rates(y, exposure))
    assert same(pickle.loads(pickle.dumps(local)), local)


def test_a_large_site_keeps_its_mean_and_a_few_draws(tmp_path, monkeypatch):
    y = np.random.default_rng(0).poisson(5, (30, 300))
    whole = run(y=y)
    monkeypatch.setattr(_site_run, "_MOST_ENTRIES", 10)
    run(y=y, max_kept=5, num_samples=20).save(tmp_path / "run.nbp")
    thinned = nbp.load(tmp_path / "run.nbp").extend(20, model=rates, progress_bar=False)
    np.testing.assert_array_equal(thinned.draws["rate"], whole.draws["rate"][:, 7::8])
    np.testing.assert_allclose(thinned.mean("rate"), whole.mean("rate"), rtol=1e-5)
    assert "posterior_thinned" in repr(thinned.to_arviz())
    draws = thinned.to_arviz(log_likelihood=True)
    assert draws.log_likelihood["y"].shape[:2] == draws.posterior["rate"].shape[:2] == (2, 5)


@pytest.mark.filterwarnings("ignore::nbp_numpyro.TruncationWarning")
def test_a_topic_model_gives_the_fit_that_fit_gives():
    found = nbp.sample("gamma_nb", TRAIN, 3, **SHORT)
    assert isinstance(found, nbp.Fit) and isinstance(found, nbp.Result)
    assert same(found, nbp.fit(TRAIN, num_topics=3, **SHORT))
    assert found.transform(TRAIN).shape == found.proportions.shape
    with pytest.raises(ValueError, match="held-out"):
        found.to_arviz(log_likelihood=True)


def test_mistaken_calls_name_the_remedy():
    with pytest.raises(TypeError, match="takes the model first"):
        nbp.sample(TRAIN, "lda")
    with pytest.raises(ValueError, match="nbp.sample"):
        nbp.fit(TRAIN, lambda corpus: rates(Y, EXPOSURE), **SHORT)
    with pytest.raises(ValueError, match="devices shards the documents"):
        run(functools.partial(rates, prior=3.0), devices="all")


def test_no_flipped_bit_opens_as_other_draws_or_ends_in_a_raw_error(tmp_path):
    (found := run()).save(path := tmp_path / "run.nbp")
    content, rng = path.read_bytes(), np.random.default_rng(0)
    for place in rng.choice(len(content), 300, replace=False):
        damaged = bytearray(content)
        damaged[place] ^= 1 << int(rng.integers(8))
        path.write_bytes(damaged)
        try:
            assert same(nbp.load(path), found)
        except ValueError as error:
            assert "damaged" in str(error) or "not a saved fit" in str(error)
