"""`nbp compare-topic-counts`: one model with several numbers of topics."""

from argparse import Namespace

from .._writing import replacing
from ..posterior import growing_tables
from ..report import plot_topic_counts
from ._console import note, say, table
from ._files import output_file, plot_file, write_csv, write_figure
from ._options import model_and_keywords, sampling_options
from ._reading import corpus_of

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
    out = args.out and output_file(args.out, args.overwrite, args.file)
    plot = args.plot and plot_file(args.plot, args.overwrite, out, args.file)
    corpus = corpus_of(args)
    say(corpus.describe() + "\n")
    model, keywords = model_and_keywords(args, corpus)
    options = {"model": model, "train_fraction": args.train_fraction, **sampling_options(args)}
    for done in growing_tables(corpus, **options, **keywords):
        if out:
            with replacing(out, args.overwrite or len(done) > 1) as file:
                write_csv(done.reset_index(), file)
        note(f"K = {done.index[-1]}: {done['reliable'].iloc[-1]} reliable")
    if plot:
        write_figure(plot_topic_counts(done), plot, args.overwrite)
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
