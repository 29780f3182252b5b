"""Zhou and Carin's study on Psychological Review, with their Figures 3 and 4.

    python -m inference.paper            # the full study: five splits everywhere
    python -m inference.paper --quick    # five splits for the table at 60%, and one elsewhere

It resumes where it stopped.
"""

from functools import partial

import numpy as np

from . import common, paper_figures
from .published import ACTIVE_TOPICS, BY_FRACTION, BY_NUM_TOPICS, FRACTIONS, NUM_TOPICS

MODELS = {"lda_alpha_50": ("lda", {"alpha": 50.0}), "lda_alpha_2.5": ("lda", {"alpha": 2.5})}
BLOCKED = ("gamma_nb", "nb_hdp", "marked_beta_nb")


def run(args, name, fraction, num_topics, seed, engine="collapsed"):
    def compute():
        model, keywords = MODELS.get(name, (name, {}))
        train, test = common.load("psych", args.data).split(fraction, seed=seed)
        settings = {"num_topics": num_topics, "seed": seed, "engine": engine, "start": "paper"}
        fit, result = common.scored_fit(train, test, model, **settings, **keywords)
        return result | ({"last": last_draw(fit)} if (fraction, seed) == (0.8, 0) else {})

    return common.remembered(args.out, "paper", (name, fraction, num_topics, seed, engine), compute)


def last_draw(fit):
    """r, p and pi, with topics or documents in falling order of their tokens."""
    record = fit._record
    counts, found = record.snapshot(0, -1).topic_counts(), {}
    for name in {"r", "p", "pi"} & set(record.sites):
        values, by_topic = record.sites[name][0, -1].ravel(), name in record.topic_axes
        if values.size > 1:
            order = np.argsort(-counts.sum(axis=0 if by_topic else 1), kind="stable")
            found[f"{name}_{'k' if by_topic else 'j'}"] = values[order].tolist()
    return found


def mean(results, key="perplexity"):
    return float(np.mean([result[key] for result in results]))


def study(args):
    """Results by model: for each fraction, and for the parametric models for each K at 60%."""

    def splits(name, fraction, num_topics, count=1 if args.quick else 5):
        return [run(args, name, fraction, num_topics, seed) for seed in range(count)]

    def best(name, fraction):
        if name not in BY_NUM_TOPICS:
            return 400
        scores = {}
        if args.quick and fraction != 0.6:
            # Fewer tokens want fewer topics, so go down from the best K at 60% while that helps.
            for k in reversed([k for k in NUM_TOPICS if k <= best(name, 0.6)]):
                scores[k] = mean(splits(name, fraction, k))
                if fraction > 0.6 or scores[k] > min(scores.values()):
                    break
        else:
            scores = {k: mean(splits(name, fraction, k)) for k in NUM_TOPICS}
        return min(scores, key=scores.get)

    by_fraction = {
        name: {0.6: splits(name, 0.6, best(name, 0.6), 5)} for name in reversed(BY_FRACTION)
    }
    for name, results in by_fraction.items():
        results.update({f: splits(name, f, best(name, f)) for f in FRACTIONS if f != 0.6})
    return by_fraction, {
        name: [mean(splits(name, 0.6, k)) for k in NUM_TOPICS] for name in BY_NUM_TOPICS
    }


def beside(ours, published):
    return f"{ours:.0f} / {published} ({ours / published - 1:+.1%})"


def main():
    parser = common.parser(__doc__)
    parser.add_argument("--quick", action="store_true", help="also search K more narrowly")
    parser.add_argument(
        "--blocked",
        nargs="*",
        default=BLOCKED,
        metavar="MODEL[:FRACTION[:K]]",
        help="runs of the blocked engine",
    )
    args = parser.parse_args()
    common.cache_compilations(args.out)
    by_fraction, by_num_topics = study(args)
    rows = [
        [
            name,
            *(
                beside(mean(results[f]), p)
                for f, p in zip(FRACTIONS, BY_FRACTION[name], strict=True)
            ),
            f"{np.std([r['perplexity'] for r in results[0.6]], ddof=1):.0f}",
            f"{mean(results[0.6], 'topics'):.0f} / {ACTIVE_TOPICS.get(name, '-')}",
        ]
        for name, results in by_fraction.items()
    ]
    common.print_table(["Model", *(f"{f:.0%}" for f in FRACTIONS), "SD at 60%", "Topics"], rows)
    common.print_table(
        ["K", *by_num_topics],
        [
            [k, *(beside(ours[i], BY_NUM_TOPICS[n][i]) for n, ours in by_num_topics.items())]
            for i, k in enumerate(NUM_TOPICS)
        ],
    )
    perplexities = {
        name: [mean(results[f]) for f in FRACTIONS] for name, results in by_fraction.items()
    }
    paper_figures.figure3(
        {name: results[0.8][0]["last"] for name, results in by_fraction.items()},
        args.out / "figure3.png",
    )
    paper_figures.figure4(by_num_topics, perplexities, args.out / "figure4.png")
    common.print_table(
        ["Model", "Training", "Blocked", "Topics"],
        list(map(partial(blocked_row, args), args.blocked)),
    )


def blocked_row(args, choice):
    name, *given = choice.split(":")
    fraction, num_topics = map(float, [*given, *("0.6", "400")[len(given) :]])
    result = run(args, name, fraction, int(num_topics), 0, "blocked")
    published = BY_FRACTION[name][FRACTIONS.index(fraction)]
    return [
        name,
        f"{fraction:.0%}",
        beside(result["perplexity"], published),
        f"{result['topics']:.0f}",
    ]


if __name__ == "__main__":
    main()
