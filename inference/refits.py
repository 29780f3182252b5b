"""The verdict on each topic, against six refits of the same model to halves of the documents.

A refit is one chain from random topics. It finds a topic if one of its own has a cosine of 0.7 with
it, between their departures from the overall frequencies.
"""

from functools import partial
from pathlib import Path

import numpy as np
from scipy.optimize import linear_sum_assignment

import nbp_numpyro as nbp

from .common import cache_compilations, labelled, parser, print_table, remembered

MODEL = {"num_topics": 20, "fixed_num_topics": True, "progress_bar": False}
AUTO = {"num_warmup": "auto", "num_samples": "auto"}


def term_counts(fit):
    """(topic, term)."""
    return fit.topics * fit._alignment.sizes.mean((0, 1))[:, None]


def refit(corpus, number):
    order = np.random.default_rng(100 + number // 2).permutation(corpus.num_documents)
    half = corpus.subset(np.sort(order[number % 2 :: 2]))
    run = {"num_warmup": 1200, "num_samples": 300, "num_chains": 1, "start": "random"}
    return term_counts(nbp.fit(half, seed=number, **run, **MODEL)).round(2).tolist()


def departures(counts, frequencies):
    gaps = counts / counts.sum(1, keepdims=True) - counts.sum(0) / counts.sum()
    gaps /= np.sqrt(np.maximum(frequencies, 1))
    return gaps / np.linalg.norm(gaps, axis=1, keepdims=True)


def times_found(fit, refits):
    frequencies, found = fit.corpus.counts.sum(axis=0), np.zeros(len(fit.topics), int)
    own = departures(term_counts(fit), frequencies)
    for counts in refits:
        cosines = own @ departures(np.array(counts), frequencies).T
        topics, matches = linear_sum_assignment(cosines.clip(0) ** 4, maximize=True)
        found[topics] += cosines[topics, matches] >= 0.7
    return found


def judged(corpus, refits):
    fit = nbp.fit(corpus, **AUTO, **MODEL)
    table = fit.topic_table()[["reliable", "found_in"]].assign(refits=times_found(fit, refits))
    return table.to_dict("list")


if __name__ == "__main__":
    flags = parser(__doc__)
    flags.add_argument("corpora", nargs="*", default=["bbc", "poliblog"])
    flags.add_argument("--refits", action="store_true", help="compute only those")
    args, rows = flags.parse_args(), []
    cache_compilations(args.out)
    for name in args.corpora:
        corpus = labelled(Path(args.data, name))
        refits = [
            remembered(args.out, "refits", (name, n), partial(refit, corpus, n)) for n in range(6)
        ]
        if not args.refits:
            found = remembered(args.out, "refits", (name,), partial(judged, corpus, refits))
            reliable, times = np.array(found["reliable"]), np.array(found["refits"])
            cells = [f"{reliable[x].sum()} of {x.sum()}" for x in (times >= 5, times <= 2)]
            rows.append([name, *cells, f"{np.corrcoef(times, found['found_in'])[0, 1]:.2f}"])
    header = "Reliable, of those found 5 or 6 times", "Of those found twice or less"
    print_table(["Corpus", *header, "Correlation with found_in"], rows)
