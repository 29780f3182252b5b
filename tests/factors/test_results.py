"""What `sample` gives for a factorisation, and the zoo's four on planted structure."""

import re
from dataclasses import replace

import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from scipy import sparse, special, stats
from scipy.optimize import linear_sum_assignment

import nbp_numpyro as nbp
from models import two_views
from nbp_numpyro.runs import relabelled, traces_of
from nbp_numpyro.zoo import prepared_for

from .models import CASES, MATRIX, ONE_MISSING, gamma, observe, plan

SHORT = {"num_warmup": 200, "num_samples": 200, "num_chains": 2, "progress_bar": False}


def planted(*sizes, seed=0):
    """Factors with three topics, and counts."""
    rng, axes = np.random.default_rng(seed), "ijt"[: len(sizes)]
    factors = [rng.gamma(0.4, 2.0, (size, 3)) for size in sizes]
    rate = np.einsum(f"{'k,'.join(axes)}k->{axes}", *factors)
    return factors, rate, rng.poisson(rate), rng.random(sizes) < 0.05


def likeness(found, truth):
    """The least correlation of a planted (row, topic) column with its match."""
    table = np.corrcoef(truth.T, found.T)[: truth.shape[1], truth.shape[1] :]
    return table[linear_sum_assignment(-table)].min()


def model(y, seen):
    theta, phi = gamma("theta", (y.shape[0], 3), 0.4, 0.5), gamma("phi", (3, y.shape[1]), 0.4, 0.5)
    observe(dist.Poisson(theta @ phi), y, seen)


FACTORS, RATE, COUNTS, HELD = planted(700, 40)


@pytest.fixture(scope="module")
def result():
    # From random starts, each chain has its own order of the topics.
    settings = SHORT | {"num_chains": 4, "num_samples": 600, "start": "random"}
    return nbp.sample(model, sparse.csr_array(COUNTS), ~HELD, **settings)


def test_chains_from_random_starts_are_aligned_and_judged(result):
    raw, aligned = result._record.sites["phi"].mean(1), result.draws["phi"].mean(1)
    assert raw.std(0).max() > 10 * aligned.std(0).max()
    assert likeness(result.mean("phi").T, FACTORS[1]) > 0.99
    assert likeness(result.mean("theta"), FACTORS[0]) > 0.9
    assert "labels of 'topic' are aligned" in " ".join(repr(result.summary()).split())


def test_a_scale_that_mixes_well_hides_no_disagreement_and_no_label(result):
    record, rng = result._aligned, np.random.default_rng(0)
    phi = record.sites["phi"] * np.exp(rng.normal(0, 4, (4, 600, 3, 1)))
    phi[0, ..., 0] *= 2  # One chain differs on the first term.
    noisy = replace(record, sites={"phi": phi}, thinned={}, kinds={"phi": "continuous"})
    noisy = replace(noisy, labels=(record.labels[0]._replace(axes={"phi": (-2,)}),))
    np.testing.assert_array_equal(relabelled(noisy).sites["phi"], phi)
    raw, shares = (each.mixing().r_hat.max() for each in traces_of(noisy))
    assert raw < 1.05 < 1.5 < shares


@pytest.mark.slow
@pytest.mark.exhaustive
def test_a_run_converges_when_it_is_extended_as_its_verdict_says(result):
    sweeps = re.search(r"extend\((\d+)\)", result.summary().advice[0])[1]
    assert result.extend(int(sweeps), progress_bar=False).summary().converged


def test_missing_cells_are_predicted_with_honest_intervals(result):
    table = result.predict(observed=COUNTS)
    at = tuple(table.iloc[:, axis] for axis in (0, 1))
    np.testing.assert_array_equal(at, HELD.nonzero())
    is_inside = (table["low"] < RATE[at]) & (RATE[at] < table["high"])
    # Cells of one row share their errors, so rows are the independent trials.
    by_row = is_inside.groupby(at[0]).mean()
    assert abs(by_row.mean() - 0.9) < 3.3 * by_row.sem()
    draws = (result.draws["theta"] @ result.draws["phi"][:, result._record.kept])[..., *at]
    np.testing.assert_allclose(table["estimate"], draws.mean((0, 1)), rtol=1e-4)
    chances = stats.poisson.pmf(COUNTS[at], draws).mean((0, 1))
    np.testing.assert_allclose(table["log_density"], np.log(chances), atol=1e-3)


def test_a_saved_result_is_small_and_carries_on(result, tmp_path):
    result.save(path := tmp_path / "run.nbp")
    whole = 4 * 600 * (700 + 40) * 3 * 4
    assert path.stat().st_size < whole / 2
    loaded, cells = nbp.load(path), sparse.coo_array(([4], ([2], [3])), COUNTS.shape)
    pd.testing.assert_frame_equal(loaded.predict(cells, model=model), result.predict(cells))
    with pytest.raises(ValueError, match="another model"):
        loaded.predict(model=model, y=sparse.csr_array(COUNTS + 1))
    assert loaded.extend(5, model=model, progress_bar=False).num_draws == 605


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"cells": ([0], [40])}, "cells has 40 for y_dim_1"),
        ({"cells": np.ones((3, 2), int)}, "names no cells"),
        ({"cells": ([0], [1]), "observed": [1, 2]}, "Pass 1 values"),
        ({"cells": ([0], [1]), "observed": [-1]}, "no count"),
        ({"site": "x"}, "Pass one of"),
    ],
)
def test_bad_cells_name_their_cause(result, keywords, message):
    with pytest.raises(ValueError, match=message):
        result.predict(**keywords)


@pytest.mark.slow
@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("name", "mean", "law"),
    [
        ("nb dispersion", lambda m, z: m * z["p"] / (1 - z["p"]), lambda m, z: (m, 1 - z["p"])),
        ("nb mean", lambda m, z: m, lambda m, z: (r := z["r"][..., None, :], r / (r + m))),
        ("normalised", lambda m, z: m / m.sum(-1, keepdims=True), None),
    ],
)
def test_each_law_predicts_its_own_mean_and_density(name, mean, law):
    found = nbp.sample(CASES[name].model, MATRIX, **SHORT | {"num_warmup": 0, "num_samples": 5})
    table, z = found.predict(np.ones((4, 3), bool), MATRIX), found.draws
    m = z["theta"] @ z["phi"]
    np.testing.assert_allclose(table["estimate"], mean(m, z).mean((0, 1)).ravel(), rtol=1e-4)
    logs = stats.nbinom.logpmf(MATRIX, *law(m, z)) if law else MATRIX * np.log(mean(m, z))
    expected = special.logsumexp(logs, (0, 1)).ravel() - np.log(10)
    np.testing.assert_allclose(table["log_density"], expected, atol=1e-3)


@pytest.mark.slow
@pytest.mark.exhaustive
def test_the_search_starts_the_factors_in_the_planted_topics():
    settings = SHORT | {"num_warmup": 1, "num_samples": 1, "num_chains": 1}
    found = [nbp.sample(model, COUNTS, ~HELD, start=x, **settings) for x in ("auto", "random")]
    assert ["share a start" in each.summary()._topics for each in found] == [True, False]
    searched, random = (likeness(each.mean("phi").T, FACTORS[1]) for each in found)
    assert searched > 0.9 > random


def as_table(counts, names):
    cells = np.argwhere(counts)
    table = pd.DataFrame(
        {n: [f"{n}{i:02}" for i in at] for n, at in zip(names, cells.T, strict=True)}
    )
    return table.assign(count=counts[counts > 0])


@pytest.mark.slow
@pytest.mark.exhaustive
def test_hpf_recovers_planted_factors():
    factors, rate, counts, held = planted(80, 60)
    found = nbp.sample(nbp.zoo.hpf, np.where(held, np.nan, counts), 3, **SHORT)
    assert (
        likeness(found.mean("theta"), factors[0]) > 0.9 < likeness(found.mean("beta"), factors[1])
    )
    assert np.corrcoef(found.predict()["estimate"], rate[held])[0, 1] > 0.95


@pytest.mark.slow
def test_poisson_tensor_recovers_planted_factors_from_a_table_without_a_diagonal(tmp_path):
    factors, rate, counts, _ = planted(20, 20, 8)
    table = as_table(counts * ~np.eye(20, dtype=bool)[..., None], "abt")
    table["b"] = table["b"].str.replace("b", "a")
    nbp.sample("poisson_tensor", table, 3, diagonal=False, **SHORT).save(tmp_path / "run.nbp")
    found = nbp.load(tmp_path / "run.nbp")
    for axis, truth in zip("abt", factors, strict=True):
        assert likeness(found.mean(f"{axis}_shares"), truth) > 0.97
    diagonal = found.predict()
    assert (diagonal["a"] == diagonal["b"]).all()
    assert np.corrcoef(diagonal["estimate"], rate[range(20), range(20)].ravel())[0, 1] > 0.97
    with pytest.raises(ValueError, match="'t99' for t, which the counts lack"):
        found.predict(table[:1].assign(t="t99"))


@pytest.mark.slow
@pytest.mark.exhaustive
def test_edge_partition_recovers_overlapping_communities():
    rng, places = np.random.default_rng(0), np.arange(60)[:, None] - [0, 18, 36]
    members = (places >= 0) & (places < 24)
    chance = -np.expm1(-1.2 * members @ members.T - 0.01)
    links, held = np.triu(rng.random((60, 60)) < chance, 1), np.tril(rng.random((60, 60)) < 0.1, -1)
    found = nbp.sample("edge_partition", sparse.csr_array(links), 6, missing=held, **SHORT)
    assert likeness(found.mean("phi"), members) > 0.75
    guesses = found.predict(held)["estimate"]
    assert stats.mannwhitneyu(*(guesses[(chance[held] > 0.5) == x] for x in (1, 0))).pvalue < 1e-15


@pytest.mark.slow
@pytest.mark.exhaustive
def test_pgds_recovers_a_cycle_and_forecasts_its_next_step():
    rng, cycle = np.random.default_rng(0), np.roll(np.eye(3), 1, 1)
    phi, theta = rng.dirichlet(np.full(30, 0.2), 3), [np.array([900.0, 30, 200])]
    for _ in range(30):
        theta.append(rng.gamma(theta[-1] @ cycle))
    counts = rng.poisson(theta @ phi)
    found = nbp.sample("pgds", counts[:-1], 3, forecast=1, **SHORT)
    order = np.corrcoef(phi, found.mean("phi"))[:3, 3:].argmax(1)
    assert (found.mean("transition")[np.ix_(order, order)].argmax(1) == [1, 2, 0]).all()
    errors = [np.abs(x - counts[-1]).sum() for x in (found.predict()["estimate"], counts[-2])]
    assert errors[0] < errors[1] / 3


@pytest.mark.slow
@pytest.mark.exhaustive
def test_one_view_predicts_the_other():
    views = two_views.planted()
    assert "slice" not in plan(two_views.two_views, *views, np.arange(200) > 9)
    scores = two_views.held_out_shares(*views, 4, **SHORT)
    assert scores["from the genes"] > scores["from the mean cell"] + 0.2


def test_a_table_an_array_and_a_corpus_give_the_same_cells():
    def cells(counts, **keywords):
        data = prepared_for(nbp.zoo.hpf, (counts,), keywords).keywords["data"]
        found = np.zeros((4, 3), int)
        np.add.at(found, data["cells"], data["counts"])
        found[data["missing"]] = -1
        return found.tolist()

    table, expected = as_table(MATRIX, "ij"), np.where(ONE_MISSING, MATRIX, -1).tolist()
    events = table.loc[table.index.repeat(table["count"]), ["i", "j"]]
    assert cells(table, missing=pd.DataFrame({"i": ["i01"], "j": ["j01"]})) == expected
    assert cells(events, missing=sparse.csr_array(~ONE_MISSING)) == expected
    assert cells(nbp.Corpus.from_counts(MATRIX), missing=([1], [1])) == expected
    assert cells(np.where(ONE_MISSING, MATRIX, np.nan)) == expected


@pytest.mark.parametrize(
    ("name", "counts", "keywords", "message"),
    [
        ("hpf", -MATRIX, {}, r"count at \(0, 0\) is -"),
        ("hpf", MATRIX / 7, {}, "Pass raw counts"),
        ("hpf", 0 * MATRIX, {}, "add up to 0"),
        ("hpf", MATRIX[..., None], {}, "use poisson_tensor"),
        ("hpf", pd.DataFrame(MATRIX), {}, "to_numpy"),
        ("hpf", MATRIX, {"missing": np.ones((2, 2), bool)}, "missing names no cells"),
        ("hpf", pd.DataFrame({"user": [1], "item": [1], "n": [3]}), {}, "name it 'count'"),
        ("hpf", MATRIX, {"a": 0}, "a is 0"),
        ("poisson_tensor", MATRIX, {"diagonal": False}, "first two axes must be equal"),
        ("edge_partition", MATRIX, {}, "first two axes must be equal"),
        ("pgds", MATRIX, {"forecast": -1}, "forecast is -1"),
        ("pgds", pd.DataFrame({"year": [1, 2, 4], "term": [0, 1, 1]}), {}, "2 is followed by 4"),
    ],
)
def test_bad_arguments_name_their_cause(name, counts, keywords, message):
    with pytest.raises(ValueError, match=message):
        nbp.explain(name, counts, **keywords)
