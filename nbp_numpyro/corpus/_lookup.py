"""Finding a corpus's terms from the words and labels that a user gives."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from fnmatch import fnmatchcase
from glob import escape

import numpy as np

from ._corpus import Corpus
from ._matching import Match, match_labels
from ._spelling import with_inner_marks, without_suffixes
from ._tokenizing import Tokenizing
from ._words import find_words

_GAPS = re.compile(r"[-\u2010-\u2015\s_]+")


def _rules(corpus: Corpus) -> Tokenizing:
    return corpus._tokenizing or Tokenizing("given", lowercase=False)


def match_terms(labels: Sequence[str], corpus: Corpus) -> Match:
    """Pair labels with terms, one to one. A corpus of 0.2 goes on taking them only as written."""
    rules, terms = _rules(corpus), corpus.vocabulary
    column = {term: place for place, term in enumerate(terms)}
    if rules.edition == 1:
        return Match(labels, terms, np.array([column.get(label, -1) for label in labels], int))
    match = match_labels(labels, terms, "term")
    rest = np.flatnonzero(match.places < 0)
    for row, term in zip(rest, rules.phrase_terms([labels[int(i)] for i in rest]), strict=True):
        match.places[row] = column.get(term, -1)
    return match


def _like(pattern: str, candidates: Sequence[str]) -> list[int]:
    if "*" not in pattern:
        return [column for column, term in enumerate(candidates) if term == pattern]
    wild = "*".join(map(escape, pattern.split("*")))
    return [column for column, term in enumerate(candidates) if fnmatchcase(term, wild)]


def word_finder(corpus: Corpus) -> Callable[[str], list[int]]:
    """Return a function from a word, in which * stands for any letters, to its terms' columns.

    The first of these that finds any counts: the word as written; in any case and spelling; as the
    corpus would have counted it in a text; as a label; and as a part of a phrase.
    """
    rules, terms = _rules(corpus), corpus.vocabulary

    def key(text: str) -> str:
        if rules.edition == 1:
            return unicodedata.normalize("NFC", text.casefold()).replace(" ", "_")
        return _GAPS.sub("_", rules.key(unicodedata.normalize("NFKC", text).strip()))

    keys = list(map(key, terms))

    def find(word: str) -> list[int]:
        found = _like(word, terms) or _like(key(word), keys)
        if found or rules.edition == 1:
            return found
        text = with_inner_marks(without_suffixes(word) if rules.is_turkic else word)
        tokens = find_words(text) if "*" not in word.rstrip("*") else []
        parts = rules.terms(list(map(rules.word, tokens)))
        if not _like(key("_".join(parts)), keys):  # "women's" is counted as "women".
            parts = [
                p for p in parts if len(p) >= rules.min_length and key(p) not in rules.stop_words
            ]
        counted = key("_".join(parts))
        if counted and (found := _like(counted, keys)):
            return found
        if "*" not in word and (place := int(match_labels([word], terms, "term").places[0])) >= 0:
            return [place]
        part = key(word) if "*" in word else counted
        return (
            _like(f"*_{part}_*", [f"_{each}_" for each in keys]) if part and rules.phrases else []
        )

    return find
