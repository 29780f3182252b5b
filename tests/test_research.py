"""Formulas, seed words, fixed topics and names, together and from end to end."""

import json
import zipfile

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal

import nbp_numpyro as nbp

from .posterior.synthetic import as_fit, blocks, shuffled
from .report import studied
from .report.studied import FIXED, NAMES, RIGHT, THEMES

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
        at = table[column].iloc[[20, 121, 222]].unique()
        # The level allows for the 44 intervals.
        found = fit.prevalence(column, by=by, at=at, level=1 - 0.001 / 44)
        assert found.reliable.all() and (found.high - found.low).max() < 0.35
        for row in found.to_dict("records"):
            point = {name: row[name] for name in (column, by) if name}
            planted = studied.shares(table.assign(**point))[:, themes[row["topic"]]].mean()
            assert row["low"] < planted < row["high"]


def test_names_are_in_every_table():
    fit = studied.fit()
    names = [name or "" for name in fit.topic_names]
    assert list(fit.topic_table()["name"]) == names
    for table in (fit.effects(), fit.prevalence("party"), fit.typical_documents()):
        assert list(table["name"]) == [names[topic] for topic in table["topic"]]
    for axis in (fit.top_terms().index, *fit.topic_correlations().axes):
        assert list(axis) == list(enumerate(names))
    by_number = fit.contrast_terms(studied.rows_of(fit)["film"], "party")
    assert_frame_equal(fit.contrast_terms(NAMES["film"], "party"), by_number)


def test_a_loaded_fit_has_its_options_as_data_and_answers_alike(saved):
    fit, loaded = studied.fit(), nbp.load(saved)
    assert loaded.topic_names == tuple(name or "money" for name in fit.topic_names)
    for ask in (lambda fit: fit.effects(), lambda fit: fit.prevalence("date", by="party")):
        assert_frame_equal(ask(loaded).drop(columns="name"), ask(fit).drop(columns="name"))
    with zipfile.ZipFile(saved) as archive:
        assert json.loads(archive.read("header.json"))["settings"]["unsaved"] == []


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
    assert named._passing_names(reordered).topic_names == ("b", "a", None, None)
    without = as_fit(shuffled(blocks((900, 0, 400, 200)), chains=2, draws=6))
    with pytest.warns(UserWarning, match="no topic is like those named 'b'"):
        assert named._passing_names(without).topic_names == ("a", None, None)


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
