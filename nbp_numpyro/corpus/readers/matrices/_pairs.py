"""Documents given as (term index, count) pairs: LDA-C, SVMlight and gensim corpora."""

import re
from array import array
from collections.abc import Callable, Iterable, Mapping
from itertools import chain
from typing import Any

import numpy as np
from scipy import sparse

from ..._counts import check_counts
from ..._limits import MAX_TERMS
from ..._messages import option, plural, shorten
from ..._source import Source
from .._request import Content, Request
from ._sidecars import Vocabulary
from ._triples import DECIMAL_COMMA, data_lines

_VALUE = r"[-+]?+(?:(?:\d++(?:(?:\.|,(?!\d{3}\b))\d*+)?+|\.\d++)(?:[eE][-+]?\d++)?+|nan|inf)"
# A first number (the label, or how many pairs follow), the pairs, and maybe a comment.
LINE = re.compile(
    rf"\s*+([-+\d.,eE]++(?!:))?\s*+(?:qid:\d++\s*+)?((?:-?\d++:{_VALUE}(?:\s++|$|(?=#)))*+)(?:#.*)?",
    re.ASCII,
)


class _Pairs:
    """Pairs gathered document by document; `place(row)` says where a document was."""

    def __init__(self, place: Callable[[int], str]) -> None:
        self.place = place
        self.ends = array("q", [0])
        self._blocks = [np.empty((2, 0), np.int32)]
        self._size = 0

    def _place_of(self, entry: int) -> str:
        return self.place(int(np.searchsorted(self.ends, entry, side="right")) - 1)

    def add(self, pairs: np.ndarray) -> None:
        """Add the pairs, shape (entry, 2), of documents whose `ends` are already recorded."""
        indices, values = pairs.T
        bad = (indices < 0) | (indices > MAX_TERMS) | (indices != np.floor(indices))
        if bad.any():
            raise ValueError(
                f"{self._place_of(self._size + int(bad.argmax()))} has the term index "
                f"{indices[bad][0]:.15g}, out of the range from 0 to the limit of {MAX_TERMS:,}. "
                "Number the terms consecutively."
            )
        check_counts(values, lambda entry: self._place_of(self._size + entry))
        self._blocks.append(pairs.T.astype(np.int32))
        self._size += len(pairs)

    def index_range(self) -> tuple[int, int]:
        """Return the least and the greatest term index."""
        blocks = [block[0] for block in self._blocks if block.size] or [np.zeros(1, int)]
        return min(int(b.min()) for b in blocks), max(int(b.max()) for b in blocks)

    def content(self, vocabulary: Vocabulary, base: int = 0, width: int = 0) -> Content:
        """Return the counts, as wide as the vocabulary if there is one."""
        needed = self.index_range()[1] + 1 - base
        indices, values = np.hstack(self._blocks)
        self._blocks = []
        vocabulary.fit(needed, exact=False)
        terms = vocabulary.request.fitted_terms if vocabulary.terms is None else vocabulary.terms
        width = max(needed, width) if terms is None else len(terms)
        bad = (indices < base) | (indices >= width + base)
        if bad.any():
            raise ValueError(
                f"{self._place_of(int(bad.argmax()))} has the term index {indices[bad][0]}, out "
                f"of the range {base} to {width + base - 1:,} of the vocabulary. Give the right "
                f"{option('vocabulary')}, or say where a file's indices start with "
                f"{option('index_base')}."
            )
        buffers = values, indices - base, np.asarray(self.ends, np.int32)
        return vocabulary.label(sparse.csr_array(buffers, shape=(len(self.ends) - 1, width)))


def _read_lines(source: Source, *, counted: bool) -> tuple[_Pairs, list[str]]:
    """Return the pairs and each line's first field, which if `counted` is the number of pairs."""
    numbers, labels = array("q"), []
    pairs = _Pairs(lambda row: f"line {numbers[row]:,}")
    for first, lines in source.blocks():
        bodies = []
        for number, line in enumerate(lines, first):
            if line.lstrip()[:1] in ("", "#"):
                continue
            match = LINE.fullmatch(line)
            if not match:
                raise ValueError(
                    f"line {number:,} should be a number and then index:count pairs, not "
                    f"{shorten(line)}. Mend it, and check that the file is not cut short."
                )
            size = match[2].count(":")
            if counted and match[1] != str(size):
                raise ValueError(
                    f"line {number:,} says that it has {match[1] or 'no'} terms but has "
                    f"{plural(size, 'pair')}. Check that the file is not cut short; if that "
                    f"number is a label, set {option('format', 'svmlight')}."
                )
            numbers.append(number)
            labels.append(match[1] or "")
            pairs.ends.append(pairs.ends[-1] + size)
            bodies.append(match[2])
        text = " ".join(bodies).replace(":", " ").strip()
        if text:
            text = DECIMAL_COMMA.sub(".", text) if "," in text else text
            pairs.add(np.fromstring(text, sep=" ").reshape(-1, 2))
    return pairs, labels


def read_ldac(source: Source, request: Request) -> Content:
    """Read Blei's LDA-C format, whose term indices start at 0."""
    pairs, _ = _read_lines(source, counted=True)
    return pairs.content(Vocabulary(source, request), request.get("index_base") or 0)


def _svmlight_base(source: Source, pairs: _Pairs, vocabulary: Vocabulary) -> int:
    """The format starts at 1, but scikit-learn writes it from 0."""
    stated = re.search("indices are (zero|one)-based", "\n".join(source.first_lines[:5]))
    if stated:
        return int(stated[1] == "one")
    least, greatest = pairs.index_range()
    terms = vocabulary.terms or vocabulary.request.fitted_terms
    if least > 0 and terms and greatest < len(terms):
        raise ValueError(
            f"its term indices run from {least:,} to {greatest:,}, which fits the vocabulary "
            f"whether they start at 0 or at 1. Set {option('index_base', 0)} for scikit-learn's "
            f"files, or {option('index_base', 1)} for most others."
        )
    return min(least, 1)


def read_svmlight(source: Source, request: Request) -> Content:
    """Read the SVMlight format; its labels become the metadata column "label"."""
    pairs, labels = _read_lines(source, counted=False)
    vocabulary = Vocabulary(source, request)
    base = request.get("index_base")
    base = _svmlight_base(source, pairs, vocabulary) if base is None else base
    request.note("indices", f"start at {base}")
    content = pairs.content(vocabulary, base)
    content.metadata = {"label": labels}
    request.is_untyped = not any("," in label for label in labels)  # Commas part several labels.
    return content


def read_bags(documents: Iterable[Any], owner: Any, request: Request) -> Content:
    """Read a gensim corpus, `owner`, from an iterator over its documents."""
    pairs, values = _Pairs(lambda row: f"document {row:,}"), array("d")
    for row, document in enumerate(documents):
        try:
            values.extend(chain.from_iterable((index, count) for index, count in document))
        except (TypeError, ValueError) as error:
            raise ValueError(
                f"document {row:,} must be a list of (term index, count) pairs, "
                f"not {shorten(document)}."
            ) from error
        pairs.ends.append(len(values) // 2)
    pairs.add(np.asarray(values).reshape(-1, 2))
    for name in ("dictionary", "id2word"):
        if isinstance(getattr(owner, name, None), Mapping):
            request.options.setdefault("vocabulary", getattr(owner, name))
    return pairs.content(Vocabulary(None, request), width=getattr(owner, "num_terms", 0))


def pairs_format(lines: list[str]) -> str | None:
    """Return "ldac", "svmlight" or None, from a file's first lines."""
    lines = data_lines(lines)
    matches = [match for line in lines if (match := LINE.fullmatch(line))]
    if 2 * len(matches) < len(lines) or not any(match[2] for match in matches):
        return None
    # One line that disagrees with its own count is a damaged LDA-C file, not a set of labels.
    agreeing = [match[1] == str(match[2].count(":")) for match in matches]
    cut_short = len(agreeing) > 1 and all(agreeing[:-1])
    return "ldac" if cut_short or sum(agreeing) >= 0.8 * len(agreeing) else "svmlight"
