"""The zoo as generative NumPyro programs."""

import jax
import numpy as np
import pytest
from numpyro import handlers
from numpyro.infer import Predictive
from numpyro.infer.inspect import get_model_relations
from numpyro.infer.util import log_density
from scipy import special, stats

import nbp_numpyro as nbp
from nbp_numpyro.zoo._catalog import CATALOG, PROGRAMS, resolve_model

from ..gibbs.table import CORPUS, GROUPS, ZOO
from ..statistics import means_agree

KEY = jax.random.key(0)
COUNTS = CORPUS.counts.toarray()
_rng = np.random.default_rng(0)
SITES = {
    "gamma0": 2.3,
    "r": _rng.gamma(2, size=3),
    "p": _rng.random((4, 1)),
    "theta": _rng.gamma(2, size=(4, 3)),
    "phi": _rng.dirichlet(np.ones(3), 3),
}


def density(name, sites):
    case = ZOO[name]
    return jax.jit(lambda sites: log_density(case.model, (CORPUS,), case.kwargs, sites)[0])(sites)


def log_dirichlet(rows, concentration):
    return sum(stats.dirichlet.logpdf(row / row.sum(), concentration) for row in rows)


def test_the_catalog_the_table_and_the_zoo_agree():
    assert set(CATALOG) == set(ZOO) == set(nbp.zoo.__all__) - set(PROGRAMS)
    assert set(PROGRAMS) <= set(nbp.zoo.__all__)


def test_gamma_nb_log_density_matches_dense_scipy():
    s, found = SITES, density("gamma_nb", SITES)
    expected = (
        stats.gamma.logpdf(s["gamma0"], 6, scale=1 / 2)
        + stats.gamma.logpdf(s["r"], s["gamma0"] / 3).sum()
        + stats.beta.logpdf(s["p"], 4, 4).sum()
        + stats.gamma.logpdf(s["theta"], s["r"], scale=s["p"] / (1 - s["p"])).sum()
        + log_dirichlet(s["phi"], np.full(3, 0.4))
        + stats.poisson.logpmf(COUNTS, s["theta"] @ s["phi"]).sum()
    )
    assert found == pytest.approx(expected, rel=1e-5)


def test_lda_log_density_matches_dense_scipy():
    s = {**SITES, "theta": special.softmax(SITES["theta"], 1)}
    found = density("lda", s)
    means = s["theta"] @ s["phi"]
    rows = stats.multinomial.logpmf(COUNTS, COUNTS.sum(1), means / means.sum(1, keepdims=True))
    priors = log_dirichlet(s["theta"], np.full(3, 0.5)) + log_dirichlet(s["phi"], np.full(3, 0.4))
    assert found == pytest.approx(priors + rows.sum(), rel=1e-5)


def test_closed_gates_have_a_finite_density():
    gated = {**SITES, "pi": np.full(3, 0.5), "b": np.tile([1, 0, 1], (4, 1))}
    assert np.isfinite(density("nb_ftm", {**gated, "theta": SITES["theta"] * gated["b"]}))
    assert density("nb_ftm", gated) == -np.inf


def test_predictive_simulates_corpora_with_the_right_moments():
    fixed = handlers.substitute(
        nbp.zoo.gamma_nb, {"r": np.array([1.0, 2.0]), "p": np.full((4, 1), 0.6)}
    )
    counts = Predictive(fixed, num_samples=8000)(KEY, CORPUS, num_topics=2)["counts"]
    lengths = np.asarray(counts).sum(2)
    moments = np.stack([lengths.mean(1), ((lengths - 4.5) ** 2).mean(1)], 1)
    assert counts.shape == (8000, 4, 3) and means_agree(moments, [4.5, 4.5 / 0.4])
    assert not means_agree(moments, [4.5, 4.5])


@pytest.mark.parametrize("name", ["gamma_nb", "nb_process", "crf_hdp"])
def test_predictive_runs_with_the_vague_defaults(name):
    counts = Predictive(resolve_model(name), num_samples=1)(KEY, CORPUS, num_topics=3)["counts"]
    assert counts.shape == (1, 4, 3) and (counts >= 0).all()


def test_the_graph_that_render_model_draws():
    relations = get_model_relations(nbp.zoo.gamma_nb, (CORPUS, 3), {"e0": 3.0, "f0": 1.0})
    assert set(relations["sample_sample"]["theta"]) == {"r", "p"}
    assert set(relations["sample_sample"]["counts"]) == {"theta", "phi"}


def test_gaussian_atoms_are_generative_too():
    draws = Predictive(nbp.zoo.nb_hdp, num_samples=2)(KEY, GROUPS, num_topics=3, e0=9.0, f0=1.0)
    assert draws["values"].shape == (2, 4, 2) and draws["atom_mean"].shape == (2, 3, 2)
    with pytest.raises(ValueError, match="NaN"):
        nbp.GaussianGroups([1.0, np.nan], [0, 1])
    with pytest.raises(ValueError, match="one group label"):
        nbp.GaussianGroups([1.0, 2.0], [0])


def test_a_model_is_found_in_a_file(tmp_path):
    path = tmp_path / "mine.py"
    path.write_text("def mine(corpus):\n    return 7\n")
    assert resolve_model(f"{path}:mine")(None) == 7
    with pytest.raises(ValueError, match="It defines: mine"):
        resolve_model(f"{path}:other")
