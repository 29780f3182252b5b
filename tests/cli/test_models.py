from pathlib import Path

import pandas as pd
import pytest

from nbp_numpyro import checking, zoo
from nbp_numpyro.checking._check import CheckResult
from nbp_numpyro.cli._compare import ranking

from ..report import planted
from .test_fit import READING

VARIANTS = """
import numpyro, numpyro.distributions as dist
import nbp_numpyro as nbp

def shared(corpus, num_topics=20, shape=3.0):
    rate = numpyro.sample("own_site", dist.Gamma(shape, 3.0))
    nbp.poisson_factors(corpus, num_topics, dispersion=rate, probs=0.5, eta=0.5)

def by_year(corpus, num_topics=20):
    years = corpus.metadata["year"].to_numpy()
    with numpyro.plate("year", 2):
        r = numpyro.sample("yearly", dist.Gamma(3.0, 3.0))
    nbp.poisson_factors(corpus, num_topics, dispersion=r[years - 2000, None], probs=0.5)

def one_topic(corpus):
    nbp.dirichlet_factors(corpus, 1, concentration=1.0)
"""


@pytest.fixture(autouse=True)
def variants(nbp):
    Path("mine.py").write_text(VARIANTS)


def test_models_lists_the_zoo_with_its_moments(nbp):
    rows = [" ".join(line.split()) for line in nbp("models").out.splitlines()]
    assert {row.split()[0] for row in rows[1 : 1 + len(zoo.CATALOG)]} == set(zoo.CATALOG)
    assert set(zoo.__all__) <= {row.split()[0] for row in rows if row}
    assert "gamma_nb NB(r_k, p_j) 1/(1 - p_j) 1/r_k" in rows


def test_explain_takes_a_model_as_a_flag_or_an_operand(nbp):
    run = nbp("explain --model mine.py:shared")
    assert "own_site" in run.out
    assert nbp("explain mine.py:shared").out == run.out
    assert "blocked" in nbp("explain lda --engine blocked").out
    assert "\neta " in nbp("explain --eta learn").out
    bursty = nbp("explain --eta term --burstiness document").out
    assert "\neta_shape " in bursty and "Beta, from repeats" in bursty


def test_explain_gives_the_model_the_files_metadata(nbp):
    planted.table().assign(year=[2000, 2001] * 50).to_csv("dated.csv", index=False)
    run = nbp("explain dated.csv --model mine.py:by_year")
    assert "documents:  100" in run.out
    assert "\nyearly " in run.out
    assert "mine.py, line 10: KeyError: 'year'" in nbp("explain mine.py:by_year").err


def test_check_passes_a_users_model(nbp):
    run = nbp("check --model mine.py:shared --set shape=4")
    assert (run.status, run.out[:7]) == (0, "Passed:")


@pytest.mark.parametrize(("verdict", "status"), [("failed", 3), ("untestable", 4)])
def test_check_tells_its_verdict_by_its_status(nbp, monkeypatch, verdict, status):
    monkeypatch.setattr(checking, "check", lambda *a, **k: CheckResult(verdict, f"{k}", {}))
    run = nbp("check nb_hdp --seed 2 --set f0=1")
    assert run.status == status
    assert "{'engine': 'auto', 'seed': 2, 'f0': 1}" in run.out
    assert run.out.endswith("Try adding: --set e0=3\n") == (verdict == "untestable")


def test_compare_ranks_models_and_keeps_every_run(nbp):
    models = "--model mine.py:one_topic lda --num-topics 20 --set alpha=0.1"
    sampling = "--splits 2 --num-warmup 100 --num-samples 10 --quiet"
    run = nbp(f"compare docs.csv {READING} {models} {sampling} --out runs.csv")
    assert run.status == 0, run.err
    runs = pd.read_csv("runs.csv").pivot(index="split", columns="model", values="perplexity")
    assert runs.shape == (2, 2)
    assert runs["lda"].nunique() == 2
    rows = [line.split() for line in run.out.splitlines() if line.startswith("   ")]
    assert [row[:2] for row in rows] == [["1", "lda"], ["2", "mine.py:one_topic"]]
    # The table rounds to two decimals, and the file to six figures.
    means = {row[1]: float(row[2]) for row in rows}
    assert means == pytest.approx(runs.mean().to_dict(), abs=0.005 + 0.00005)


def test_compare_refuses_a_broken_model_before_it_fits_any(nbp):
    run = nbp("compare docs.csv --model lda mine.py:by_year")
    assert run.status == 1
    assert run.err.startswith("nbp: error: mine.py, line 10")


def test_ranking_judges_gaps_in_pairs():
    # Splits differ far more than models do, yet "steady" trails on every one of them.
    found = {"noisy": [96, 215, 304], "best": [100, 200, 300], "steady": [102.1, 202, 301.9]}
    runs = pd.DataFrame(
        {"model": name, "split": split, "perplexity": value, "active_topics": 5, "seconds": 1}
        for name, values in found.items()
        for split, value in enumerate(values)
    )
    text = " ".join(ranking(runs).split())
    assert "1 best 200.0 100.0 5 1.0 2 steady 202.0 99.9 2.0 +/- 0.2 5 1.0 3 noisy" in text
    assert text.endswith("do not separate best from noisy.")
    assert "nan" not in ranking(runs[runs["split"] == 0])
