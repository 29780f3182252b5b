"""Both engines against brute-force enumeration."""

from functools import partial

import jax
import numpy as np
import pytest
from numpyro.infer import MCMC
from scipy import special

import nbp_numpyro as nbp
from nbp_numpyro.distributions._bits import Stream
from nbp_numpyro.engines._tokens import FIXED_MASS, Weights, tokens_of
from nbp_numpyro.engines.blocked._engine import BlockedEngine
from nbp_numpyro.engines.collapsed._dense import DenseEngine
from nbp_numpyro.engines.collapsed._sparse import CollapsedEngine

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


def test_the_dense_step_keeps_the_posterior_over_many_runs():
    """More documents than the loop has open, and some longer than a run."""
    corpus = nbp.Corpus.from_counts(
        [[1, 0, 1], [90, 0, 0], [0, 0, 0], [0, 2, 0], [0, 1, 0], [1, 0, 0], [40, 0, 0], [0, 1, 0]]
    )
    entries, r, eta = corpus.counts.tocoo(), np.array([0.7, 2.0]), 2.0
    # With two topics, a state is how many of each entry's tokens have the second.
    states = np.indices(entries.data + 1).reshape(entries.nnz, -1).T

    def posterior(eta_sum):
        logs = np.log(special.comb(entries.data, states)).sum(1)
        for topic, counts in enumerate((entries.data - states, states)):
            logs += special.gammaln(counts @ np.eye(8)[entries.row] + r[topic]).sum(1)
            logs += special.gammaln(counts @ np.eye(3)[entries.col] + eta).sum(1)
            logs -= special.gammaln(counts.sum(1) + eta_sum)
        return special.softmax(logs)

    rng, exact, chains = np.random.default_rng(0), posterior(3 * eta), 20_000
    seconds = states[rng.choice(len(states), chains, p=exact)]
    start = np.hstack(
        [
            rng.permuted(np.arange(count) < column[:, None], axis=1)
            for count, column in zip(entries.data, seconds.T, strict=True)
        ]
    )
    weights = Weights(np.zeros((8, 1)), np.log(r)[None], None, np.zeros((1, 1)), np.log([eta]))
    engine, (tokens, weights) = (
        DenseEngine(2, 3, True),
        jax.device_put((tokens_of(corpus), weights)),
    )

    def chain(key, topics):
        def sweep(i, topics):
            return engine.step(Stream.at(key, i), tokens, topics, weights).topics

        return jax.lax.fori_loop(0, 10, sweep, topics)

    keys = jax.random.split(jax.random.key(0), chains)
    drawn = np.asarray(jax.jit(jax.vmap(chain))(keys, start.astype(np.int16)))
    drawn = np.add.reduceat(drawn, entries.data.cumsum() - entries.data, axis=1)

    def events(states):
        levels = [states > share * entries.data for share in (0, 0.1, 0.5, 0.9, 0.999)]
        return np.hstack([*levels, pairs(levels[2])])

    assert (drawn != seconds).any(0).all()
    assert frequencies_agree(events(drawn).sum(0), chains, exact @ events(states))
    assert not frequencies_agree(events(drawn).sum(0), chains, posterior(4 * eta) @ events(states))


def test_a_dense_sweep_follows_the_totals_as_a_topic_drains():
    """One document starts in its unlikely topic, so the totals move far within every run."""
    length, r, eta, num_terms, chains = 80, np.array([0.5, 60.0]), 0.2, 80, 20_000

    def chances_of_the_second(lag):
        """Of each token, where the denominators see only a share `lag` of the earlier moves."""
        moved, law, chances = np.arange(length), np.eye(length)[0], []
        for _ in range(length):
            counts, seen = (np.stack([length - 1 - n, n], 1) for n in (moved, lag * moved))
            weights = (counts + r) / (seen + num_terms * eta)
            moves = law * weights[:, 1] / weights.sum(1)
            law = law - moves + np.roll(moves, 1)
            chances.append(moves.sum())
        return chances

    corpus = nbp.Corpus.from_counts(np.ones((1, num_terms), int))
    weights = Weights(np.zeros((1, 1)), np.log(r)[None], None, np.zeros((1, 1)), np.log([eta]))
    tokens, weights = jax.device_put((tokens_of(corpus), weights))
    engine, start = DenseEngine(2, num_terms, True), np.zeros(length, np.int16)
    sweep = jax.vmap(lambda key: engine.step(Stream.at(key, 0), tokens, start, weights).topics)
    drawn = np.asarray(jax.jit(sweep)(jax.random.split(jax.random.key(0), chains))).sum(0)
    assert frequencies_agree(drawn, chains, chances_of_the_second(1.0))
    assert not frequencies_agree(drawn, chains, chances_of_the_second(0.9))
