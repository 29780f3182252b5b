"""What the default start costs and gains beside a random one, and how a random one is best made.

    python -m inference.starts [--studies psych bbc masses]

`psych` and `bbc` fit four chains of default length with each start: K = 400 at 60% training, and
K = 20 at 80%. Their times include compiling. `masses` varies the random start, for one chain.
"""

import time

import numpy as np

import nbp_numpyro as nbp

from . import common

MASSES = (50.0, 10.0, 2.5, 0.5)
# For each corpus: the splits, and the length of a run.
PROTOCOLS = {
    "psych": (3, {}),
    "tdt2": (1, {"num_warmup": 300, "num_samples": 100, "max_kept": 10}),
}
NUM_TOPICS = {"psych": 400, "bbc": 20}


def beside_random(args, corpus):
    def compute(start):
        settings = {"num_topics": NUM_TOPICS[corpus], "num_chains": 4, "start": start}
        fit, result = common.scored_fit(*common.split(corpus, args.data), **settings)
        began = time.perf_counter()
        table = fit.topic_table()
        return result | {
            "verdict_seconds": time.perf_counter() - began,
            "listed": len(table),
            "reliable": int(table.reliable.sum()),
            "reliable_share": table.share[table.reliable].sum(),
            "unlisted_share": 1 - table.share.sum(),
        }

    results = {
        start: common.remembered(args.out, "starts", (corpus, start), lambda s=start: compute(s))
        for start in ("auto", "random")
    }
    rows = [[start, *(f"{x:.4g}" for x in each.values())] for start, each in results.items()]
    common.print_table([corpus, *results["auto"]], rows)


def run(args, corpus, start, seed):
    def compute():
        train, test = common.split(corpus, args.data, seed)
        return common.scored_fit(train, test, start=start, seed=seed, **PROTOCOLS[corpus][1])[1]

    return common.remembered(args.out, "starts", (corpus, start.mass, start.sweeps, seed), compute)


def masses(args):
    rows = []
    for start in [
        *map(nbp.Start, MASSES),
        nbp.Start(2.5, 0),
        nbp.Start(2.5, 500),
        nbp.Start(10.0, 500),
    ]:
        rows.append([start.mass, start.sweeps])
        for corpus in args.corpora:
            results = [run(args, corpus, start, seed) for seed in range(PROTOCOLS[corpus][0])]
            rows[-1] += [
                f"{np.mean([r[key] for r in results]):.0f}" for key in ("perplexity", "topics")
            ]
    common.print_table(
        ["Mass", "Sweeps", *(f"{c} {k}" for c in args.corpora for k in ("perplexity", "topics"))],
        rows,
    )


def main():
    parser, studies = common.parser(__doc__), [*NUM_TOPICS, "masses"]
    parser.add_argument("--studies", nargs="+", default=studies, choices=studies)
    parser.add_argument("--corpora", nargs="+", default=list(PROTOCOLS), choices=PROTOCOLS)
    args = parser.parse_args()
    common.cache_compilations(args.out)
    for study in args.studies:
        masses(args) if study == "masses" else beside_random(args, study)


if __name__ == "__main__":
    main()
