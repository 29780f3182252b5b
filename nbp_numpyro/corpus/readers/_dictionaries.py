"""Seed words in a file or a table: the words for each of some names.

One reader takes typed lines and the lists of YAML, TOML and R, which differ only in punctuation.
A YAML library would take *ism for an alias. In a nested dictionary the top level names the topics.
"""

import json
import os
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from .._frames import as_pandas
from .._labels import is_missing
from .._messages import listing, shorten, without_options
from .._source import Source
from . import _names, tables
from ._request import Request

Pairs = list[tuple[str, list[str]]]
_ADVICE = "Write one topic a line, as in 'sport: match, coach, win*'."
_COMMAS = ",;\uff0c\uff1b\u3001\u060c\u061b"
_QUOTES = "\"'\u201c\u201d\u201e\u2018\u2019\u00ab\u00bb`"
_HEADING = re.compile(rf"(\s*)(?:- )?([^:=\uff1a\[({_COMMAS}][^:=\uff1a\[(]*?)\s*[:=\uff1a](.*)")
_QUOTED = r'"[^"]*"|\u201c[^\u201d]*\u201d'
_TOPICS = ("topic", "topics", "name", "category", "key", "label", "theme", "class")
_WORDS = (*_names.TERM, "keyword", "keywords", "seed", "seeds", "seedword", "seedwords", "pattern")


def split_words(text: str, at_spaces: bool = True) -> list[str]:
    """The entries of a list. Between commas, brackets or quotes, a space is part of a phrase."""
    at_spaces = at_spaces and not text.rstrip().endswith("]")
    text = re.sub(r"^\s*(?:c\(|[\[{])|[\])}]+\s*,?\s*$", "", text)
    has_commas = re.search(f"[{_COMMAS}]", text) or not at_spaces
    entries = re.findall(
        rf"\s*({_QUOTED}|[^{_COMMAS}]+)" if has_commas else rf"{_QUOTED}|\S+", text
    )
    return [word for entry in entries if (word := entry.strip().strip(_QUOTES).strip())]


def seeds_of_lines(lines: Iterable[str]) -> Pairs:
    """Each heading with the words that follow it, on its line or below."""
    pairs: Pairs = []
    depth, is_open = None, False
    for line in (re.sub(r"(^|\s)#(\s.*|$)|^#.*", "", line).rstrip() for line in lines):
        line = re.sub(r"^(\w+\s*(<-|=)\s*)?(dictionary\()?list\(", lambda m: " " * len(m[0]), line)
        if not line.strip(" \t-.()[]{},"):
            continue
        heading = _HEADING.fullmatch(line)
        is_item = line.lstrip().startswith("- ")
        if heading and (depth is None or len(heading[1]) <= depth or not is_open):
            depth, is_open = len(heading[1]), not split_words(heading[3])
            pairs.append((heading[2].strip(_QUOTES), split_words(heading[3])))
        elif heading:
            pairs[-1][1].extend(split_words(heading[3]))
        elif pairs and (is_open or is_item or line[0].isspace()):
            pairs[-1][1].extend(split_words(line.lstrip().removeprefix("- "), not is_item))
        else:
            raise ValueError(
                f"it has {shorten(line, 60)}, which is not a name and words. {_ADVICE}"
            )
    return pairs


def _of_liwc(lines: Sequence[str]) -> Pairs:
    """Numbered names between two lines of %, and then each word with its numbers."""
    end = next((i for i, line in enumerate(lines[1:], 1) if line.strip() == "%"), 0)
    named = (line.split(None, 1) for line in lines[1:end])
    topics = {parts[0]: (parts[-1].strip(), list[str]()) for parts in named}
    for line in lines[end + 1 :]:
        word, numbers = re.fullmatch(r"(.*?)((?:\s+\d+)*)", line.strip()).groups()  # type: ignore[union-attr]
        if not numbers or set(numbers.split()) - topics.keys():
            raise ValueError(f"it has {shorten(line, 60)}, with no category's number. {_ADVICE}")
        for number in numbers.split():
            topics[number][1].append(word)
    return list(topics.values())


def _of_rows(rows: list[list[str]]) -> Pairs:
    """A column for each topic; or a row for each, or for each word, under a header that says so."""
    rows = [[cell.strip() for cell in row] for row in rows if "".join(row).strip()]
    while len(rows) > 2 and sum(map(bool, rows[0])) == 1 < sum(map(bool, rows[1])):
        del rows[0]  # A title.
    width = max(map(len, rows), default=0)
    columns = list(zip(*(row + [""] * (width - len(row)) for row in rows), strict=True))
    columns = [c for c in columns if any(c) and (c[0] or not "".join(c).isdecimal())]
    keys = [_names.key(column[0]) for column in columns]
    names = next((i for i, key in enumerate(keys) if key in _TOPICS), None)
    words = [i for i, key in enumerate(keys) if key.rstrip("0123456789") in _WORDS or not key]
    is_headless = len(columns) > 1 and all(columns[0])
    if names is not None and words:
        columns = [columns[i][1:] for i in (names, *words)]
    elif not (is_headless and (not all(keys) or len(set(columns[0])) < len(rows))):
        return [(name, list(filter(None, rest))) for name, *rest in columns]
    by_name: dict[str, list[str]] = {}
    for name, *cells in zip(*columns, strict=True):
        by_name.setdefault(name, []).extend(w for c in cells for w in split_words(c, False))
    return list(by_name.items())


def _of_file(path: str | os.PathLike[str]) -> Pairs:
    source, request = Source(os.path.expanduser(path)), Request({})
    if tables.is_workbook(source):
        return _of_rows([row for _, row in tables.workbook_rows(source, request)])
    lines = [line for line in source.lines() if not re.match(r"\s*($|```|# |//)", line)]
    if re.match(r'\s*\{\s*"', text := "\n".join(lines)):
        try:
            return list(json.loads(text, object_pairs_hook=_distinct).items())
        except (json.JSONDecodeError, RecursionError) as error:
            raise ValueError(f"it is not valid JSON ({error}). {_ADVICE}") from None
    if lines and lines[0].strip() == "%":
        return _of_liwc(lines)
    headings = sum(_HEADING.match(line) is not None for line in lines)
    if source.suffix in (".csv", ".tsv") and 2 * headings <= len(lines):
        rows = [row for _, row in tables.delimited_rows(source, request, None)]
        return _of_rows([row for row in rows if not "".join(row[:1]).startswith(("```", "# "))])
    return seeds_of_lines(lines)


def _distinct(pairs: Sequence[tuple[Any, Any]]) -> dict[Any, Any]:
    names = [name for name, _ in pairs]
    if repeated := [name for name, times in Counter(names).items() if times > 1]:
        raise ValueError(f"seed_words names {listing(repeated)} twice. Give each topic once.")
    return dict(pairs)


def _leaves(value: Any, depth: int = 0) -> Iterator[Any]:
    """The words at any depth. An iterator is no list of them, since a model is run many times."""
    value = as_pandas(value)
    if isinstance(value, str | Iterator) or not isinstance(value, Iterable) or depth > 10:
        yield from () if is_missing(value) else [value]
        return
    members = value.values() if isinstance(value, Mapping) else value
    for member in sorted(members, key=str) if isinstance(value, set | frozenset) else members:
        yield from _leaves(member, depth + 1)


def read_seed_words(*sources: Any) -> dict[str, list[str]]:
    """The words for each name, from mappings, tables or files, in the form that a fit saves."""
    advice = "Pass a list of words for each topic's name, as in {'sport': ['match', 'coach*']}."
    pairs: list[tuple[Any, Any]] = []
    for given in map(as_pandas, sources):
        before = len(pairs)
        if isinstance(given, str | os.PathLike):
            if not os.path.isfile(os.path.expanduser(given)):
                raise ValueError(f"seed_words is {shorten(given, 200)}, which is no file. {advice}")
            with without_options(given):
                pairs += _of_file(given)
        elif hasattr(given, "columns"):
            cells = given.astype(object).where(given.notna(), "").to_numpy().tolist()
            pairs += _of_rows([list(map(str, row)) for row in (given.columns, *cells)])
        elif hasattr(given, "items"):
            pairs += given.items()
        if len(pairs) == before:
            raise ValueError(f"seed_words is {repr(given)[:60]}, which names no topic. {advice}")
    checked = {}
    for name, value in _distinct(pairs).items():
        words = split_words(value, False) if isinstance(value, str) else list(_leaves(value))
        if not isinstance(name, str) or not words or not all(isinstance(w, str) for w in words):
            raise ValueError(f"seed_words has {name!r}: {repr(value)[:60]}. {advice}")
        checked[name] = words
    return checked
