"""`nbp compare`: held-out perplexity of several models on the same splits."""

import time
from argparse import Namespace
from collections.abc import Iterator
from typing import Any

import pandas as pd
from scipy import stats

from .._writing import replacing
from ..corpus import Corpus
from ..gibbs import explain
from ..posterior import fit
from ..zoo import Model, resolve_model
from ._console import note, say, table
from ._files import output_file, write_csv
from ._fitting import split
from ._options import sampling_options, share_keywords
from ._parser import COMPARED
from ._reading import corpus_of


def compare(args: Namespace) -> None:
    out = args.out and output_file(args.out, args.overwrite, args.file)
    corpus = corpus_of(args)
    say(corpus.describe() + "\n")
    models = {name: resolve_model(name) for name in args.model or COMPARED}
    keywords = share_keywords(args, models, corpus)
    for name, model in models.items():
        # A model that cannot be sampled should fail now, and not after the others have run.
        explain(model, corpus, engine=args.engine, **keywords[name])
    runs: list[dict[str, Any]] = []
    for run in _runs(corpus, models, keywords, args):
        runs.append(run)
        if out:
            with replacing(out, args.overwrite or len(runs) > 1) as file:
                write_csv(pd.DataFrame(runs), file)
        note(f"split {run['split'] + 1} of {args.splits}, {run['model']}: {run['perplexity']:,.1f}")
    say(f"\nPerplexity of the held-out {1 - args.train_fraction:.0%} of each document:\n")
    say(ranking(pd.DataFrame(runs)))
    if out:
        say(f"\nWrote {out}")


def _runs(
    corpus: Corpus, models: dict[str, Model], keywords: dict[str, dict], args: Namespace
) -> Iterator[dict[str, Any]]:
    for number in range(args.splits):
        options = sampling_options(args) | {"seed": args.seed + number}
        train, held_out = split(corpus, args.train_fraction, options["seed"])
        for name, model in models.items():
            began = time.perf_counter()
            result = fit(train, model, **options, **keywords[name])
            yield {
                "model": name,
                "split": number,
                "perplexity": result.perplexity(held_out),
                "active_topics": float(result._record.stats["active_topics"].mean()),
                "seconds": time.perf_counter() - began,
            }


def ranking(runs: pd.DataFrame) -> str:
    """Rank by mean perplexity. All models saw the same splits, so gaps are judged in pairs."""
    perplexity = runs.pivot(index="split", columns="model", values="perplexity")
    means = runs.groupby("model").mean().sort_values("perplexity")
    best, count = means.index[0], len(perplexity)
    gaps = perplexity.sub(perplexity[best], axis=0)
    gap, margin = gaps.mean(), gaps.sem() * stats.t.ppf(0.975, count - 1)
    show = ("{:,.1f}" if perplexity[best].mean() >= 100 else "{:.2f}").format
    rows = [
        (
            *(str(rank), name, show(mean.perplexity)),
            show(perplexity[name].std()) if count > 1 else "-",
            "" if name == best else show(gap[name]) + f" +/- {show(margin[name])}" * (count > 1),
            *(f"{mean.active_topics:,.0f}", f"{mean.seconds:,.1f}"),
        )
        for rank, (name, mean) in enumerate(means.iterrows(), 1)
    ]
    header = ("rank", "model", "perplexity", "sd", "behind best", "active topics", "seconds")
    lines = [table(header, rows, "><>>>>>"), ""]
    if count == 1:
        return "\n".join([*lines, "Lower is better. One split gives no spread: raise --splits."])
    lines.append(f"Lower is better. sd is over {count} splits; +/- is a paired 95% interval.")
    if close := [name for name in means.index[1:] if gap[name] <= margin[name]]:
        lines.append(f"These splits do not separate {best} from {' or '.join(close)}.")
    return "\n".join(lines)
