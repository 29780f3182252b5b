"""How the start of a Gamma-NB chain (K = 400, one chain) moves held-out perplexity.

python -m inference.starts
"""

import numpy as np

import nbp_numpyro as nbp

from . import common

MASSES = (50.0, 10.0, 2.5, 0.5)
# For each corpus: the splits, and the length of a run.
PROTOCOLS = {
    "psych": (3, {}),
    "tdt2": (1, {"num_warmup": 300, "num_samples": 100, "max_kept": 10}),
}


def run(args, corpus, start, seed):
    def compute():
        train, test = common.split(corpus, args.data, seed)
        return common.scored_fit(train, test, start=start, seed=seed, **PROTOCOLS[corpus][1])[1]

    return common.remembered(args.out, "starts", (corpus, start.mass, start.sweeps, seed), compute)


def main():
    parser = common.parser(__doc__)
    parser.add_argument("--corpora", nargs="+", default=list(PROTOCOLS), choices=PROTOCOLS)
    args = parser.parse_args()
    common.cache_compilations(args.out)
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


if __name__ == "__main__":
    main()
