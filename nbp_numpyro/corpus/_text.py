"""From texts or token lists to counts."""

from array import array
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, chain, count
from numbers import Integral
from typing import Any

import numpy as np
from scipy import sparse

from ._counts import term_totals
from ._labels import compose
from ._limits import check_shape, check_tokens
from ._messages import option, shorten, warn
from ._stop_words import detect_language, resolve_stop_words
from ._vocabulary import Tally
from ._words import UNSPACED, find_words, fold, is_short, rough_cut, tidy

Tokenizer = Callable[[str], Iterable[str]]
_BLOCK_TOKENS = 1 << 18


@dataclass(frozen=True)
class Tokenizing:
    """How a corpus's terms were made, so that new documents can be treated alike.

    `splitter` is "words" for the built-in rule, "custom" for the user's `tokenizer` (which is
    None once the corpus has been saved), or "given" when the documents came as token lists.
    """

    splitter: str = "words"
    lowercase: bool = True
    min_length: int = 1
    numbers: bool = True
    stop_words: frozenset[str] = frozenset()
    tokenizer: Tokenizer | None = None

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


def is_missing(value: Any) -> bool:
    """Say whether a value is None, NaN or one of pandas' missing values."""
    if isinstance(value, float | np.floating):
        return bool(np.isnan(value))
    return value is None or type(value).__name__ in ("NAType", "NaTType")


def _check_collection(documents: Any, name: str) -> None:
    plain = isinstance(documents, Iterable) and not hasattr(documents, "columns")
    if not plain or isinstance(documents, str | bytes | Mapping):
        raise ValueError(
            f"{name} must be a list with one entry a document, not a {type(documents).__name__}. "
            "For a file or a table use read_corpus."
        )


def as_texts(texts: Iterable[Any]) -> tuple[str, ...]:
    """Return the texts as strings; a missing one is an empty document."""
    _check_collection(texts, "texts")
    checked = []
    for row, text in enumerate(texts):
        if not (isinstance(text, str) or is_missing(text)):
            raise ValueError(
                f"document {row} is a {type(text).__name__}, not a string. Decode bytes first; "
                "for lists of tokens use Corpus.from_tokens."
            )
        checked.append(str(text) if isinstance(text, str) else "")
    return tuple(checked)


def _block(tokens: list[int], ends: list[int], width: int) -> sparse.csr_array:
    ones = np.ones(len(tokens), np.int32)
    structure = np.frombuffer(array("i", tokens), np.intc), np.array(ends, np.int32)
    block = sparse.csr_array((ones, *structure), shape=(len(ends) - 1, width))
    block.sum_duplicates()
    return block.copy()  # Releases the buffers, which were as long as the tokens.


def _count_tokens(token_lists: Iterable[Any]) -> tuple[sparse.csr_array, list[Any]]:
    """Count the tokens just as they are spelled. No Python statement runs once a token."""
    index: dict[Any, int] = defaultdict(count().__next__)
    blocks, tokens, ends, total = [], list[int](), [0], 0
    for row, document in enumerate(token_lists):
        try:
            if isinstance(document, str | bytes | Mapping):
                raise TypeError
            tokens.extend(map(index.__getitem__, () if is_missing(document) else document))
        except TypeError as error:
            raise ValueError(
                f"the tokens of document {row} must be a list of strings, not {shorten(document)}. "
                "For whole texts use Corpus.from_texts."
            ) from error
        ends.append(len(tokens))
        if len(tokens) >= _BLOCK_TOKENS:
            total += len(tokens)
            check_tokens(total)
            check_shape(row + 1, len(index))
            blocks.append(_block(tokens, ends, len(index)))
            tokens, ends = [], [0]
    blocks.append(_block(tokens, ends, len(index)))
    for block in blocks:
        block.resize(block.shape[0], len(index))
    return sparse.vstack(blocks, format="csr"), list(index)


def _gather(counts: sparse.csr_array, words: Iterable[list[str]], rules: Tokenizing) -> Tally:
    """Turn counts of spellings into counts of terms, given the words in each spelling."""
    spelled = [[term for term in map(rules.term, group) if term] for group in words]
    terms = sorted(set(chain.from_iterable(spelled)))
    column = {term: position for position, term in enumerate(terms)}
    columns = [column[term] for group in spelled for term in group]
    ends = [0, *accumulate(map(len, spelled))]
    return Tally(counts @ _block(columns, ends, len(terms)), terms)


def count_terms(token_lists: Iterable[Any], rules: Tokenizing) -> Tally:
    """Count terms, in alphabetical order. Each distinct spelling is normalised only once."""
    _check_collection(token_lists, "token_lists")
    counts, spellings = _count_tokens(token_lists)
    for token in spellings:
        if not isinstance(token, str | Integral):
            raise ValueError(
                f"tokens must be strings, not {shorten(token)}. "
                "For (term index, count) pairs use read_corpus."
            )
    return _gather(counts, ([str(token)] for token in spellings), rules)


def count_texts(texts: Sequence[str], rules: Tokenizing) -> Tally:
    """Tokenise texts and count their terms."""
    if rules.splitter == "custom":
        if rules.tokenizer is None:
            raise ValueError(
                "this corpus was made with your own tokenizer, which cannot be saved. Apply it "
                "to the new texts and pass token lists, or give the command --tokenizer again."
            )
        return count_terms(map(rules.tokenizer, map(compose, texts)), rules)
    counts, pieces = _count_tokens(map(rough_cut, texts))
    tally = _gather(counts, (find_words(piece.decode()) for piece in pieces), rules)
    _warn_if_unspaced(tally)
    return tally


def _warn_if_unspaced(tally: Tally) -> None:
    unspaced = [
        (column, term)
        for column, term in enumerate(tally.terms)
        if not term.isascii() and UNSPACED.search(term)
    ]
    if not unspaced:
        return
    totals = term_totals(tally.counts)
    letters = totals * np.array([len(term) for term in tally.terms])
    columns = [column for column, _ in unspaced]
    # Segmented words average two or three characters, or about four in Thai and its neighbours.
    typical = 6.5 if unspaced[len(unspaced) // 2][1] < "\u3000" else 3.5
    if letters[columns].sum() > max(0.1 * letters.sum(), typical * totals[columns].sum()):
        message = (
            "the text has no spaces between words (as in Chinese, Japanese or Thai), so whole "
            f"phrases such as {shorten(max((term for _, term in unspaced), key=len), 12)} count "
            f"as terms. Give a word segmenter as {option('tokenizer')}, for example jieba:lcut."
        )
        warn(tally.notes, message)


def choose_stop_words(tally: Tally, rules: Tokenizing, choice: Any) -> Tokenizing:
    """Return `rules` with the stop words that `choice` stands for, and note which they are."""
    automatic = isinstance(choice, str) and choice == "auto"
    if automatic:
        totals: dict[str, int] = defaultdict(int)
        for term, total in zip(tally.terms, term_totals(tally.counts).tolist(), strict=True):
            totals[term if rules.lowercase else fold(term)] += total
        choice = detect_language(totals)
    words, name = resolve_stop_words(choice)
    if words:
        tally.notes.append(("stop words", name + " (chosen automatically)" * automatic))
    return replace(rules, stop_words=words)


def drop_words(tally: Tally, rules: Tokenizing) -> None:
    """Drop the stop words, short words and numbers that `rules` exclude."""
    if rules.stop_words:
        folded = tally.terms if rules.lowercase else map(fold, tally.terms)
        tally.drop(
            [term in rules.stop_words for term in folded],
            "among the stop words",
            option("stop_words", "none"),
        )
    if rules.min_length > 1:
        tally.drop(
            [is_short(term, rules.min_length) for term in tally.terms],
            f"shorter than {rules.min_length} characters",
            option("min_length", 1),
        )
    if not rules.numbers:
        tally.drop(
            [term.isdigit() for term in tally.terms], "made of digits", option("numbers", True)
        )
