"""From texts or token lists to counts."""

import re
from array import array
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from functools import reduce
from itertools import accumulate, chain, count
from numbers import Integral
from typing import Any

import numpy as np
from scipy import sparse

from ._counts import term_totals
from ._frames import as_pandas
from ._labels import compose, is_missing
from ._limits import check_shape, check_tokens
from ._messages import listing, option, plural, shorten, warn
from ._phrases import Sequences, find_phrases
from ._stop_words import detect_language, resolve_stop_words
from ._tokenizing import Tokenizing
from ._vocabulary import Tally, as_documents
from ._words import (
    UNSPACED,
    find_words,
    fold,
    is_short,
    rough_cut,
    without_addresses,
    words_and_breaks,
)

_BLOCK_TOKENS = 1 << 18


def _collection(documents: Any, name: str) -> Iterable[Any]:
    documents = as_pandas(documents)
    plain = isinstance(documents, Iterable) and not hasattr(documents, "columns")
    if not plain or isinstance(documents, str | bytes | Mapping):
        raise ValueError(
            f"{name} must be a list with one entry a document, not a {type(documents).__name__}. "
            "For a file or a table use read_corpus."
        )
    return documents


def as_texts(texts: Iterable[Any]) -> tuple[str, ...]:
    """Return the texts as strings; a missing one is an empty document."""
    checked = []
    for row, text in enumerate(_collection(texts, "texts")):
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


def _numbered(
    token_lists: Iterable[Any], index: dict[Any, int]
) -> Iterator[tuple[list[int], list[int]]]:
    """Yield blocks of tokens, numbered by `index`, with the ends of their documents.

    No Python statement runs once a token.
    """
    tokens, ends, total = list[int](), [0], 0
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
            yield tokens, ends
            tokens, ends = [], [0]
    yield tokens, ends


def _tally(
    piece_lists: Iterable[Any], words_in: Callable[[Any], list[str]], rules: Tokenizing
) -> Tally:
    """Count terms, in alphabetical order. Each distinct piece is cut and normalised only once."""
    index: dict[Any, int] = defaultdict(count().__next__)
    blocks = [_block(*block, len(index)) for block in _numbered(piece_lists, index)]
    for block in blocks:
        block.resize(block.shape[0], len(index))
    counts = sparse.vstack(blocks, format="csr")
    del blocks
    spelled = [[term for term in map(rules.term, words_in(piece)) if term] for piece in index]
    terms = sorted(set(chain.from_iterable(spelled)))
    column = {term: position for position, term in enumerate(terms)}
    columns = [column[term] for group in spelled for term in group]
    ends = [0, *accumulate(map(len, spelled))]
    return Tally(counts @ _block(columns, ends, len(terms)), terms)


def _one_word(token: Any) -> list[str]:
    if not isinstance(token, str | Integral):
        raise ValueError(
            f"tokens must be strings, not {shorten(token)}. "
            "For (term index, count) pairs use read_corpus."
        )
    return [str(token)]


class Documents:
    """Texts or token lists, to be counted by some rules."""

    def __init__(self, documents: Iterable[Any], *, tokenized: bool) -> None:
        self.texts = None if tokenized else as_texts(documents)
        self._token_lists = _collection(documents, "token_lists") if tokenized else ()
        self._sequences: Sequences | None = None
        self._removed: Counter[str] = Counter()

    def _cleaned(self, rules: Tokenizing) -> Iterator[str]:
        """Yield the texts without what cannot be told once they are cut."""
        spelled = (re.escape(entry).replace("\\ ", r"\s+") for entry in rules.compounds[::-1])
        compounds = re.compile(rf"(?i)(?<!\w)(?:{'|'.join(spelled)})(?!\w)")
        self._removed.clear()
        for text in self.texts or ():
            if not rules.addresses:
                text, found = without_addresses(text)
                self._removed["link"] += found
            if rules.compounds:
                text, found = compounds.subn(" . ", compose(text))
                self._removed["compound stop word"] += found
            yield text

    def _given_tokens(self, rules: Tokenizing) -> Iterable[Any] | None:
        """The token lists, unless the built-in rule is to make them."""
        if self.texts is None or rules.splitter == "words":
            return self._token_lists if self.texts is None else None
        if rules.tokenizer is None:
            maker = "a vectorizer" if rules.splitter == "vectorizer" else "your own tokenizer"
            raise ValueError(
                f"this corpus was made with {maker}, which cannot be saved. Apply it to the new "
                "texts and pass token lists or counts, or give the command --tokenizer again."
            )
        return map(rules.tokenizer, map(compose, self.texts))

    def sequences(self, rules: Tokenizing) -> Sequences:
        """The tokens in order. They are kept, since token lists may be readable only once."""
        given = self._given_tokens(rules)
        if self._sequences is None or (given is None and rules.compounds):
            pieces = map(str.split, self._cleaned(rules)) if given is None else given
            index: dict[Any, int] = defaultdict(count().__next__)
            blocks = [(np.array(t, np.int32), np.diff(e)) for t, e in _numbered(pieces, index)]
            tokens, lengths = map(np.concatenate, zip(*blocks, strict=True))
            words_in = words_and_breaks if given is None else _one_word
            words = [list(map(rules.term, words_in(piece))) for piece in index]
            self._sequences = Sequences.of(tokens, lengths, words)
        return self._sequences

    def count(self, rules: Tokenizing, *, in_order: bool = False) -> Tally:
        """Count the terms, with the phrases of `rules` joined. No word is dropped yet."""
        if in_order or rules.phrases:
            tally = Tally(*reduce(Sequences.joined, rules.phrases, self.sequences(rules)).counts())
        elif (given := self._given_tokens(rules)) is not None:
            tally = _tally(given, _one_word, rules)
        else:
            pieces = map(rough_cut, self._cleaned(rules))
            tally = _tally(pieces, lambda piece: find_words(piece.decode()), rules)
        for kind, times in (+self._removed).items():
            tally.notes.append(
                ("dropped", plural(times, kind) + " (web or e-mail)" * (kind == "link"))
            )
        return tally

    def learn(
        self, rules: Tokenizing, stop_words: Any, phrases: bool, min_df: float | None
    ) -> tuple[Tally, Tokenizing]:
        """Count the terms, and complete `rules` with the stop words and the phrases."""
        if not isinstance(phrases, bool | np.bool_):
            raise ValueError(f"{option('phrases')} must be True or False.")
        tally = self.count(rules, in_order=phrases)
        rules = choose_stop_words(tally, rules, stop_words)
        notes = [note for note in tally.notes if note[0] != "dropped"]
        if phrases:
            drop_words(tally, rules)
            barred = set(tally.terms) - set(tally.kept()[1])
            least = as_documents(min_df or 1, tally.counts.shape[0], "min_df")
            rules = replace(rules, phrases=find_phrases(self.sequences(rules), barred, least))
        if phrases or (rules.compounds and self.texts is not None and rules.splitter == "words"):
            tally = self.count(rules)
            tally.notes[:0] = notes
        if phrases:
            terms = set(tally.terms)
            made = [t for t in map("_".join, chain(*rules.phrases)) if t in terms]
            found = f"{len(made):,} joined: {listing(made, 5)}" if made else "none found"
            tally.notes.append(("phrases", found))
        if rules.splitter == "words":
            _warn_if_unspaced(tally)
        return tally, rules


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
    words, name, compounds = resolve_stop_words(choice, rules.splitter == "words")
    if words:
        tally.notes.append(("stop words", name + " (chosen automatically)" * automatic))
    return replace(rules, stop_words=words, compounds=compounds)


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
