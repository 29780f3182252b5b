"""Each draw of the collapsed engine against its full conditional, on lists too long to enumerate.

The order of the visit is known, so a plain NumPy replay gives the exact law of every draw.
"""

import jax
import numpy as np
import pytest
from scipy import stats

import nbp_numpyro as nbp
from nbp_numpyro.distributions._bits import Stream
from nbp_numpyro.engines._tokens import FIXED_MASS, Weights, tokens_of
from nbp_numpyro.engines.collapsed._dense import DenseEngine
from nbp_numpyro.engines.collapsed._sparse import CollapsedEngine
from nbp_numpyro.engines.collapsed.loops._run import MOST_OPEN

from ..statistics import FALSE_ALARM_RATE
from .enumeration import eta_table

DOCUMENTS, TERMS, TOPICS, SWEEPS = 16, 30, 70, 12
_rng = np.random.default_rng(0)
_counts = _rng.poisson(np.outer(np.geomspace(0.01, 25, DOCUMENTS), _rng.lognormal(0, 1.3, TERMS)))
_counts[3], _counts[-2, 5] = 0, 1000
CORPUS = nbp.Corpus.from_counts(_counts)
TOKENS, TABLE = tokens_of(CORPUS), (DOCUMENTS, TOPICS)
FACTORED = Weights(
    _rng.normal(size=(DOCUMENTS, 1)),
    _rng.normal(-1, 0.7, (1, TOPICS)),
    None,
    np.log(_rng.uniform(0.5, 0.9, (1, TOPICS))),
    _rng.normal(0, 0.5, TERMS),
)
WEIGHTS = {
    "factored": FACTORED,
    "gated": FACTORED._replace(cell=(_rng.random(TABLE) < 0.8) | (np.arange(TOPICS) == 0)),
    "general": FACTORED._replace(
        cell=_rng.normal(size=TABLE), log_scale=np.log(_rng.uniform(0.5, 0.9, TABLE))
    ),
}
# Every token starts in topic 0, which is fixed, and has no weight on a third of the terms.
_own = _rng.normal(0, 2, (9, TERMS))
_own[:4] = np.log(_rng.dirichlet(np.full(TERMS, 0.3), 4) * FIXED_MASS)
_own[0, ::3] = _own[5, 1::2] = -np.inf
WEIGHTS["own eta"] = FACTORED._replace(own_eta=_own, log_eta=np.zeros(1))


def in_turns():
    """The open documents take turns. A finished one gives its place to the last, and more open."""
    tokens = np.split(np.arange(CORPUS.num_tokens), np.cumsum(TOKENS.lengths)[:-1])
    waiting, places, order = [list(each) for each in tokens], [], []
    while waiting or places:
        while waiting and len(places) < MOST_OPEN:
            places.append(waiting.pop(0))
        while all(places):
            order += [each.pop(0) for each in places]
        for place in reversed(range(len(places))):
            if not places[place]:
                places[place] = places[-1]
                places.pop()
    return np.array(order)


# Each loop, with the order in which it visits the tokens.
ORDERS = {CollapsedEngine: np.argsort(TOKENS.items, kind="stable"), DenseEngine: in_turns()}


def sweeps(loop, weights, coupled):
    """Topics before each sweep, and its result. Half start from one topic, so that lists grow."""
    engine = loop(TOPICS, TERMS, coupled)
    step = jax.jit(
        lambda i, topics, *given: engine.step(
            Stream.at(jax.random.key(0), i), given[0], topics, given[1]
        )
    )
    assigned = None
    for i in range(SWEEPS):
        topics = assigned.topics if i % 2 else np.zeros(CORPUS.num_tokens, np.int16)
        assigned = jax.device_get(step(i, topics, engine.layout(TOKENS), weights))
        yield topics, assigned


def tally(rows, size, topics):
    return np.bincount(rows * TOPICS + topics, minlength=size * TOPICS).reshape(size, TOPICS)


def replay(order, before, after, weights, coupled):
    """For each token in turn: its conditional, old and new topic, and the counts n_jk and n_vk."""
    eta = eta_table(weights, TERMS)
    r, scale = (
        np.exp(np.asarray(x, float))
        for x in (weights.log_dispersion(), np.broadcast_to(weights.log_scale, TABLE))
    )
    by_document = tally(TOKENS.documents, DOCUMENTS, before)
    by_term, totals = tally(TOKENS.items, TERMS, before), np.bincount(before, minlength=TOPICS)
    for token in order:
        j, v, old, new = TOKENS.documents[token], TOKENS.items[token], before[token], after[token]
        for counts in (by_document[j], by_term[v], totals):
            counts[old] -= 1
        law = (coupled * by_document[j] + r[j]) * scale[j]
        law *= (by_term[v] + eta[:, v]) / (totals + eta.sum(1))
        yield law / law.sum(), old, new, by_document[j].copy(), by_term[v].copy()
        for counts in (by_document[j], by_term[v], totals):
            counts[new] += 1


def agrees(loop, runs, weights, coupled):
    """Whether events come up as often as the conditionals say. Hits less chances: a martingale."""
    draws = [
        row for old, new in runs for row in replay(ORDERS[loop], old, new.topics, weights, coupled)
    ]
    laws, old, new, *counts = map(np.array, zip(*draws, strict=True))
    topics, rows = np.arange(TOPICS), np.arange(len(laws))
    # A running sum that has drifted keeps favouring the same topics, whichever they are.
    surplus = np.cumsum((topics == new[:, None]) - laws, 0)
    recent = surplus[np.maximum(rows - 1, 0)] - surplus[np.maximum(rows - 300, 0)]
    events = [topics == old[:, None], recent > 0, recent > 5]
    events += [event for n in counts for event in (n == 0, n == 1, n <= 4, n > 20)]
    events += [laws < limit for limit in (0.003, 0.01, 0.1)]
    events += [np.broadcast_to(topics // 7 == band, laws.shape) for band in range(10)]
    chances = np.array([(laws * event).sum(1) for event in events])
    excess = np.array([event[rows, new] for event in events]) - chances
    z = excess.sum(1) / np.sqrt((chances * (1 - chances)).sum(1))
    bound = stats.norm.isf(FALSE_ALARM_RATE / 2 / len(events))
    return laws[rows, new].all() and np.abs(z).max() < bound


@pytest.mark.parametrize(
    ("name", "coupled"), [*((name, True) for name in WEIGHTS), ("factored", False)]
)
@pytest.mark.parametrize("loop", ORDERS)
def test_every_draw_follows_its_conditional(loop, name, coupled):
    weights = WEIGHTS[name]
    runs = list(sweeps(loop, weights, coupled))
    if loop is CollapsedEngine:  # Only it keeps lists, and one must grow long.
        assert np.count_nonzero(tally(TOKENS.documents, DOCUMENTS, runs[0][1].topics)[-1]) > 24
    assert agrees(loop, runs, weights, coupled)
    wrong = weights._replace(log_eta=weights.log_eta + np.log(2))
    assert not agrees(loop, sweeps(loop, wrong, coupled), weights, coupled)


@pytest.mark.parametrize("loop", ORDERS)
def test_tokens_leave_a_topic_that_gives_them_no_weight(loop):
    for _, assigned in sweeps(loop, WEIGHTS["own eta"], True):
        assert (assigned.topics[TOKENS.items % 3 == 0] != 0).all()


def test_chains_on_threads_equal_chains_run_alone():
    engine = CollapsedEngine(TOPICS, TERMS, True)
    tokens, start = engine.layout(TOKENS), np.zeros(CORPUS.num_tokens, np.int16)

    def step(key):
        return engine.step(Stream.at(key, 0), tokens, start, FACTORED)

    keys = jax.random.split(jax.random.key(0), (2, 5))
    together = jax.device_get(jax.jit(jax.vmap(jax.vmap(step)))(keys))
    alone = jax.jit(step)
    for at in np.ndindex(keys.shape):
        own = jax.tree.map(lambda x, at=at: x[at], together)
        np.testing.assert_equal(own, jax.device_get(alone(keys[at])))
    assert (together.topics[0, 0] != together.topics[0, 1]).any()


def test_ranks_number_the_tokens_of_each_cell():
    for _, assigned in sweeps(CollapsedEngine, FACTORED, True):
        topic, term, rank = assigned.by_term
        for (rows, topics, ranks, *_), own, size in (
            (assigned.by_document, TOKENS.documents, DOCUMENTS),
            ((term, topic, rank), TOKENS.items, TERMS),
        ):
            counts = tally(own, size, assigned.topics)
            cells = [(*cell, i) for cell, n in np.ndenumerate(counts) for i in range(n)]
            assert sorted(zip(rows, topics, ranks, strict=True)) == cells
        assert (assigned.topic_totals == counts.sum(0)).all()


def test_the_dense_tables_count_the_tokens():
    for _, assigned in sweeps(DenseEngine, FACTORED, True):
        by_term = tally(TOKENS.items, TERMS, assigned.topics)
        assert (assigned.by_document == tally(TOKENS.documents, DOCUMENTS, assigned.topics)).all()
        assert (assigned.by_term == by_term.T).all()
        assert (assigned.topic_totals == by_term.sum(0)).all()
