"""Matching by label: the one way in which ids and terms from two sources are paired.

Labels that are written alike are paired first. The rest are compared in ever looser spellings. A
looser spelling pairs two labels only if no other label of either side shares it, so nothing is
guessed: what is left over is named, with the nearest label.
"""

import difflib
import heapq
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from ._labels import compose, is_missing
from ._messages import shorten
from ._mutations import mutation_types

Kind = Literal["id", "term"]
_SUFFIX = re.compile(
    r"(\.(txt|text|md|rst|pdf|docx?|odt|rtf|html?|xml|tei|eml|json|csv|tsv|vtt|srt|vcf|maf|bam|sam"
    r"|cram|fastq|fq|gz|bz2|xz))+$"
)
_INVISIBLE = dict.fromkeys(map(ord, "\u00ad\u200b\u200e\u200f\u2060\ufeff"))
_MOST_FOLDERS = 4


def label_text(label: Any) -> str:
    """Return a label as text: 7.0 is "7", the levels of a tuple are joined, and missing is ""."""
    if isinstance(label, str):
        return compose(str(label))
    if isinstance(label, tuple):
        return ":".join(map(label_text, label))
    if isinstance(label, float | np.floating) and label.is_integer():
        return str(int(label))
    if isinstance(label, bytes):
        return compose(label.decode(errors="replace"))
    return "" if is_missing(label) else str(label).removesuffix(" 00:00:00")


def _trimmed(label: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", label).translate(_INVISIBLE).split())


def _caseless(label: str) -> str:
    return _trimmed(label).casefold().replace("i\u0307", "i").replace("ı", "i")


def _unpunctuated(label: str) -> str:
    """R writes the name "1-a" as "X1.a", and a phrase is joined by a space, hyphen or bar."""
    return re.sub(
        r"(?<=\w)[-\u2010-\u2015\s._:>'\u2019]+(?=\w)", "_", re.sub(r"^x(?=\d)", "", label)
    )


def _path(label: str) -> tuple[str, ...]:
    """The folders and the name of an id, without a suffix, and a number without its padding."""
    *folders, name = re.split(r"[\\/]+", _caseless(label))
    name = _SUFFIX.sub("", name)
    number = re.fullmatch(r"0*(\d+)(?:[.,]0+)?", name)
    return (*(f for f in folders if f not in ("", ".")), number[1] if number else name)


def _end_alike(first: str, second: str) -> bool:
    return all(a == b for a, b in zip(_path(first)[::-1], _path(second)[::-1], strict=False))


Spelling = Callable[[Sequence[str]], Sequence[Hashable]]


def _each(spell: Callable[[str], Hashable]) -> Spelling:
    return lambda labels: list(map(spell, labels))


def _spellings(kind: Kind) -> Iterator[tuple[Spelling, Callable[[str, str], bool] | None]]:
    """From strict to loose, each with any further test of a pair."""
    yield _each(_trimmed), None
    yield _each(_caseless), None
    if kind == "term":
        yield mutation_types, None
        yield (lambda labels: mutation_types(labels, either_strand=True)), None
        yield _each(lambda term: re.sub(r"^(ENS[A-Z]+\d+)\.\d+$", r"\1", term)), None
        yield _each(lambda term: _unpunctuated(_caseless(term))), None
        return
    yield _each(lambda name: tuple(map(_unpunctuated, _path(name)))), None
    for depth in range(_MOST_FOLDERS, 0, -1):
        yield (lambda names, depth=depth: [_path(n)[-depth:] for n in names]), _end_alike  # type: ignore[misc]


@dataclass(frozen=True)
class Match:
    """`places`, shape (label,), has the position of each of `labels` in `known`, or -1."""

    labels: Sequence[str]
    known: Sequence[str]
    places: np.ndarray

    @property
    def share(self) -> float:
        """The share of the labels that were found."""
        return float((self.places >= 0).mean()) if len(self.places) else 0.0

    @property
    def missing(self) -> list[str]:
        """The distinct labels that were not found."""
        return list(dict.fromkeys(self.labels[int(i)] for i in np.flatnonzero(self.places < 0)))

    @property
    def unused(self) -> list[str]:
        """The distinct known labels that none was paired with."""
        used = {self.known[place] for place in self.places[self.places >= 0]}
        return [label for label in dict.fromkeys(self.known) if label not in used]

    @property
    def respelt(self) -> list[tuple[str, str]]:
        """The distinct pairs that are not written alike."""
        pairs = zip(self.labels, self.places.tolist(), strict=True)
        return list(
            dict.fromkeys((a, self.known[i]) for a, i in pairs if i >= 0 and a != self.known[i])
        )

    def named(self, most: int = 5) -> str:
        """Name the labels that were not found, each with the nearest one that is still free."""
        return with_nearest(self.missing, self.unused, most)


def match_labels(labels: Iterable[Any], known: Iterable[Any], kind: Kind) -> Match:
    """Find each of `labels`, which may repeat, in `known`. Of repeats there, the first counts."""
    labels, known = list(map(label_text, labels)), list(map(label_text, known))
    place = {label: i for i, label in reversed(list(enumerate(known))) if label}
    sought = [label for label in dict.fromkeys(labels) if label]
    found = {label: place[label] for label in sought if label in place}
    for spell, agree in _spellings(kind):
        if len(found) in (len(sought), len(place)):
            break
        ours, theirs = spell(sought), spell(list(place))
        times, taken = Counter(ours), set(found.values())
        shared = {key for key, count in Counter(theirs).items() if count > 1}
        free = {
            key: i
            for key, i in zip(theirs, place.values(), strict=True)
            if key is not None and key not in shared and i not in taken
        }
        for label, key in zip(sought, ours, strict=True):
            is_open = label not in found and times[key] == 1 and key in free
            if is_open and (agree is None or agree(label, known[free[key]])):
                found[label] = free[key]
    return Match(labels, known, np.array([found.get(label, -1) for label in labels], np.int64))


def nearest(label: str, known: Sequence[str]) -> str | None:
    """Return the known label that is spelt most like `label`, unless none comes close."""
    target = label.casefold()[:200]
    pairs = {target[i : i + 2] for i in range(max(len(target) - 1, 1))}

    def overlap(other: str) -> float:
        other = other.casefold()
        return sum(pair in other for pair in pairs) - abs(len(other) - len(target)) / 4

    def likeness(other: str) -> float:
        return difflib.SequenceMatcher(None, target, other.casefold()[:200]).ratio()

    best = max(heapq.nlargest(50, known[:200_000], key=overlap), key=likeness, default=None)
    return best if best is not None and likeness(best) >= 0.5 else None


def with_nearest(labels: Sequence[str], known: Sequence[str], most: int = 5) -> str:
    """Quote the first few labels, as in "'Rye' (nearest: 'Ryde'), 'Ely' and 3 more"."""

    def quoted(label: str) -> str:
        near = nearest(label, known) if label else None
        return shorten(label, 80) + ("" if near is None else f" (nearest: {shorten(near, 80)})")

    rest = f" and {len(labels) - most:,} more" if len(labels) > most else ""
    return ", ".join(map(quoted, labels[:most])) + rest
