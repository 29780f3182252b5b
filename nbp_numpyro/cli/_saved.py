"""The commands that use a saved fit: `transform`, `report` and `effects`."""

import sys
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from .._writing import replacing
from ..corpus import corpus_from_arguments
from ..posterior import Fit, load
from ..report import write_report
from ._console import note, say
from ._files import FIT, numbered, output_file, write_csv, write_proportions
from ._fitting import show_fit


def transform(args: Namespace) -> None:
    source = _fit_path(args.fit)
    out = args.out and output_file(args.out, args.overwrite, source, args.file)
    fit = _topics(source)
    documents = corpus_from_arguments(args.file, args, like=fit.corpus)
    # Without --out, standard output is the table and nothing else.
    tell = say if out else note
    tell(documents.describe())
    proportions = fit.transform(documents)
    with _output(out, args.overwrite) as file:
        write_proportions(proportions, documents.document_ids, fit.topic_names, file)


def report(args: Namespace) -> None:
    source = _fit_path(args.fit)
    candidates = numbered(source.with_name("report"), ".html")
    default = next(path for path in candidates if args.overwrite or not path.exists())
    out = output_file(args.out or str(default), args.overwrite, source)
    fit = _topics(source).rename_topics(dict(args.name)) if args.name else load(source)
    write_report(fit, out, overwrite=args.overwrite, formula=args.formula)
    show_fit(fit) if isinstance(fit, Fit) else say(fit.summary())
    say(f"\nWrote {out}")


def effects(args: Namespace) -> None:
    source = _fit_path(args.fit)
    out = args.out and output_file(args.out, args.overwrite, source)
    if args.by and not args.over:
        raise ValueError("--by divides the table of --over. Pass --over COLUMN too.")
    fit = _topics(source).rename_topics(dict(args.name))
    if args.over:
        table = fit.prevalence(args.over, by=args.by, formula=args.formula, level=args.level)
    elif args.formula or fit._formula:
        table = fit.effects(args.formula, level=args.level)
    else:
        raise ValueError("this fit had no --prevalence. Pass one here, as in --formula '~ party'.")
    with _output(out, args.overwrite) as file:
        write_csv(table, file)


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
