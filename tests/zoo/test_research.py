"""Formulas, seed words, fixed topics and names, together and from end to end."""

import json
import zipfile
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal

import nbp_numpyro as nbp

from ..posterior.synthetic import as_fit, blocks, shuffled
from ..report import studied
from ..report.studied import FIXED, LEFT, NAMES, RIGHT, THEMES

pytestmark = pytest.mark.xdist_group("studied")
each_engine = pytest.mark.parametrize(
    "engine", ["auto", pytest.param("blocked", marks=pytest.mark.slow)]
)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("saved") / "fit.nbp"
    studied.fit().rename_topics({studied.rows_of(studied.fit())["free"]: "money"}).save(path)
    return path


@each_engine
def test_each_name_is_on_its_topic_and_a_fixed_topic_stays(engine):
    fit = studied.fit(engine)
    rows, terms = studied.rows_of(fit), fit.top_terms(6).to_numpy()
    assert {theme: fit.topic_names[row] for theme, row in rows.items()} == NAMES
    for theme in ("sport", "film", "free"):
        assert set(terms[rows[theme]]) == set(THEMES[theme])
    known = FIXED.reindex(columns=fit.corpus.vocabulary, fill_value=0).iloc[0]
    assert_allclose(fit.topics[rows["fixed"]], known / 10, atol=1e-5)


@each_engine
def test_planted_differences_and_trends_come_back(engine):
    fit, table = studied.fit(engine), studied.table()
    themes = {row: number for number, row in enumerate(studied.rows_of(fit).values())}
    for column, by in (("party", None), ("date", "party"), ("age", None)):
        at, columns = table[column].iloc[[20, 121, 222]].unique(), list(filter(None, (column, by)))
        # The level allows for the 44 intervals.
        found = fit.prevalence(column, by=by, at=at, level=1 - 0.001 / 44)
        planted = np.array(
            [
                studied.shares(table.assign(**point))[:, themes[topic]].mean()
                for topic, point in zip(found.topic, found[columns].to_dict("records"), strict=True)
            ]
        )
        assert found.reliable.all() and ((found.low < planted) & (planted < found.high)).all()
        # The intervals are narrow enough to rule out no effect, where there is one.
        flat = found.groupby("topic").estimate.transform("mean")
        assert ((flat < found.low) | (found.high < flat)).any() == (column != "age")


def test_names_are_in_every_table():
    fit = studied.fit()
    names = [name or "" for name in fit.topic_names]
    assert list(fit.topic_table()["name"]) == names
    for table in (fit.effects(), fit.prevalence("party"), fit.typical_documents()):
        assert list(table["name"]) == [names[topic] for topic in table["topic"]]
    for table in (fit.top_terms(), fit.topic_correlations().T):
        for topic, name in enumerate(names):
            assert list(table.loc[topic]) == list(table.iloc[topic])
            assert not name or f"{topic}: {name}" in table.to_string()
    by_number = fit.contrast_terms(studied.rows_of(fit)["film"], "party")
    assert_frame_equal(fit.contrast_terms(NAMES["film"], "party"), by_number)


def test_a_loaded_fit_has_its_options_as_data_and_answers_alike(saved):
    fit, loaded = studied.fit(), nbp.load(saved)
    assert loaded.topic_names == tuple(name or "money" for name in fit.topic_names)
    for ask in (lambda fit: fit.effects(), lambda fit: fit.prevalence("date", by="party")):
        assert_frame_equal(ask(loaded).drop(columns="name"), ask(fit).drop(columns="name"))
    with zipfile.ZipFile(saved) as archive:
        assert json.loads(archive.read("header.json"))["settings"]["unsaved"] == []


@each_engine
def test_new_documents_get_the_prior_of_their_covariates(engine, tmp_path):
    fit = studied.fit(engine)
    fit.save(tmp_path / "fit.nbp")
    new = pd.DataFrame(
        {
            "text": ["", "", "", "match goal tax"],
            "party": [LEFT, RIGHT, RIGHT, LEFT],
            "date": ["2020-03-02", "2020-03-02", "2021-10-01", "2030-01-01"],
            "age": 4e7,
        }
    )
    found, rows = fit.transform(studied.corpus_of(new)), studied.rows_of(fit)
    assert found[1, rows["sport"]] > 1.5 * found[0, rows["sport"]]
    assert found[2, rows["film"]] > 1.5 * found[1, rows["film"]]
    # Knots and centres are the training documents', whatever else is in the batch.
    assert_allclose(fit.transform(new[3:]), found[3:], atol=1e-5)
    assert_array_equal(nbp.load(tmp_path / "fit.nbp").transform(studied.corpus_of(new)), found)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"party": "green"}, "'party' has no level 'green'"),
        ({"age": np.nan}, "'age' has no value for 1 document, first in the one with id '0'"),
        ({"date": "soon"}, "'date' holds 'soon'"),
    ],
)
def test_new_documents_with_bad_covariates_are_refused_by_column(change, message):
    with pytest.raises(ValueError, match=message):
        studied.fit().transform(studied.table()[:1].assign(**change))


@pytest.mark.slow
def test_a_loaded_fit_carries_on_with_its_options_and_names(saved):
    longer = nbp.load(saved).extend(20, progress_bar=False)
    assert_array_equal(longer.topics, studied.fit().extend(20, progress_bar=False).topics)
    assert longer.topic_names[studied.rows_of(longer)["free"]] == "money"


def test_code_in_a_saved_formula_is_refused_and_not_run(saved, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with zipfile.ZipFile(saved) as source, zipfile.ZipFile("edited.nbp", "w") as edited:
        for name in source.namelist():
            code = b"~ I(open('ran', 'w').write('1'))"
            edited.writestr(name, source.read(name).replace(studied.FORMULA.encode(), code))
    fit = nbp.load("edited.nbp")
    for ask in (fit.effects, lambda: fit.extend(1), lambda: fit.prevalence("age")):
        with pytest.raises(ValueError, match="Cannot read the formula"):
            ask()
    assert not (tmp_path / "ran").exists()


@pytest.mark.slow
def test_named_topics_and_metadata_go_through_a_pipeline(monkeypatch):
    sklearn = pytest.importorskip("sklearn")
    from sklearn.feature_extraction.text import CountVectorizer
    from sklearn.pipeline import make_pipeline

    from nbp_numpyro import estimator

    table, result, calls = studied.table(), studied.fit(), []
    monkeypatch.setattr(estimator, "fit", lambda *a, **k: calls.append((a[0], k)) or result)
    terms, metadata = result.corpus.vocabulary, table.drop(columns="text").set_axis(range(1, 241))
    model = estimator.NBTopicModel(4, vocabulary=terms, **studied.OPTIONS)
    steps = make_pipeline(CountVectorizer(vocabulary=terms), model)
    with sklearn.config_context(enable_metadata_routing=True):
        found = steps.fit_transform(table["text"], metadata=metadata)
        score = steps.score(table["text"], metadata=metadata)
    ((corpus, keywords),) = calls
    assert corpus.vocabulary == terms and corpus.metadata.equals(result.corpus.metadata)
    assert all(keywords[name] is value for name, value in studied.OPTIONS.items())
    assert_array_equal(found, result.transform(result.corpus))
    assert score == pytest.approx(-np.log(result.completion_perplexity(result.corpus)))
    names = [name or f"nbtopicmodel{k}" for k, name in enumerate(result.topic_names)]
    assert list(steps.get_feature_names_out()) == names
    with pytest.raises(ValueError, match="Pass vocabulary="):
        estimator.NBTopicModel(seed_words=studied.SEEDS).fit(corpus.counts)


@pytest.fixture(scope="module")
def plain():
    return as_fit(shuffled(blocks(), chains=2, draws=6))


def test_renaming_makes_a_new_fit(plain):
    named = plain.rename_topics({0: "a", 2: "b"})
    assert named.rename_topics({"a": "b", "b": None}).topic_names == ("b", None, None, None)
    assert named.rename_topics(list("wxyz")).topic_names == tuple("wxyz")
    assert plain.topic_names == (None,) * 4 and "name" not in plain.topic_table()


def test_a_name_follows_its_topic_when_more_draws_change_the_order(plain):
    named = plain.rename_topics({0: "a", 1: "b"})
    reordered = as_fit(shuffled(blocks((600, 900, 400, 200)), chains=2, draws=6))
    assert named._followed_by(reordered).topic_names == ("b", "a", None, None)
    without = as_fit(shuffled(blocks((900, 0, 400, 200)), chains=2, draws=6))
    with pytest.warns(UserWarning, match="no topic is like those named 'b'"):
        assert named._followed_by(without).topic_names == ("a", None, None)


@pytest.mark.parametrize(
    ("names", "message"),
    [
        ({4: "a"}, "no topic 4"),
        ({"a": "b"}, "no topic 'a'"),
        ({0: "a", 1: "a"}, "Two topics would be named 'a'"),
        ({0: 1}, "Pass a text"),
        (["a"], "1 names for 4 topics"),
        ("abcd", "Pass a dict"),
    ],
)
def test_bad_names_are_refused(plain, names, message):
    with pytest.raises(ValueError, match=message):
        plain.rename_topics(names)


def test_a_formula_that_cannot_fit_in_memory_is_refused_before_tracing(monkeypatch):
    from nbp_numpyro.runs import _memory, _sampling

    monkeypatch.setattr(_memory, "available_bytes", lambda: 2_000_000)
    monkeypatch.setattr(_sampling, "_sampler", None)
    with pytest.raises(MemoryError, match="for the formula: lower num_topics"):
        nbp.fit(studied.corpus_of(studied.table()), prevalence="~ (1 | date)")


def test_a_fit_knows_the_formula_that_its_layer_was_given():
    fit = studied.fit()
    settings = fit._saved.settings | {"keywords": {}}  # as where the model itself passes it
    bare = nbp.Fit(replace(fit._saved, settings=settings))
    assert bare._formula == studied.FORMULA


def test_a_fixed_topic_is_no_noise_where_halves_of_the_documents_find_nothing(monkeypatch):
    from nbp_numpyro.posterior.diagnose import _reliability

    fit, search = studied.fit(), _reliability._replication

    def blind(*arguments):
        found = search(*arguments)
        zeros = dict.fromkeys(("median_z", "largest_z"), np.zeros(4))
        return found._replace(**zeros)

    monkeypatch.setattr(_reliability, "_replication", blind)
    reliable = nbp.Fit(fit._saved).topic_table()["reliable"]
    assert list(reliable.index[reliable]) == [studied.rows_of(fit)["fixed"]]
