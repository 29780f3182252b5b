"""The move of a document's tokens in one topic, alone: the token step would hide its errors."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special, stats

import nbp_numpyro as nbp
from nbp_numpyro.distributions import Stream
from nbp_numpyro.engines import Weights, move_blocks, tokens_of
from nbp_numpyro.engines.collapsed._sparse import CollapsedEngine
from nbp_numpyro.gibbs import Sampler
from nbp_numpyro.rules import TokenMove

from ..statistics import FALSE_ALARM_RATE, frequencies_agree
from .enumeration import all_assignments, eta_table, log_rising, log_terms_given_topics

CORPUS, DRAWS = nbp.Corpus.from_counts([[3, 2], [0, 0], [1, 0], [0, 1]]), 60_000


@pytest.mark.parametrize(("coupled", "rows"), [(True, 1), (True, 4), (False, 4)])
def test_the_move_keeps_the_enumerated_posterior(coupled, rows):
    rng, engine = np.random.default_rng(0), CollapsedEngine(3, 2, coupled)
    dispersion, scale, chance = rng.uniform(0.2, 0.9, (3, rows, 3)) * [[[3]], [[1]], [[1]]]
    own_eta = np.log([[0.2, 1.5]]) if rows > 1 else None
    weights = Weights(None, np.zeros((1, 3)), None, np.log(scale), np.log([0.3]), own_eta)
    states, by_document, by_term = all_assignments(CORPUS, 3)
    powers = log_rising(dispersion, by_document) if coupled else by_document * np.log(dispersion)
    cells = powers + by_document * np.log(scale) + (by_document > 0) * np.log(chance)
    exact = special.softmax(
        cells.sum((1, 2)) + log_terms_given_topics(by_term, eta_table(weights, 2))
    )
    before, tokens = (
        states[rng.choice(len(states), DRAWS, p=exact)],
        engine.layout(tokens_of(CORPUS)),
    )

    @jax.jit
    def moved(dispersion):
        def one(pair):
            stream = Stream.at(jax.random.PRNGKey(0), pair[0])
            return move_blocks(stream, engine, tokens, pair[1], weights, dispersion, chance)

        return jax.lax.map(one, (jnp.arange(DRAWS), before))

    def fits(topics):
        seen = np.bincount(topics @ 3 ** np.arange(7)[::-1], minlength=len(states))
        bins = np.where(exact * DRAWS < 10, len(states), np.arange(len(states)))
        seen, expected = (np.bincount(bins, x)[np.unique(bins)] for x in (seen, exact * DRAWS))
        return stats.chisquare(seen, expected).pvalue > FALSE_ALARM_RATE

    topics, gates = jax.device_get(moved(dispersion))
    assert (topics != before).any(1).mean() > 0.5
    assert fits(topics)
    assert not fits(np.asarray(moved(dispersion * [1.2, 1, 1])[0]))
    in_use = np.eye(4)[tokens.documents].T @ np.eye(3)[topics] > 0
    assert gates[in_use].all()
    assert frequencies_agree(
        (gates & ~in_use).sum(0), (~in_use).sum(0).ravel(), np.broadcast_to(chance, (4, 3))
    )


@pytest.mark.slow
def test_copies_of_a_topic_die_only_with_the_move():
    """Six topics that have about 15 tokens behind an open gate, started as two copies of each."""
    rng = np.random.default_rng(0)
    theta = rng.gamma(15.0, size=(150, 6)) * (rng.random((150, 6)) < 0.25)
    corpus = nbp.Corpus.from_counts(rng.poisson(theta @ np.kron(np.eye(6), np.full(20, 0.05))))
    _, documents, terms = tokens_of(corpus)
    topics, gates = (terms // 20 + 6 * (documents % 2)).astype(np.int16), np.zeros((150, 24), bool)
    gates[documents, topics] = True
    sites = {"gamma0": 15.0, "r": np.full(24, 15.0), "b": gates, "pi": gates.mean(0) + 1e-20}

    def large_topics(moves):
        sampler = Sampler(nbp.zoo.nb_ftm, (corpus,), {"num_topics": 24}, start="random")
        sampler.plan = [u for u in sampler.plan if moves or not isinstance(u, TokenMove)]

        @jax.jit
        def run(inputs):
            state = sampler.init(jax.random.PRNGKey(0), inputs, sites)._replace(assignments=topics)
            return jax.lax.fori_loop(0, 600, lambda _, s: sampler.sweep(s, inputs), state)

        return (np.bincount(run(sampler.inputs()).assignments) > 30).sum()

    assert large_topics(moves=True) == 6 < large_topics(moves=False)
