"""What the tokens see early in the warm-up, and that they see the model itself after it."""

import jax
import numpy as np
import numpyro.distributions as dist
import pytest

import nbp_numpyro as nbp
from nbp_numpyro.gibbs import Sampler

CORPUS, WARMUP = nbp.Corpus.from_counts([[3, 2, 0], [0, 2, 1]]), 200


def eta_factors(model, sweeps, searched=None, start="auto", **keywords):
    """At each of `sweeps`, the eta that the token step is given, over the model's own."""
    keywords, seen = {"num_topics": 3, **keywords}, []
    sampler = Sampler(getattr(nbp.zoo, model), (CORPUS,), keywords, start=start, num_warmup=WARMUP)
    inputs, engine = sampler.inputs()._replace(searched=searched), sampler.engine

    class Watched(type(engine)):
        def step(self, stream, tokens, topics, weights):
            seen.append(weights.log_eta)
            return engine.step(stream, tokens, topics, weights)

    def factor(sweep):
        state = sampler.init(jax.random.PRNGKey(0), inputs, {})._replace(i=sweep)
        sampler.sweep(state, inputs)
        return seen[-1] - sampler.weights(state.free, inputs).log_eta

    sampler.engine = Watched(**vars(engine))
    factor = jax.jit(factor)
    return np.exp([factor(np.int32(sweep)).mean() for sweep in sweeps])


def test_a_bursty_random_start_doubles_eta_for_half_of_the_warm_up():
    found = eta_factors("bursty_nb", [0, 99, 100, WARMUP], np.False_)
    np.testing.assert_allclose(found, [2, 2, 1, 1], 1e-6)


@pytest.mark.parametrize(
    ("model", "options"),
    [
        ("gamma_nb", {}),
        ("bursty_nb", {"searched": np.True_}),
        ("bursty_nb", {"start": "random"}),
        ("bursty_nb", {"fixed_num_topics": True}),
        ("bursty_nb", {"eta": dist.Gamma(1.0, 1.0)}),
    ],
)
def test_other_starts_leave_eta_alone(model, options):
    np.testing.assert_allclose(eta_factors(model, [60], **options), 1, 1e-6)
