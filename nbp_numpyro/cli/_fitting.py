"""The commands that fit a model: `fit` and `demo`."""

from __future__ import annotations

from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..corpus import Corpus, load_stdlib_docstrings
from ._console import note, say, table, within_width
from ._files import OPTIONAL, REPORT, RESULTS, new_folder, require_free, write_results
from ._reading import corpus_of

if TYPE_CHECKING:
    from ..posterior import Fit

_SHOWN_TOPICS = 20
_FLAGS_FOR_ADVICE = """\
- In `nbp fit`, the settings are --num-warmup, --num-samples and --num-chains. Repeating a
  run that has a --checkpoint, with more --num-samples, extends it."""
# Short, since a first run also pays for compiling. Two chains are the fewest that can disagree.
_DEMO = {"num_warmup": 600, "num_samples": 300, "num_chains": 2, "max_kept": 30}
# Few enough to read at a glance. Of hundreds, hardly any are reliable in so small a corpus.
_DEMO_TOPICS = {"num_topics": 10, "fixed_num_topics": True}
_DEMO_TRAIN_FRACTION = 0.9


def fit(args: Namespace) -> None:
    folder = _results_folder(args)
    corpus = corpus_of(args)
    say(corpus.describe() + "\n")

    # A file that cannot be read is refused without the wait for JAX.
    from ._options import model_and_keywords, sampling_options
    from ._runtime import check_hosts, choose_devices

    check_hosts(args)
    options = {"devices": choose_devices(args), **sampling_options(args)}
    model, keywords = model_and_keywords(args, corpus)
    if folder is None:
        note("The results will be printed but not saved. To keep them, pass --out DIR.")
    try:
        result, held_out = _sample(corpus, args.train_fraction, model=model, **options, **keywords)
    except KeyboardInterrupt:
        resume = f"Repeat the command to resume from {args.checkpoint}."
        advice = "With --checkpoint FILE, a run can be resumed."
        raise KeyboardInterrupt(resume if args.checkpoint else advice) from None
    _conclude(result, held_out, folder, args.overwrite)


def demo(args: Namespace) -> None:
    folder = _results_folder(args)
    if folder is None:
        require_free([Path("nbp-demo", REPORT)], overwrite=True)
    corpus = load_stdlib_docstrings()
    say(corpus.describe() + "\n")
    options = {"seed": args.seed, "progress_bar": not args.quiet, **_DEMO, **_DEMO_TOPICS}
    say(
        "This is a short run, of {num_chains} chains and {num_topics} topics. `nbp fit` runs "
        "longer, and by default infers the number of topics.".format(**options)
    )
    result, held_out = _sample(corpus, _DEMO_TRAIN_FRACTION, model="bursty_nb", **options)
    _conclude(result, held_out, folder or new_folder(Path("nbp-demo")), args.overwrite)


def _results_folder(args: Namespace) -> Path | None:
    if args.out is None:
        return None
    folder = Path(args.out).expanduser()
    require_free([folder / name for name in (*RESULTS, *OPTIONAL)], args.overwrite)
    return folder


def split(corpus: Corpus, fraction: float, seed: int) -> tuple[Corpus, Corpus]:
    train, held_out = corpus.split(fraction, seed)
    if held_out.num_tokens == 0:
        raise ValueError("no document has two tokens, so none can be held out. Use longer ones.")
    return train, held_out


def _sample(corpus: Corpus, fraction: float | None, **options: Any) -> tuple[Fit, Corpus | None]:
    from .. import posterior

    train, held_out = split(corpus, fraction, options["seed"]) if fraction else (corpus, None)
    if options["progress_bar"]:
        note("Compiling the sampler. A later run on the same corpus starts sooner.")
    return posterior.fit(train, **options), held_out


def _conclude(result: Fit, held_out: Corpus | None, folder: Path | None, overwrite: bool) -> None:
    # Saving comes before printing, which a closed pipe can stop.
    folder = folder and write_results(result, folder, overwrite)
    show_fit(result)
    if held_out is not None:
        say(
            f"\nHeld-out perplexity: {result.perplexity(held_out):,.1f}, on "
            f"{held_out.num_tokens:,} tokens. Lower is better; a uniform guess gives "
            f"{held_out.num_terms:,}."
        )
    if folder is not None:
        written = [name for name in (*RESULTS, *OPTIONAL) if (folder / name).exists()]
        say(f"\nWrote {', '.join(written)} in {folder}\nOpen {folder / REPORT} in a browser.")


def show_fit(result: Fit) -> None:
    """Print the largest topics, and whether the chains agree."""
    topics = result.topic_table()
    shown = topics.head(_SHOWN_TOPICS)
    title = f"The {len(shown)} largest of {len(topics):,}" if len(shown) < len(topics) else "All"
    rows = [
        (
            *(str(row.Index), f"{row.share:.1%}", f"{row.stability:.2f}"),
            *("yes" if row.reliable else "no", _about(name, row.terms)),
        )
        for row, name in zip(shown.itertuples(), result.topic_names, strict=False)
    ]
    say(f"\n{title} topics:\n")
    say(within_width(table(("topic", "share", "stability", "reliable", "terms"), rows, ">>>><")))
    summary = result.summary()
    say(f"\n{summary}")
    if not summary.converged:
        say(_FLAGS_FOR_ADVICE)


def _about(name: str | None, terms: str) -> str:
    return (f"[{name}] {terms}" if name else terms).replace("\n", " ")
