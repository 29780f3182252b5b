"""Do 90% intervals of planted effects hold the truth nine times in ten?

    python -m inference.effects

Each corpus has 10 topics and two covariates, of which one moves the topics and one does not. The
proportions come from our own model (a Dirichlet, given the lengths) or from stm's (a correlated
logistic normal). The truth is the regression of the expected proportions on the design.
"""

import warnings
from functools import partial

import numpy as np
import pandas as pd
from scipy import optimize, special

import nbp_numpyro as nbp

from . import common

NUM_TOPICS, NUM_TERMS, NUM_CORPORA = 10, 600, 20
FORMULA, COVARIATES = "~ treated + age", ["treated", "age"]
# The design is balanced, so that a covariate without a coefficient has an effect of exactly 0.
METADATA = pd.DataFrame({"treated": np.arange(600) % 2, "age": 20 + np.arange(600) // 2 % 50})
LENGTHS = 5 + np.random.default_rng(0).negative_binomial(3, 3 / 78, len(METADATA))


def simulate(law, seed):
    """A corpus, its (topic, term) probabilities, and the (topic, covariate) effects."""
    rng = np.random.default_rng([seed, law == "dirichlet"])
    zipf = 1 / (10 + np.arange(NUM_TERMS))
    topics = rng.dirichlet(60 * zipf / zipf.sum(), NUM_TOPICS)
    x = METADATA[COVARIATES[seed % 2]].to_numpy()
    logs = rng.normal(0, 0.4, NUM_TOPICS) + np.outer(
        (x - x.mean()) / x.std(), rng.normal(0, 0.3, NUM_TOPICS)
    )
    if law == "dirichlet":
        theta, means = rng.gamma(0.3 * np.exp(logs)), special.softmax(logs, 1)
    else:
        mixing = np.vstack([1.2 * np.eye(NUM_TOPICS), rng.normal(0, 0.7, (2, NUM_TOPICS))])
        noise = rng.normal(size=(20_000 + len(x), len(mixing))) @ mixing
        theta, (rows, places) = np.exp(logs + noise[: len(x)]), np.unique(logs, False, True, axis=0)
        means = np.array([special.softmax(row + noise[len(x) :], 1).mean(0) for row in rows])[
            places
        ]
    counts = rng.multinomial(LENGTHS, theta / theta.sum(1, keepdims=True) @ topics)
    effects = np.linalg.lstsq(np.c_[np.ones(len(x)), METADATA[COVARIATES]], means)[0][1:].T
    return nbp.Corpus.from_counts(counts, metadata=METADATA), topics, effects.round(12)


def ours(corpus):
    """The topics, and (topic, covariate, 2) intervals."""
    settings = {"num_warmup": 500, "num_samples": 500, "num_chains": 2, "progress_bar": False}
    with warnings.catch_warnings(action="ignore", category=nbp.TruncationWarning):
        fit = nbp.fit(corpus, num_topics=NUM_TOPICS, prevalence=FORMULA, **settings)
    table = fit.effects().query("coefficient != 'Intercept'")
    return fit.topics, table[["low", "high"]].to_numpy().reshape(-1, len(COVARIATES), 2)


def stm(corpus):
    import topica

    model = topica.STM(NUM_TOPICS)
    model.fit(common.token_lists(corpus), formula=FORMULA, data=METADATA, num_threads=1)
    found = topica.estimate_effect(model, data=METADATA, formula=FORMULA, ci=0.9, nsims=25)
    intervals = [np.c_[each.ci_low, each.ci_high][1:] for each in found]
    return stm_topics(model, corpus), np.array(intervals)


def stm_topics(model, corpus):
    columns = {term: column for column, term in enumerate(corpus.vocabulary)}
    topics = np.zeros((len(model.topic_word), corpus.num_terms))
    topics[:, [columns[term] for term in model.vocabulary]] = model.topic_word
    return topics


METHODS = {"ours": ours, "topica STM": stm}


def trial(method, law, seed):
    """A planted topic that has no match counts as two intervals that miss."""
    corpus, planted, effects = simulate(law, seed)
    topics, intervals = METHODS[method](corpus)
    rows, matches = optimize.linear_sum_assignment(-np.sqrt(planted) @ np.sqrt(topics).T)
    covered = np.zeros(effects.shape, bool)
    low, high = np.moveaxis(intervals[matches], -1, 0)
    covered[rows] = (low <= effects[rows]) & (effects[rows] <= high)
    return {"null": covered[effects == 0].mean(), "planted": covered[effects != 0].mean()}


def main():
    args, rows = common.parser(__doc__).parse_args(), []
    common.cache_compilations(args.out)
    for method in METHODS:
        for law in ("dirichlet", "logistic normal"):
            found = pd.DataFrame(
                common.remembered(
                    args.out, "effects", (method, law, seed), partial(trial, method, law, seed)
                )
                for seed in range(NUM_CORPORA)
            )
            both = found.mean(axis=1)
            shares = (f"{share:.1%}" for share in found.mean())
            rows.append((method, law, f"{both.mean():.1%} ± {both.sem():.1%}", *shares))
    common.print_table(("Method", "Data", "Coverage", "Of null effects", "Of the others"), rows)


if __name__ == "__main__":
    main()
