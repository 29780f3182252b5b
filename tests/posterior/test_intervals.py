"""Exposures, markers and the factors' draws, where every token's topic is known."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from nbp_numpyro.runs import monte_carlo_error

from ..statistics import FALSE_ALARM_RATE, frequencies_agree
from .synthetic import WIDTH, as_fit, blocks, shuffled

CORPUS = blocks()
COUNTS = CORPUS.counts.toarray().reshape(60, 4, WIDTH).sum(2)
R = 1 / (1 + np.arange(4))


def steady(**changes):
    """Theta is Gamma(R + COUNTS, scale 0.8) in every draw."""
    record = shuffled(CORPUS)
    weights = record.weights._replace(
        log_document=0 * record.weights.log_document,
        log_scale=0 * record.weights.log_scale + np.log(0.8),
    )
    return as_fit(
        replace(record, weights=weights._replace(**changes.pop("weights", {}))), **changes
    )


def test_exposures_are_the_gamma_posterior_whatever_the_rows():
    fit = steady()
    table = fit.exposures(level=0.8)
    assert list(table) == ["document", "id", "topic", "estimate", "low", "high", "mcse"]
    law = stats.gamma((R + COUNTS).ravel(), scale=0.8)
    assert_allclose(table.estimate, law.mean(), rtol=1e-6)
    # The law's mass below a quantile of 400 draws has this error.
    bound = stats.norm.isf(FALSE_ALARM_RATE / 4) * np.sqrt(0.09 / 400 / len(table)) + 1 / 400
    assert abs(law.cdf(table.low).mean() - 0.1) < bound > abs(law.sf(table.high).mean() - 0.1)
    some = fit.exposures(0.8, rows=["d7", "d3"])
    assert some.document.tolist() == [7] * 4 + [3] * 4
    assert_allclose(some.high[4:], table.high[12:16])
    with pytest.raises(ValueError, match="level is 90"):
        fit.exposures(90)


def test_exposures_count_repeats_and_keep_a_dirichlet_layers_lengths():
    logit = np.zeros((4, 50, 60, 1))  # A burst has a mean of 1 / log 2 tokens.
    bursty = steady(weights={"burstiness": logit}).exposures(rows=5).estimate
    assert_allclose(bursty, 0.8 * (R + COUNTS[5]) / np.log(2), rtol=1e-6)
    layer = {"is_layer": True, "kind": "dirichlet_multinomial"}
    table = steady(factorisations=(layer,)).exposures()
    assert_allclose(table.groupby("document").estimate.sum(), COUNTS.sum(1), rtol=1e-5)
    assert (table.high <= COUNTS.sum(1).repeat(4) + 1e-9).all()


def test_markers_have_the_law_of_a_topics_term_over_the_next_topics():
    table = steady().markers(level=0.8).set_index(["topic", "term"])
    shapes = np.kron(np.eye(4), np.ones(WIDTH)) * CORPUS.counts.sum(axis=0) + 0.05
    rng = np.random.default_rng(1)
    phi = np.stack([rng.dirichlet(row, 20_000) for row in shapes], 1) + 1e-43
    for topic, term in ((0, 0), (3, 39), (1, 0)):
        changes = np.log2(phi[:, topic, term] / np.delete(phi[:, :, term], topic, 1).max(1))
        row = table.loc[topic, CORPUS.vocabulary[term]]
        masses = [(changes < row[name]).mean() for name in ("low", "log2_fold_change", "high")]
        assert frequencies_agree(np.round(400 * np.array(masses)), 400, np.array([0.1, 0.5, 0.9]))
    for topic in range(4):
        assert {term[:2] for term in table.loc[topic].index[:WIDTH]} == {f"t{topic}"}
        assert (table.loc[topic].false_sign_rate[:WIDTH] < 0.05).all()


def test_the_factors_draws_are_aligned_with_the_sites():
    fit = steady()
    posterior = fit.to_arviz(factors=True).posterior
    assert posterior["topics"].dims == ("chain", "draw", "topic", "term")
    assert_allclose(posterior["topics"].mean(("chain", "draw")), fit.topics, atol=0.01)
    assert (posterior["topics"].values.argmax(-1) // WIDTH == np.arange(4)).all()
    assert_allclose(posterior["proportions"].sum("topic"), 1, rtol=1e-5)
    assert_allclose(posterior["r"], np.broadcast_to(R, (4, 50, 4)))
    assert "topics" not in fit.to_arviz().posterior


@pytest.mark.parametrize("offsets", [0, 1])
def test_the_monte_carlo_error_is_that_of_the_mean(offsets):
    """Also where each chain stays in a place of its own. The larger of two errs upward."""
    rng = np.random.default_rng(0)
    draws = rng.normal(size=(4, 20, 5000)) + offsets * rng.normal(size=(4, 1, 5000))
    ratio = np.mean(monte_carlo_error(draws) ** 2) / (1 / 80 + offsets / 4)
    assert 0.95 < ratio < 1.3
