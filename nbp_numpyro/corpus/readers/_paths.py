"""Reading a file, a pipe, or whatever a folder holds."""

import os
import re
import shutil
import tempfile
from pathlib import Path

from .._encodings import is_binary, marked_encoding
from .._messages import listing, option, plural, shorten, warn
from .._source import Source, plain_name, unify_line_ends
from . import matrices, texts
from ._formats import FORMATS, recognise
from ._request import Content, Request

_PROBED_FILES = 20
_MATRIX = re.compile(r"(?i).*\.(mtx|mm)|docword\..*")
_VOCABULARY = re.compile(r"(?i)(.*[._-])?(vocab|vocabulary|terms|words|dictionary)([._-].*)?")


def _read_file(path: Path, request: Request) -> Content:
    source, name = Source(path, request.get("encoding"), request.notes), request.get("format")
    if name in ("folder", "10x"):
        raise ValueError(f"{option('format', name)} needs a folder, but this is a file.")
    found = recognise(source, request)
    request.note("format", found.title + (f", {source.compression}" if source.compression else ""))
    if found.evidence != "bytes":
        request.note("encoding", source.encoding)
    return found.read(source, request)


def _kind(path: Path) -> str | None:
    """Say whether a file starts as "counts", "tagged" or "xml" do, and so is not one document."""
    try:
        source = Source(path) if path.is_file() else None
        if source is None or is_binary(source.head):
            is_matrix = source and any(FORMATS[n].recognise(source) for n in ("npz", "mat", "h5ad"))
            return "binary counts" if is_matrix else None
    except ValueError:
        return None  # Its own reader will say what is wrong.
    with source.open() as file:
        data = file.read(1 << 16)
    head = unify_line_ends(data.decode(marked_encoding(data) or "utf-8", "ignore"))
    lines = [
        line for line in head.split("\n")[: -1 if len(data) == 1 << 16 else None] if line.strip()
    ][:300]
    is_tally = all(re.fullmatch(r"\S+(\t\d+)+", line) for line in lines[2:])
    if len(lines) > 1 and (matrices.pairs_format(lines) or matrices.is_uci(lines)):
        return "counts"
    if len(lines) > 4 and is_tally and not _VOCABULARY.fullmatch(path.name):
        return "counts"
    dialect = texts.dialect_of(lines)
    if (dialect and dialect.start) or (source.suffix == ".bib" and texts.is_bibtex(lines)):
        return "tagged"
    return "xml" if texts.is_collection(head) else None


def _read_batches(folder: Path, files: list[Path], kind: str, request: Request) -> Content:
    """Read the files of records as one: databases export some hundreds at a time."""
    batches = [file for file in files if _kind(folder / file) == kind]
    if not batches:
        raise ValueError(f"the folder has no {FORMATS[kind].title}. Name the file to read.")
    request.note("format", f"{FORMATS[kind].title}, in {plural(len(batches), 'file')}")
    if others := sorted(set(files) - set(batches)):
        warn(request.notes, f"skipped {plural(len(others), 'other file')}: {listing(others, 3)}")
    sources = [Source(folder / file, request.get("encoding"), request.notes) for file in batches]
    return (texts.read_tagged if kind == "tagged" else texts.read_markup)(sources, request)


def _read_folder(folder: Path, request: Request) -> Content:
    files, wanted = texts.list_files(folder), request.get("format")
    if wanted in ("tagged", "xml"):
        return _read_batches(folder, files, wanted, request)
    counts = [file for file in files if _MATRIX.fullmatch(plain_name(file.name))]
    if wanted != "folder" and not counts:
        kinds = {file: _kind(folder / file) for file in files[:_PROBED_FILES]}
        has_terms = len(files) <= _PROBED_FILES and any(
            _VOCABULARY.fullmatch(f.name) for f in files
        )
        counts = [f for f, kind in kinds.items() if kind in ("counts", "binary counts" * has_terms)]
        for kind in ("tagged", "xml"):
            if not (counts or wanted) and 2 * list(kinds.values()).count(kind) >= max(
                len(kinds), 1
            ):
                return _read_batches(folder, files, kind, request)
        if counts and not (wanted or len(files) == 1 or (has_terms and len(counts) == 1)):
            raise ValueError(
                f"the folder holds files of counts ({listing(counts, 3)}). Name the one to read, "
                f"or read each file as a text with {option('format', 'folder')}."
            )
    if wanted == "folder" or (wanted is None and not counts):
        request.note("format", "folder, one document a file")
        return texts.read_folder(folder, files, request)
    if len(counts) != 1:
        found = f"several matrices ({listing(counts)})" if counts else "no matrix.mtx"
        raise ValueError(f"the folder holds {found}. Name the file to read.")
    request.note("file", str(counts[0]))
    if wanted == "10x":
        del request.options["format"]
    try:
        return _read_file(folder / counts[0], request)
    except ValueError as error:
        raise ValueError(f"in {counts[0]}: {error}") from error


def read_path(path: Path, request: Request) -> Content:
    """Read a file, a folder or a pipe."""
    if not os.path.exists(path):
        raise FileNotFoundError(f"{shorten(path, 300)} does not exist. Give a file or a folder.")
    if path.is_dir():
        return _read_folder(path, request)
    if path.is_file():
        return _read_file(path, request)
    if not path.is_fifo():
        raise ValueError("it is not a regular file. Give a file, a folder or a pipe.")
    # A pipe can be read only once, and recognising a format takes several looks.
    with tempfile.TemporaryDirectory() as scratch:
        copy = Path(scratch, path.name)
        with path.open("rb") as pipe, copy.open("wb") as file:
            shutil.copyfileobj(pipe, file)
        return _read_file(copy, request)
