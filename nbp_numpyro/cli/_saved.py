"""The commands that use a saved fit: `transform`, `report`, `effects` and `table`."""

import sys
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, TextIO

from .._writing import replacing
from ..corpus import listing
from ..posterior import Fit, load
from ..report import (
    SUFFIXES,
    methods_text,
    plot_effects,
    plot_prevalence,
    plot_topics,
    write_report,
    write_table,
)
from ._console import note, say
from ._files import FIT, numbered, output_file, plot_file, write_figure, write_proportions
from ._fitting import show_fit
from ._reading import corpus_of


def transform(args: Namespace) -> None:
    source = _fit_path(args.fit)
    out = args.out and output_file(args.out, args.overwrite, source, args.file)
    fit = _topics(source)
    documents = corpus_of(args, like=fit.corpus)
    # Without --out, standard output is the table and nothing else.
    tell = say if out else note
    tell(documents.describe())
    proportions = fit.transform(documents)
    with _output(out, args.overwrite) as file:
        write_proportions(proportions, documents.document_ids, fit.topic_names, file)


def report(args: Namespace) -> None:
    source = _fit_path(args.fit)
    if args.methods:
        return say(methods_text(load(source)))
    candidates = numbered(source.with_name("report"), ".html")
    default = next(path for path in candidates if args.overwrite or not path.exists())
    out = output_file(args.out or str(default), args.overwrite, source)
    fit = _topics(source).rename_topics(dict(args.name)) if args.name else load(source)
    write_report(fit, out, overwrite=args.overwrite, formula=args.formula)
    show_fit(fit) if isinstance(fit, Fit) else say(fit.summary())
    say(f"\nWrote {out}")


def effects(args: Namespace) -> None:
    if args.by and not args.over:
        raise ValueError("--by divides the table of --over. Pass --over COLUMN too.")
    fit, out, plot = _asked(args)
    options = {"formula": args.formula, "level": args.level}
    if args.over:
        found = fit.prevalence(args.over, by=args.by, **options)
        draw = partial(plot_prevalence, fit, args.over, by=args.by, **options)
    elif args.formula or fit._formula:
        found, draw = fit.effects(**options), partial(plot_effects, fit, **options)
    else:
        raise ValueError("this fit had no --prevalence. Pass one here, as in --formula '~ party'.")
    _answer(found, draw, out, plot, args)


def table(args: Namespace) -> None:
    fit, out, plot = _asked(args)
    if args.table == "topics":
        if args.level != 0.9:
            raise ValueError("the table of topics has 90% intervals. Leave out --level.")
        found = fit.topic_table().reset_index()
    elif args.table == "exposures":
        found = fit.exposures(args.level)
    else:
        found = fit.markers(args.level).groupby("topic").head(args.top)
    _answer(found, partial(plot_topics, fit), out, plot, args)


def _asked(args: Namespace) -> tuple[Fit, Path | None, Path | None]:
    """The fit, and the free files for a table and a figure."""
    source = _fit_path(args.fit)
    out = args.out and output_file(args.out, args.overwrite, source)
    plot = args.plot and plot_file(args.plot, args.overwrite, out, source)
    return _topics(source).rename_topics(dict(args.name)), out, plot


def _answer(
    found: Any, draw: Callable[[], Any], out: Path | None, plot: Path | None, args: Namespace
) -> None:
    if args.columns:
        names = [name.strip() for name in args.columns.split(",")]
        if unknown := [name for name in names if name not in found]:
            raise ValueError(
                f"the table has no column {listing(unknown)}. Choose from {', '.join(found)}."
            )
        found = found[names]
    format = args.format or SUFFIXES.get(out.suffix.lower() if out else "", "csv")
    with _output(out, args.overwrite) as file:
        write_table(found, file, format=format)
    if plot:
        write_figure(draw(), plot, args.overwrite)
        (say if out else note)(f"Wrote {plot}")


@contextmanager
def _output(path: Path | None, overwrite: bool) -> Iterator[TextIO]:
    if not path:
        yield sys.stdout
        return
    with replacing(path, overwrite) as file:
        yield file
    say(f"\nWrote {path}")


def _topics(source: Path) -> Fit:
    if not isinstance(fit := load(source), Fit):
        raise ValueError(
            f"{source} holds a run of {fit.model}, with no topics. Open it with nbp.load."
        )
    return fit


def _fit_path(name: str) -> Path:
    path = Path(name).expanduser()
    return path / FIT if path.is_dir() else path
