"""Finding the files that name a matrix's terms and documents."""

import csv
import re
from pathlib import Path

from ..._messages import listing, option
from ..._source import Source, plain_name
from .. import _names

_KINDS = "vocab|vocabulary|terms|words|wordids|dictionary|features|genes"
FEATURE_FILES = {"features", "genes", "gene", "genenames", "peaks", "var"}
CELL_FILES = {"barcodes", "barcode", "cells", "cell", "cellnames", "obs"}
_FILLER = {"matrix", "counts", "count", "all", "names", "ids", "metadata"}
_FILLER |= {"mtx", "tsv", "txt", "csv", "bed"}
_ENDING = r"(\.(txt|tsv|csv|json|dat))?"


def _beside(path: Path, patterns: list[str]) -> Path | None:
    """Return the neighbour that matches the first pattern that any does."""
    files = [other for other in path.parent.iterdir() if other != path]
    for pattern in patterns:
        matches = (f for f in files if re.fullmatch(pattern, plain_name(f.name), re.IGNORECASE))
        found = {plain_name(f.name): f for f in sorted(matches, reverse=True) if f.is_file()}
        if len(found) > 1:
            raise ValueError(
                f"several files beside it could name its terms or documents: "
                f"{listing(sorted(found))}. Choose one with {option('vocabulary')}."
            )
        if found:
            return found.popitem()[1]
    return None


def _prefix(source: Source) -> str:
    """Return what precedes "matrix.mtx" in the name of a 10x file, as a pattern."""
    return re.escape(re.sub(r"(?i)(matrix)?\.mtx$", "", source.name))


def find_vocabulary(source: Source) -> Path | None:
    """Return the file whose name says that it holds the terms of `source`."""
    name, stem = re.escape(source.name), re.escape(Path(source.name).stem)
    renamed = re.sub("(?i)^bagofwords", "words", re.sub("(?i)^docword", "vocab", source.name))
    patterns = [re.escape(renamed)] if renamed != source.name else []
    patterns += [
        rf"{name}\.({_KINDS}){_ENDING}",
        rf"({stem}[._-]({_KINDS})|({_KINDS})[._-]{stem}){_ENDING}",
        rf"{_prefix(source)}(features|genes)\.tsv",
        rf"(vocab|vocabulary){_ENDING}",
        rf"({_KINDS}){_ENDING}",
    ]
    return _beside(source.path, patterns)


def find_barcodes(source: Source) -> Path | None:
    """Return the barcodes of a matrix that has Cell Ranger's own file names."""
    return _beside(source.path, [rf"{_prefix(source)}barcodes\.(tsv|txt)"])


def find_axes(source: Source) -> list[Path]:
    """Return the lists that are named after the rows and the columns, if there are both."""
    own = rf"(({re.escape(source.name)}|{re.escape(Path(source.name).stem)})[._-])"
    found = [
        _beside(source.path, [rf"{own}{mark}{axis}(s|[._-]?names){_ENDING}" for mark in ("", "?")])
        for axis in ("row", "col(umn)?")
    ]
    return [path for path in found if path] if all(found) else []


def _words(path: Path) -> list[str]:
    # GEO gives each file of a sample an accession of its own.
    return re.findall(r"[^\W_]+", re.sub(r"^gs[me]\d+_(?=.*_)", "", plain_name(path.name).lower()))


def renamed_neighbour(source: Source, kinds: set[str]) -> Path | None:
    """Return the list of this kind whose name has no word that the name of `source` lacks.

    Archives rename 10x files, as in GSM1_genes_S1.tsv. Any name serves beside a lone matrix.
    """
    if source.suffix != ".mtx":
        return None
    files = sorted(file for file in source.path.parent.iterdir() if file.is_file())
    is_lone = sum(plain_name(file.name).lower().endswith(".mtx") for file in files) == 1
    own, ranked = set(_words(source.path)), []
    accession = source.name.partition("_")[0]
    for file in files:
        words = _words(file)
        kind = next((word for word in words[::-1] if word in FEATURE_FILES | CELL_FILES), None)
        rest = set(words) - _FILLER - {kind}
        is_list = bool(words) and words[-1] in ("tsv", "txt", "csv", "bed")
        if is_list and kind in kinds and (is_lone or rest <= own):
            rank = len(rest - own), -len(rest & own), not file.name.startswith(accession + "_")
            ranked.append((rank, file))
    best = {plain_name(file.name): file for rank, file in ranked if rank == min(ranked)[0]}
    if len(best) > 1:
        raise ValueError(
            f"several files beside it could name its terms or documents: {listing(sorted(best))}. "
            "Put it in a folder with only its own."
        )
    return next(iter(best.values()), None)


def label_rows(source: Source) -> list[list[str]]:
    """Return the cells of a list of genes or barcodes, without the row numbers that R adds."""
    lines = [line.strip("\n ") for line in source.lines() if line.strip()]
    last = "".join(lines[-1:])
    delimiter = (
        "\t" if "\t" in last else "," if source.suffix == ".csv" else " " if '" "' in last else "\t"
    )
    rows = [[cell.strip() for cell in row] for row in csv.reader(lines, delimiter=delimiter)]
    width = len(rows[-1]) if rows else 0
    numbers = [row[0] for row in rows[1:]]
    if (
        width > 1
        and numbers
        and any(numbers == [str(i + k) for i in range(len(numbers))] for k in (0, 1, 2))
    ):
        return [row[1:] if len(row) == width else row for row in rows]
    return rows


def is_heading(cell: str) -> bool:
    """Say whether the first label of a list is the name of its column."""
    usual = (*_names.TERM, *_names.FEATURE, *_names.DOCUMENT, *CELL_FILES, "x", "v1", "v2", "0", "")
    return _names.key(cell) in (*usual, "name", "symbol", "index", "bcwells", "cellbarcode")
