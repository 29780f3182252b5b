"""The rules by which a corpus's terms were made from text."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from numbers import Integral
from typing import Any

from ._labels import compose
from ._messages import option
from ._phrases import Phrases
from ._words import fold, tidy

Tokenizer = Callable[[str], Iterable[str]]


@dataclass(frozen=True)
class Tokenizing:
    """How a corpus's terms were made, so that new documents can be treated alike.

    `splitter` is "words" for the built-in rule, "custom" for the user's `tokenizer`, "vectorizer"
    for scikit-learn's, or "given" for ready-made terms, for which the built-in rule can stand in.
    A saved corpus has no `tokenizer`. `compounds` are stop words that span several tokens.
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

    def __post_init__(self) -> None:
        if not isinstance(self.min_length, Integral) or self.min_length < 1:
            raise ValueError(f"{option('min_length', self.min_length)} must be 1 or more.")
        if self.tokenizer is not None and not callable(self.tokenizer):
            raise ValueError(f"{option('tokenizer')} must be a function from a text to its tokens.")

    def term(self, token: str) -> str:
        """Return the term that a token counts as, or "" for none."""
        word = tidy(token) if self.splitter == "words" else compose(token)
        if self.splitter == "custom":
            word = word.strip()
        return fold(word) if self.lowercase else word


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
