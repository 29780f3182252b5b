"""The command-line flags for reading a corpus. Importing this module loads nothing heavy."""

from __future__ import annotations

import argparse
import os
from importlib import import_module
from typing import TYPE_CHECKING, Any

from .._threads import ignoring
from ._messages import ReadingWarning, option
from ._options import READING_OPTIONS, TEXT_OPTIONS

if TYPE_CHECKING:
    from ._corpus import Corpus


def add_reading_arguments(parser: argparse.ArgumentParser) -> None:
    """Add a flag for each keyword of `read_corpus`."""
    groups = {
        "reading (recognised from the file unless given)": READING_OPTIONS,
        "text to counts": TEXT_OPTIONS,
    }
    for title, flags in groups.items():
        group = parser.add_argument_group(title)
        for name, settings in flags.items():
            flag = "--" + name.replace("_", "-")
            singular = ["--column-type"] * (name == "column_types")
            group.add_argument(*singular, flag, dest=name, **settings)


def _load_tokenizer(name: str) -> Any:
    import runpy

    if name == "whitespace":
        return str.split
    home, _, function = name.rpartition(":")
    # An installed command does not have the current folder on its import path.
    script = home if home.endswith(".py") else home + ".py"
    try:
        members = runpy.run_path(script) if os.path.isfile(script) else vars(import_module(home))
        return members[function]
    except (ImportError, KeyError, SyntaxError, TypeError, ValueError) as error:
        raise ValueError(
            f"{option('tokenizer', name)} could not be loaded ({error!r}). Give 'whitespace', "
            "MODULE:FUNCTION of an installed module, or FILE.py:FUNCTION."
        ) from error


def corpus_from_arguments(
    path: str | os.PathLike[str], namespace: argparse.Namespace, *, like: Corpus | None = None
) -> Corpus:
    """Read `path` as the flags of `add_reading_arguments` say.

    With `like`, a fitted corpus, text is tokenised by its rules and no term is dropped for its
    frequency; pass the result to `encode`. Warnings about the input are not raised but
    left in ``describe()``, which the caller is to print.
    """
    from ._read import read

    options = {name: getattr(namespace, name, None) for name in READING_OPTIONS | TEXT_OPTIONS}
    options["column_types"] = dict(options["column_types"] or ()) or None
    options["may_lack_rows"] = bool(getattr(namespace, "drop_missing", None))
    if options["tokenizer"] is not None:
        options["tokenizer"] = _load_tokenizer(options["tokenizer"])
    with ignoring(ReadingWarning):
        return read(path, options, like)


def covariates_from_arguments(path: str, namespace: argparse.Namespace, *, like: Any = None) -> Any:
    """Read a table of covariates, as those of the flags that concern a table say."""
    from .readers import read_covariates

    names = ("encoding", "delimiter", "decimal", "header_row", "sheet")
    options = {name: getattr(namespace, name, None) for name in names}
    types = dict(namespace.column_types or ()) if like is None else None
    return read_covariates(path, like=like, column_types=types or None, **options)
