"""`NBGibbs` under NumPyro's own `MCMC`, and ArviZ on the result."""

import pickle

import arviz as az
import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
import optax
import pytest
from numpyro.infer import MCMC
from scipy import special, stats

import nbp_numpyro as nbp

from .. import processes
from ..statistics import means_agree
from .table import CASES, CORPUS, COUNTS, X, variant

KEY = jax.random.key(0)


def run(model, *args, engine="auto", kernel=None, settings=(), **kwargs):
    settings = {"num_warmup": 10, "num_samples": 20, "progress_bar": False, **dict(settings)}
    mcmc = MCMC(nbp.NBGibbs(model, engine=engine, **(kernel or {})), **settings)
    mcmc.run(KEY, *args, **kwargs)
    return mcmc


@pytest.mark.parametrize("engine", ["collapsed", "blocked"])
def test_vectorised_chains_equal_sequential_ones_and_resume(engine):
    sequential, vectorised = (
        run(
            "nb_hdp",
            CORPUS,
            engine=engine,
            num_topics=5,
            e0=3.0,
            f0=1.0,
            settings={"num_chains": 2, "chain_method": method, "thinning": 2},
        )
        for method in ("sequential", "vectorized")
    )
    first = vectorised.get_samples(group_by_chain=True)["r"]
    assert first.shape == (2, 10, 5) and not np.allclose(first[0], first[1])
    np.testing.assert_allclose(first, sequential.get_samples(True)["r"], rtol=1e-2, atol=1e-30)
    vectorised.post_warmup_state = vectorised.last_state
    vectorised.run(vectorised.post_warmup_state.rng_key, CORPUS, num_topics=5, e0=3.0, f0=1.0)
    assert vectorised.last_state.i.tolist() == [50, 50]
    assert not np.allclose(first, vectorised.get_samples(True)["r"])


PARALLEL = """
import jax, numpy as np, nbp_numpyro as nbp
from numpyro.infer import MCMC
corpus = nbp.Corpus.from_counts([[2, 0, 1], [0, 3, 1]])
for engine in ("collapsed", "blocked"):
    mcmc = MCMC(nbp.NBGibbs("nb_hdp", engine=engine), num_warmup=10, num_samples=20, num_chains=2)
    mcmc.run(jax.random.PRNGKey(0), corpus, num_topics=4)
    r = mcmc.get_samples(True)["r"]
    print(mcmc.chain_method, r.shape, np.isfinite(r).all(), (r[0] != r[1]).any())
"""


@pytest.mark.slow
def test_parallel_chains_with_progress_bars():
    process = processes.start(PARALLEL, JAX_NUM_CPU_DEVICES="2", CI=None, PYTEST_XDIST_WORKER=None)
    assert processes.output(process).splitlines() == ["parallel (2, 20, 4) True True"] * 2


def test_progress_bar_arviz_and_pickling(monkeypatch, capsys):
    monkeypatch.delenv("CI", raising=False)
    monkeypatch.delenv("PYTEST_XDIST_WORKER", raising=False)
    mcmc = run(nbp.zoo.gamma_nb, CORPUS, num_topics=5, settings={"progress_bar": True})
    assert "active topics" in capsys.readouterr().err
    data = az.from_numpyro(mcmc)
    assert data.posterior["r"].dims == ("chain", "draw", "topic")
    assert data.posterior["p"].sizes["document"] == 4
    assert "active_topics" in data.sample_stats and "gamma0" in az.summary(data).index
    np.testing.assert_array_equal(
        pickle.loads(pickle.dumps(mcmc)).get_samples()["r"], mcmc.get_samples()["r"]
    )


@pytest.mark.parametrize(
    ("name", "engine"),
    [
        ("gamma_nb", "collapsed"),
        ("gamma_nb", "blocked"),
        ("marked_beta_nb", "blocked"),
        ("zero_inflated_nb", "collapsed"),
        ("nb_process", "collapsed"),
        ("crf_hdp", "blocked"),
    ],
)
@pytest.mark.slow
def test_vague_priors_stay_finite_in_float32(name, engine):
    fields = ("token_log_likelihood", "total_dispersion", "free")
    mcmc = run(
        name,
        CORPUS,
        engine=engine,
        num_topics=40,
        eta=dist.Gamma(0.01, 0.01),
        extra_fields=fields,
        settings={"num_samples": 1500},
    )
    for leaf in jax.tree.leaves((mcmc.get_samples(), mcmc.get_extra_fields())):
        assert np.isfinite(leaf).all() and leaf.dtype != np.float64


def test_topics_that_the_model_closes_stay_empty():
    allowed = np.array([[1, 0, 0], [1, 1, 1], [0, 1, 1], [0, 0, 1]])
    mcmc = run(variant(dispersion=lambda r, p: r * allowed), CORPUS, extra_fields=("assignments",))
    documents = np.repeat(np.arange(4), CORPUS.counts.sum(axis=1))
    assert allowed[documents, mcmc.get_extra_fields()["assignments"]].all()


@pytest.mark.parametrize("dispersion", [lambda r, p: r * (X > 0), lambda r, p: r - 5.0])
def test_an_impossible_start_is_refused(dispersion):
    with pytest.raises(ValueError, match="no probability where the chain starts"):
        run(variant(dispersion=dispersion), CORPUS)


def test_bad_calls_are_refused():
    with pytest.raises(ValueError, match="no tokens"):
        run("gamma_nb", CORPUS._take([1]))
    with pytest.raises(TypeError, match="needs a Corpus"):
        run("gamma_nb", np.ones((3, 3)))
    with pytest.raises(ValueError, match="blocked, collapsed"):
        nbp.NBGibbs("gamma_nb", engine="fast")
    with pytest.raises(ValueError, match="jit_model_args=False"):
        run(CASES["by logits"].model, COUNTS, settings={"jit_model_args": True})


def test_plain_counts_match_quadrature():
    counts = np.random.default_rng(0).negative_binomial([0.4, 5.0], [0.2, 0.4], (40, 2))

    def model(counts):
        with numpyro.plate("column", 2):
            r = numpyro.sample("r", dist.Gamma(0.5, 0.1))
            p = numpyro.sample("p", dist.Beta(1.0, 1.0))
            with numpyro.plate("row", len(counts)):
                numpyro.sample("y", dist.NegativeBinomialProbs(r, p), obs=counts)

    def moments(shape):
        r = np.exp(np.linspace(-8, 7, 4000))[:, None]
        logs = stats.gamma.logpdf(r, shape, scale=10) + np.log(r)
        logs = logs + (special.gammaln(r[:, None] + counts) - special.gammaln(r[:, None])).sum(1)
        weights = special.softmax(logs + special.betaln(1 + counts.sum(0), 1 + len(counts) * r), 0)
        return [(weights * np.log(r) ** power).sum(0) for power in (1, 2)]

    mcmc = run(model, counts, settings={"num_warmup": 200, "num_samples": 8000})
    logs = np.log(mcmc.get_samples()["r"])
    assert means_agree(np.hstack([logs, logs**2]), moments(0.5))
    assert not means_agree(np.hstack([logs, logs**2]), moments(1.5))
    assert az.from_numpyro(mcmc).observed_data["y"].shape == counts.shape


@pytest.mark.parametrize("optimizer", [None, optax.sgd(optax.linear_schedule(2e-3, 0, 400))])
def test_params_reach_the_likelihood_maximum_and_then_stay(optimizer):
    counts = np.random.default_rng(0).negative_binomial(3.0, 0.4, 200)

    def model(counts):
        r = numpyro.param("r", 0.5, constraint=dist.constraints.positive)
        p = numpyro.sample("p", dist.Beta(1.0, 1.0))
        numpyro.sample("y", dist.NegativeBinomialProbs(r, p), obs=counts)

    fitted = run(
        model, counts, kernel={"optimizer": optimizer}, settings={"num_warmup": 400}
    ).get_samples()["r"]

    def marginal(r):
        rising = (special.gammaln(r + counts) - special.gammaln(r)).sum()
        return rising + special.betaln(1 + counts.sum(), 1 + len(counts) * r)

    # Within half a unit of log likelihood is within one standard error of the maximum.
    best = max(map(marginal, np.linspace(1, 8, 200)))
    assert np.ptp(fitted) == 0 and marginal(0.5) < best - 0.5 < marginal(float(fitted[0]))


def test_sites_start_at_their_prior_means():
    def model():
        mass = numpyro.sample("mass", dist.Gamma(6.0, 2.0))
        r = numpyro.sample("r", dist.Gamma(mass / 100, 4.0))
        p = numpyro.sample("p", dist.Beta(1.0, 3.0))
        numpyro.sample("y", dist.NegativeBinomialProbs(r, p), obs=np.arange(4))

    start = nbp.NBGibbs(model).init(KEY, 10, None, (), {}).z
    assert jax.tree.map(float, start) == pytest.approx({"mass": 3, "r": 0.0075, "p": 0.25}, 1e-5)


def test_tuning_stops_with_the_warm_up():
    case = CASES["soft hdp"]
    mcmc = run(case.model, CORPUS, extra_fields=("tuning",), settings={"num_warmup": 30})
    widths, adaptation = mcmc.get_extra_fields()["tuning"]
    assert np.ptp(widths) == 0 and widths[0] != 3.0
    assert np.ptp(adaptation.step_size) == 0 and adaptation.step_size[0] != np.float32(0.2)


def test_float64_is_followed_when_the_user_turns_it_on():
    with jax.enable_x64(True):
        r = run("gamma_nb", CORPUS, num_topics=5).get_samples()["r"]
        assert r.dtype == np.float64 and np.isfinite(r).all()


def test_chains_and_runs_of_one_kernel_share_one_search(monkeypatch):
    searches = []
    monkeypatch.setattr(
        "nbp_numpyro.warmup._searching.find_topics", lambda *arguments: searches.append(arguments)
    )
    kernel, other = nbp.NBGibbs("lda"), nbp.Corpus.from_counts(CORPUS.counts * 2)
    for corpus in (CORPUS, CORPUS, other):
        kernel.init(KEY, 10, None, (corpus,), {"num_topics": 2})
    assert [counts.sum() for counts, *_ in searches] == [CORPUS.num_tokens, other.num_tokens]
