import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpyro import handlers, sample
from numpyro.contrib.control_flow import scan

import nbp_numpyro as nbp

from .table import CASES, CORPUS, COUNTS, REWRITES, gamma, variant


def rules(model, *args, **kwargs):
    steps = nbp.explain(model, *args, **kwargs).steps
    words = (f"{s.site}:{s.update.split()[0].strip(',')}" for s in steps if s.site != "tokens")
    return " ".join(sorted(words))


@pytest.mark.parametrize("name", CASES)
def test_each_site_gets_its_rule(name):
    case = CASES[name]
    assert rules(case.model, case.data, **case.kwargs) == case.rules


@pytest.mark.parametrize("name", REWRITES)
def test_rewrites_keep_their_rule_and_look_alikes_lose_it(name):
    model, expected = REWRITES[name]
    assert rules(model, CORPUS) == expected


def test_an_explicit_broadcast_keeps_the_fast_path():
    assert nbp.explain(REWRITES["broadcast"][0], CORPUS).steps[0].reason == ""


def test_explain_gives_order_and_reasons():
    assert [step.site for step in nbp.explain("gamma_nb", CORPUS).steps] == [
        "tokens",
        "p",
        "gamma0",
        "r",
    ]
    text = " ".join(str(nbp.explain(CASES["squared and shrunk"].model, CORPUS)).split())
    assert "power 2" in text
    assert "slower general path" in str(nbp.explain("nb_ftm", CORPUS))
    assert "slower" not in str(nbp.explain("nb_ftm", CORPUS, num_topics=2))


def test_a_random_walk_moves_with_its_dispersion():
    def model(counts):
        def step(level, _):
            level = sample("level", dist.Normal(level, 1.0))
            return level, level

        levels = scan(step, 0.0, None, length=4)[1]
        sample("y", dist.NegativeBinomialLogits(gamma("r"), levels[:, None]), obs=counts)

    assert rules(model, COUNTS) == "level, r:Metropolis"


def test_a_factor_or_a_scale_removes_the_rule():
    def tilted(r, p):
        numpyro.factor("tilt", -(r**2))
        return r

    def tempered(counts):
        r = gamma("r")
        with handlers.scale(scale=0.5):
            sample("y", dist.NegativeBinomialProbs(r, 0.5), obs=counts)

    assert rules(variant(dispersion=tilted), CORPUS) == "p:Beta r:slice"
    assert rules(tempered, COUNTS) == "r:slice"


def subsampled(r, p):
    with numpyro.plate("rows", 4, subsample_size=2):
        return r


def gate(shape):
    return sample("b", dist.Bernoulli(0.5).expand(shape))


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (
            variant(dispersion=lambda r, p: r * sample("k", dist.Poisson(3.0))),
            "'k' is a latent Poisson",
        ),
        (variant(dispersion=lambda r, p: gamma("s", a=gate(()))), "'b' can make an argument of s"),
        (variant(dispersion=lambda r, p: r if r[0] > 1 else 2 * r), "Python control flow"),
        (variant(dispersion=subsampled), "'rows' subsamples"),
    ],
)
def test_what_cannot_be_sampled_exactly_is_refused(model, message):
    with pytest.raises(nbp.UnsupportedModelError, match=message):
        nbp.explain(model, CORPUS)


@pytest.mark.parametrize(
    ("model", "kwargs", "message"),
    [
        ("gamma_nb", {"eta": -1.0}, "eta has the constant factor -1"),
        ("gamma_nb", {"a0": 0.0}, "must be positive"),
        ("gamma_nb", {"c": float("nan")}, "rate of 'r'"),
        ("gamma_nb", {"num_topics": 0}, "integer from 1"),
        ("beta_nb", {"num_topics": 1}, "at least two"),
        ("gama_nb", {}, "no model 'gama_nb'"),
        (variant(probs=lambda r, p: 1.5), {}, "between 0 and 1"),
        (variant(probs=lambda r, p: p[:, 0]), {}, "dim=-2"),
    ],
)
def test_bad_arguments_name_their_cause(model, kwargs, message):
    with pytest.raises(ValueError, match=message):
        nbp.explain(model, CORPUS, **kwargs)


@pytest.mark.parametrize("bad", [-1.0, 0.5, np.nan])
def test_bad_observed_counts_are_refused(bad):
    with pytest.raises(ValueError, match=r"'y' is observed as .* at \(1, 0\).*whole numbers"):
        nbp.explain(CASES["plain_counts"].model, np.array([[1, 2], [bad, 0]]))


def test_check_says_when_it_cannot_test():
    vague = nbp.check("nb_hdp")
    assert vague.verdict == "untestable" and not vague and "too vague" in str(vague)
    assert "smaller" in str(nbp.check(CASES["plain_counts"].model, np.ones((100, 100), int)))


def test_check_passes_a_model_that_reads_metadata():
    assert nbp.check(CASES["prevalence"].model, CORPUS, eta=0.4).verdict == "passed"
