"""Stop words: by language, from a file, or as given."""

import json
import os
import re
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from ._frames import as_pandas
from ._labels import compose
from ._messages import blaming_damage, option
from ._source import Source
from ._words import find_words, fold, tidy

# Function words only. The usual long English lists also remove "computer", "system" and "fire".
_ENGLISH = """
a an the this that these those some any each every either neither no all both few many much more
most less least several such other others another own same
i me my mine myself we us our ours ourselves you your yours yourself yourselves he him his himself
she her hers herself it its itself they them their theirs themselves who whom whose which what
whatever whichever whoever anyone anything someone something everyone everything nothing
am is are was were be been being have has had having do does did doing
can cannot could may might must shall should will would ought
aren isn wasn weren hasn haven hadn don doesn didn couldn mustn shouldn wouldn ll ve re s t d m
about above across after against along among around as at before behind below beside besides
between beyond by despite down during except for from in inside into of off on onto out outside
over per since through throughout to toward towards under until up upon via with within without
and but or nor so yet if unless because although though while whereas whether than
when whenever where wherever why how here there then now not only just also too very quite rather
again ever never always often already still even else however therefore thus hence otherwise etc
"""
_LANGUAGES = """
arabic:ar bengali:bn bulgarian:bg catalan:ca chinese:zh croatian:hr czech:cs danish:da dutch:nl
english:en estonian:et finnish:fi french:fr german:de greek:el hebrew:he hindi:hi hungarian:hu
indonesian:id italian:it japanese:ja korean:ko latvian:lv lithuanian:lt marathi:mr norwegian:no
persian:fa polish:pl portuguese:pt romanian:ro russian:ru slovak:sk slovenian:sl spanish:es
swahili:sw swedish:sv thai:th turkish:tr ukrainian:uk urdu:ur vietnamese:vi
"""
_CODES = dict(pair.split(":") for pair in _LANGUAGES.split())
# Below these, the evidence for a language other than English is too thin to act on.
_LEAST_TOKENS = 500
_LEAST_SHARE = 0.2


class StopWords(NamedTuple):
    """Case-folded words, a name for them, and the entries that span several tokens."""

    words: frozenset[str]
    name: str
    compounds: tuple[str, ...] = ()


def _folded(words: Iterable[str]) -> frozenset[str]:
    return frozenset(fold(tidy(word) or word) for word in words)


def _of_language(code: str) -> frozenset[str]:
    if code == "en":
        return frozenset(_ENGLISH.split())
    import stopwordsiso

    return _folded(stopwordsiso.stopwords(code))


def _entries_of_file(path: str) -> list[str]:
    source = Source(path)
    if re.match(r'\s*\[\s*"', text := source.text()):
        with blaming_damage("JSON"):
            return list(map(str, json.loads(text)))
    # Snowball's lists have comments after a bar.
    lines = (re.split(r"#|(?<!\S)\|", line)[0] for line in source.lines())
    return [entry for line in lines for entry in line.replace(",", " ").split()]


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
        return StopWords(_folded(entries), name)
    pieces, compounds = [], set()
    for entry in (compose(entry).strip().strip('"').lower() for entry in entries):
        words = find_words(entry)
        # "don't" stops the pieces into which it is cut, but "e-mail" leaves "mail" alone.
        if words == [entry] or re.fullmatch(r"\S*['\u2019]\S*", entry):
            pieces += words
        elif words:
            compounds.add(entry)
    return StopWords(_folded(entries + pieces), name, tuple(sorted(compounds)))


def _of_list(entries: list[str], is_cut: bool) -> StopWords:
    """A language's name stands for its list, unless the entries are a full stop list already."""
    given = _given(entries, "the given list", is_cut)
    languages = sorted(given.words & _CODES.keys())
    if "en" in given.words and not languages and len(given.words) < 10:
        shared = given.words & (_of_language("fr") | _of_language("es") | _of_language("nl"))
        if shared == {"en"}:
            raise ValueError(
                f"'en' in {option('stop_words')} may be a word or a language. Write 'english' for "
                "the language, or give the words in a file."
            )
    if not languages or len(given.words & _of_language("en")) >= 10:
        return given
    words = given.words.union(*(_of_language(_CODES[language]) for language in languages))
    return given._replace(words=words, name=", ".join(languages) + " and the given words")


def detect_language(totals: Mapping[str, int]) -> str:
    """Name the language whose stop words cover most tokens; English unless another is clear."""
    tokens = sum(totals.values())

    def share(language: str) -> float:
        words = _of_language(_CODES[language])
        return sum(totals.get(word, 0) for word in words if len(word) > 1) / tokens

    if tokens < _LEAST_TOKENS or (english := share("english")) > 1.5 * _LEAST_SHARE:
        return "english"
    best = max(_CODES, key=share)
    return best if share(best) > max(_LEAST_SHARE, 1.5 * english) else "english"


def resolve_stop_words(choice: Any, is_cut: bool = True) -> StopWords:
    """Return what `choice` stands for. `is_cut` says that texts are cut by the built-in rule."""
    if choice is None or choice is False or (isinstance(choice, str) and choice.lower() == "none"):
        return StopWords(frozenset(), "none")
    if not isinstance(choice, str | os.PathLike):
        return _of_list(_entries_of(choice), is_cut)
    name = os.path.expanduser(choice)
    code = _CODES.get(name.lower(), name.lower())
    if isinstance(choice, str) and code in _CODES.values():
        return StopWords(_of_language(code), name)
    if os.path.isfile(name):
        return _given(_entries_of_file(name), name, is_cut=True)
    if re.fullmatch(r"[^,./\\]+(,[^,./\\]+)+", name):
        return _of_list([entry.strip() for entry in name.split(",")], is_cut)
    import stopwordsiso

    if stopwordsiso.has_lang(code):
        return StopWords(_of_language(code), name)
    raise ValueError(
        f"{option('stop_words', name)} is neither a file nor a known language. Give a file with "
        f"one word a line, 'none', a two-letter language code or one of: {', '.join(_CODES)}."
    )
