"""Matrix Market and UCI bag-of-words files: a header of sizes, then one entry a line.

NumPy parses the numbers. SciPy's own reader trusts the header when it allocates, reads only
ASCII, and cannot say on which line a bad count is.
"""

import re
from collections.abc import Iterator
from itertools import islice

import numpy as np
from scipy import sparse

from ..._counts import check_counts
from ..._limits import check_shape
from ..._messages import plural, shorten
from ..._source import Source
from .._numbers import is_number
from .._request import Content, Request
from ._sidecars import Vocabulary, label_matrix

DECIMAL_COMMA = re.compile(r",(?!\d{3}\b)")


def data_lines(lines: list[str]) -> list[str]:
    """Return the lines, trimmed, that are neither blank nor comments."""
    return [line for line in map(str.strip, lines) if line and line[0] != "#"]


def is_matrix_market(lines: list[str]) -> bool:
    return re.match("(?i)%+MatrixMarket", next(filter(None, map(str.strip, lines)), "")) is not None


def is_uci(lines: list[str]) -> bool:
    """Recognise three sizes on lines of their own, and then an entry."""
    data = data_lines(lines)
    entry = data[3].split() if len(data) > 3 else ["0"] * 3
    has_sizes = len(data) >= 3 and all(map(str.isdecimal, data[:3]))
    return has_sizes and len(entry) == 3 and all(map(is_number, entry))


def _numbered(source: Source) -> Iterator[tuple[int, str]]:
    """Yield the lines that are neither blank nor comments."""
    lines = enumerate(map(str.strip, source.lines()), 1)
    return ((number, line) for number, line in lines if line and line[0] not in "%#")


def _sizes(source: Source, num_lines: int, num_sizes: int, meaning: str) -> tuple[list[int], int]:
    """Return the sizes in the header, and the number of its last line."""
    header = list(islice(_numbered(source), num_lines))
    fields = " ".join(line for _, line in header).split()
    if len(fields) != num_sizes or not all(f.isdecimal() and len(f) < 100 for f in fields):
        raise ValueError(
            f"its header must give {meaning}, not {shorten(' '.join(fields))}. "
            "Mend the header, and check that the file is complete."
        )
    sizes = [int(field) for field in fields]
    # Either side may turn out to be the terms, so only the larger limit is sure to apply.
    check_shape(max(sizes[:2]), min(sizes[:2]), f"the header on line {header[0][0]:,}")
    return sizes, header[-1][0]


def _parse(lines: list[str], width: int) -> np.ndarray:
    entries = np.loadtxt(lines, comments=None, ndmin=2)
    if entries.shape[1] != width:
        raise ValueError
    return entries


def _parse_untidy(lines: list[str], first: int, width: int) -> tuple[np.ndarray, np.ndarray]:
    """Parse lines among which are comments, blanks, decimal commas or a mistake."""
    kept = {
        number: DECIMAL_COMMA.sub(".", line)
        for number, line in enumerate(map(str.strip, lines), first)
        if line and line[0] not in "%#"
    }
    try:
        return _parse(list(kept.values()), width) if kept else np.empty((0, width)), np.array(
            list(kept)
        )
    except ValueError:
        for number, line in kept.items():
            try:
                _parse([line], width)
            except ValueError:
                raise ValueError(
                    f"line {number:,} should hold {plural(width, 'number')}, not {shorten(line)}. "
                    "Mend it, and check that the file is not cut short."
                ) from None
        raise


def _entries(
    source: Source, after: int, width: int, claimed: int
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield blocks of entries, shape (entry, width), with their line numbers."""
    found, last = 0, after
    for first, lines in source.blocks():
        lines, first = lines[max(after + 1 - first, 0) :], max(first, after + 1)
        try:
            if not (lines and lines[0].strip()) or len(entries := _parse(lines, width)) < len(
                lines
            ):
                raise ValueError
            numbers = np.arange(first, first + len(lines))
        except ValueError:
            entries, numbers = _parse_untidy(lines, first, width)
        if found + len(entries) > claimed:
            raise ValueError(
                f"its header says {claimed:,} entries, but line {numbers[claimed - found]:,} holds "
                "one more. Correct the header."
            )
        found, last = found + len(entries), numbers[-1] if len(entries) else last
        yield entries, numbers
    if found < claimed:
        raise ValueError(
            f"its header says {claimed:,} entries, but it ends at line {last:,} after {found:,}. "
            "The file is cut short (truncated): copy or download it again, or correct the header."
        )


def _counts(values: np.ndarray, numbers: np.ndarray) -> np.ndarray:
    check_counts(values, lambda entry: f"line {numbers[entry]:,}")
    return values.astype(np.int32)


def _read_coordinates(source: Source, sizes: list[int], after: int, width: int) -> sparse.coo_array:
    shape = sizes[0], sizes[1]
    blocks = [np.empty((3, 0), np.int32)]
    for entries, numbers in _entries(source, after, width, sizes[2]):
        places = entries[:, :2]
        bad = (places < 1) | (places > shape) | (places != np.floor(places))
        if bad.any():
            entry, axis = np.argwhere(bad)[0]
            raise ValueError(
                f"line {numbers[entry]:,} has the index {places[entry, axis]:.15g}, out of the "
                f"header's range of 1 to {shape[axis]:,}. Number from 1, or correct the header."
            )
        values = _counts(entries[:, 2] if width == 3 else np.ones(len(entries)), numbers)
        blocks.append(np.vstack([values, places.T.astype(np.int32) - 1]))
    values, rows, columns = np.hstack(blocks)
    return sparse.coo_array((values, (rows, columns)), shape=shape)


def _read_array(source: Source, shape: list[int], after: int, symmetric: bool) -> sparse.coo_array:
    """Read values listed column by column; a symmetric matrix lists its lower triangle."""
    height, width = shape
    claimed = height * (height + 1) // 2 if symmetric else height * width
    values, positions, seen = [np.empty(0, np.int32)], [np.empty(0, np.int64)], 0
    for entries, numbers in _entries(source, after, 1, claimed):
        block = _counts(entries[:, 0], numbers)
        values.append(block[block > 0])
        positions.append(seen + np.flatnonzero(block))
        seen += len(block)
    position, skipped = np.concatenate(positions), np.arange(width) * symmetric
    starts = np.arange(width) * height - np.cumsum(skipped) + skipped
    columns = np.searchsorted(starts, position, side="right") - 1
    rows = position - starts[columns] + skipped[columns]
    return sparse.coo_array((np.concatenate(values), (rows, columns)), shape=(height, width))


def read_matrix_market(source: Source, request: Request) -> Content:
    """Read a Matrix Market file, alone or as part of a 10x folder."""
    banner = next((line for line in source.first_lines if line.strip()), "")
    kinds = re.fullmatch(
        r"%+matrixmarket matrix (coordinate|array) (real|double|integer|unsigned-integer|pattern)"
        " (general|symmetric)",
        " ".join(banner.lower().split()),
    )
    if not kinds:
        raise ValueError(
            f"its first line, {shorten(banner, 70)}, does not announce counts. It should be like "
            "'%%MatrixMarket matrix coordinate integer general'."
        )
    is_array, symmetric = kinds[1] == "array", kinds[3] == "symmetric"
    meaning = "the numbers of rows and columns" + " and entries" * (not is_array)
    sizes, after = _sizes(source, 1, 3 - is_array, meaning)
    if symmetric and sizes[0] != sizes[1]:
        raise ValueError(f"line {after:,} gives a symmetric matrix unequal sides. Correct it.")
    if is_array:
        matrix = _read_array(source, sizes, after, symmetric)
    else:
        matrix = _read_coordinates(source, sizes, after, 2 if kinds[2] == "pattern" else 3)
    if symmetric:
        matrix = matrix.astype(np.int64)
        matrix = matrix + sparse.tril(matrix, -1).T + sparse.triu(matrix, 1).T
    comments = " ".join(line for line in source.first_lines[:10] if line.startswith("%"))
    is_tenx = re.search(r"(?i)(cell|space) ?ranger|metadata_json", comments) is not None
    return label_matrix(matrix, source, request, usual="columns" if is_tenx else None)


def read_uci(source: Source, request: Request) -> Content:
    """Read the UCI bag-of-words format."""
    meaning = "the numbers of documents, terms and entries on three lines"
    sizes, after = _sizes(source, 3, 3, meaning)
    matrix = _read_coordinates(source, sizes, after, 3)
    vocabulary = Vocabulary(source, request)
    # gensim's header counts terms only up to the last that occurs, but its list has them all.
    if vocabulary.terms and vocabulary.origin == source.name + ".vocab":
        matrix.resize(sizes[0], max(sizes[1], len(vocabulary.terms)))
    return vocabulary.label(matrix)
