"""Both engines against brute-force enumeration."""

from functools import partial

import jax
import numpy as np
import pytest
from numpyro.infer import MCMC
from scipy import special

import nbp_numpyro as nbp
from nbp_numpyro.distributions._bits import Stream
from nbp_numpyro.engines._blocked import BlockedEngine
from nbp_numpyro.engines._collapsed import CollapsedEngine
from nbp_numpyro.engines._dense import DenseEngine
from nbp_numpyro.engines._tokens import FIXED_MASS, Weights, tokens_of

from ..statistics import frequencies_agree, means_agree
from . import enumeration
from .enumeration import PRIORS, TINY, exact_pairs, pairs

CHAINS = 6000
ENGINES = {
    "sparse": CollapsedEngine,
    "dense": DenseEngine,
    "blocked": partial(BlockedEngine, platform="cpu"),
}


@pytest.mark.parametrize("engine", ["collapsed", "blocked"])
def test_gamma_nb_matches_enumeration(engine):
    mcmc = MCMC(
        nbp.NBGibbs("gamma_nb", engine=engine),
        num_warmup=100,
        num_samples=30_000,
        progress_bar=False,
    )
    mcmc.run(jax.random.key(0), TINY, extra_fields=("assignments",), **PRIORS)
    chain = pairs(np.asarray(mcmc.get_extra_fields()["assignments"]))
    assert means_agree(chain, exact_pairs())
    assert not means_agree(chain, exact_pairs(eta=0.45))


# Many topics reach the two-level searches; a long document grows its list of topics.
WIDE, LONG = ([[1, 0], [1, 0]], 75), ([[3, 2], [0, 1]], 6)
SEEDED, FIXED = [4.0, 0.1], [[0.0, FIXED_MASS], [0.8 * FIXED_MASS, 0.2 * FIXED_MASS]]
ENGINE_CASES = {
    "factored, wide": (*WIDE, {}),
    "factored, long": (*LONG, {"eta": [0.2, 0.9]}),
    "gated, wide": (*WIDE, {"cell": "mask"}),
    "gated, long": (*LONG, {"cell": "mask"}),
    "general, wide": (*WIDE, {"cell": "log", "scale_rows": 2}),
    "general, long": (*LONG, {"scale_rows": 2}),
    "given theta": (*LONG, {"coupled": False}),
    "own eta": (*LONG, {"own": [SEEDED, *FIXED], "eta": [0.2, 0.9]}),
    "all own, gated": (*LONG, {"own": [*FIXED, SEEDED] * 2, "cell": "mask"}),
    "cancellation": (*LONG, {"eta": [1e-17], "log_mass": -42.0, "from_posterior": True}),
}


def random_weights(num_topics, cell=None, scale_rows=1, eta=(0.3,), log_mass=1.0, own=None, **_):
    rng = np.random.default_rng(0)
    cells = {"mask": rng.random((2, num_topics)) < 0.8, "log": rng.normal(size=(2, num_topics))}
    log_r = rng.normal(size=(1, num_topics)) + log_mass - np.log(num_topics)
    log_p = np.log(rng.uniform(0.3, 0.9, (scale_rows, num_topics)))
    with np.errstate(divide="ignore"):
        etas = np.log(eta), own and np.log(own)
    return Weights(rng.normal(size=(2, 1)) / 2, log_r, cells.get(cell), log_p, *etas)


def exact_posterior(corpus, weights, coupled):
    states, by_document, by_term = enumeration.all_assignments(corpus, weights.log_topic.size)
    r = np.exp(weights.log_document + weights.log_topic)
    if weights.cell is not None:
        r = r * (weights.cell if weights.cell.dtype == bool else np.exp(weights.cell))
    with np.errstate(divide="ignore"):
        prior = enumeration.log_rising(r, by_document) if coupled else by_document * np.log(r)
    logs = (prior + by_document * weights.log_scale).sum((1, 2))
    return states, special.softmax(
        logs + enumeration.log_terms_given_topics(by_term, enumeration.eta_table(weights, 2))
    )


@pytest.mark.parametrize(
    ("engine", "name"),
    # With weights as small as those of "cancellation", blocked chains never move.
    [(engine, name) for engine in ("sparse", "dense") for name in ENGINE_CASES]
    + [("blocked", name) for name in ENGINE_CASES if name != "cancellation"],
)
def test_the_token_step_matches_enumeration(engine, name):
    counts, num_topics, options = ENGINE_CASES[name]
    corpus, coupled = nbp.Corpus.from_counts(counts), options.get("coupled", True)
    weights = random_weights(num_topics, **options)
    states, exact = exact_posterior(corpus, weights, coupled)
    arguments = (num_topics, 2, coupled)
    built = ENGINES[engine](*arguments)
    tokens, on_device = jax.device_put((built.layout(tokens_of(corpus)), weights))
    # The collapsed chains must find the posterior. Blocked ones mix slowly, so they start in it.
    finds = engine != "blocked" and not options.get("from_posterior")
    rows = np.random.default_rng(0).choice(len(states), CHAINS, p=exact)
    start = states[np.full(CHAINS, exact.argmax()) if finds else rows].astype(np.int16)

    def chain(key, topics):
        def sweep(i, topics):
            return built.step(Stream.at(key, i), tokens, topics, on_device).topics

        return jax.lax.fori_loop(0, 60 if finds else 4, sweep, topics)

    drawn = np.asarray(jax.jit(jax.vmap(chain))(jax.random.split(jax.random.key(0), CHAINS), start))

    def events(states):
        return np.hstack(
            [pairs(states), np.eye(num_topics, dtype=bool)[states].reshape(len(states), -1)]
        )

    assert (drawn != start).any()
    assert frequencies_agree(events(drawn).sum(0), CHAINS, exact @ events(states))
    wrong = exact_posterior(corpus, weights._replace(log_topic=weights.log_topic[:, ::-1]), coupled)
    assert not frequencies_agree(events(drawn).sum(0), CHAINS, wrong[1] @ events(states))
