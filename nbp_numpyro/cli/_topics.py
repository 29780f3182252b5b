"""Seed words and fixed topics, from flags and files."""

import csv
import io
import json
import re
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from ..corpus import Corpus, listing

_SEEDS = "Write one topic a line, as in 'sport: match, coach, win*'."


def read_seed_words(given: Sequence[str]) -> dict[str, list[str]]:
    """Each of `given` is NAME=WORD,WORD, or a file of such lines or of JSON."""
    pairs = []
    for source in given:
        if re.search("[=:]", source) and not _is_file(source):
            pairs.append(_seeded(source, "--seed-words"))
        elif (text := _text(source)).lstrip().startswith("{"):
            try:
                pairs += json.loads(text, object_pairs_hook=list)
            except json.JSONDecodeError as error:
                raise ValueError(f"{source} is not valid JSON ({error}). {_SEEDS}") from None
        else:
            lines = (line.strip() for line in text.splitlines())
            pairs += [_seeded(line, source) for line in lines if line and line[0] != "#"]
    names = [name for name, _ in pairs]
    if repeated := sorted({name for name in names if names.count(name) > 1}):
        raise ValueError(f"--seed-words names {listing(repeated)} twice. Give each topic once.")
    return dict(pairs)


def _seeded(line: str, source: str) -> tuple[str, list[str]]:
    name, *rest = re.split("[=:]", line, maxsplit=1)
    # Where there are commas or semicolons, a space is part of a phrase.
    listed = "".join(rest)
    words = [
        word.strip() for word in re.split("[,;]" if re.search("[,;]", listed) else r"\s", listed)
    ]
    if not name.strip() or not any(words):
        raise ValueError(f"{source} has {line[:60]!r}, which is not a name and words. {_SEEDS}")
    return name.strip(), [word for word in words if word]


def read_fixed_topics(source: str, corpus: Corpus | None) -> pd.DataFrame:
    """A table with names in its first row and column. The terms may run either way."""
    text = _text(source)
    separator = max("\t,;", key=text.partition("\n")[0].count)
    cells = csv.reader(io.StringIO(text), delimiter=separator)
    header, *rows = [row for row in map(_trimmed, cells) if row] or [[]]
    try:
        # R writes no header for the column of row names.
        columns = header if rows and len(rows[0]) > len(header) else header[1:]
        if not rows or not columns or any(len(row) != 1 + len(columns) for row in rows):
            raise ValueError("every row after the first needs a name, and a number a column")
        # A spreadsheet parts cells by semicolons where the decimal mark is a comma.
        mark = "," if separator == ";" else "."
        numbers = [[float(cell.replace(mark, ".")) for cell in row[1:]] for row in rows]
        table = pd.DataFrame(numbers, [row[0] for row in rows], columns)
    except ValueError as error:
        raise ValueError(
            f"{source} is not a table of numbers with names in its first row and column ({error}). "
            "Save it as CSV or TSV, with one row or one column a topic."
        ) from None
    terms = () if corpus is None else corpus.vocabulary
    return table.T if table.index.isin(terms).sum() > table.columns.isin(terms).sum() else table


def _trimmed(row: list[str]) -> list[str]:
    """Without spaces around the cells, or empty cells at the end."""
    cells = [cell.strip() for cell in row]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _is_file(source: str) -> bool:
    try:
        return Path(source).expanduser().is_file()
    except OSError:  # too long for a name
        return False


def _text(source: str) -> str:
    try:
        return Path(source).expanduser().read_text("utf-8-sig")
    except UnicodeDecodeError:
        raise ValueError(f"{source} is not UTF-8 text. Save it as such.") from None
