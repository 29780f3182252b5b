"""From texts or token lists to counts."""

import re
from array import array
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from functools import partial, reduce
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
from ._spelling import looks_turkic, with_inner_marks, without_suffixes
from ._stemming import stemmer_of
from ._stop_words import as_tokenized, detect_language, language_named, resolve_stop_words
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
    """Count words, in alphabetical order. Each distinct piece is cut and tidied only once."""
    index: dict[Any, int] = defaultdict(count().__next__)
    blocks = [_block(*block, len(index)) for block in _numbered(piece_lists, index)]
    for block in blocks:
        block.resize(block.shape[0], len(index))
    counts = sparse.vstack(blocks, format="csr")
    del blocks
    spelled = [[term for term in map(rules.word, words_in(piece)) if term] for piece in index]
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
            if rules.is_turkic:
                text = without_suffixes(text)
            yield text if rules.edition == 1 else with_inner_marks(text)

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

    def _in_order(self, rules: Tokenizing) -> Sequences:
        """The words in order. They are kept, since token lists may be readable only once."""
        given = self._given_tokens(rules)
        if self._sequences is None:
            pieces = map(str.split, self._cleaned(rules)) if given is None else given
            index: dict[Any, int] = defaultdict(count().__next__)
            blocks = [(np.array(t, np.int32), np.diff(e)) for t, e in _numbered(pieces, index)]
            tokens, lengths = map(np.concatenate, zip(*blocks, strict=True))
            cut = partial(words_and_breaks, edition=rules.edition)
            words_in: Callable[[Any], list[str]] = cut if given is None else _one_word
            words = [list(map(rules.word, words_in(piece))) for piece in index]
            self._sequences = Sequences.of(tokens, lengths, words)
        return self._sequences

    def _words(self, rules: Tokenizing, in_order: bool) -> Tally:
        """Count the words as they are written."""
        if in_order:
            return Tally(*self._in_order(rules).counts())
        if (given := self._given_tokens(rules)) is not None:
            return _tally(given, _one_word, rules)
        pieces = map(rough_cut, self._cleaned(rules))
        return _tally(pieces, lambda piece: find_words(piece.decode(), rules.edition), rules)

    def _terms_in_order(self, rules: Tokenizing) -> Sequences:
        words = self._in_order(rules)
        return words.renamed(["", *rules.terms(words.terms[1:])])

    def count(self, rules: Tokenizing, words: Tally | None = None) -> Tally:
        """Count the terms, with the phrases of `rules` joined. No word is dropped yet."""
        if rules.phrases:
            text = reduce(Sequences.joined, rules.phrases, self._terms_in_order(rules))
            tally = Tally(*text.counts())
        else:
            words = words or self._words(rules, in_order=False)
            tally = words.renamed(rules.terms(words.terms))
        for kind, times in (+self._removed).items():
            tally.notes.append(
                ("dropped", plural(times, kind) + " (web or e-mail)" * (kind == "link"))
            )
        return tally

    def learn(
        self, rules: Tokenizing, stop_words: Any, stem: Any, phrases: bool, min_df: float | None
    ) -> tuple[Tally, Tokenizing]:
        """Count the terms, and complete `rules` with what depends on the texts."""
        if not isinstance(phrases, bool | np.bool_):
            raise ValueError(f"{option('phrases')} must be True or False.")
        words = self._words(rules, phrases)
        rules, notes = for_language(words, rules, stop_words, stem), words.notes
        if (rules.compounds or rules.is_turkic) and rules.splitter == "words":
            self._sequences = None
            words = self._words(rules, phrases)
        rules = rules.showing(words.totals)
        tally = self.count(rules, words)
        if phrases:
            drop_words(tally, rules)
            barred = set(tally.terms) - set(tally.kept()[1])
            least = as_documents(min_df or 1, tally.counts.shape[0], "min_df")
            rules = replace(rules, phrases=find_phrases(self._terms_in_order(rules), barred, least))
            tally = self.count(rules)
            terms = set(tally.terms)
            made = [t for t in map("_".join, chain(*rules.phrases)) if t in terms]
            found = f"{len(made):,} joined: {listing(made, 5)}" if made else "none found"
            tally.notes.append(("phrases", found))
        tally.notes[:0] = notes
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


def for_language(words: Tally, rules: Tokenizing, stop_words: Any, stem: Any = None) -> Tokenizing:
    """Return `rules` with the stop words and the stemmer that were chosen, and note which."""
    totals = words.totals

    def detected() -> str:
        folded: Counter[str] = Counter()
        for word, total in totals.items():
            folded[fold(word)] += total
        return detect_language(folded)

    named = language_named(stem) if isinstance(stem, str) else None
    if automatic := isinstance(stop_words, str) and stop_words == "auto":
        stop_words = named or detected()
    chosen = resolve_stop_words(stop_words, rules.splitter == "words")
    if rules.splitter == "custom" and rules.tokenizer is not None:
        chosen = as_tokenized(chosen, rules.tokenizer)
    if chosen.words:
        words.notes.append(("stop words", chosen.name + " (chosen automatically)" * automatic))
    if isinstance(stem, bool | np.bool_):
        stem = bool(stem) and (chosen.language or detected())
    if stemmer := stemmer_of(named or stem):
        words.notes.append(("stems", f"{stemmer} (Snowball), each shown as its commonest word"))
    is_turkic = "turkish" in (chosen.language, stemmer) or looks_turkic(totals)
    rules = replace(rules, compounds=chosen.compounds, stemmer=stemmer, is_turkic=is_turkic)
    return replace(rules, stop_words=chosen.keys(rules.key))


def drop_words(tally: Tally, rules: Tokenizing) -> None:
    """Drop the stop words, short words and numbers that `rules` exclude."""
    if rules.stop_words:
        tally.drop(
            [rules.key(term) in rules.stop_words for term in tally.terms],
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
