"""`transform` gives each new document the prior that the fitted model would."""

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from numpyro import plate, sample

import nbp_numpyro as nbp

pytestmark = [pytest.mark.xdist_group("new documents"), pytest.mark.filterwarnings("error")]
LABELS = ["art", "law", "sea"]
TOPICS = np.kron(np.eye(3), np.full(4, 0.2)) + 0.2 / 12
RUN = dict(num_warmup=60, num_samples=20, num_chains=1, max_kept=20, progress_bar=False)


def labelled(corpus, weight=1.0):
    """Labels, a covariate centred on what the model sees, and groups numbered by it."""
    frame = corpus.metadata
    frame["y"].to_numpy()  # Read, as by a supervised model, but no part of the prior.
    is_open = np.array([[label in tags for label in LABELS] for tags in frame["tags"]])
    x = frame["x"].to_numpy()
    levels, codes = np.unique(frame["group"], return_inverse=True)
    with plate("topic", 3):
        beta = sample("beta", dist.Normal(0.0, 1.0))
        with plate("group", len(levels)):
            r = sample("r", dist.Gamma(2.0, 1.0))
    with plate("document", corpus.num_documents, dim=-2):
        p = sample("p", dist.Beta(2.0, 2.0))
    dispersion = weight * is_open * r[codes] * jnp.exp(beta * (x - x.mean())[:, None])
    nbp.poisson_factors(corpus, 3, dispersion=dispersion, probs=p)


def documents(counts, **columns):
    columns = {"tags": "art law sea", "x": 0.0, "group": "b", **columns}
    return nbp.Corpus.from_counts(counts, metadata=pd.DataFrame(columns, range(len(counts))))


def blank(size, **columns):
    """Documents without tokens, which get their prior's mean."""
    return documents(np.ones((size, 12)), **columns)._with_counts(np.zeros((size, 12)))


@pytest.fixture(scope="module")
def fit():
    rng = np.random.default_rng(0)
    is_open = np.array([[1, 0, 0], [0, 1, 0], [0, 0, 1], [1, 1, 0], [1, 1, 1]] * 12, bool)
    x, group = rng.normal(size=60), rng.choice(["b", "d"], 60)
    theta = rng.gamma(is_open * np.exp(np.outer(x, [1, 0, -1])), [5, 20, 10])
    tags = [" ".join(np.array(LABELS)[row]) for row in is_open]
    corpus = documents(rng.poisson(theta @ TOPICS), tags=tags, x=x, group=group, y=x**2)
    return nbp.fit(corpus, labelled, **RUN)


def expected(fit, x, group):
    draws, centre = fit.to_arviz().posterior, fit.corpus.metadata["x"].mean()
    r = draws["r"].values[0][:, ["b", "d"].index(group)]
    mean = (r * np.exp(draws["beta"].values[0] * (x - centre))).mean(0)
    return mean / mean.sum()


def test_topics_map_back_to_their_labels(fit):
    assert sorted(fit.topic_indices) == [0, 1, 2] != fit.topic_indices.tolist()
    assert_array_equal(np.argmax(fit.topics @ TOPICS.T, axis=1), fit.topic_indices)


def test_a_forbidden_topic_gets_exactly_nothing(fit):
    found = fit.transform(documents(np.full((2, 12), 5), tags=["art sea", "law"]))
    by_label = found[:, np.argsort(fit.topic_indices)]
    assert_array_equal(by_label > 0, [[True, False, True], [False, True, False]])


def test_covariates_and_groups_set_the_prior_in_any_batch(fit):
    x, group = [2.0, -1.0, 3.0] * 20, ["d", "b", "d"] * 20
    found = fit.transform(blank(60, x=x + 1e-3 * np.arange(60), group=group))
    for row in range(2):
        right = expected(fit, x[row] + 1e-3 * row, group[row])
        assert_allclose(found[row], right, rtol=5e-3)
    alone = fit.transform(blank(1, x=2.0, group="d"))
    assert_allclose(alone[0], expected(fit, 2.0, "d"), rtol=5e-3)


def test_completion_uses_the_metadata_too(fit):
    with pytest.warns(UserWarning, match="no metadata"):
        without = fit.completion_perplexity(fit.corpus.counts)
    assert fit.completion_perplexity(fit.corpus) < without


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        ({"group": "a"}, "shape of the site 'r'"),
        ({"x": np.nan}, "no value in 'x'"),
        ({"tags": "sky"}, "opens none"),
    ],
)
def test_a_document_without_a_prior_gets_the_typical_one_and_a_warning(fit, columns, cause):
    with pytest.warns(UserWarning, match="no metadata 'tags', 'x', 'group'"):
        typical = fit.transform(np.ones((1, 12)))[0]
    known = fit.corpus.metadata.iloc[0][["tags", "x", "group"]].to_dict()
    both = {name: [value, columns.get(name, value)] for name, value in known.items()}
    with pytest.warns(UserWarning, match=f"1 of 2 new documents .*{cause}") as caught:
        found = fit.transform(documents(np.ones((2, 12)), **both))
    assert caught[0].filename == __file__
    assert_array_equal(found[1], typical)
    assert np.count_nonzero(found[0]) == 1


def test_a_loaded_fit_needs_its_own_model(fit, tmp_path):
    fit.save(tmp_path / "fit.nbp")
    loaded, new = nbp.load(tmp_path / "fit.nbp"), fit.corpus._take(slice(5))
    assert_array_equal(loaded.transform(new, model=labelled), fit.transform(new))
    with pytest.warns(UserWarning, match="Pass model again"):
        assert (loaded.transform(new) > 0).all()
    with pytest.warns(UserWarning, match="not those of the fit"):
        loaded.transform(new, model=lambda corpus: labelled(corpus, 2.0))
    with pytest.raises(TypeError, match="'x' is not among the keywords"):
        loaded.transform(new, model=labelled, x=[1.0])


def test_covariates_from_outside_the_corpus_are_not_taken_for_the_new_documents(fit):
    def outside(corpus):
        size = corpus.num_documents
        labelled(fit.corpus._take(np.arange(size) % 60))

    with pytest.warns(UserWarning, match="position, or on arrays from outside"):
        fit.transform(fit.corpus._take([7]), model=outside)


def test_logistic_normal_topics_follow_the_covariate_and_then_the_words():
    def model(corpus):
        x = corpus.metadata["x"].to_numpy()[:, None]
        lengths = corpus.counts.sum(axis=1)[:, None] + 1
        with plate("topic", 3), plate("document", corpus.num_documents):
            logs = sample("logs", dist.Normal(x * np.array([1.0, 0.0, -1.0]), 0.5))
        nbp.rate_factors(corpus, 3, rates=lengths * jnp.exp(logs) / 3, fixed_topics=TOPICS)

    rng = np.random.default_rng(0)
    x = rng.normal(size=40)
    theta = 10 * np.exp(rng.normal(np.outer(x, [1, 0, -1]), 0.5))
    fit = nbp.fit(documents(rng.poisson(theta @ TOPICS), x=x), model, **RUN)
    order, prior = np.argsort(fit.topic_indices), np.exp([1.5, 0, -1.5])
    assert_allclose(fit.transform(blank(1, x=1.5))[0, order], prior / prior.sum(), rtol=1e-3)
    assert fit.transform(documents(np.rint(1000 * TOPICS[2:]), x=1.5))[0, order[2]] > 0.9
