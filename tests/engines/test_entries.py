"""The law of the step by entry, against brute force."""

import jax
import numpy as np
import pytest
from scipy import stats

import nbp_numpyro as nbp
from nbp_numpyro.distributions import Stream
from nbp_numpyro.engines import tokens_of
from nbp_numpyro.engines.entries._engine import EntryEngine

from ..statistics import frequencies_agree
from . import enumeration, test_bursts
from .test_enumeration import CHAINS, ENGINE_CASES, exact_posterior, random_weights


def tallies_after(corpus, weights, coupled, start, most_singly):
    """From (chain, token) topics."""
    engine = EntryEngine(weights.log_topic.size, 2, coupled, most_singly)
    tokens, entries, weights = jax.device_put((tokens_of(corpus), engine.read(corpus), weights))

    def chain(key, topics):
        def sweep(i, tally):
            return engine.step(Stream.at(key, i), entries, tally, weights).topics

        first = engine.state_of(tokens, topics)
        return first, jax.lax.fori_loop(0, 5, sweep, first)

    keys = jax.random.split(jax.random.key(0), CHAINS)
    first, last = jax.device_get(
        jax.jit(lambda *x: jax.lax.map(lambda y: chain(*y), x))(keys, start)
    )
    assert (first != last).any()
    return last


def events(tallies):
    """Each cell's count, and each two cells' being filled together."""
    cells = tallies.reshape(len(tallies), -1)
    first, second = np.triu_indices(cells.shape[1], 1)
    return np.hstack(
        [*(cells == n for n in range(4)), (cells[:, first] > 0) & (cells[:, second] > 0)]
    )


def agree(drawn, possible, law):
    kinds, places = np.unique(possible, axis=0, return_inverse=True)
    return frequencies_agree(events(drawn).sum(0), CHAINS, np.bincount(places, law) @ events(kinds))


@pytest.mark.parametrize(
    ("name", "most_singly"),
    [("general, long", 9), ("given theta", 0), ("own eta", 1), ("all own, gated", 2)],
)
def test_tallies_match_enumeration(name, most_singly):
    counts, num_topics, options = ENGINE_CASES[name]
    corpus, coupled = nbp.Corpus.from_counts(counts), options.get("coupled", True)
    weights = random_weights(num_topics, **options)
    states, exact = exact_posterior(corpus, weights, coupled)
    start = states[np.random.default_rng(0).choice(len(states), CHAINS, p=exact)]
    drawn = tallies_after(corpus, weights, coupled, start, most_singly)
    possible = np.hstack(enumeration.all_assignments(corpus, num_topics)[1:])
    assert agree(drawn, possible, exact)
    wrong = weights._replace(log_topic=weights.log_topic[:, ::-1])
    assert not agree(drawn, possible, exact_posterior(corpus, wrong, coupled)[1])


@pytest.mark.parametrize("name", ["general", "by term, gated, with a fixed topic"])
def test_tallies_of_bursts_match_enumeration(name):
    logit, options = test_bursts.CASES[name]
    weights = random_weights(test_bursts.TOPICS, **options)._replace(burstiness=logit)
    states, exact = test_bursts.exact_posterior(weights, True)
    start = states[np.random.default_rng(0).choice(len(states), CHAINS, p=exact)]
    drawn = tallies_after(test_bursts.CORPUS, weights, True, start, 1)
    possible = np.hstack(test_bursts.tables(states))
    assert agree(drawn, possible, exact)
    wrong = test_bursts.exact_posterior(weights._replace(burstiness=logit + 0.3), True)[1]
    assert not agree(drawn, possible, wrong)


@pytest.mark.parametrize(
    ("count", "most_singly"), [(200, 256), (45, 0), (300, 0), (20_000, 0), (100_000_000, 0)]
)
def test_an_entry_is_split_as_a_multinomial(count, most_singly):
    """Token by token; then by inversion, and by each of the rejection method's tests."""
    shares, size = np.array([0.3, 0, 1e-7, 0.02, 0.4, 0.003, 0.05, 0.12, 0.107]), 100_000
    engine = EntryEngine(len(shares), 1, True, most_singly)
    rows = np.arange(size, dtype=np.int32)
    with np.errstate(divide="ignore"):
        logs = np.tile(np.log(shares), (size, 1)), np.zeros((1, len(shares)))
    entries = (rows, 0 * rows, np.full(size, count, np.int32))
    drawn = np.asarray(jax.jit(engine.split)(Stream.at(jax.random.key(0), 0), entries, *logs))[:-1]
    assert (drawn.sum(1) == count).all() and not drawn[:, 1].any()
    # Sums of neighbours show whether the topics' counts go together as they should.
    drawn, chances = (np.hstack([x, x[:, 1:] + x[:, :-1]]) for x in (drawn, shares[None]))
    levels = stats.norm.cdf(np.linspace(-3.5, 3.5, 29))[:, None]
    limits = stats.binom.ppf(levels, count, chances)
    below = (drawn[:, None] <= limits).sum(0)
    assert frequencies_agree(below, size, stats.binom.cdf(limits, count, chances))
    shifted = chances * (1 + 0.05 / count**0.5)
    assert not frequencies_agree(below, size, stats.binom.cdf(limits, count, shifted))
