"""Fits of planted bursty corpora, and every answer that repeats change."""

from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import nbp_numpyro as nbp
from nbp_numpyro.engines import REPEAT

from ..statistics import FALSE_ALARM_RATE, frequencies_agree, means_agree
from .planted import Planted
from .synthetic import as_fit, blocks, shuffled

pytestmark = pytest.mark.xdist_group("bursty")
DOCUMENTS, TERMS, TOPICS = 400, 200, 4
UNITS = [
    pytest.param("document", marks=pytest.mark.slow),
    pytest.param("term", marks=[pytest.mark.slow, pytest.mark.exhaustive]),
]


class Truth(NamedTuple):
    planted: Planted
    p: np.ndarray
    eta: np.ndarray
    new: nbp.Corpus  # the same documents' theta, with other counts


@cache
def truth(unit):
    rng, group = np.random.default_rng(0), np.arange(DOCUMENTS) % 2
    eta = rng.gamma(1.0, 0.15, TERMS) if unit == "term" else np.full(TERMS, 0.1)
    phi, shapes = rng.dirichlet(eta, TOPICS), np.full((DOCUMENTS, TOPICS), 0.4)
    shapes[group == 1, 0] *= 3
    theta = rng.gamma(shapes, 25)
    p = rng.beta(2, 4, (DOCUMENTS, 1) if unit == "document" else TERMS)
    rates = rng.gamma(theta @ phi / -np.log1p(-p), p / (1 - p), (2, DOCUMENTS, TERMS))
    corpus, new = (
        nbp.Corpus.from_counts(
            rng.poisson(x), [f"w{v}" for v in range(TERMS)], metadata={"x": group}
        )
        for x in rates
    )
    return Truth(Planted(corpus, phi, theta), p, eta, new)


@cache
def fitted(unit):
    planted = truth(unit).planted
    if unit == "term":
        # The search splits a topic whose terms come in bursts. The parts can last for 4,000 sweeps.
        options = {"burstiness": "term", "eta": "term", "num_warmup": 8000}
    else:
        seed = (2 * planted.topics[1] - planted.topics.sum(0)).argmax()
        options = {"prevalence": "~ x", "seed_words": {"named": [f"w{seed}"]}, "num_warmup": 1000}
    options |= {"num_samples": 400, "num_chains": 2, "max_kept": 400}
    return nbp.fit(planted.corpus, "bursty_nb", num_topics=16, progress_bar=False, **options)


@pytest.mark.parametrize("unit", UNITS)
def test_the_planted_topics_and_burstiness_are_found(unit):
    fit, (planted, p, *_) = fitted(unit), truth(unit)
    rows, distances = planted.match(fit.topics)
    table = fit.topic_table()
    assert distances.max() < 0.15 and table.share[rows].sum() > 0.95
    assert table.reliable[rows].all()
    assert table.tokens.sum() == pytest.approx(table.share.sum() * fit.corpus.num_tokens, rel=0.03)
    # Each p was drawn from the prior, so its rank among the draws is uniform.
    draws = fit._record.sites["p"].reshape(-1, p.size)
    assert stats.kstest((draws < p.ravel()).mean(0), "uniform").pvalue > FALSE_ALARM_RATE
    assert stats.kstest((draws < 1.2 * p.ravel()).mean(0), "uniform").pvalue < FALSE_ALARM_RATE
    assert stats.pearsonr(draws.mean(0), p.ravel()).statistic > 0.5


@pytest.mark.slow
@pytest.mark.exhaustive
def test_each_terms_eta_is_found():
    sites, eta = fitted("term")._record.sites, truth("term").eta
    assert stats.spearmanr(sites["eta"].mean((0, 1)), eta).statistic > 0.5
    low, high = np.quantile(sites["eta"], [0.05, 0.95], (0, 1))
    assert frequencies_agree(((low < eta) & (eta < high)).sum(), TERMS, 0.9)


@pytest.mark.slow
def test_a_seed_and_a_formula_work_with_repeats():
    fit, known = fitted("document"), truth("document")
    rows, effects = known.planted.match(fit.topics)[0], fit.effects().query("coefficient == 'x'")
    assert fit.topic_names[rows[1]] == "named"
    assert effects.low.iloc[rows[0]] > 0 > effects.high.iloc[rows[1:]].max()


@pytest.mark.parametrize("shape", [(60, 1), (1, 40)])
def test_predictions_are_the_mean_poisson_rates(corpus, shape):
    record, rng = shuffled(corpus, chains=1, draws=3), np.random.default_rng(0)
    may_repeat = np.diff(record.tokens.items, prepend=-1) == 0
    topics = np.where(
        may_repeat & (rng.random(record.assignments.shape) < 0.5), REPEAT, record.assignments
    )
    weights = record.weights._replace(burstiness=rng.normal(size=(1, 3, *shape)))
    fit, test = as_fit(record, assignments=topics, weights=weights), blocks(seed=1)
    sums = sum(
        d.theta() / d.theta().sum(1, keepdims=True) @ d.phi() for d in fit._record.snapshots()
    )
    by_block = (
        table.reshape(60, 4, -1).sum(2) for table in (sums / 3, fit.proportions @ fit.topics)
    )
    assert_allclose(*by_block, atol=0.01)
    rates = 0
    for draw in fit._record.snapshots():
        p = 1 / (1 + np.exp(-draw.weights.burstiness.astype(float)))
        rates += (fit.corpus.counts.toarray() + draw.theta() @ draw.phi() / -np.log1p(-p)) * p
    wanted = rates / rates.sum(1, keepdims=True)
    assert_allclose(fit.term_probabilities(), wanted, rtol=1e-6)
    assert_allclose(fit.term_probabilities([7, 3]), wanted[[7, 3]], rtol=1e-6)
    logs = (test.counts * np.log(wanted)).sum() / test.num_tokens
    assert fit.perplexity(test) == pytest.approx(np.exp(-logs))


def first_draw(record):
    weights = type(record.weights)(*(w if w is None else w[:1, :1] for w in record.weights))
    kept = {"kept": record.kept[:1], "assignments": record.assignments[:1, :1], "weights": weights}
    stats = {name: draws[:1] for name, draws in record.stats.items()}
    return replace(record, stats=stats, info={}, **kept)


def as_poisson(fit):
    """The same topics, with new documents read as if nothing were a repeat."""
    other = as_fit(fit._record)
    other._reader.burstiness, other._reader.prior = None, fit._reader.prior
    return other


@pytest.mark.parametrize("unit", UNITS)
def test_new_documents_are_read_with_their_repeats_discounted(unit):
    fit, known = fitted(unit), truth(unit)
    plain = as_poisson(fit)
    ours, other = (np.abs(f.transform(fit.corpus) - fit.proportions).mean() for f in (fit, plain))
    assert ours < 0.6 * other
    assert fit.completion_perplexity(known.new) < 0.97 * plain.completion_perplexity(known.new)
    assert_allclose(fit.transform(known.new._take([5])), fit.transform(known.new)[[5]], atol=1e-6)
    counts = np.eye(2, TERMS) * [[0], [9]]
    short = nbp.Corpus.from_counts(counts, fit.corpus.vocabulary, metadata={"x": [0, 1]})
    assert_allclose(fit.transform(short)[0], plain.transform(short)[0])


@pytest.mark.parametrize("unit", UNITS)
def test_the_checks_simulate_repeats(unit):
    record = fitted(unit)._record
    assert set(as_fit(record).overdispersion_check().verdict) == {"consistent"}
    calmer = record.weights._replace(burstiness=record.weights.burstiness - 1)
    verdicts = as_fit(record, weights=calmer).overdispersion_check().verdict
    assert verdicts["term counts"] == "overdispersed"
    one = first_draw(record)
    (p, q), draw = one.snapshot(0, 0).bursts(), one.snapshot(0, 0)
    mean = (draw.theta() @ draw.phi() * p / (1 - p) / q).sum()
    sizes = [each.num_tokens for each in as_fit(one).posterior_predictive(40)]
    assert means_agree(sizes, mean) and not means_agree(sizes, 1.02 * mean)


@pytest.mark.slow
def test_a_saved_fit_keeps_its_repeats_and_carries_on(tmp_path):
    fit = fitted("document")
    fit.save(tmp_path / "fit.nbp")
    loaded = nbp.load(tmp_path / "fit.nbp")
    assert (loaded._record.assignments == REPEAT).any()
    assert_array_equal(loaded.transform(fit.corpus), fit.transform(fit.corpus))
    longer = loaded.extend(5, progress_bar=False)._record.sites["p"]
    assert_array_equal(longer[:, :-5], fit._record.sites["p"])
    assert np.corrcoef(longer[0, -6:-4, :, 0])[0, 1] > 0.5
