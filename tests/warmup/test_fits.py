"""Real chains, from the default start to the verdict."""

import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
import pytest
from scipy import sparse

import nbp_numpyro as nbp
from nbp_numpyro.gibbs import Sampler

from .corpora import crossed, distances, mixed, no_topics, random_topics

SHORT = {"num_warmup": 100, "num_samples": 100, "num_chains": 2, "progress_bar": False}
TRUTH = random_topics(4)
CORPUS = mixed(TRUTH, num_documents=120, length=40)
pytestmark = pytest.mark.filterwarnings("ignore::nbp_numpyro.TruncationWarning")


def test_lda_finds_nothing_reliable_in_a_corpus_with_no_topics():
    fit = nbp.fit(no_topics(num_documents=120), "lda", num_topics=10, **SHORT)
    assert not fit.topic_table().reliable.any()


def test_every_seed_finds_one_of_two_equal_solutions_and_none_vouches_for_it(tmp_path):
    corpus = crossed(num_documents=120, length=40)
    first, second = (nbp.fit(corpus, "lda", num_topics=2, seed=seed, **SHORT) for seed in (0, 1))
    assert (distances(first.topics, second.topics).min(1) < 0.02).all()
    assert not first.topic_table().reliable.any() and "share a start" in " ".join(
        str(first.summary()).split()
    )
    first.save(tmp_path / "fit.nbp")
    loaded = nbp.load(tmp_path / "fit.nbp")
    assert loaded.topic_table().equals(first.topic_table())
    assert str(loaded.summary()) == str(first.summary())


def test_chains_are_those_of_a_random_start_where_the_search_gives_up(monkeypatch):
    monkeypatch.setattr("nbp_numpyro.warmup.search._growth.MOST_TOPICS", 1)
    corpus = crossed(num_documents=120, length=40)
    auto, random = (
        nbp.fit(corpus, "lda", num_topics=2, start=start, **SHORT) for start in ("auto", "random")
    )
    np.testing.assert_array_equal(auto._record.assignments, random._record.assignments)
    assert not auto._saved.settings["shared_start"]


@pytest.mark.slow
def test_seed_words_settle_which_of_several_solutions_is_meant():
    seeds = {"one": ["w0", "w1", "w60", "w61"], "other": ["w20", "w21", "w40", "w41"]}
    fit = nbp.fit(crossed(num_documents=120), "lda", num_topics=2, seed_words=seeds, **SHORT)
    assert fit.topic_table().reliable.all()
    assert fit.topics[fit.topic_names.index("other"), 20:60].sum() > 0.9


@pytest.mark.slow
def test_large_counts_leave_no_surplus_topic():
    truth = random_topics(5, 96, 0.3)
    corpus = mixed(truth, num_documents=20, length=2000, concentration=0.5)
    fit = nbp.fit(corpus, num_topics=30, **SHORT)
    table = fit.topic_table()
    assert table.share[:5].sum() > 0.99 and table.reliable[:5].all()
    assert (distances(truth, fit.topics[:5]).min(1) < 0.15).all()


@pytest.mark.slow
def test_the_blocked_engine_has_the_topics_after_a_few_sweeps():
    settings = SHORT | {"num_warmup": 4, "num_samples": 4, "num_chains": 1}
    fit = nbp.fit(CORPUS, "lda", num_topics=4, engine="blocked", **settings)
    assert (distances(TRUTH, fit.topics).min(1) < 0.3).all()


def with_kept_sites(corpus, **options):
    r = numpyro.sample("r", dist.Gamma(1.0, 5.0).expand([6]).to_event(1))
    factors = nbp.poisson_factors(corpus, 6, dispersion=r, probs=0.97, **options)
    numpyro.sample("y", dist.Normal(factors.proportions.max(1), 1.0), obs=np.ones(120))
    numpyro.factor("overlap", -(factors.phi.sum(0) ** 2).sum())


@pytest.mark.slow
def test_the_start_serves_fixed_seeded_and_kept_topics_together():
    seeds = [f"w{term}" for term in np.argsort(TRUTH[0] - TRUTH.sum(0) / 2)[-3:]]
    known = pd.DataFrame(TRUTH[3:], ["known"], CORPUS.vocabulary)
    fit = nbp.fit(CORPUS, with_kept_sites, fixed_topics=known, seed_words={"ours": seeds}, **SHORT)
    table, apart = fit.topic_table(), distances(TRUTH, fit.topics)
    rows = apart.argmin(1)
    assert (apart.min(1) < 0.2).all() and table.reliable[rows].all()
    assert table.name[rows].tolist() == ["ours", "", "", "known"]
    assert table.model_index[rows[[3, 0]]].tolist() == [0, 1]


def test_there_is_no_search_where_it_cannot_see_what_tells_topics_apart():
    def model(corpus, weights):
        r = numpyro.sample("r", dist.Gamma(1.0, 5.0))
        nbp.poisson_factors(corpus, 3, dispersion=r * weights, probs=0.9)

    labels = np.eye(3)[np.arange(120) % 3]
    for weights, searches in ((labels, True), (labels + 0.1, False)):
        assert Sampler(model, (CORPUS, weights), {}, num_warmup=10).searches == searches


@pytest.mark.slow
def test_the_five_sections_of_bbc_are_reliable(data_folder):
    if not (folder := data_folder / "bbc").is_dir():
        pytest.skip("NBP_DATA has no bbc/")
    fit = nbp.fit(
        nbp.Corpus.from_counts(sparse.load_npz(folder / "counts.npz")), num_topics=5, **SHORT
    )
    sections = pd.read_csv(folder / "documents.csv")["section"]
    assert fit.topic_table().reliable.all()
    shares = pd.crosstab(sections, fit.proportions.argmax(1), normalize="index")
    assert (shares.max(axis=1) > 0.5).all() and shares.idxmax(axis=1).is_unique
