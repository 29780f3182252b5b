"""A regression's formula: a response, offsets and group effects around the usual terms."""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from .._formula import require_text

_QUOTED = r"""`[^`]*`|"[^"]*"|'[^']*'"""
_NAME = r"(?:`[^`]+`|[^\W\d][\w.]*)"
_EXAMPLE = "'visits ~ age + offset(log(days)) + (1 | clinic)'"


class Grouping(NamedTuple):
    """The `terms` that vary between the combinations of levels of `columns`."""

    terms: str
    columns: tuple[str, ...]
    is_correlated: bool


class Parts(NamedTuple):
    response: str | None
    fixed: str
    offsets: tuple[str, ...]
    groupings: tuple[Grouping, ...]


def parts_of(text: Any, has_response: bool) -> Parts:
    require_text(text)
    sides = [side for _, side in _split(text, "~", text)]
    before = sides[0] if len(sides) == 2 else ""
    if len(sides) > 2 or bool(before) != has_response:
        remedy = f"Write it like {_EXAMPLE}." if has_response else "Begin it with ~."
        what = "the column of counts" if has_response else "nothing"
        raise ValueError(f"The formula {text!r} needs one ~, with {what} before it. {remedy}")
    if has_response and not re.fullmatch(_NAME, before):
        raise ValueError(
            f"The response {before!r} is not a column's name. Put an unusual name in `backticks`. "
            "For a rate, keep the counts and add offset(log(exposure))."
        )
    fixed, offsets, groupings = [], [], list[Grouping]()
    for number, (sign, term) in enumerate(_split(sides[-1], "+-", text)):
        inner = re.fullmatch(r"(offset)?\s*\((.*)\)", term, re.DOTALL)
        bars = list(_split(inner[2], "|", text)) if inner and _is_balanced(inner[2]) else []
        if inner and bars and sign != "-" and inner[1]:
            offsets.append(inner[2].strip())
        elif len(bars) > 1 and sign != "-":
            groupings += _groupings([side for _, side in bars], term)
        elif re.search(r"\||\boffset\s*\(", re.sub(rf"^I\(.*\)$|{_QUOTED}", "", term)):
            raise ValueError(
                f"Cannot read {term!r} in the formula. An offset or a group effect is added to the "
                f"rest, as in {_EXAMPLE}."
            )
        elif term or number:
            fixed.append(f"{sign or '+'} {term}")
    return Parts(
        before.strip("`") or None,
        " ".join(fixed).removeprefix("+ ") or "1",
        tuple(offsets),
        tuple(groupings),
    )


def _is_balanced(text: str) -> bool:
    depth = 0
    for mark in re.sub(_QUOTED, "", text):
        if (depth := depth + (mark == "(") - (mark == ")")) < 0:
            return False
    return depth == 0


def _split(text: str, marks: str, whole: str) -> Iterator[tuple[str, str]]:
    """Each piece between marks that are outside brackets and quotes, with the mark before it."""
    if not _is_balanced(text):
        raise ValueError(f"Cannot read the formula {whole!r}: its brackets do not pair up.")
    depth, start, before = 0, 0, ""
    for found in re.finditer(rf"{_QUOTED}|[(){re.escape(marks)}]", text):
        depth += (found[0] == "(") - (found[0] == ")")
        if depth == 0 and found[0] in marks:
            yield before, text[start : found.start()].strip()
            start, before = found.end(), found[0]
    yield before, text[start:].strip()


def _groupings(sides: list[str], term: str) -> list[Grouping]:
    """a/b is a, and then b within a."""
    is_plain = len(sides) == 2 or (len(sides) == 3 and not sides[1])
    if not is_plain or not sides[0] or not re.fullmatch(rf"{_NAME}(\s*[:/]\s*{_NAME})*", sides[-1]):
        raise ValueError(
            f"Cannot read the group effect {term}. Write (1 | clinic), (1 | region/clinic), "
            "(1 | clinic:year), (age | clinic), or (age || clinic) for no correlation."
        )
    found, columns = [], list[str]()
    for _, level in _split(sides[-1], "/", term):
        columns += [name.strip("`") for _, name in _split(level, ":", term)]
        found.append(Grouping(sides[0], tuple(columns), len(sides) == 2))
    return found
