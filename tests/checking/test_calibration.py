"""Calibration from the default start, and the quick cases of the study of ordinary models."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest

import nbp_numpyro as nbp
from inference import ordinary, ordinary_models

Y, SEEN = np.full(300, 20), np.arange(300) % 4 > 0


def rate_model(y, seen=True):
    rate = numpyro.sample("rate", dist.Gamma(20.0, 1.0))
    with numpyro.plate("row", len(y)), numpyro.handlers.mask(mask=seen):
        numpyro.sample("y", dist.Poisson(rate), obs=y)


def plain(y):
    numpyro.sample("y", dist.Poisson(numpyro.sample("rate", dist.Gamma(20.0, 1.0))), obs=y)


def drawn_by(change):
    def draw(key, context):
        y = context.value("y")
        return {"rate": change(jax.random.gamma(key, 20.0 + y.sum()) / (1.0 + y.size), y)}

    return nbp.with_rules(plain, lambda draft: nbp.rules.Draw("rate", draw))


@pytest.mark.slow
def test_a_right_sampler_is_calibrated_and_masks_are_no_obstacle():
    result = nbp.check(rate_model, Y, SEEN, calibration=60)
    assert result and "rank of rate" in result.z_scores


@pytest.mark.slow
def test_a_fault_that_only_real_sizes_show_passes_geweke_and_fails_here():
    wrong = drawn_by(lambda rate, y: rate * jnp.where(y.sum() > 2000, 1.01, 1.0))
    assert nbp.check(wrong, Y[:4])
    assert nbp.check(wrong, Y, calibration=60).verdict == "failed"


def test_chains_that_do_not_converge_leave_the_model_untested():
    def crawl(key, context):
        return {"rate": context.value("rate") * jnp.exp(1e-4 * jax.random.normal(key))}

    model = nbp.with_rules(plain, lambda draft: nbp.rules.Draw("rate", crawl))
    result = nbp.check(model, Y, calibration=50)
    assert result.verdict == "untestable" and "did not converge" in result.message


def test_the_keyword_is_checked_and_leaves_a_models_own_alone():
    with pytest.raises(ValueError, match="50 or more data sets"):
        nbp.check(plain, Y, calibration=3)

    def own(y, calibration):
        assert calibration == "theirs"
        numpyro.factor("weight", numpyro.sample("x", dist.Normal()))

    assert "cannot be simulated" in nbp.check(own, Y[:3], calibration="theirs").message


@pytest.mark.slow
@pytest.mark.parametrize(
    "name, size",
    [("splines_of_a_weak_signal", 1), ("unscaled_covariates", 1000), ("gamma_poisson", 1_000_000)],
)
def test_an_ordinary_model_agrees_with_nuts_in_64_bits(name, size):
    known = ordinary.reference(name, size)
    found = ordinary.outcome(name, size, known)
    assert found["z"] <= found["allowed"] and found["least"] > 100 < found["reference"]


@pytest.mark.slow
def test_the_study_notices_a_sampler_that_is_silently_wrong():
    def tilted(y, size):
        rate = numpyro.sample("rate", dist.Gamma(6.0, 1.0))  # A third of an sd higher.
        numpyro.sample("y", dist.Poisson(rate).expand([ordinary_models.N]), obs=y)

    known = ordinary.reference("shared_rate", 1)
    assert ordinary.outcome("shared_rate", 1, known, tilted)["outcome"] == "SILENTLY WRONG"
