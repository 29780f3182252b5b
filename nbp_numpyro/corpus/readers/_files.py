"""Recognising a file's format, and handing it to its reader."""

import json
import os
import re
import shutil
import tempfile
from collections.abc import Callable
from pathlib import Path

from .._encodings import is_binary
from .._messages import listing, option, shorten
from .._source import Source, plain_name
from . import (
    _arrays,
    _cells,
    _delimited,
    _frames,
    _matlab,
    _names,
    _pairs,
    _plain,
    _records,
    _triples,
)
from ._header import find_table
from ._numbers import is_number
from ._request import Content, Request
from ._tables import read_table


def _read_csv(source: Source, request: Request) -> Content:
    default = "\t" if request.get("format") == "tsv" else None
    rows = _delimited.delimited_rows(source, request, default)
    return read_table(find_table(rows, request), request)


def _read_xlsx(source: Source, request: Request) -> Content:
    rows = _delimited.workbook_rows(source, request)
    return read_table(find_table(rows, request, workbook=True), request)


_READERS: dict[str, tuple[str, Callable[[Source, Request], Content]]] = {
    "lines": ("text, one document a line", _plain.read_lines),
    "csv": ("delimited table (CSV or TSV)", _read_csv),
    "xlsx": ("xlsx workbook", _read_xlsx),
    "json": ("JSON", _records.read_json),
    "jsonl": ("JSON Lines", _records.read_json_lines),
    "parquet": ("Parquet", _frames.read_parquet),
    "mtx": ("Matrix Market", _triples.read_matrix_market),
    "uci": ("UCI bag of words", _triples.read_uci),
    "ldac": ("LDA-C", _pairs.read_ldac),
    "svmlight": ("SVMlight", _pairs.read_svmlight),
    "npz": ("SciPy or NumPy matrix", _arrays.read_numpy),
    "mat": ("MATLAB", _matlab.read_matlab),
    "h5ad": ("HDF5 (AnnData or 10x)", _cells.read_hdf5),
}
_BINARY = ("xlsx", "parquet", "npz", "mat", "h5ad")
_SIGNATURES = {
    rb"PAR1[\x00-\x1f]": "parquet",
    rb"\x89HDF": "h5ad",
    rb"MATLAB \d\.\d MAT-file": "mat",
    rb"\x93NUMPY": "npz",
}
_SUFFIXES = {
    **{f".{name}": name for name in _READERS},
    **dict.fromkeys([".tsv", ".tab"], "csv"),
    **dict.fromkeys([".svm", ".libsvm"], "svmlight"),
    **dict.fromkeys([".lda-c", ".blei"], "ldac"),
    ".ndjson": "jsonl",
    ".mm": "mtx",
}
_TABLE_OPTIONS = {"delimiter", "header_row", "text_column", "id_column", "term_column"}


def _binary_format(source: Source) -> str | None:
    for signature, name in _SIGNATURES.items():
        if re.match(signature, source.head):
            return name
    if source.head.startswith(b"PK\x03\x04"):
        members = _delimited.zip_members(source)
        if "xl/workbook.xml" in members:
            return "xlsx"
        if members and all(member.endswith(".npy") for member in members):
            return "npz"
        raise ValueError(
            "it is a zip archive, or a document of a kind that cannot be read. Unpack it and "
            "name the folder, or save it as text, CSV or xlsx."
        )
    if is_binary(source.head):
        raise ValueError(
            "it is a binary file of a kind that cannot be read (such as PDF, .xls, .doc or a "
            f"pickle). Save it as text, CSV or xlsx; if it is text, set {option('format')} and "
            f"{option('encoding')}."
        )
    return None


def _is_json(line: str) -> bool:
    try:
        json.loads(line, strict=False)
    except (ValueError, RecursionError):
        return False
    return True


def _json_format(source: Source) -> str | None:
    """Look at the head first, since a JSON file may be one line of any length."""
    start = source.head.decode(source.encoding, "ignore").lstrip("\ufeff \t\r\n")
    named = _SUFFIXES.get(source.suffix)
    if named not in ("json", "jsonl") and not re.match(r'(\[\s*)*\{\s*"|(\[\s*)+"', start):
        return None
    if source.size > 4096 and start.startswith("[") and "\n" not in start and named != "jsonl":
        return "json"
    try:
        lines = [line for line in source.first_lines if line.strip()]
    except ValueError:
        return named or "json"
    if len(lines) > 1:
        return "jsonl" if _is_json(lines[0]) or (named == "jsonl" and len(lines[0]) > 2) else "json"
    is_nested = re.match(r'\[\s*\{|\{\s*"[^"]*"\s*:\s*[\[{]', start)
    return "jsonl" if named == "jsonl" and not is_nested else "json"


def _pairs_format(lines: list[str]) -> str | None:
    matches = [match for line in lines if (match := _pairs.LINE.fullmatch(line))]
    if 2 * len(matches) < len(lines) or not any(match[2] for match in matches):
        return None
    # One line that disagrees with its own count is a damaged LDA-C file, not a set of labels.
    agreeing = [match[1] == str(match[2].count(":")) for match in matches]
    cut_short = len(agreeing) > 1 and all(agreeing[:-1])
    return "ldac" if cut_short or sum(agreeing) >= 0.8 * len(agreeing) else "svmlight"


def _is_table(source: Source) -> bool:
    """Tell a table from prose whose lines happen to have the same number of commas."""
    delimiter = _delimited.sniff_delimiter(source)
    if delimiter in (None, " "):
        return delimiter == " "
    rows = _delimited.sample_rows(source, delimiter or "")
    width, share = _delimited.usual_width(rows)
    body = [row for row in rows if len(row) == width]
    if width < 2 or len(body) < 2 or share < (0.6 if len(rows) < 20 else 0.9):
        return False
    terse = [row for row in body[:4] if all(len(cell.split()) <= 3 for cell in row)]
    if any(any(map(_names.is_known, row)) for row in terse):
        return True
    is_terse = body[0] in terse
    if is_terse and not body[0][0] and body[1][0]:
        return True
    spaced = sum(f"{delimiter} " in line for line in source.first_lines) > len(rows) / 2
    numeric = any(all(is_number(row[i]) for row in body[1:]) for i in range(width))
    regular = is_terse and len(rows) > 5 and any(len(cell.split()) > 3 for cell in body[1])
    if delimiter == "\t":
        return numeric or regular or all(len(row[0].split()) == 1 for row in body)
    return (numeric and not spaced) or (regular and share == 1)


def _text_format(source: Source, request: Request) -> str:
    lines = [line.strip() for line in source.first_lines if line.strip()]
    if not lines:
        if any(line.strip() for line in source.lines()):
            return "lines"
        raise ValueError("it is empty. Give a file with at least one document.")
    if re.match("(?i)%+MatrixMarket", lines[0]):
        return "mtx"
    named = _SUFFIXES.get(source.suffix)
    if named and named not in _BINARY:
        return named
    if request.get("format") or _TABLE_OPTIONS & request.options.keys():
        return "csv"
    data = [line for line in lines if line[0] != "#"]
    if len(data) >= 3 and all(map(str.isdecimal, data[:3])):
        entry = data[3].split() if len(data) > 3 else ["0"] * 3
        if len(entry) == 3 and all(map(is_number, entry)):
            return "uci"
    name = _pairs_format(data) or ("csv" if _is_table(source) else "lines")
    if name == "lines" and named:
        raise ValueError(
            f"it is named {source.suffix} but holds plain text, starting {shorten(lines[0])}. "
            f"Get the file again if a download failed, or set {option('format', 'lines')}."
        )
    return name


def _read_file(path: Path, request: Request) -> Content:
    source = Source(path, request.get("encoding"), request.notes)
    name = request.get("format")
    if name in ("folder", "10x"):
        raise ValueError(f"{option('format', name)} needs a folder, but this is a file.")
    name = "csv" if name == "tsv" else name
    if name not in _READERS:
        name = _binary_format(source) or _json_format(source) or _text_format(source, request)
    title, reader = _READERS[name]
    request.note("format", title + (f", {source.compression}" if source.compression else ""))
    if name not in _BINARY:
        request.note("encoding", source.encoding)
    return reader(source, request)


def _read_folder(folder: Path, request: Request) -> Content:
    files, wanted = _plain.list_files(folder), request.get("format")
    pattern = r"(?i).*\.(mtx|mm)|docword\..*"
    matrices = [file for file in files if re.fullmatch(pattern, plain_name(file.name))]
    if wanted == "folder" or (wanted is None and not matrices):
        request.note("format", "folder, one document a file")
        return _plain.read_folder(folder, files, request)
    if len(matrices) != 1:
        found = f"several matrices ({listing(matrices)})" if matrices else "no matrix.mtx"
        raise ValueError(f"the folder holds {found}. Name the file to read.")
    request.note("file", str(matrices[0]))
    request.options.pop("format", None)
    try:
        return _read_file(folder / matrices[0], request)
    except ValueError as error:
        raise ValueError(f"in {matrices[0]}: {error}") from error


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
