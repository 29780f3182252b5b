"""Planted layers and planted drift come back, with one numbering over chains."""

import re
from dataclasses import replace
from html import unescape

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linear_sum_assignment

import nbp_numpyro as nbp
from nbp_numpyro.report import write_report

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::nbp_numpyro.TruncationWarning")]
SETTINGS = {"num_chains": 2, "progress_bar": False, "max_kept": 20}


def corpus_of(rng, shapes, scale, **keywords):
    """Topics on disjoint terms, and documents whose theta is Gamma(shapes, scale)."""
    phi = np.kron(np.eye(shapes.shape[1]), np.full(5, 0.2))
    vocabulary = [f"<i>{term // 5}.{term % 5}" for term in range(phi.shape[1])]
    counts = rng.poisson(rng.gamma(shapes, scale) @ phi)
    return nbp.Corpus.from_counts(counts, vocabulary, **keywords), phi


def matched(planted, found):
    """The rows of `found` that are most like those planted, and the largest total variation."""
    distances = np.abs(planted[:, None] - found).sum(-1) / 2
    order = linear_sum_assignment(distances)[1]
    return order, distances[range(len(planted)), order].max()


# Eight topics in four pairs, and those in two pairs.
LOWER, UPPER = np.kron(np.eye(4), [0.6, 0.4]), np.kron(np.eye(2), [0.6, 0.4])


@pytest.fixture(scope="module")
def deep():
    rng = np.random.default_rng(0)
    top = 4 * np.eye(2)[(rng.random(500) < 0.4).astype(int)]
    shapes = rng.gamma(0.4 * top @ UPPER, 2) @ LOWER
    shapes[0] = 0
    corpus, phi = corpus_of(rng, shapes, 10)
    settings = {**SETTINGS, "num_warmup": 200, "num_samples": 100}
    return nbp.fit(corpus, "belief_net", num_topics=8, widths=(4, 2), **settings), phi


@pytest.mark.xdist_group("deep")
class TestLayers:
    def test_the_planted_tree_comes_back(self, deep):
        fit, phi = deep
        lower, upper = fit.units
        (pairs, near), (halves, far) = (
            matched(LOWER @ phi, lower.terms),
            matched(UPPER @ LOWER @ phi, upper.terms),
        )
        # Units that mixed two of the planted ones evenly would be 0.5 away.
        assert near < 0.2 and far < 0.2 and min(*lower.stability, *upper.stability) > 0.9
        assert lower.parents[matched(phi, fit.topics)[0]].tolist() == pairs.repeat(2).tolist()
        table = fit.unit_table(3)
        assert table.loc[2, "parent"][pairs].tolist() == halves.repeat(2).tolist()
        assert table.loc[3, "parent"].isna().all() and np.isfinite(fit.proportions).all()
        np.testing.assert_allclose(table["share"].groupby("layer").sum(), 1, atol=0.01)

    def test_swapping_a_chains_units_changes_no_answer(self, deep):
        fit, _ = deep
        record = fit._record
        sites = {name: draws.copy() for name, draws in record.sites.items()}
        for name, (axis,) in (each for units in record.units for each in units.axes.items()):
            sites[name][1] = np.roll(sites[name][1], 1, axis)
        assert {"r", "phi2", "phi3"} < {n for n in sites if (sites[n] != record.sites[n]).any()}
        swapped = type(fit)(replace(fit._saved, record=replace(record, sites=sites)))
        pd.testing.assert_frame_equal(swapped.unit_table(), fit.unit_table())
        pd.testing.assert_frame_equal(swapped.summary().table, fit.summary().table)
        first, second = (each.to_arviz().posterior for each in (fit, swapped))
        assert first["phi3"].dims == ("chain", "draw", "unit3", "unit2")
        for name in sites:
            np.testing.assert_array_equal(first[name], second[name])
        np.testing.assert_allclose(
            first["phi2"].mean(("chain", "draw")), fit.units[0].below, atol=0.05
        )

    def test_a_new_document_gets_the_topics_that_go_with_those_it_has(self, deep):
        fit, phi = deep
        found = fit.transform(np.kron(np.eye(8, dtype=int)[[0, 6]], [1, 1, 1, 1, 1]))
        first, last = found[:, matched(phi, fit.topics)[0]]
        assert first[1] > 2 * first[2:].max() and last[7] > 2 * last[:6].max()

    def test_a_loaded_fit_shows_its_tree(self, deep, tmp_path):
        fit, _ = deep
        fit.save(tmp_path / "fit.nbp")
        loaded = nbp.load(tmp_path / "fit.nbp")
        pd.testing.assert_frame_equal(loaded.unit_table(), fit.unit_table())
        np.testing.assert_allclose(loaded.transform(fit.corpus).sum(1), 1)
        write_report(loaded, tmp_path / "report.html")
        tree = re.search('(?s)id="tree".*?</section>', (tmp_path / "report.html").read_text())[0]
        assert "<i>" not in tree and "<i>" in unescape(tree)
        lower, upper = fit.units
        expected = []
        for top in range(2):
            expected.append(f"Unit 3.{top}")
            for unit in np.flatnonzero(upper.parents == top):
                leaves = np.flatnonzero(lower.parents == unit)
                expected += [f"Unit 2.{unit}", *(f"Topic {k}" for k in leaves)]
        assert re.findall(r"<b>(\w+ [\d.]+)</b>", tree) == expected and len(expected) == 14
        with pytest.raises(ValueError, match="no keyword time"):
            loaded.forecast()


MONTHS = np.array([0, 1, 2, 4, 5, 8, 9, 10, 11, 13, 14, 15])
DATES = pd.date_range("2020-01-01", periods=60, freq="MS")
# One topic rises, one falls, and one stays.
DRIFT = np.stack([0.2 + MONTHS / 12, 1.45 - MONTHS / 12, np.full(12, 0.6)], 1)
SHARES = DRIFT / DRIFT.sum(1, keepdims=True)


@pytest.fixture(scope="module")
def dynamic():
    rng, periods = np.random.default_rng(0), np.arange(720) % 12
    corpus, phi = corpus_of(rng, DRIFT[periods], 12, metadata={"date": DATES[MONTHS[periods]]})
    settings = {**SETTINGS, "num_warmup": 300, "num_samples": 300}
    fit = nbp.fit(corpus, "dynamic_nb", num_topics=5, time="date", **settings)
    return fit, matched(phi, fit.topics)[0]


def figures(table, order, column="estimate"):
    """(period, planted topic)."""
    return table.pivot(index="date", columns="topic", values=column).to_numpy()[:, order]


def priors(fit, dates):
    """The proportions of documents with no tokens. A corpus needs one, so another comes first."""
    counts = np.pad([[1]], [(0, len(dates)), (0, fit.corpus.num_terms - 1)])
    metadata = {"date": [dates[0], *dates]}
    return fit.transform(nbp.Corpus.from_counts(counts, fit.corpus.vocabulary, metadata=metadata))[
        1:
    ]


@pytest.mark.xdist_group("dynamic")
class TestDrift:
    def test_the_planted_drift_comes_back(self, dynamic):
        fit, order = dynamic
        table = fit.forecast(DATES[MONTHS], level=0.999)
        low, high = (figures(table, order, column) for column in ("low", "high"))
        assert ((low < SHARES) & (high > SHARES)).all()
        assert not ((low < SHARES.mean(0)) & (high > SHARES.mean(0)))[[0, -1], :2].any()

    def test_a_forecast_starts_from_the_last_period_and_widens(self, dynamic):
        fit, order = dynamic
        table = fit.forecast(40)
        assert table["date"].unique().tolist() == DATES[16:56].tolist()
        estimate, low, high = (figures(table, order, name) for name in ("estimate", "low", "high"))
        assert ((low[0] < SHARES[-1]) & (high[0] > SHARES[-1])).all()
        assert low[0, 0] > SHARES[:, 0].mean() and estimate[-1, 0] < estimate[0, 0]
        assert ((high - low)[-1] > 1.5 * (high - low)[0]).all()
        # The mean is also what a document of that month gets, before any of it is read.
        np.testing.assert_allclose(priors(fit, DATES[16:17])[0, order], estimate[0], atol=0.02)

    def test_a_new_documents_prior_depends_on_its_own_date_alone(self, dynamic, tmp_path):
        fit, order = dynamic
        fit.save(tmp_path / "fit.nbp")
        loaded = nbp.load(tmp_path / "fit.nbp")
        dates = ["2019-05-01", "2020-01-20", "2020-07-01", "2020-06-01", "2021-07-04", "2022-03-01"]
        found = priors(loaded, dates)
        np.testing.assert_allclose(found[[0, 2]], found[[1, 3]])
        np.testing.assert_allclose(found[1, order], SHARES[0], atol=0.06)
        np.testing.assert_allclose(priors(fit, dates[-1:]), found[-1:], rtol=1e-3)
        write_report(loaded, tmp_path / "report.html")
        assert "Proportion by <bdi>date" in (tmp_path / "report.html").read_text()
        with pytest.raises(ValueError, match="no layer of exchangeable units"):
            loaded.unit_table()


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("model", "keywords"), [("belief_net", {"widths": (3, 2)}), ("dynamic_nb", {"time": "date"})]
)
def test_all_options_together_survive_saving_and_extending(model, keywords, tmp_path):
    rng, periods = np.random.default_rng(0), np.arange(60) % 12
    metadata = {"date": DATES[MONTHS[periods]].astype(str), "x": rng.normal(size=60)}
    corpus = corpus_of(rng, DRIFT[periods], 12, metadata=metadata)[0]
    train, test = corpus.split(0.8, seed=0)
    options = {"prevalence": "~ x", "eta": "term", "burstiness": "term", **keywords}
    options |= {"seed_words": {"first": ["<i>0.0"]}, "num_warmup": 20, "num_samples": 10}
    nbp.fit(train, model, num_topics=4, **SETTINGS, **options).save(tmp_path / "fit.nbp")
    fit = nbp.load(tmp_path / "fit.nbp").extend(5, progress_bar=False)
    assert fit.num_draws == 15 and 1 < fit.perplexity(test) < corpus.num_terms
    assert 1 < fit.completion_perplexity(corpus) < corpus.num_terms
    assert "prevalence" in fit.to_arviz().posterior and len(fit.effects())
    if model == "belief_net":
        assert len(fit.units) == 2
    else:
        assert fit.forecast()["estimate"].sum() == pytest.approx(1)
        write_report(fit, tmp_path / "report.html")
        assert "Proportion by <bdi>date" in (tmp_path / "report.html").read_text()
