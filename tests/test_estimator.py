import numpy as np
import pytest

pytest.importorskip("sklearn")

from sklearn.feature_extraction.text import CountVectorizer, TfidfVectorizer
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.utils import estimator_checks

import nbp_numpyro as nbp
from nbp_numpyro import estimator
from nbp_numpyro.estimator import NBTopicModel

# One worker, so that the tests share their fits.
pytestmark = pytest.mark.xdist_group("estimator")

THEMES = ["cat dog horse cow", "oak elm birch pine", "red blue green pink"]
RNG = np.random.default_rng(0)
TEXTS = [" ".join(RNG.choice(THEMES[j % 3].split(), 30)) for j in range(24)]
SHORT = {"num_warmup": 100, "num_samples": 20, "random_state": 0}


@pytest.fixture(scope="module")
def pipeline():
    return make_pipeline(CountVectorizer(), NBTopicModel(12, **SHORT)).fit(TEXTS)


def test_pipeline_finds_the_planted_themes(pipeline):
    terms, model = pipeline[0].get_feature_names_out(), pipeline[-1]
    proportions = pipeline.transform(THEMES)
    np.testing.assert_allclose(proportions.sum(1), 1)
    for theme, topic in zip(THEMES, proportions.argmax(1), strict=True):
        assert set(terms[np.argsort(-model.components_[topic])[:4]]) == set(theme.split())
    names = [f"nbtopicmodel{k}" for k in range(model.n_components_)]
    assert list(pipeline.get_feature_names_out()) == names
    assert proportions.shape == (3, len(names))


def test_score_is_minus_the_log_of_completion_perplexity(pipeline):
    perplexity = pipeline[-1].posterior_.completion_perplexity(pipeline[0].transform(TEXTS))
    assert pipeline.score(TEXTS) == pytest.approx(-np.log(perplexity))
    assert pipeline.score(TEXTS) > pipeline.score([" ".join(THEMES)] * 3)


@pytest.mark.slow
def test_grid_search_prefers_enough_topics():
    steps = make_pipeline(CountVectorizer(), NBTopicModel(model="lda", **SHORT))
    grid = {"nbtopicmodel__num_topics": [1, 3]}
    search = GridSearchCV(steps, grid, cv=2, refit=False, error_score="raise").fit(TEXTS)
    assert search.best_params_ == {"nbtopicmodel__num_topics": 3}


def test_parameters_reach_fit(pipeline, monkeypatch):
    calls, result = [], pipeline[-1].posterior_
    monkeypatch.setattr(estimator, "fit", lambda *a, **k: calls.append((a, k)) or result)
    given = {"eta": 0.2, "num_warmup": 3, "num_samples": 4, "num_chains": 2, "engine": "blocked"}
    counts = np.ones((2, 2))
    NBTopicModel(7, model="beta_nb", model_keywords={"c": 2}, random_state=5, **given).fit(counts)
    (_, model), keywords = calls[0]
    assert model == "beta_nb"
    assert keywords == {**given, "num_topics": 7, "c": 2, "seed": 5, "progress_bar": False}
    drawing = NBTopicModel(random_state=np.random.RandomState(0))
    drawing.fit(counts).fit(counts)
    assert calls[1][1]["seed"] != calls[2][1]["seed"]


def test_lengths_can_be_automatic(pipeline):
    model = NBTopicModel(12, **SHORT | {"num_warmup": "auto", "num_samples": "auto"})
    summary = str(model.fit(pipeline[0].transform(TEXTS)).posterior_.summary())
    assert "Sampling stopped after" in summary


def test_tf_idf_is_refused():
    with pytest.raises(ValueError, match="TF-IDF"):
        make_pipeline(TfidfVectorizer(), NBTopicModel()).fit(TEXTS)


class OnWholeNumbers(NBTopicModel):
    """The checks make up fractional data, which the estimator is right to refuse."""

    def _counts(self, X, reset):
        counts = super()._counts(X, reset)
        return counts.ceil() if hasattr(counts, "ceil") else np.ceil(counts.astype(float))


@pytest.fixture
def remembered_fits(monkeypatch, memory={}):  # noqa: B006
    """Most checks fit the same few matrices, and each real fit takes seconds to compile."""

    def fit(corpus, *args, **keywords):
        counts = corpus.counts.toarray()
        key = repr((counts.tolist(), corpus.vocabulary, args, keywords))
        if key not in memory:
            memory[key] = nbp.fit(corpus, *args, **keywords)
        return memory[key]

    monkeypatch.setattr(estimator, "fit", fit)


CHECKED = OnWholeNumbers(2, model="lda", num_warmup=10, num_samples=4, random_state=0)


@estimator_checks.parametrize_with_checks([CHECKED])
@pytest.mark.slow
def test_scikit_learn_check(estimator, check, remembered_fits):
    check(estimator)


@pytest.mark.parametrize(
    "check",
    [
        estimator_checks.check_dataframe_column_names_consistency,
        estimator_checks.check_get_feature_names_out_error,
        estimator_checks.check_transformer_get_feature_names_out,
        estimator_checks.check_set_output_transform_pandas,
    ],
)
@pytest.mark.filterwarnings("ignore:X .* feature names")
def test_scikit_learn_check_of_names(check, remembered_fits):
    check("NBTopicModel", CHECKED)
