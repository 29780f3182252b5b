"""The formats of files, and the evidence by which each is recognised."""

import re
from collections.abc import Callable
from typing import NamedTuple

from .._encodings import is_binary
from .._messages import option, shorten
from .._source import Source
from . import matrices, tables, texts
from ._numbers import check_calculated
from ._request import Content, Request


class Format(NamedTuple):
    """`evidence` says what `recognise` goes by.

    The "bytes" of a binary file and the "marks" in a text prove a format. The "shape" of its lines
    counts only where neither the file's suffix nor the user's options say otherwise.
    """

    title: str
    evidence: str
    recognise: Callable[[Source], bool]
    read: Callable[[Source, Request], Content]
    suffixes: str = ""


def _starts(signature: bytes) -> Callable[[Source], bool]:
    return lambda source: re.match(signature, source.head) is not None


def _read_csv(source: Source, request: Request) -> Content:
    default = "\t" if request.get("format") == "tsv" else None
    rows = tables.delimited_rows(source, request, default)
    return tables.read_table(tables.find_table(rows, request), request)


def _read_xlsx(source: Source, request: Request) -> Content:
    rows = tables.workbook_rows(source, request)
    content = tables.read_table(tables.find_table(rows, request, workbook=True), request)
    for label in (*(content.ids or ()), *(content.terms or ())):
        check_calculated(label)
    return content


FORMATS = {
    "parquet": Format(
        "Parquet", "bytes", _starts(rb"PAR1[\x00-\x1f]"), tables.read_parquet, ".parquet"
    ),
    "h5ad": Format("HDF5", "bytes", _starts(rb"\x89HDF"), matrices.read_hdf5, ".h5ad .h5 .loom"),
    "mat": Format(
        "MATLAB", "bytes", _starts(rb"MATLAB \d\.\d MAT-file"), matrices.read_matlab, ".mat"
    ),
    "xlsx": Format("xlsx workbook", "bytes", tables.is_workbook, _read_xlsx, ".xlsx"),
    "npz": Format("SciPy or NumPy matrix", "bytes", matrices.is_numpy, matrices.read_numpy, ".npz"),
    "json": Format("JSON", "marks", lambda s: tables.json_format(s) == "json", tables.read_json),
    "jsonl": Format(
        "JSON Lines", "marks", lambda s: tables.json_format(s) == "jsonl", tables.read_json_lines
    ),
    "mtx": Format(
        "Matrix Market",
        "marks",
        lambda s: matrices.is_matrix_market(s.first_lines),
        matrices.read_matrix_market,
        ".mtx .mm",
    ),
    "xml": Format(
        "XML or SGML records",
        "marks",
        lambda s: texts.is_markup(s.head.decode(s.encoding, "ignore").lstrip("\ufeff")),
        lambda s, request: texts.read_markup([s], request),
        ".xml .sgml .sgm",
    ),
    "tagged": Format(
        "tagged records",
        "shape",
        texts.is_tagged,
        lambda s, request: texts.read_tagged([s], request),
        ".ris .nbib .bib .ciw .enw",
    ),
    "uci": Format(
        "UCI bag of words",
        "shape",
        lambda s: matrices.is_uci(s.first_lines),
        matrices.read_uci,
        ".uci",
    ),
    "ldac": Format(
        "LDA-C",
        "shape",
        lambda s: matrices.pairs_format(s.first_lines) == "ldac",
        matrices.read_ldac,
        ".ldac .lda-c .blei",
    ),
    "svmlight": Format(
        "SVMlight",
        "shape",
        lambda s: matrices.pairs_format(s.first_lines) == "svmlight",
        matrices.read_svmlight,
        ".svmlight .svm .libsvm",
    ),
    "csv": Format(
        "delimited table (CSV or TSV)", "shape", tables.is_table, _read_csv, ".csv .tsv .tab"
    ),
    "lines": Format(
        "text, one document a line", "none", lambda _: True, texts.read_lines, ".lines"
    ),
}
_TABLE_OPTIONS = {"delimiter", "header_row", "text_column", "id_column", "term_column"}


def _by(evidence: str, source: Source) -> Format | None:
    return next(
        (f for f in FORMATS.values() if f.evidence == evidence and f.recognise(source)), None
    )


def _refuse_other_binaries(source: Source) -> None:
    if source.head.startswith(b"PK\x03\x04"):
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


def recognise(source: Source, request: Request) -> Format:
    """Return the format that the user named, or else the one with the strongest evidence."""
    wanted = request.get("format")
    if wanted in FORMATS or wanted == "tsv":
        return FORMATS.get(wanted, FORMATS["csv"])
    if found := _by("bytes", source):
        return found
    _refuse_other_binaries(source)
    if found := _by("marks", source):
        return found
    first = next((line.strip() for line in source.lines() if line.strip()), None)
    if first is None:
        raise ValueError("it is empty. Give a file with at least one document.")
    named = next((f for f in FORMATS.values() if source.suffix in f.suffixes.split()), None)
    if named and named.evidence != "bytes":
        return named
    if wanted or _TABLE_OPTIONS & request.options.keys():
        is_tagged = not wanted and "delimiter" not in request.options and texts.is_tagged(source)
        return FORMATS["tagged" if is_tagged else "csv"]
    texts.refuse_printout(source.first_lines)
    if found := _by("shape", source):
        return found
    if named:
        raise ValueError(
            f"it is named {source.suffix} but holds plain text, starting {shorten(first)}. "
            f"Get the file again if a download failed, or set {option('format', 'lines')}."
        )
    texts.refuse_records(source.first_lines)
    return FORMATS["lines"]
