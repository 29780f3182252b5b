"""One fit with a formula, seed words and a fixed topic, whose names must all stay text."""

from functools import cache

import numpy as np
import pandas as pd

import nbp_numpyro as nbp

from .planted import READING

THEMES = {
    "fixed": ["dear", "regards", "thanks", "sincerely"],
    "sport": ["match", "coach", "goal", "team", "league", "score"],
    "film": ["actor", "actress", "scene", "camera", "script", "cinema"],
    "free": ["tax", "budget", "debt", "bank", "price", "wage"],
}
NAMES = {"fixed": "=1+1", "sport": "<img src=x onerror=alert(1)>", "film": r"$\frac$", "free": None}
LEFT, RIGHT = "<b>left</b>", "@right"
SEEDS = {NAMES["sport"]: ["match", "Coach"], NAMES["film"]: ["act*"]}
FIXED = pd.DataFrame([[4.0, 3, 2, 1]], [NAMES["fixed"]], THEMES["fixed"])
FORMULA = "~ party*bs(date,df=3)+age"
OPTIONS = {"prevalence": FORMULA, "seed_words": SEEDS, "fixed_topics": FIXED}
SETTINGS = {"num_topics": 4, "num_warmup": 150, "num_samples": 150, "num_chains": 2}


def shares(table):
    """(document, theme) means. The right has more sport, film rises, and age does nothing."""
    sport = np.where(table["party"] == RIGHT, 0.4, 0.15)
    film = 0.1 + 0.25 * (pd.to_datetime(table["date"]) - pd.Timestamp("2020-01-01")).dt.days / 720
    return np.c_[np.full(len(table), 0.1), sport, film, 0.9 - sport - film]


@cache
def table():
    rng, rows = np.random.default_rng(0), np.arange(240)
    dates = pd.Timestamp("2020-01-01") + pd.to_timedelta(rows // 2 * 6, "D")
    table = pd.DataFrame(
        {
            "party": np.array([LEFT, RIGHT])[rows % 2],
            "date": dates.strftime("%Y-%m-%d"),
            "age": 1e6 * (20 + rows // 2 * 7 % 40),
        }
    )
    terms = np.concatenate(list(THEMES.values()))
    within = np.r_[FIXED.iloc[0] / 10, np.full(18, 1 / 6)]
    weights = (np.repeat(rng.dirichlet(5 * row), [4, 6, 6, 6]) * within for row in shares(table))
    return table.assign(text=[" ".join(rng.choice(terms, 40, p=p)) for p in weights])


def corpus_of(table):
    return nbp.Corpus.from_texts(table["text"], metadata=table.drop(columns="text"), **READING)


@cache
def fit(engine="auto"):
    return nbp.fit(corpus_of(table()), engine=engine, progress_bar=False, **OPTIONS, **SETTINGS)


def rows_of(fit):
    """The row in `fit.topics` of each theme."""
    leads = fit.top_terms(1)[1].tolist()
    return {
        theme: next(row for row, lead in enumerate(leads) if lead in terms)
        for theme, terms in THEMES.items()
    }
