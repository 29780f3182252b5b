"""Formulas and seed words on public corpora, beside topica's STM, SeededLDA and keyATM.

    python -m inference.covariates --data FOLDER [STUDY ...]

The folder holds gadarian.csv, and poliblog/ and bbc/, each with counts.npz, terms.txt and
documents.csv. Times mean something only on an idle machine.
"""

import time
import warnings
from functools import partial
from pathlib import Path

import jax
import numpy as np

import nbp_numpyro as nbp
from nbp_numpyro.gibbs import Sampler

from . import common
from .common import labelled
from .effects import stm_topics
from .peers import perplexity

FORMULA = "~ rating + bs(day, df=5)"
SEEDS = {
    "business": ["market", "company", "profit"],
    "entertainment": ["film", "music", "award"],
    "politics": ["election", "party", "minister"],
    "sport": ["match", "coach", "win"],
    "tech": ["software", "computer", "mobile"],
}
SHORT = {"num_warmup": 200, "num_samples": 200, "num_chains": 2}
fit = partial(nbp.fit, progress_bar=False)


def timed(compute):
    began, used = time.perf_counter(), time.process_time()
    result = compute()
    return result, {"seconds": time.perf_counter() - began, "cpu": time.process_time() - used}


def gadarian(data, seed):
    corpus = nbp.read_corpus(data / "gadarian.csv", text_column="response")
    found = fit(corpus, num_topics=3, prevalence="~ treatment", seed=seed)
    table = found.effects().query("coefficient == 'treatment'").round(3)
    terms = [" ".join(row) for row in found.top_terms(6, by="frex").to_numpy()]
    return table.assign(terms=terms).drop(columns="coefficient").to_dict("records")


def shuffled(data, seed):
    """Five shuffles of the rating enter one model, and each has 20 intervals."""
    corpus, rng = labelled(data / "poliblog"), np.random.default_rng(seed)
    columns = {f"shuffle{i}": rng.permutation(corpus.metadata["rating"]) for i in range(5)}
    corpus = nbp.Corpus.from_counts(corpus.counts, metadata=columns)
    settings = {"num_warmup": 400, "num_samples": 400, "num_chains": 1, "seed": seed}
    table = fit(corpus, num_topics=20, prevalence=" + ".join(columns), **settings).effects()
    table = table[table["coefficient"] != "Intercept"]
    excluding = int(((table["low"] > 0) | (table["high"] < 0)).sum())
    return {"intervals": len(table), "excluding 0": excluding}


def poliblog(data, method):
    """From the counts to a table of effects, on 80% of each document."""
    train, test = labelled(data / "poliblog").split(0.8, seed=0)

    def ours():
        settings = SHORT if method == "short" else {}
        found = fit(train, num_topics=20, prevalence=FORMULA, **settings)
        return found, found.effects()

    def stm():
        import topica

        model, given = topica.STM(20), {"formula": FORMULA, "data": train.metadata}
        model.fit(common.token_lists(train), **given)
        topica.estimate_effect(model, **given, nsims=25)
        return model

    if method == "stm":
        model, times = timed(stm)
        means = model.doc_topic @ stm_topics(model, train)
        # STM does not smooth its topics, so it gets the best of these doses of the unigram law.
        unigram = (train.counts.sum(axis=0) + 1) / (train.num_tokens + train.num_terms)
        scores = [perplexity((1 - w) * means + w * unigram, test) for w in (1e-4, 1e-3, 1e-2, 0.05)]
        return {"perplexity": min(scores), **times}
    (found, table), times = timed(ours)
    reliable = int(table.query("coefficient == 'rating[T.Liberal]'")["reliable"].sum())
    return {"perplexity": found.perplexity(test), "reliable effects": reliable, **times}


def sweep(data, engine):
    """CPU milliseconds a sweep after 200, without and with the formula, taken in turns."""
    corpus, runs, times = labelled(data / "poliblog"), [], []
    for keywords in ({}, {"prevalence": FORMULA}):
        sampler = Sampler(nbp.zoo.gamma_nb, (corpus, 20), keywords, engine=engine)
        inputs, step = jax.device_put(sampler.inputs()), jax.jit(sampler.sweep)
        runs.append([step, sampler.init(jax.random.PRNGKey(0), inputs, {}), inputs])
    for _ in range(15):
        for run in runs:
            began = time.process_time()
            for _ in range(20):
                run[1] = jax.block_until_ready(run[0](*run[1:]))
            times.append((time.process_time() - began) * 1000 / 20)
    plain, regression = np.median(np.reshape(times, (-1, 2))[10:], axis=0)
    return {"plain": plain, "formula": regression, "ratio": regression / plain}


def bbc(data, case):
    """The share of articles whose largest topic is the one seeded for their section."""
    corpus, (method, seed) = labelled(data / "bbc"), case.split()
    if method == "ours":
        found = fit(corpus, num_topics=5, seed_words=SEEDS, seed=int(seed))
        names, proportions = found.topic_names, found.proportions
    else:
        import topica

        model = getattr(topica, method)(SEEDS, seed=int(seed))
        model.fit(common.token_lists(corpus))
        names, proportions = list(SEEDS), model.doc_topic
    chosen = np.array(names)[proportions.argmax(1)]
    return {"accuracy": float((chosen == corpus.metadata["section"]).mean())}


STUDIES = {
    gadarian: range(3),
    shuffled: range(3),
    poliblog: ("stm", "short", "default"),
    sweep: ("collapsed",),
    bbc: [f"{method} {seed}" for method in ("ours", "SeededLDA", "KeyATM") for seed in range(3)],
}


def main():
    parser = common.parser(__doc__)
    parser.add_argument("studies", nargs="*", help="some of gadarian shuffled poliblog sweep bbc")
    parser.add_argument("--only", default="", help="run the cases that have this in their name")
    args = parser.parse_args()
    warnings.simplefilter("ignore", nbp.TruncationWarning)
    for study, cases in STUDIES.items():
        for case in cases if study.__name__ in args.studies or not args.studies else ():
            if args.only in str(case):
                key, compute = (study.__name__, case), partial(study, Path(args.data), case)
                print(*key, common.remembered(args.out, "covariates", key, compute))


if __name__ == "__main__":
    main()
