"""Which ways of writing a word are one word, script by script."""

import re
import unicodedata
from collections.abc import Mapping

from ._words import fold

_CYRILLIC, _HEBREW = "\u0400-\u052f", "\u05d0-\u05ea"
# A mark that belongs to its word, and a letter or sign that the word pattern does not cut at.
_INNER_MARKS = (
    (re.compile(rf"['\u2019`](?<=[{_CYRILLIC}].)(?=[{_CYRILLIC}])"), "\u02bc"),  # м'ясо
    (re.compile(rf"['\u2019](?<=[{_HEBREW}].)(?=[{_HEBREW}])"), "\u05f3"),
    (re.compile(r"\u2018(?<=[oOgG].)(?=[a-z])"), "\u02bb"),  # Uzbek's oʻ and gʻ
    # An acronym has it before its last letter, whereas a quotation may follow a prefix.
    (re.compile(rf"[\"\u201d](?<=[{_HEBREW}].)(?=[{_HEBREW}](?:ים|ות)?\b)"), "\u05f4"),
)
_SUFFIX = re.compile(r"['\u2019](?<=\w.)[a-zçğıöşü]+")
# The tatweel, Armenian marks of emphasis, and the stress that a Cyrillic textbook shows.
_ORNAMENTS = re.compile(rf"[\u0640\u055b\u055c\u055e\u2060]|(?<=[{_CYRILLIC}])[\u0300\u0301]")
# Vowel points of Arabic and Hebrew, and the joiners, all of which a writer may leave out.
_OPTIONAL = re.compile("[\u064b-\u0652\u0670\u0591-\u05bd\u05bf\u05c1\u05c2\u05c7\u200c\u200d]")
_VARIANTS = str.maketrans(
    "\u2019\u02bc\u05f3\u05f4ёșțأإآٱیک" + "٠١٢٣٤٥٦٧٨٩۰۱۲۳۴۵۶۷۸۹",
    "'''\"еşţاااايك" + "0123456789" * 2,
)
_SPECIAL = re.compile("[\u02bcЁёȘșȚț\u0600-\u06ff]")  # the letters that those three change
_GREEK = re.compile("[\u0370-\u03ff\u1f00-\u1fff]+")
_LEAST_DOTLESS = 0.03  # About a quarter of the words of a Turkish text have an ı.


def with_inner_marks(text: str) -> str:
    """Respell the apostrophes and quotation marks that are part of a word."""
    if not text.isascii() and any(mark in text for mark in "'`\"\u2018\u2019\u201d"):
        for pattern, mark in _INNER_MARKS:
            text = pattern.sub(mark, text)
    return text


def without_suffixes(text: str) -> str:
    """Turkish parts a name from its case ending by an apostrophe, and the ending is no word."""
    return _SUFFIX.sub("", text)


def plain(word: str) -> str:
    """Return a word without ornaments, and with the apostrophe that a keyboard has."""
    if word.isascii():
        return word
    word = _ORNAMENTS.sub("", word)
    return word.replace("\u02bc", "'") if "\u0400" <= word < "\u0530" else word


def lowered(word: str, is_turkic: bool = False) -> str:
    """Return a word as it is spelt in lower case."""
    if is_turkic:
        word = word.replace("I", "ı")
    return word.replace("İ", "i").lower()


def spelling_key(word: str) -> str:
    """Return what the spellings of a word share, whatever their case."""
    if word.isascii():
        return word.lower()
    if word.isalpha() and not _SPECIAL.search(word):
        return fold(word)
    return fold(_OPTIONAL.sub("", plain(word)) or word).translate(_VARIANTS)


def unaccented(key: str) -> str:
    """Return a Greek word as its capitals would have it, and any other as it is."""
    if not _GREEK.fullmatch(key):
        return key
    return "".join(c for c in unicodedata.normalize("NFD", key) if not unicodedata.combining(c))


def looks_turkic(totals: Mapping[str, int]) -> bool:
    """Say whether words, given with their counts, are of a language whose I is ı in lower case."""
    dotless = sum(total for word, total in totals.items() if "ı" in word or "İ" in word)
    return dotless > _LEAST_DOTLESS * sum(totals.values())
