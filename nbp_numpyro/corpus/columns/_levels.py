"""Text as levels: which cells are missing, and which spell the same level."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from .._looks import is_id_name
from .._messages import listing, settling
from ._column import Unreadable
from ._spellings import clean, is_absent, level_key, marks_no_level, truths

_REGIONS = {"EMEA", "APAC", "APJ", "LATAM", "ANZ", "MENA", "ROW", "EUW", "EUNE", "OCE"}
_LONGEST = 100  # characters of a level


@dataclass(frozen=True)
class Levels:
    """The level of each cell, or None; and what was merged, and what was not but may have to be."""

    values: dict[Any, Any]
    merged: list[Any]
    caution: str


def trimmed(cell: Any) -> Any:
    """Return a cell as it is written, or None if it is empty."""
    if isinstance(cell, str) and cell.isascii():
        return None if is_absent(text := cell.strip()) else text
    if isinstance(cell, str):
        return None if is_absent(clean(cell)) else unicodedata.normalize("NFC", cell.strip())
    return None if is_absent(cell) else cell


def read_levels(name: str, counts: Mapping[Any, int]) -> Levels:
    """Read distinct cells, given with the number of rows of each."""
    cleaned = {cell: clean(cell) if isinstance(cell, str) else cell for cell in counts}
    others = {text for text in cleaned.values() if not marks_no_level(text)}
    marks = {text for text in cleaned.values() if not is_absent(text)} - others
    kept = {mark for mark in marks if _may_be_level(mark, others)}
    cautions = []
    if unsure := sorted(kept - {"-"} | others & {"None"}):
        cautions.append(
            f"In the column {name!r}, {listing(unsure)} is read as a level. If it marks a missing "
            "value, empty those cells."
        )
    present = {cell: text for cell, text in cleaned.items() if text in others or text in kept}
    said = truths(set(present.values()))
    groups: dict[Any, list[Any]] = defaultdict(list)
    for cell, text in present.items():
        groups[said[text] if said else _key(text)].append(cell)
    spellings = [{present[cell] for cell in group} for group in groups.values() if group[1:]]
    if not said and (alike := next(filter(_case_may_matter, spellings), None)) or is_id_name(name):
        groups = defaultdict(list)
        for cell, text in present.items():
            groups[text].append(cell)
        if not is_id_name(name):
            cautions.append(
                f"In the column {name!r}, {listing(sorted(alike or ()))} differ only in case, and "
                "are read as different levels. If they are one, spell them alike."
            )
    values, merged = dict.fromkeys(counts), []
    for group in groups.values():
        if len(group) == 1:
            values[group[0]] = trimmed(group[0])
            continue
        usual = trimmed(min(group, key=lambda c: (-counts[c], c != present[c], str(c))))
        values |= dict.fromkeys(group, usual)
        merged += [cell for cell in group if trimmed(cell) != usual]
    if cautions:
        cautions.append(f"To keep the levels as they are, pass {settling(name, 'category')}.")
    return Levels(values, merged, " ".join(cautions))


def _key(text: Any) -> Any:
    return level_key(text) if isinstance(text, str) and len(text) <= _LONGEST else text


def _may_be_level(mark: str, others: set[Any]) -> bool:
    """NA is Namibia or North America among their like, and - is a strand or a sign beside +."""
    if mark == "-":
        return "+" in others
    if mark not in ("NA", "na"):
        return False
    like = "[A-Z]{2}" if mark == "NA" else "[a-z]{2}"
    return all(re.fullmatch(like, str(other)) for other in others) or bool(others & _REGIONS)


def _case_may_matter(spellings: set[Any]) -> bool:
    """It does in Aa and aa, in AaBb, and in codes such as x7Kq."""
    if len({spelling.replace("’", "'") for spelling in map(str, spellings)}) < 2:
        return False
    key = level_key(str(next(iter(spellings))))
    odd = [s for s in spellings if s not in (s.lower(), s.upper(), s.title(), s.capitalize())]
    is_short = len(key) < 3 and key.isascii()
    return (
        is_short or bool(re.fullmatch(r"(?:([a-z])\1)+", key)) or (len(odd) > 1 and " " not in key)
    )


def spelt_as(name: str, cells: Mapping[Any, Any], levels: list[Any]) -> dict[Any, Any]:
    """Map each cell, by its trimmed value, to the level of those given that it spells."""
    exact = {str(level): level for level in levels}
    near = {level_key(text): level for text, level in exact.items()} | exact
    if len(exact) < len(levels):
        raise Unreadable(f"The levels given for the column {name!r} repeat. Name each once.")
    found = {
        cell: near.get(text := str(value).removesuffix(".0"), near.get(level_key(text)))
        for cell, value in cells.items()
    }
    if strays := [
        c for c, level in found.items() if level is None and not marks_no_level(cells[c])
    ]:
        raise Unreadable(
            f"The column {name!r} holds {listing(strays)}, which is not among the levels given "
            f"for it: {listing(levels)}. Add it there, or correct it."
        )
    return {cell: None if cells[cell] is None else level for cell, level in found.items()}
