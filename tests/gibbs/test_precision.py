"""Counts whose sums and densities outgrow 32 bits, against posteriors worked out in float64."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from numpyro import handlers, sample
from numpyro.infer import MCMC
from scipy import special, stats

import nbp_numpyro as nbp
from nbp_numpyro.gibbs import Sampler, _sampler

from ..statistics import means_agree

RNG = np.random.default_rng(5)
CORPUS = nbp.Corpus.from_counts(RNG.poisson(2, (6, 5)))
SPREAD = RNG.negative_binomial(4, 4 / (4 + 2e6), 60)
TOTALS = RNG.poisson(9e7, 60)
HUGE = RNG.poisson(5e9, 4)
WINS = RNG.binomial(40_000_000, 0.3, 20)
ROWS = RNG.multinomial(3_000_000, RNG.dirichlet([6.0] * 4, 15))
SEEN = np.arange(60) % 4 > 0


def rate(y):
    sample("y", dist.Poisson(sample("x", dist.Gamma(2.0, 1e-9))), obs=y)


def dispersion():
    sample("y", dist.NegativeBinomial2(2e6, sample("x", dist.Gamma(2.0, 0.5))), obs=SPREAD)


def masked_dispersion():
    x = sample("x", dist.Gamma(2.0, 0.5))
    with handlers.mask(mask=SEEN):
        sample("y", dist.NegativeBinomial2(2e6, x), obs=SPREAD)


def share():
    sample("y", dist.Binomial(40_000_000, sample("x", dist.Beta(1.0, 1.0))), obs=WINS)


def concentration():
    x = sample("x", dist.Gamma(2.0, 0.5))
    sample("y", dist.DirichletMultinomial(x * jnp.ones(4), 3_000_000), obs=ROWS)


def beside_a_layer(corpus=CORPUS, num_topics=2):
    nbp.zoo.gamma_nb(corpus, num_topics, fixed_num_topics=True)
    rate(TOTALS)


def on_a_grid(log_likelihood):
    """The mean and sd of x under the prior Gamma(2, 0.5)."""
    x = np.linspace(0.5, 20, 4000)
    weights = special.softmax([log_likelihood(each) + np.log(each) - each / 2 for each in x])
    return weights @ x, np.sqrt(weights @ (x - weights @ x) ** 2)


def of_spread(y):
    return on_a_grid(lambda r: stats.nbinom.logpmf(y, r, r / (r + 2e6)).sum())


def of_rows():
    def log_likelihood(a):
        rows = special.gammaln(4 * a) - special.gammaln(4 * a + 3e6)
        return len(ROWS) * rows + (special.gammaln(ROWS + a) - special.gammaln(a)).sum()

    return on_a_grid(log_likelihood)


def of_rate(y):
    law = stats.gamma(2.0 + y.sum(), scale=1 / (len(y) + 1e-9))
    return law.mean(), law.std()


def of_share():
    law = stats.beta(1.0 + WINS.sum(), 1.0 + 8e8 - WINS.sum())
    return law.mean(), law.std()


CASES = {
    "a total past 2^32": (lambda: rate(TOTALS), lambda: of_rate(TOTALS)),
    "counts past 2^32": (lambda: rate(HUGE), lambda: of_rate(HUGE)),
    "a dispersion": (dispersion, lambda: of_spread(SPREAD)),
    "a masked dispersion": (masked_dispersion, lambda: of_spread(SPREAD[SEEN])),
    "a binomial": (share, of_share),
    "a concentration": (concentration, of_rows),
    "beside a layer": (beside_a_layer, lambda: of_rate(TOTALS)),
}
FAST = ("a total past 2^32", "a dispersion")


def is_right(x, mean, sd):
    scores = (np.asarray(x, float).ravel() - mean) / sd
    return means_agree(np.stack([scores, scores**2], 1), [0, 1])


def agrees(name, **options):
    model, exact = CASES[name]
    mcmc = MCMC(nbp.NBGibbs(model), num_warmup=300, num_samples=4000, progress_bar=False, **options)
    mcmc.run(jax.random.key(0))
    return is_right(mcmc.get_samples()["x"], *exact())


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=() if name in FAST else pytest.mark.slow) for name in CASES]
)
def test_large_counts_get_their_posterior(name):
    assert agrees(name)
    assert jnp.zeros(()).dtype == jnp.float32


@pytest.mark.slow
def test_vectorised_chains_do_too():
    assert agrees("a dispersion", num_chains=2, chain_method="vectorized")


@pytest.mark.slow
def test_32_bits_would_fail(monkeypatch):
    monkeypatch.setattr(_sampler, "needs_double", lambda *_: False)
    assert not agrees("a total past 2^32")


@pytest.mark.slow
@pytest.mark.exhaustive
@pytest.mark.parametrize("engine", ["collapsed", "entries", "blocked"])
def test_a_fit_takes_64_bits_on_every_engine(engine):
    settings = {"num_warmup": 20, "num_samples": 2000, "num_chains": 1, "progress_bar": False}
    fit = nbp.fit(CORPUS, beside_a_layer, num_topics=2, engine=engine, thinning=1, **settings)
    assert is_right(fit.to_arviz().posterior["x"], *of_rate(TOTALS))


def test_ordinary_counts_keep_32_bits():
    assert Sampler(rate, (np.arange(5000),), {})._doubled is None
    assert Sampler(nbp.zoo.gamma_nb, (CORPUS, 2), {})._doubled is None


def test_a_posterior_narrower_than_float32_is_named():
    with pytest.warns(UserWarning, match="'y' add up to 1e.12.*enable_x64"):
        Sampler(rate, (np.full(100, 10**10),), {})
