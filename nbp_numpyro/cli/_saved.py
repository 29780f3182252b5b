"""The commands that use a saved fit: `transform` and `report`."""

import sys
from argparse import Namespace
from pathlib import Path

from .._writing import replacing
from ..corpus import corpus_from_arguments
from ..posterior import load
from ..report import write_report
from ._console import note, say
from ._files import FIT, numbered, output_file, write_proportions
from ._fitting import show_fit


def transform(args: Namespace) -> None:
    source = _fit_path(args.fit)
    out = args.out and output_file(args.out, args.overwrite, source, args.file)
    fit = load(source)
    documents = corpus_from_arguments(args.file, args, like=fit.corpus)
    # Without --out, standard output is the table and nothing else.
    tell = say if out else note
    tell(documents.describe())
    proportions = fit.transform(documents)
    if not out:
        write_proportions(proportions, documents.document_ids, sys.stdout)
        return
    with replacing(out, args.overwrite) as file:
        write_proportions(proportions, documents.document_ids, file)
    say(f"\nWrote {out}")


def report(args: Namespace) -> None:
    source = _fit_path(args.fit)
    candidates = numbered(source.with_name("report"), ".html")
    default = next(path for path in candidates if args.overwrite or not path.exists())
    out = output_file(args.out or str(default), args.overwrite, source)
    fit = load(source)
    write_report(fit, out, overwrite=args.overwrite)
    show_fit(fit)
    say(f"\nWrote {out}")


def _fit_path(name: str) -> Path:
    path = Path(name).expanduser()
    return path / FIT if path.is_dir() else path
