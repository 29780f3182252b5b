"""The move of all dispersions against the documents' probabilities."""

import numpy as np
import pytest

import nbp_numpyro as nbp
from nbp_numpyro.checking._check import judge
from nbp_numpyro.rules.moves import _total_ridge

from ..gibbs.table import CASES, geweke


@pytest.mark.parametrize(
    ("model", "count", "is_used"),
    [("gamma_nb", 500, True), ("gamma_nb", 5, False), ("beta_nb", 500, False)],
)
def test_it_serves_long_documents_that_have_their_own_probability(model, count, is_used):
    corpus = nbp.Corpus.from_counts(np.full((4, 3), count))
    assert ("by one factor" in str(nbp.explain(model, corpus, num_topics=3))) == is_used


@pytest.mark.slow
@pytest.mark.xdist_group("gamma_nb")
@pytest.mark.parametrize(("power", "verdict"), [(1, "passed"), (0.5, "failed")])
def test_alone_it_keeps_the_joint_distribution(monkeypatch, power, verdict):
    test, real = geweke("gamma_nb"), _total_ridge.joint_change
    monkeypatch.setattr(_total_ridge, "_LONG", 0)
    monkeypatch.setattr(_total_ridge, "joint_change", lambda *a: lambda x: power * real(*a)(x))
    sampler = CASES["gamma_nb"].sampler("blocked")
    (move,) = (stage for stage in sampler.plan if isinstance(stage, _total_ridge.TotalRidge))
    sampler.plan = [move] * 6
    assert judge(test.z_scores(sampler)).verdict == verdict
