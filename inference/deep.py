"""Do more layers predict better, and does a dynamic model? Four chains, at the default lengths.

BBC, 80% of the tokens: `belief_net` with three layers against one, which is `gamma_nb`.
poliblog, without its last 30 days: `dynamic_nb` by week against `gamma_nb`.
"""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import nbp_numpyro as nbp

from .common import load, parser, print_table, remembered, split

FIRST_WIDTH, WIDTHS, NUM_TOPICS, LAST_DAY = 128, (32, 8), 20, 336


def fitted(args, name, corpus, model, **keywords):
    """A run that was cut off carries on from its checkpoint."""
    checkpoint = args.out / "deep" / f"{name}.nbp"
    checkpoint.parent.mkdir(parents=True, exist_ok=True)
    settings = {"checkpoint": checkpoint, "checkpoint_seconds": 900, "progress_bar": False}
    return nbp.fit(corpus, model, fixed_num_topics=True, **settings, **keywords)


def layers(args, name, model, **keywords):
    train, test = split("bbc", args.data)
    fit = fitted(args, name, train, model, num_topics=FIRST_WIDTH, **keywords)
    return {"perplexity": fit.perplexity(test), "topics": len(fit.topics)}


def last_month(args, name, model, **keywords):
    counts = load("poliblog", args.data).counts
    days = pd.read_csv(Path(args.data) / "poliblog" / "documents.csv")["day"].to_numpy()
    train, test = (
        nbp.Corpus.from_counts(counts[rows], metadata={"week": (days[rows] - 1) // 7})
        for rows in (days <= LAST_DAY, days > LAST_DAY)
    )
    fit = fitted(args, name, train, model, num_topics=NUM_TOPICS, **keywords)
    # The test documents with no tokens. A corpus needs one, so a fitted document comes first.
    rows = np.r_[np.flatnonzero(days <= LAST_DAY)[0], np.flatnonzero(days > LAST_DAY)]
    blank = counts[rows] * (np.arange(len(rows)) == 0)[:, None]
    unread = nbp.Corpus.from_counts(blank, metadata={"week": (days[rows] - 1) // 7})
    expected = fit.transform(unread)[1:] @ fit.topics
    seen = {
        f"{share:.0%} seen": fit.completion_perplexity(test, fraction=share) for share in (0.1, 0.5)
    }
    unseen = np.exp(-(test.counts * np.log(expected)).sum() / test.num_tokens)
    return {"none seen": float(unseen), **seen}


RUNS = {
    "one layer": partial(layers, model="gamma_nb"),
    "three layers": partial(layers, model="belief_net", widths=WIDTHS),
    "static": partial(last_month, model="gamma_nb"),
    "dynamic": partial(last_month, model="dynamic_nb", time="week"),
}


def main():
    flags = parser(__doc__)
    flags.add_argument("runs", nargs="*", default=list(RUNS), help=f"any of {', '.join(RUNS)}")
    args = flags.parse_args()
    for name in args.runs:
        row = remembered(args.out, "deep", (name,), partial(RUNS[name], args, name))
        print_table(["run", *row], [[name, *(f"{value:,.1f}" for value in row.values())]])


if __name__ == "__main__":
    main()
