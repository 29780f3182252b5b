"""The search alone, with no chain."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.special import gammaln

from nbp_numpyro.engines import FIXED_MASS
from nbp_numpyro.warmup.search import Slots, _found, _loops, assign_tokens, find_topics, thinned
from nbp_numpyro.warmup.search._solution import ALPHA, Problem, refine

from .corpora import distances, mixed, no_topics, random_topics

TRUTH = random_topics(6)
COUNTS, ETA = mixed(TRUTH).counts, np.full(200, 0.05)


def found_in(counts, slots):
    return find_topics(counts, slots, num_warmup=1000)


def nearest(found):
    """The slot of each true topic."""
    table = distances(TRUTH, found.by_term.T)
    assert (table.min(1) < 0.15).all()
    return found.places[table.argmin(1)]


@pytest.mark.parametrize("size", [11, 64, 70])
def test_a_pass_is_the_em_step(size):
    rng, kinds = np.random.default_rng(0), np.zeros(size, int)
    by_document, by_term = rng.gamma(1, 5, (300, size)), rng.gamma(1, 5, (200, size))
    solution = refine(Problem(COUNTS, Slots.of(size, ETA)), kinds, by_document, by_term, 1)
    theta, phi = by_document + ALPHA, (by_term + 0.05) / (by_term + 0.05).sum(0)
    ratios = COUNTS.toarray() / (theta @ phi.T)
    assert_allclose(solution.by_document, theta * (ratios @ phi), rtol=1e-4)
    assert_allclose(solution.by_term, phi * (ratios.T @ theta), rtol=1e-4)


def test_what_two_topics_share_follows_its_formula():
    rng, problem = np.random.default_rng(0), Problem(COUNTS, Slots.of(3, ETA))
    tables = rng.gamma(0.5, 20, (300, 3)), rng.gamma(0.5, 60, (200, 3))
    found = refine(problem, np.zeros(3, int), *tables, 1)
    rows, terms = COUNTS.nonzero()
    first, second = (
        (found.theta[rows] * found.phi[terms] * found.ratios[:, None]).T[:2].astype(float)
    )
    each = first * np.log1p(second / first) + second * np.log1p(first / second)
    lost = _loops.shared_entropy(problem.entries, found.theta, found.phi, found.ratios)
    assert lost[0, 1] == pytest.approx(each[np.minimum(first, second) > 0.02].sum(), 1e-5)


def test_the_score_of_one_topic_is_its_evidence():
    counts = mixed(random_topics(1, 30, 5.0)).counts
    problem, totals = Problem(counts, Slots.of(1, ETA[:30])), counts.sum(axis=0)
    solution = refine(problem, np.zeros(1, int), problem.lengths[:, None], totals[:, None], 2)
    exact = (gammaln(totals + 0.05) - gammaln(0.05)).sum() + gammaln(1.5) - gammaln(18001.5)
    assert solution.score == pytest.approx(exact, rel=1e-5)


@pytest.mark.parametrize("size", [6, 40])
def test_it_finds_the_planted_topics_and_no_more_in_any_order(size):
    rows, columns = map(np.random.default_rng(0).permutation, COUNTS.shape)
    found = found_in(COUNTS, Slots.of(size, ETA))
    assert sorted(nearest(found)) == list(range(6)) == found.places.tolist()
    again = found_in(COUNTS[rows][:, columns], Slots.of(size, ETA))
    assert_allclose(again.by_term, found.by_term[columns], atol=0.1)


def test_it_makes_no_topics_of_noise():
    assert len(found_in(no_topics().counts, Slots.of(10, ETA)).places) == 1


def test_it_gives_up_only_on_more_topics_than_it_can_hold(monkeypatch):
    assert len(found_in(COUNTS, Slots.of(400, ETA)).places) == 6
    monkeypatch.setattr("nbp_numpyro.warmup.search._growth.MOST_TOPICS", 3)
    assert found_in(COUNTS, Slots.of(40, ETA)) is None


def test_seeded_and_fixed_topics_keep_their_slots():
    own = np.tile(ETA, (3, 1))
    own[0] = TRUTH[4] * FIXED_MASS
    for slot, topic in ((1, 5), (2, 0)):
        own[slot, np.argsort(TRUTH[topic] - TRUTH.sum(0) / 2)[-2:]] += 20
    assert nearest(found_in(COUNTS, Slots.of(12, ETA, own)))[[4, 5, 0]].tolist() == [0, 1, 2]


def test_no_token_is_dealt_to_a_closed_slot():
    opened = np.ones((300, 9), bool)
    opened[::2, [0, 7]] = opened[:100, 3] = False
    slots = Slots.of(9, ETA, opened=opened)
    dealt = assign_tokens(found_in(COUNTS, slots), COUNTS, slots, np.random.default_rng(0))
    assert dealt.min() >= 0 and opened[np.repeat(np.arange(300), 60), dealt].all()


@pytest.mark.parametrize("table", [[[1]], [[0, 0], [3, 0]], [[5, 2, 1]], [[2], [7], [1]]])
def test_the_least_corpora_are_dealt(table):
    counts = sparse.csr_array(table)
    slots = Slots.of(3, ETA[: counts.shape[1]])
    dealt = assign_tokens(found_in(counts, slots), counts, slots, np.random.default_rng(0))
    assert len(dealt) == counts.sum() and set(dealt) <= {0, 1, 2}


def test_a_large_corpus_is_thinned_by_content(monkeypatch):
    monkeypatch.setattr(_found, "_MOST_ENTRIES", COUNTS.nnz / 4)
    rows, columns = map(np.random.default_rng(0).permutation, COUNTS.shape)
    kept = thinned(COUNTS)
    assert kept.sum() == COUNTS.sum() / 4
    assert_array_equal(
        thinned(COUNTS[rows][:, columns]).toarray(), kept[rows][:, columns].toarray()
    )
