"""The token step with repeats, against brute-force enumeration."""

import itertools

import jax
import numpy as np
import pytest
from scipy import special

import nbp_numpyro as nbp
from nbp_numpyro.distributions import Stream
from nbp_numpyro.engines import REPEAT, bursts, term_counts, tokens_of, topic_counts
from nbp_numpyro.program.algebra._index import identity

from ..statistics import frequencies_agree
from . import enumeration
from .test_enumeration import CHAINS, ENGINES, FIXED, random_weights

CORPUS = nbp.Corpus.from_counts([[3, 2], [0, 2]])
TOKENS, TOPICS = tokens_of(CORPUS), 3
EARLIER = np.array([0, 1, 2, 0, 1, 0, 1])
BY_DOCUMENT, BY_TERM = np.array([[-1.5], [0.5]]), np.array([[-2.5, 0.0]])
CASES = {
    "by document": (BY_DOCUMENT, {}),
    "by term, gated, with a fixed topic": (BY_TERM, {"cell": "mask", "own": FIXED[1:]}),
    "general": (BY_DOCUMENT, {"cell": "log", "scale_rows": 2}),
    "given theta": (BY_TERM, {"coupled": False}),
}


def tables(states):
    """(state, document | term, topic), without the repeats."""
    chosen = (states[..., None] == np.arange(TOPICS)).astype(int)
    return [np.eye(2, dtype=int)[rows].T @ chosen for rows in (TOKENS.documents, TOKENS.items)]


def exact_posterior(weights, coupled):
    states = np.array(list(itertools.product(range(REPEAT, TOPICS), repeat=len(EARLIER))))
    by_document, by_term = tables(states)
    r = np.exp(np.asarray(weights.log_dispersion(), float))
    q = np.broadcast_to(np.logaddexp(0, weights.burstiness), (2, 2))[TOKENS[1:]]
    with np.errstate(divide="ignore"):
        prior = enumeration.log_rising(r, by_document) if coupled else by_document * np.log(r)
        logs = np.where(states == REPEAT, np.log(EARLIER * q), 0).sum(1)
    logs += (prior + by_document * weights.log_scale).sum((1, 2))
    logs += enumeration.log_terms_given_topics(by_term, enumeration.eta_table(weights, 2))
    return states, special.softmax(logs)


def events(states):
    sources = states[..., None] == np.arange(REPEAT, TOPICS)
    return np.hstack([enumeration.pairs(states), sources.reshape(len(states), -1)])


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("engine", ENGINES)
def test_repeats_match_enumeration_and_no_table_counts_them(engine, name):
    logit, options = CASES[name]
    weights = random_weights(TOPICS, **options)._replace(burstiness=logit)
    coupled = options.get("coupled", True)
    states, exact = exact_posterior(weights, coupled)
    built = ENGINES[engine](TOPICS, 2, coupled)
    tokens, on_device = jax.device_put((built.layout(TOKENS), weights))
    start = states[np.random.default_rng(0).choice(len(states), CHAINS, p=exact)].astype(np.int16)

    def chain(key, topics):
        def sweep(topics, i):
            assigned = built.step(Stream.at(key, i), tokens, topics, on_device)
            by_document = topic_counts(assigned, TOKENS.lengths)
            counts = (by_document, term_counts(assigned, 2))
            sums = [each.sum_by(identity(each.shape), 2 * TOPICS) for each in counts]
            found = bursts(assigned, TOKENS.lengths, 2)
            lengths = by_document.sum_by(identity((2, 1)), 2)
            return assigned.topics, (*sums, lengths, found.counts, found.fresh)

        topics, sums = jax.lax.scan(sweep, topics, np.arange(6))
        return topics, *(each[-1].ravel() for each in sums)

    keys = jax.random.split(jax.random.key(0), CHAINS)
    drawn, *sums = jax.device_get(jax.jit(jax.vmap(chain))(keys, start))
    assert ((drawn == REPEAT) != (start == REPEAT)).any()
    assert frequencies_agree(events(drawn).sum(0), CHAINS, exact @ events(states))
    wrong = exact_posterior(weights._replace(burstiness=logit + 0.3), coupled)[1]
    assert not frequencies_agree(events(drawn).sum(0), CHAINS, wrong @ events(states))

    by_document, by_term = tables(drawn)
    totals, own = ([5, 2], by_document) if logit is BY_DOCUMENT else ([3, 4], by_term)
    wanted = [
        by_document,
        by_term.swapaxes(1, 2),
        by_document.sum(2),
        [totals] * CHAINS,
        own.sum(2),
    ]
    for found, expected in zip(sums, wanted, strict=True):
        np.testing.assert_array_equal(found, np.reshape(expected, found.shape))
