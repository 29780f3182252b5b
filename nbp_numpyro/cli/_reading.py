"""The documents that a command reads, after --drop-missing and --subset."""

from __future__ import annotations

from argparse import Namespace
from typing import TYPE_CHECKING, Any

from ..corpus import corpus_from_arguments, listing, with_nearest

if TYPE_CHECKING:
    from ..corpus import Corpus


def corpus_of(args: Namespace, like: Corpus | None = None) -> Corpus:
    corpus = corpus_from_arguments(args.file, args, like=like)
    if args.subset or args.drop_missing:
        return corpus.subset(chosen_rows(corpus.metadata, args))
    return corpus


def chosen_rows(frame: Any, args: Namespace) -> Any:
    """(row,) whether each is kept. As in R, a condition fails where its columns are missing."""
    from ..zoo import Design, parse_formula

    formula = args.subset and f"0 + I({args.subset})"
    names = [*(args.drop_missing or ()), *(parse_formula(formula).columns if formula else ())]
    if unknown := [name for name in names if name not in frame]:
        raise ValueError(
            f"there is no column {with_nearest(unknown, list(frame))} to choose by. The columns "
            f"are {listing(list(frame)) or 'none'}."
        )
    keep = frame[names].notna().all(axis=1).to_numpy(copy=True)
    if formula and keep.any():
        values = Design(formula, frame[keep], is_estimated=False).matrix
        if values.shape[1] != 1 or not set(values[:, 0]) <= {0, 1}:
            raise ValueError(
                "--subset needs a condition, such as 'year >= 2010 & party == \"Lab\"'."
            )
        keep[keep.copy()] = values[:, 0] == 1
    return keep
