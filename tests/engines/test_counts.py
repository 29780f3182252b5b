"""Whole tables of counts: their sums, their table counts, and when the engine keeps them."""

from functools import reduce

import jax
import numpy as np
import pytest
from scipy import special

import nbp_numpyro as nbp
from nbp_numpyro.distributions import Stream
from nbp_numpyro.engines import REPEAT, Assigned, topic_counts
from nbp_numpyro.engines._tokens import InDocumentOrder
from nbp_numpyro.engines.collapsed._dense import DenseEngine
from nbp_numpyro.engines.collapsed._sparse import CollapsedEngine
from nbp_numpyro.engines.entries._engine import EntryEngine
from nbp_numpyro.gibbs import Sampler
from nbp_numpyro.program import Dense, Seats
from nbp_numpyro.program.algebra._counts import log_rising

from ..statistics import frequencies_agree


def test_log_rising_and_its_gradient_are_accurate():
    log_r = np.float32([-200, -20, -2, 0, 1, 3, 9, 20, 40, 79, 120])[:, None]
    n = np.array([0, 1, 2, 3, 4, 5, 9, 100, 50_000])
    with np.errstate(divide="ignore"):
        factors = np.logaddexp(log_r.astype(float), np.log(np.arange(n.max())))
    exact, slope = (
        np.pad(x.cumsum(1), ((0, 0), (1, 0)))[:, n] for x in (factors, np.exp(log_r - factors))
    )
    found = jax.jit(lambda x: jax.jvp(lambda x: log_rising(x, n), (x,), (x * 0 + 1,)))(log_r)
    np.testing.assert_allclose(found[0], exact, rtol=2e-6, atol=2e-6)
    np.testing.assert_allclose(found[1], slope, rtol=2e-3)


def test_a_tally_keeps_the_dependence_of_its_density_on_r():
    n = np.int32([0, 3, 99, 100, 5000, 10**6, 10**9])[None]
    log_r = np.float32([-200, -20, -2, 0, 0.01, 1, 3, 5])[:, None]
    r = np.exp(log_r.astype(float))
    exact = np.where(n > 0, -special.betaln(r, np.maximum(n, 1)), 0)

    def error(topics):
        counts = topic_counts(Assigned(topics, None, n, None), None)
        found = np.asarray(jax.jit(lambda x: counts.log_rising([x]).values)(log_r))
        return np.abs(np.diff(found - exact, axis=0)).max()

    assert error(n) < 1e-3 and error(None) > 1


@pytest.mark.parametrize("shape", [(1, 1), (1, 70), (70, 1)])
def test_a_table_whose_cells_share_r_has_the_same_log_rising(shape):
    rng = np.random.default_rng(0)
    table = rng.choice(np.int32([0, 1, 2, 5, 63, 64, 65, 900, 50_000]), (70, 70))
    log_r = rng.choice(np.float32([-200, -20, -2, 0, 1, 3, 9, 12, 20, 40, 79, 120]), shape)

    @jax.jit
    def both(counts, log_r):
        def found(kind):
            def logs(x):
                return kind(counts).log_rising([x]).values

            return logs(log_r), jax.grad(lambda x: logs(x).sum())(log_r)

        return found(lambda n: topic_counts(Assigned(None, None, n, None), None)), found(Dense)

    for ours, plain in zip(*both(table, log_r), strict=True):
        np.testing.assert_allclose(ours, plain, rtol=3e-6, atol=3e-6)


def crt_law(customers, r):
    law = np.ones(1)
    for seated in range(customers):
        law = np.convolve(law, np.array([seated, r]) / (r + seated))[:1501]
    return law


def test_table_counts_follow_their_law():
    """Customers are seated one by one, by jumps and in blocks."""
    cases = [(0, 1.0), (1, 1e-30), (6, 2.0), (90, 0.02), (300, 0.7), (700, 20.0), (5, 1e30)]
    cases += [(5000, 6.0), (5000, 300.0), (1500, 1e4), (900, 1e30)]
    customers, r = map(np.array, zip(*cases, strict=True))
    table = np.tile(customers.astype(np.int32), (20_000, 1))
    index = np.arange(table.size, dtype=np.int32).reshape(table.shape)

    @jax.jit
    def draw(table):
        counts = topic_counts(Assigned(None, None, table, None), None)
        return counts.tables(Stream.at(jax.random.key(0), 0), [np.log(r)], index, index.size)

    def agree(factor):
        laws = [crt_law(n, factor * r) for n, r in cases]
        found = [
            np.bincount(x, minlength=len(law)).cumsum() for x, law in zip(drawn, laws, strict=True)
        ]
        return frequencies_agree(np.hstack(found), len(table), np.hstack([*map(np.cumsum, laws)]))

    drawn = np.reshape(draw(table), table.shape).T
    assert agree(1.0)
    assert not agree(1.02)


@pytest.mark.parametrize("listed", [False, True])
def test_pooled_table_counts_follow_their_law(listed):
    """Columns are copies of one. Their customers are seated in pools, singly and past the pool."""
    column, r, size = np.int32([0, 1, 2, 62, 63, 64, 150, *[3] * 30]), 2.5, 3000
    table = np.tile(column[:, None], size)
    documents, topics = np.repeat(np.indices(table.shape).reshape(2, -1), table.ravel(), axis=1)
    # A repeat, in the last document.
    tokens = InDocumentOrder(documents, topics, None, np.append(topics, REPEAT).astype(np.int16))
    lengths = table.sum(1) + (np.arange(len(table)) == len(table) - 1)

    @jax.jit
    def draw(held):
        counts = topic_counts(Assigned(None, table.sum(0), held, None), lengths)
        index = np.arange(size, dtype=np.int32)[None]
        return counts.tables(Stream.at(jax.random.key(0), 0), [np.log([[r]])], index, size)

    def agree(factor):
        law = reduce(np.convolve, [crt_law(n, factor * r) for n in column])
        return frequencies_agree((drawn[:, None] <= np.arange(len(law))).sum(0), size, law.cumsum())

    drawn = np.asarray(draw(tokens if listed else table))
    assert agree(1.0)
    assert not agree(1.03)


def test_the_first_rows_can_be_left_out():
    table = np.array([[2, 0], [1, 1], [0, 2]])
    margins = (table.sum(1, keepdims=True), table.sum(0, keepdims=True))
    positions = np.repeat(np.indices(table.shape).reshape(2, -1), table.ravel(), axis=1)
    seats = Seats(table.shape, tuple(positions), np.array([0, 1, 0, 0, 0, 1]), margins)
    for counts in (seats.without_rows(1), Dense(table).without_rows(1)):
        assert counts.sum_by(np.arange(3)[:, None], 3).tolist() == [0, 2, 2]
        assert counts.sum_by(np.arange(2)[None], 2).tolist() == [1, 3]
        assert counts.log_rising([np.log([[2.0]])]).total() == pytest.approx(np.log(2 * 2 * 6))


@pytest.mark.parametrize(
    ("entry", "num_topics", "loop"),
    [
        (5000, 10, EntryEngine),
        (50, 10, EntryEngine),
        (1, 10, DenseEngine),
        (1, 100, CollapsedEngine),
        (50, 100, DenseEngine),
        (50, 400, CollapsedEngine),
    ],
)
def test_the_step_is_chosen_by_the_topics_and_the_counts(entry, num_topics, loop):
    corpus = nbp.Corpus.from_counts(np.full((20, 30), entry))
    assert type(Sampler(nbp.zoo.lda, (corpus,), {"num_topics": num_topics}).engine) is loop


def test_the_kernel_gives_every_token_a_topic_unless_asked_for_entries():
    corpus = nbp.Corpus.from_counts(np.full((3, 4), 10_000))
    for engine, shape in (("auto", (corpus.num_tokens,)), ("entries", (3 + 4, 2))):
        kernel = nbp.NBGibbs("lda", engine=engine)
        state = kernel.init(jax.random.key(0), 0, None, (corpus,), {"num_topics": 2})
        assert state.assignments.shape == shape
