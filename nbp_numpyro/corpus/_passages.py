"""Cutting long texts into passages, at the ends of sentences."""

from __future__ import annotations

import math
import re
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from ._messages import Notes, option, plural, warn

SOURCE, SPARE = "source", "source_text"
_CLOSERS = "\"'\u2019\u201c\u201d\u00bb\u00ab)\\]\u300d\u300f\uff09"
_POINTS, _WIDE_POINTS = (
    ".!?\u2026\u037e\u0589\u061f\u06d4\u0964\u0965\u1362",
    "\u3002\uff01\uff1f\uff61",
)
_END = re.compile(
    rf"[{_POINTS}](?<![{_POINTS}].)[{_POINTS}]*+(?:\s?\u00bb|[{_CLOSERS}]*+)\s++"
    rf"|[{_WIDE_POINTS}]++[{_CLOSERS}]*+\s*+|\n[^\S\n]*+\n\s*+"
)
# An initial, a dotted abbreviation, or one that stands before a name or a number.
_ABBREVIATION = re.compile(
    r"(?:\b[^\W\d]|\b(?:Mrs?|Ms|Drs?|Prof|St|Sra?|Jr|Hon|Sen|Rep|Gov|Gen|Mme|Hr|Fr|Nr|Art|Abs|Fig"
    r"|vs|cf|ca|pp|bzw|vgl))\Z"
)
# Where words have no spaces, one is about two Han or kana characters, or five Thai ones.
_WORD = re.compile(
    r"[\u3040-\u30ff\u3400-\u9fff]{1,2}|[\u0e00-\u0eff]{1,5}"
    r"|[^\s\u3000-\u30ff\u3400-\u9fff\u0e00-\u0eff\uff01\uff0c\uff1f]+"
)
_LONGEST_SENTENCE = 100  # words. A longer one is taken for text without punctuation.


def _sentence_starts(text: str) -> Iterator[int]:
    has_capitals = text != text.lower()
    for end in _END.finditer(text):
        before, after = text[max(end.start() - 6, 0) : end.start()], text[end.end() : end.end() + 1]
        is_point = end[0][0] == "." and end[0].count("\n") < 2
        if not (is_point and (_ABBREVIATION.search(before) or has_capitals and after.islower())):
            yield end.end()


def cut(text: str, length: int) -> list[str]:
    """Return passages of at most `length` words, and as even as the sentences allow."""
    words = [word.start() for word in _WORD.finditer(text)]
    if len(words) <= length:
        return [text]
    places = {bisect_left(words, start): start for start in _sentence_starts(text)}
    places |= {0: 0, len(words): len(text)}
    ends, cuts = sorted(places), [0]
    while (left := len(words) - (first := cuts[-1])) > length:
        target = first + left / math.ceil(left / length)
        following = bisect_right(ends, first)
        if within := ends[following : bisect_right(ends, first + length)]:
            cuts.append(min(within, key=lambda end: abs(end - target)))
        elif ends[following] - ends[following - 1] <= _LONGEST_SENTENCE:
            cuts.append(ends[following])
        else:
            cuts.append(round(target))
    starts = [places[word] if word in places else words[word] for word in cuts if word < len(words)]
    return [text[a:b].strip() for a, b in zip(starts, [*starts[1:], len(text)], strict=True)]


@dataclass(frozen=True)
class Passages:
    """`sizes` has the number of passages of each text."""

    texts: list[str]
    sizes: list[int]
    length: int

    @classmethod
    def of(cls, texts: Sequence[str], length: Any) -> Passages:
        if isinstance(length, bool) or not isinstance(length, Integral) or length < 1:
            raise ValueError(
                f"{option('passage_length', length)} must be a number of words, such as 200."
            )
        parts = [cut(text, int(length)) for text in texts]
        return cls([part for own in parts for part in own], list(map(len, parts)), int(length))

    def labels(self, ids: Sequence[str] | None, frame: Any, notes: Notes) -> tuple[list[str], Any]:
        """The passages' ids and metadata, from those of their texts."""
        import pandas as pd

        ids = ids or list(map(str, range(len(self.sizes))))
        rows = np.repeat(np.arange(len(ids)), self.sizes)
        frame = pd.DataFrame(index=range(len(ids))) if frame is None else frame
        frame = frame.iloc[rows].reset_index(drop=True)
        name = spare_name(notes) if SOURCE in frame else SOURCE
        frame[name] = pd.Categorical([ids[row] for row in rows.tolist()], list(dict.fromkeys(ids)))
        cut = f"{len(rows):,} of up to {plural(self.length, 'word')}"
        notes.append(("passages", f"{cut}, from {plural(len(ids), 'text')}"))
        pairs = zip(ids, self.sizes, strict=True)
        return [f"{name}#{i + 1}" for name, size in pairs for i in range(size)], frame


def spare_name(notes: Notes) -> str:
    """The name of the column of sources, where the user has a column of the usual name."""
    warn(
        notes,
        f"the metadata has its own column {SOURCE!r}, so the text that each passage is from is in "
        f"{SPARE!r}. Write (1 | {SPARE}) in a formula.",
    )
    return SPARE


def source_of(passage: str) -> str:
    """The id of the text that a passage is from."""
    return re.sub(r"#\d+\Z", "", passage)
