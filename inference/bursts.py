"""What burstiness is worth: choosing the options on a validation split, and then the BBC.

    python -m inference.bursts [validation] [bbc]

The validation holds out 15% of Psychological Review's training tokens, and never sees the tokens
on which `inference.peers` scores. The BBC is fitted at 80% with the defaults.
"""

from functools import partial

from . import common
from .peers import scores

BY_TERM = {"burstiness": "term", "eta": "term"}
CANDIDATES = {
    "gamma_nb": {"model": "gamma_nb"},
    "bursty_nb": {"model": "bursty_nb"},
    "burstiness by term": {"model": "bursty_nb", "burstiness": "term"},
    "and eta by term": {"model": "bursty_nb", **BY_TERM},
    "and a second layer": {"model": "belief_net", "num_topics": 200, "widths": (32,), **BY_TERM},
}


def scored(train, test, **settings):
    fit, result = common.scored_fit(train, test, **settings)
    sizes, means = fit._alignment.sizes.mean((0, 1)), fit.term_probabilities()
    found = scores(train, test, means, fit.topics, sizes, result["cpu seconds"])
    return found | {"active": result["topics"]}


def validation(args):
    train, held_out = common.split("psych", args.data)[0].split(0.85, seed=1)
    for label, settings in CANDIDATES.items():
        yield label, partial(scored, train, held_out, **settings)


def bbc(args):
    for model in ("bursty_nb", "gamma_nb"):
        yield model, partial(scored, *common.split("bbc", args.data), model=model, num_chains=4)


def main():
    parser, parts = common.parser(__doc__), {"validation": validation, "bbc": bbc}
    parser.add_argument("parts", nargs="*", default=list(parts), help=" or ".join(parts))
    args = parser.parse_args()
    for name in args.parts:
        rows = {
            label: common.remembered(args.out, "bursts", (name, label), compute)
            for label, compute in parts[name](args)
        }
        header = [name, *next(iter(rows.values()))]
        common.print_table(
            header, [[k, *(f"{x:.4g}" for x in r.values())] for k, r in rows.items()]
        )


if __name__ == "__main__":
    main()
