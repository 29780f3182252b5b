"""`nbp compare-topic-counts`: one model with several numbers of topics."""

from argparse import Namespace
from pathlib import Path

import pandas as pd

from .._writing import replacing
from ..corpus import corpus_from_arguments
from ..posterior import growing_tables
from ..report import plot_topic_counts
from ._console import note, say, table
from ._files import output_file, write_csv
from ._options import model_and_keywords, sampling_options

_IMAGES = (".png", ".pdf", ".svg")
_FORMATS = {
    "num_topics": ",",
    "topics": ",",
    "perplexity": ",.1f",
    "coherence": ".3f",
    "exclusivity": ".3f",
    "stability": ".2f",
    "reliable": ",",
    "reliable_share": ".0%",
}


def compare_topic_counts(args: Namespace) -> None:
    out, plot = (x and output_file(x, args.overwrite, args.file) for x in (args.out, args.plot))
    if plot and (plot.suffix.lower() not in _IMAGES or (out and plot.resolve() == out.resolve())):
        raise ValueError(f"--plot is {plot}. Name a file of its own: {', '.join(_IMAGES)}.")
    corpus = corpus_from_arguments(args.file, args)
    say(corpus.describe() + "\n")
    model, keywords = model_and_keywords(args, corpus)
    options = {"model": model, "train_fraction": args.train_fraction, **sampling_options(args)}
    for done in growing_tables(corpus, **options, **keywords):
        if out:
            with replacing(out, args.overwrite or len(done) > 1) as file:
                write_csv(done.reset_index(), file)
        note(f"K = {done.index[-1]}: {done['reliable'].iloc[-1]} reliable")
    if plot:
        _draw(done, plot, args.overwrite)
    rows = done.reset_index()[list(_FORMATS)].itertuples(index=False)
    cells = [list(map(format, row, _FORMATS.values())) for row in rows]
    say("\n" + table(list(_FORMATS), cells, ">" * len(_FORMATS)))
    say(
        f"\nPerplexity is of the held-out {1 - args.train_fraction:.0%} of each document, and "
        "lower is better. For topics that will\nbe read, prefer the largest K at which most "
        "tokens are in reliable ones."
    )
    if written := [str(path) for path in (out, plot) if path]:
        say(f"\nWrote {' and '.join(written)}")


def _draw(figures: pd.DataFrame, path: Path, overwrite: bool) -> None:
    from matplotlib import pyplot

    figure = plot_topic_counts(figures)
    with replacing(path, overwrite, binary=True) as file:
        figure.savefig(file, format=path.suffix[1:].lower(), dpi=150)
    pyplot.close(figure)
