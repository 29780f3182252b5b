"""Data simulated from a model give back its parameters."""

import jax
import numpy as np
import pytest
from numpyro import handlers
from numpyro.infer import Predictive
from scipy import stats
from scipy.optimize import linear_sum_assignment

import nbp_numpyro as nbp
from models import prevalence, shared_clusters

from ..statistics import FALSE_ALARM_RATE
from .table import ZOO

pytestmark = pytest.mark.slow

DOCUMENTS, TERMS, TOPICS = 150, 30, 3
# Topics on disjoint terms, so that each is easy to identify.
PHI = np.kron(np.eye(TOPICS), np.full(TERMS // TOPICS, TOPICS / TERMS))
PLANTED = {
    "topic r": np.array([0.6, 1.5, 3.0]),
    "topic p": np.array([0.9, 0.85, 0.75]),
    "pi": np.array([0.3, 0.5, 0.8]),
    "w": np.array([0.15, 0.3, 0.55]),
    "alpha": np.array(2.0),
}


def simulated(name):
    # With p fixed at 0.5 a document has only a few tokens, so it takes more of them.
    num_documents = 15 * DOCUMENTS if name in ("nb_hdp", "nb_ftm") else DOCUMENTS
    case, shape = ZOO[name], nbp.Corpus.from_counts(np.ones((num_documents, TERMS)))
    kwargs = {**case.kwargs, "eta": 0.05} | (
        {"a0": 12.0, "b0": 3.0} if "a0" in case.kwargs and name != "crf_hdp" else {}
    )

    def plant(site):
        by_topic = any(frame.name == "topic" for frame in site["cond_indep_stack"])
        return {**PLANTED, "phi": PHI}.get(
            site["name"], PLANTED.get(f"topic {site['name']}") if by_topic else None
        )

    model = handlers.substitute(
        case.model, substitute_fn=lambda s: plant(s) if s["type"] == "sample" else None
    )
    truth = {
        n: np.asarray(x[0])
        for n, x in Predictive(model, num_samples=1)(jax.random.key(0), shape, **kwargs).items()
    }
    return nbp.Corpus.from_counts(truth.pop("counts")), truth, kwargs


def covered(draws, truth):
    """Whether 90% intervals miss no more often than chance allows."""
    low, high = np.quantile(draws, [0.05, 0.95], axis=0)
    misses = ((truth < low) | (truth > high)).sum()
    return stats.binom.sf(misses - 1, truth.size, 0.1) > FALSE_ALARM_RATE


def near(draws, truth):
    """Whether the truth is within the posterior's spread, on the log scale."""
    logs = np.log(draws)
    return (
        np.abs(logs.mean(0) - np.log(truth))
        < stats.norm.isf(FALSE_ALARM_RATE / 2 / truth.size) * logs.std(0)
    ).all()


@pytest.mark.filterwarnings("ignore::nbp_numpyro.TruncationWarning")
# Those two have planted layers and drift, in tests/posterior/test_structure.py.
@pytest.mark.parametrize("name", [n for n in ZOO if n not in ("belief_net", "dynamic_nb")])
def test_a_zoo_model_gives_back_its_parameters(name):
    corpus, truth, kwargs = simulated(name)
    settings = {"num_warmup": 300, "num_samples": 1000, "num_chains": 1, "progress_bar": False}
    record = nbp.fit(corpus, name, **settings, **kwargs)._record
    if name == "nb_process":  # Its documents are all alike, so only the total rate is identified.
        total = record.sites["r"][0].sum(1)
        assert near(total, truth["r"].sum()) and not near(total, 2 * truth["r"].sum())
        return
    phi = np.mean([record.snapshot(0, i).phi() for i in range(len(record.kept))], 0)
    order = linear_sum_assignment(-PHI @ phi.T)[1]
    assert (((PHI > 0) * phi[order]).sum(1) > 0.9).all()
    for site in set(record.sites) - {"b", "gamma0"}:
        draws = record.sites[site][0]
        draws = draws[..., order] if site in record.topic_axes else draws
        agrees = covered if truth[site].size == DOCUMENTS else near
        assert agrees(draws, truth[site]), site
        assert not agrees(draws, truth[site] / 3), site


@pytest.mark.filterwarnings("ignore::nbp_numpyro.TruncationWarning")
def test_the_covariate_model_gives_back_its_planted_effect():
    effects = np.array([1.0, 0.0, 0.0, -1.0])
    corpus, topics = prevalence.simulate(effects)
    fit = nbp.fit(
        corpus,
        prevalence.prevalence,
        num_topics=4,
        num_warmup=300,
        num_samples=400,
        num_chains=1,
        progress_bar=False,
    )
    order = linear_sum_assignment(-np.asarray(topics) @ fit.topics.T)[1]
    ratios = np.exp(fit.to_arviz().posterior["beta"].values[0][:, order])
    assert near(ratios, np.exp(effects)) and not near(ratios, np.ones(4))


def test_gaussian_atoms_recover_clusters_that_groups_share():
    values, groups, clusters = shared_clusters.simulate()
    means, atoms = shared_clusters.typical_draw(nbp.GaussianGroups(values, groups))
    largest = np.argsort(-np.bincount(atoms))[:4]
    nearest = np.linalg.norm(means[:, None] - shared_clusters.CENTRES, axis=2).argmin(1)
    assert sorted(nearest[largest]) == [0, 1, 2, 3]
    assert (nearest[atoms] == clusters).mean() > 0.98
    assert all(len(set(groups[atoms == atom])) >= 6 for atom in largest)
