"""Do "auto" lengths keep the coverage of the topics' shares?

    python -m inference.lengths [--corpora 4] [KIND ...]

Corpora are drawn from the gamma-NB model, and fitted with automatic, default and short lengths. A
topic that a fit does not list counts as a miss. Under the model the truth is one more posterior
draw, so the share of another run's draws that the intervals hold is their coverage too, with less
noise. That run is the default one, which has a seed of its own.
"""

import time
import warnings
from collections import Counter
from functools import partial
from itertools import product

import numpy as np
from scipy import stats

import nbp_numpyro as nbp
from tests.posterior.planted import inside, plant

from . import common

LENGTHS = {"auto": ("auto", "auto"), "default": (1000, 1500), "short": (100, 100)}
# For each kind of corpus: how it is planted, and how it is fitted.
KINDS = {
    "distinct": ({"num_tokens": 21_000}, {"num_topics": 50}),
    "random-start": ({"num_tokens": 21_000}, {"num_topics": 50, "start": "random"}),
    "overlapping": (
        {"num_tokens": 21_000, "num_topics": 10, "eta": 0.5},
        {"num_topics": 10, "eta": 0.5},
    ),
}


def run(kind, seed, lengths):
    planting, keywords = KINDS[kind]
    planted, began = plant(100 + seed, **planting), time.process_time()
    given = dict(zip(("num_warmup", "num_samples"), LENGTHS[lengths], strict=True))
    seed = 2 * seed + (lengths == "default")
    fit = nbp.fit(planted.corpus, seed=seed, progress_bar=False, **given, **keywords)
    return {
        **{k: v for k, v in fit._saved.settings.items() if k in given or k.endswith("_stop")},
        "cpu": time.process_time() - began,
        "truth": planted.shares.tolist(),
        "draws": planted.draws(fit).tolist(),
    }


def percent(shares):
    return f"{100 * np.mean(shares):.1f} ± {100 * stats.sem(shares):.1f}"


def row(results, references):
    pairs = list(zip(results, references, strict=True))
    held = [inside(own["draws"], other["draws"]).mean() for own, other in pairs]
    sweeps = [each["num_warmup"] + each["num_samples"] for each in results]
    stops = Counter(each["sampling_stop"] for each in results)
    return (
        percent([inside(each["draws"], each["truth"]).mean() for each in results]),
        "" if results is references else percent(held),
        f"{np.median(sweeps):,.0f} ({min(sweeps):,} to {max(sweeps):,})",
        ", ".join(f"{stop} {count}" for stop, count in stops.items() if stop),
    )


def main():
    parser = common.parser(__doc__)
    parser.add_argument("kinds", nargs="*", default=KINDS, help=f"some of {' '.join(KINDS)}")
    parser.add_argument("--corpora", type=int, default=4)
    args, rows = parser.parse_args(), []
    warnings.simplefilter("ignore", nbp.TruncationWarning)
    for kind in args.kinds:
        found = {lengths: [] for lengths in LENGTHS}
        for seed, lengths in product(range(args.corpora), LENGTHS):
            key = (kind, seed, lengths)
            found[lengths].append(common.remembered(args.out, "lengths", key, partial(run, *key)))
        rows += [(kind, name, *row(each, found["default"])) for name, each in found.items()]
    header = ("Corpora", "Lengths", "Truths held, %", "Draws held, %", "Sweeps", "Sampling's stops")
    common.print_table(header, rows)


if __name__ == "__main__":
    main()
