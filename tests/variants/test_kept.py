"""Geweke's test where other sites read theta or phi, and where topics are given."""

from functools import partial

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from numpyro import sample
from scipy.special import gammaln

import nbp_numpyro as nbp
from models import supervised
from nbp_numpyro.checking._check import judge
from nbp_numpyro.checking._geweke import Geweke
from nbp_numpyro.gibbs import Sampler
from nbp_numpyro.rules.conjugate import _proposal

from .gallery import DIFFUSE, K, X, layer, sizes

CORPUS, W = nbp.Corpus.from_counts(DIFFUSE), np.array([2.0, -2.0, 0.0])


def reads_both(corpus):
    """Theta is accepted row by row, and phi one row at a time."""
    factors = layer(corpus, sizes() / 3, eta=0.8, fixed_topics=np.array([[0.7, 0.3, 0.0]]))
    sample("y", dist.Normal(factors.proportions @ W, 0.4).to_event(1), obs=X[0])
    sample("z", dist.Normal(factors.phi.sum(0) @ W, 0.4), obs=0.0)


def reads_shares(corpus):
    factors = nbp.dirichlet_factors(corpus, K, concentration=sizes() / 3, eta=0.8)
    sample("y", dist.Normal(factors.theta @ W, 0.4).to_event(1), obs=X[0])


def verdict(model, engine):
    sampler = Sampler(model, (CORPUS,), {}, engine=engine)
    return judge(Geweke(partial(model, CORPUS), sampler, seed=0).z_scores(sampler))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "engine"),
    [(reads_both, "collapsed"), (reads_both, "blocked"), (reads_shares, "collapsed")],
)
def test_the_joint_distribution_is_kept(model, engine):
    assert (result := verdict(model, engine)), result


@pytest.mark.slow
def test_accepting_every_proposal_is_caught(monkeypatch):
    monkeypatch.setattr(_proposal, "accepts", lambda _, ratio: jnp.ones(ratio.shape, bool))
    assert verdict(reads_shares, "collapsed").verdict == "failed"


@pytest.mark.slow
def test_the_supervised_model_recovers_its_weights_and_predicts():
    rng, weights, noise = np.random.default_rng(0), np.array([3.0, -3.0, 1.0]), 0.2
    topics = rng.dirichlet(np.full(60, 0.05), K)
    corpus, new = (supervised.simulate(weights, topics, 200, rng, noise) for _ in range(2))
    run = dict(num_warmup=200, num_samples=300, num_chains=2, progress_bar=False)
    fit = nbp.fit(corpus, supervised.supervised, num_topics=K, **run)
    w = fit.to_arviz().posterior["w"].values
    planted = weights[np.argmax(fit.topics @ topics.T, axis=1)]
    # In each chain, within 4 posterior standard deviations, which are far below the prior's.
    assert (np.abs(w.mean(1) - planted) < 4 * w.std(1)).all() and w.std(1).max() < 0.2
    y = new.metadata["y"].to_numpy()
    # Against a prediction from the words that knows the planted topics and weights.
    shares = new.counts @ (topics / topics.sum(0)).T
    best = np.mean((y - shares @ weights / shares.sum(1)) ** 2)
    assert np.mean((y - supervised.predict(fit, new.counts)) ** 2) < 1.25 * best < y.var() / 3


def test_the_token_log_likelihood_uses_each_topics_own_eta():
    eta = np.array([[4.0, 0.5, 0.5], [0.5, 0.5, 0.5], [0.5, 0.5, 0.5]])
    run = dict(num_warmup=2, num_samples=3, num_chains=1, progress_bar=False)
    record = nbp.fit(CORPUS, "lda", num_topics=K, eta=eta, **run)._record
    counts = record.snapshot(0, -1).term_counts().toarray()
    expected = (gammaln(counts + eta) - gammaln(eta)).sum()
    expected -= (gammaln((counts + eta).sum(1)) - gammaln(eta.sum(1))).sum()
    assert record.stats["token_log_likelihood"][0, -1] == pytest.approx(expected, 1e-5)
