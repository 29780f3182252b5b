"""Stop words: by language, from a file, or as given."""

import json
import os
import re
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from functools import cache
from importlib.resources import files
from typing import Any, NamedTuple

from ._frames import as_pandas
from ._labels import compose
from ._messages import blaming_damage, option
from ._source import Source
from ._spelling import spelling_key, unaccented, with_inner_marks
from ._words import find_words, fold, tidy

# Below these, the evidence for a language other than English is too thin to act on.
_LEAST_TOKENS = 500
_LEAST_SHARE = 0.2


class StopWords(NamedTuple):
    """Words as written, a name for them, the entries that span several tokens, and any language."""

    words: frozenset[str]
    name: str
    compounds: tuple[str, ...] = ()
    language: str | None = None

    def keys(self, key: Callable[[str], str]) -> frozenset[str]:
        """The words as `key` spells them, and as other languages would: a list may mix them."""
        found = {spell(tidy(word) or word) for word in self.words for spell in (key, spelling_key)}
        return frozenset(found | set(map(unaccented, found)))


@cache
def _lists() -> dict[str, tuple[str, frozenset[str]]]:
    """Each language's code and function words. The usual long lists also hold "war" and "money"."""
    text = files(__package__).joinpath("function_words.txt").read_text("utf-8")
    parts = re.split(r"(?m)^\[(\w+) (\w+)\]$", text)[1:]
    rows = zip(parts[::3], parts[1::3], parts[2::3], strict=True)
    return {name: (code, frozenset(words.split())) for name, code, words in rows}


def language_named(name: str) -> str | None:
    """Return the language that has this name or code, if it has a list."""
    wanted = name.lower()
    return next((each for each, (code, _) in _lists().items() if wanted in (each, code)), None)


def _of_language(language: str) -> frozenset[str]:
    return _lists()[language][1]


def _common_words(code: str) -> frozenset[str]:
    import stopwordsiso

    return frozenset(fold(tidy(word) or word) for word in stopwordsiso.stopwords(code))


def _entries_of_file(path: str) -> list[str]:
    source = Source(path)
    if re.match(r'\s*\[\s*"', text := source.text()):
        with blaming_damage("JSON"):
            return list(map(str, json.loads(text)))
    # Snowball's lists have comments after a bar.
    lines = (re.split(r"#|(?<!\S)\|", line)[0] for line in source.lines())
    return [entry for line in lines for entry in re.sub("[,;，、،]", " ", line).split()]


def _entries_of(choice: Any) -> list[str]:
    """Return the words of a list, or of a table with one column."""
    choice = as_pandas(choice)
    if hasattr(choice, "iloc") and choice.shape[1:] == (1,):
        choice = choice.iloc[:, 0]
    if isinstance(choice, Iterable) and not (
        hasattr(choice, "columns") or isinstance(choice, bytes)
    ):
        entries = list(choice)
        if not any(isinstance(e, Iterable) and not isinstance(e, str) for e in entries):
            return list(map(str, entries))
    raise ValueError(f"{option('stop_words')} takes a language, a file or a flat list of words.")


def _given(entries: list[str], name: str, is_cut: bool) -> StopWords:
    """If texts are cut at punctuation, an entry that has some must still take effect."""
    if not is_cut:
        return StopWords(frozenset(entries), name)
    pieces, compounds = [], set()
    for entry in (compose(entry).strip().strip('"') for entry in entries):
        words = find_words(with_inner_marks(entry))
        # "don't" stops the pieces into which it is cut, but "e-mail" leaves "mail" alone.
        if words == [with_inner_marks(entry)] or re.fullmatch(r"\S*['\u2019]\S*", entry):
            pieces += words
        elif words:
            compounds.add(entry.lower())
    return StopWords(frozenset(entries + pieces), name, tuple(sorted(compounds)))


def _of_list(entries: list[str], is_cut: bool) -> StopWords:
    """A language's name stands for its list, unless the entries are a full stop list already."""
    given = _given(entries, "the given list", is_cut)
    folded = given.keys(fold)
    languages = sorted(folded & _lists().keys())
    if "en" in folded and not languages and len(folded) < 10:
        shared = folded & (_common_words("fr") | _common_words("es") | _common_words("nl"))
        if shared == {"en"}:
            raise ValueError(
                f"'en' in {option('stop_words')} may be a word or a language. Write 'english' for "
                "the language, or give the words in a file."
            )
    if not languages or len(folded & _of_language("english")) >= 10:
        return given
    words = given.words.union(*map(_of_language, languages))
    name = ", ".join(languages) + " and the given words"
    return StopWords(words, name, given.compounds, languages[0] if len(languages) == 1 else None)


def detect_language(totals: Mapping[str, int]) -> str:
    """Name the language whose common words cover most tokens; English unless another is clear."""
    tokens = sum(totals.values())

    def share(language: str) -> float:
        code, own = _lists()[language]
        words = own if language == "english" else _common_words(code) | own
        return sum(totals.get(word, 0) for word in words if len(word) > 1) / tokens

    if tokens < _LEAST_TOKENS or (english := share("english")) > 1.5 * _LEAST_SHARE:
        return "english"
    best = max(_lists(), key=share)
    return best if share(best) > max(_LEAST_SHARE, 1.5 * english) else "english"


def as_tokenized(chosen: StopWords, tokenizer: Callable[[str], Iterable[str]]) -> StopWords:
    """Add what a tokenizer makes of each stop word: a stemmer writes "becaus" and "veri"."""
    made = set()
    for word in chosen.words:
        with suppress(Exception):  # It was written for the user's texts, and not for lone words.
            (token,) = tokenizer(word)
            if token[:1].lower() == word[:1].lower():  # and so is no stand-in, such as <unk>
                made.add(token)
    return chosen._replace(words=chosen.words | made)


def resolve_stop_words(choice: Any, is_cut: bool = True) -> StopWords:
    """Return what `choice` stands for. `is_cut` says that texts are cut by the built-in rule."""
    if choice is None or choice is False or (isinstance(choice, str) and choice.lower() == "none"):
        return StopWords(frozenset(), "none")
    if not isinstance(choice, str | os.PathLike):
        return _of_list(_entries_of(choice), is_cut)
    name = os.path.expanduser(choice)
    if isinstance(choice, str) and (language := language_named(name)):
        return StopWords(_of_language(language), name, language=language)
    if os.path.isfile(name):
        return _given(_entries_of_file(name), name, is_cut=True)
    if re.fullmatch(r"[^,./\\]+(,[^,./\\]+)+", name):
        return _of_list([entry.strip() for entry in name.split(",")], is_cut)
    import stopwordsiso

    if stopwordsiso.has_lang(name.lower()):
        return StopWords(_common_words(name.lower()), f"{name} (not only function words)")
    raise ValueError(
        f"{option('stop_words', name)} is neither a file nor a known language. Give a file with "
        f"one word a line, 'none', a two-letter language code or one of: {', '.join(_lists())}."
    )
