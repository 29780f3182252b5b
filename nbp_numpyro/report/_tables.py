"""Tables as CSV, Markdown or LaTeX, in each of which the user's text stays text."""

from __future__ import annotations

import datetime
import math
import os
import re
from collections.abc import Iterator
from numbers import Integral, Real
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO

import numpy as np

from .._writing import replacing

if TYPE_CHECKING:
    import pandas as pd

SUFFIXES = {".csv": "csv", ".md": "markdown", ".markdown": "markdown", ".tex": "latex"}
_FORMULA = re.compile(r"(?![+-]?\d+(\.\d+)?\Z)(\s*[=+\-@]|[\t\r])")
_UNPRINTABLE = re.compile(r"[\s\x00-\x1f\x7f-\x9f]+")
# Marks of emphasis, links, HTML, entities and mathematics, and what makes a bare address a link.
_MARKDOWN = re.compile(r"[\\`*_\[\]<>|&~$^@{}]|:(?=\S)|(?<=www)\.", re.IGNORECASE)
_LATEX = {
    **{mark: "\\" + mark for mark in "&%$#_{}"},
    **{mark: "{" + mark + "}" for mark in "[]*"},  # After \\ they would be its options.
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"},
    **{'"': r"\texttt{\char34}", "`": r"\textasciigrave{}"},
}


def write_table(
    table: pd.DataFrame,
    file: str | os.PathLike | TextIO,
    *,
    format: str | None = None,
    digits: int | None = None,
    overwrite: bool = False,
) -> None:
    """Write any table for a spreadsheet or a paper. Names, terms and levels are escaped.

    In CSV, text that a spreadsheet would run as a formula gets a leading apostrophe. The LaTeX is a
    `tabular` that needs no package.

    Parameters
    ----------
    table
        Such as `fit.effects()`. Its index is written if it has a name or holds text.
    file
        A path, whose folder is made if need be, or an open text file such as `sys.stdout`.
    format
        "csv", "markdown" or "latex". By default the suffix says: .csv, .md or .tex.
    digits
        The significant digits of fractional numbers: by default 6 in CSV, and otherwise 3.
    overwrite
        Whether an existing file may be replaced.

    Examples
    --------
    >>> write_table(fit.effects().query("coefficient != 'Intercept'"), "effects.tex")
    """
    path = Path(file).expanduser() if isinstance(file, str | os.PathLike) else None
    format = format or (SUFFIXES.get(path.suffix.lower()) if path else "csv")
    if not format or format not in SUFFIXES.values():
        raise ValueError(
            "The table's format is not known. Name a file that ends in .csv, .md or .tex, or pass "
            "format='csv', 'markdown' or 'latex'."
        )
    if digits is not None and (not isinstance(digits, Integral) or not 1 <= digits <= 17):
        raise ValueError(f"digits is {digits!r}. Pass a whole number from 1 to 17.")
    frame = _flat(table)
    lines = _csv(frame, digits or 6) if format == "csv" else _typeset(frame, format, digits or 3)
    if path is None:
        file.writelines(line + "\n" for line in lines)  # type: ignore[union-attr]
        return
    with replacing(path, overwrite) as opened:
        opened.writelines(line + "\n" for line in lines)


def _flat(table: Any) -> pd.DataFrame:
    """With its labels as columns."""
    frame = table.to_frame() if hasattr(table, "to_frame") else table
    if not hasattr(frame, "itertuples"):
        raise TypeError(
            f"The table is a {type(table).__name__}. Pass a pandas DataFrame, such as "
            "fit.effects() or fit.summary().table."
        )
    if any(frame.index.names) or frame.index.dtype.kind not in "iu":
        names = [name or "" for name in frame.index.names]
        frame = frame.reset_index(names=names, allow_duplicates=True)
    return frame


def csv_cell(value: Any, digits: int = 6) -> str:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    if isinstance(value, float | np.floating):
        return "" if math.isnan(value) else f"{value:.{digits}g}"
    text = _text(value)
    text = "'" + text if _FORMULA.match(text) else text
    return '"' + text.replace('"', '""') + '"' if re.search(r'[",;\t\r\n]', text) else text


def _csv(frame: pd.DataFrame, digits: int) -> Iterator[str]:
    yield ",".join(map(csv_cell, frame.columns))
    for row in frame.itertuples(index=False, name=None):
        yield ",".join(csv_cell(value, digits) for value in row)


def _text(value: Any) -> str:
    import pandas as pd

    if isinstance(value, tuple):  # a column's name, of several levels
        return " ".join(filter(None, map(_text, value)))
    return "" if not isinstance(value, str) and pd.isna(value) is True else str(value)


def _number(value: float, digits: int) -> str:
    """With its trailing zeros, and a power of ten only where it is very small or large."""
    if not math.isfinite(value) or value == 0:
        return "" if math.isnan(value) else f"{value:g}"
    scientific = f"{value:.{digits - 1}e}"
    power = int(scientific.partition("e")[2])
    return f"{value:.{max(digits - 1 - power, 0)}f}" if -5 < power < 15 else scientific


def _typeset(frame: pd.DataFrame, format: str, digits: int) -> Iterator[str]:
    is_latex = format == "latex"

    def cell(value: Any) -> str:
        if isinstance(value, bool | np.bool_):
            return "yes" if value else "no"
        if isinstance(value, Real):
            text = str(value) if isinstance(value, Integral) else _number(float(value), digits)
            return _latex_number(text) if is_latex else text
        text = _UNPRINTABLE.sub(" ", _text(value)).strip()
        if isinstance(value, datetime.datetime):
            return text.removesuffix(" 00:00:00")
        return _latex(text) if is_latex else _MARKDOWN.sub(r"\\\g<0>", text)

    are_numbers = [kind.kind in "iuf" for kind in frame.dtypes]
    header = [cell(_text(name)) for name in frame.columns]
    rows = (list(map(cell, row)) for row in frame.itertuples(index=False, name=None))
    if is_latex:
        yield rf"\begin{{tabular}}{{{''.join('r' if each else 'l' for each in are_numbers)}}}"
        yield from (r"\hline", " & ".join(header) + r" \\", r"\hline")
        yield from (" & ".join(row) + r" \\" for row in rows)
        yield from (r"\hline", r"\end{tabular}")
    else:
        rule = ["---:" if each else ":---" for each in are_numbers]
        yield from (f"| {' | '.join(row)} |" for row in (header, rule, *rows))


def _latex(text: str) -> str:
    escaped = "".join(_LATEX.get(letter, letter) for letter in text)
    return re.sub(r"([-',])(?=\1)", r"\1{}", escaped)  # Two of these would be one sign.


def _latex_number(text: str) -> str:
    text = re.sub(r"e\+?(-?)0*(\d+)", r" \\times 10^{\1\2}", text).replace("inf", r"\infty")
    return f"${text}$" if re.search(r"[-\\]", text) else text
