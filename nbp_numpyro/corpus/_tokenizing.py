"""The rules by which a corpus's terms were made from text."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from numbers import Integral
from typing import Any

from ._labels import compose
from ._messages import option
from ._phrases import Phrases
from ._spelling import lowered, plain, spelling_key, unaccented
from ._stemming import stems
from ._words import EDITION, fold, tidy

Tokenizer = Callable[[str], Iterable[str]]


@dataclass(frozen=True)
class Tokenizing:
    """How a corpus's terms were made, so that new documents can be treated alike.

    `splitter` is "words" for the built-in rule, "custom" for the user's `tokenizer`, "vectorizer"
    for scikit-learn's, or "given" for ready-made terms, for which the built-in rule can stand in.
    A saved corpus has no `tokenizer`. `compounds` are stop words that span several tokens.

    A token becomes a `word`, as it is written. Words that differ only in case and spelling have one
    `key`, and those with one key or stem are a *group*. Its term is the commonest of its spellings
    in the fitted texts, which `shown` gives wherever that is not the group's own name.
    """

    splitter: str = "words"
    lowercase: bool = True
    min_length: int = 1
    numbers: bool = True
    stop_words: frozenset[str] = frozenset()
    tokenizer: Tokenizer | None = None
    addresses: bool = True
    compounds: tuple[str, ...] = ()
    phrases: Phrases = ()
    edition: int = EDITION
    is_turkic: bool = False
    stemmer: str | None = None
    shown: tuple[tuple[str, str], ...] = ()
    passage_length: int | None = None  # if the documents were cut from longer texts

    def __post_init__(self) -> None:
        if not isinstance(self.min_length, Integral) or self.min_length < 1:
            raise ValueError(f"{option('min_length', self.min_length)} must be 1 or more.")
        if self.tokenizer is not None and not callable(self.tokenizer):
            raise ValueError(f"{option('tokenizer')} must be a function from a text to its tokens.")

    def __setstate__(self, state: Mapping[str, Any]) -> None:
        vars(self).update({"edition": 1, **state})

    def word(self, token: str) -> str:
        """Return the word that a token is, or "" for none."""
        if self.splitter != "words":
            return compose(token).strip() if self.splitter == "custom" else compose(token)
        word = tidy(token)
        return word if self.edition == 1 or (bare := plain(word)) == word else tidy(bare)

    def key(self, word: str) -> str:
        """Return the form in which a word is compared with others, and with the stop words."""
        return fold(word) if self.edition == 1 else spelling_key(lowered(word, self.is_turkic))

    def _groups(self, words: Sequence[str]) -> list[str | None]:
        """None for a stop word, which must not pass for the stem of another word."""
        keys = list(map(self.key, words))
        names = keys if self.lowercase else list(words)
        if self.stemmer:
            distinct = list(dict.fromkeys(names))
            found = dict(zip(distinct, stems(distinct, self.stemmer), strict=True))
            names = [found[name] for name in names]
        return [None if k in self.stop_words else n for k, n in zip(keys, names, strict=True)]

    def terms(self, words: Sequence[str]) -> list[str]:
        """Return the term that each word counts as."""
        if not (self.lowercase or self.stemmer):
            return list(words)
        shown, pairs = dict(self.shown), zip(words, self._groups(words), strict=True)
        stopped = self.key if self.edition == 1 else partial(lowered, is_turkic=self.is_turkic)
        return [stopped(word) if name is None else shown.get(name, name) for word, name in pairs]

    def phrase_terms(self, terms: Sequence[str]) -> list[str]:
        """As `terms`, but each word of a phrase such as interest_rates is taken by itself."""
        parts = [term.split("_") if self.phrases else [term] for term in terms]
        found = iter(self.terms([word for words in parts for word in words]))
        return ["_".join(islice(found, len(words))) for words in parts]

    def showing(self, totals: Mapping[str, int]) -> "Tokenizing":
        """Return the rules with the term of each group, given the count of each word."""
        if not (self.lowercase or self.stemmer):
            return self
        counts: Counter[tuple[str, str]] = Counter()
        for word, name in zip(totals, self._groups(list(totals)), strict=True):
            if name is not None:
                spelt = lowered(word, self.is_turkic) if self.lowercase else word
                counts[name, spelt] += totals[word]
        shown: dict[str, str] = {}
        for name, spelt in sorted(counts, key=lambda p: (-counts[p], p[0] != p[1], len(p[1]), p)):
            shown.setdefault(name, spelt)
        # Greek capitals have no accents, so such a word is the commonest that has its letters.
        accented = [name for name in shown if not name.isascii() and unaccented(name) != name]
        shown |= {unaccented(name): shown[name] for name in reversed(accented)}
        return replace(self, shown=tuple(sorted(p for p in shown.items() if p[0] != p[1])))


def _each_once(analyse: Tokenizer, text: str) -> Iterable[str]:
    return dict.fromkeys(analyse(text)).keys()


def with_vectorizer(rules: Tokenizing | None, vectorizer: Any) -> Tokenizing | None:
    """Have new texts cut as a scikit-learn vectorizer cuts them, if `vectorizer` is one."""
    if not hasattr(vectorizer, "build_analyzer") or vectorizer.input != "content":
        return rules
    analyse = vectorizer.build_analyzer()
    is_plain = (vectorizer.analyzer, tuple(vectorizer.ngram_range)) == ("word", (1, 1)) and not (
        vectorizer.binary or vectorizer.tokenizer or vectorizer.preprocessor
    )
    return replace(
        rules or Tokenizing(lowercase=False),
        splitter="given" if is_plain else "vectorizer",
        tokenizer=partial(_each_once, analyse) if vectorizer.binary else analyse,
    )
