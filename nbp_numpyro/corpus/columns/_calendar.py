"""The names of months and weekdays, in the languages that a column's words belong to."""

import unicodedata
from collections.abc import Iterator, Mapping
from functools import cache

from .._looks import listed

_LANGUAGES = listed("""de de_AT fr es es_MX pt it nl sv da nb fi pl cs sk hu ro hr sl sr_Latn
    bg ru uk el tr ca lt lv et is id ms sw ar ar_SY he fa""")
_MONTHS = "january february march april may june july august september october november december"
_WEEKDAYS = "monday tuesday wednesday thursday friday saturday sunday"

Names = dict[str, int]
Language = tuple[Names, Names]  # Months from 1, and weekdays from 1 for Monday.


def plain(word: str) -> str:
    """Return a word without its case, accents and points."""
    if word.isascii():
        return word.lower().replace(".", "")
    letters = unicodedata.normalize("NFKD", word.replace("ı", "i").casefold())
    return "".join(c for c in letters if c != "." and not unicodedata.combining(c))


def _with_short_forms(names: list[tuple[str, int]]) -> Names:
    """Programs cut a name after three letters or more. A stump of two names is dropped."""
    stumps = {(name[:size], n) for name, n in names for size in range(3, len(name))}
    found: Names = {}
    for stump, number in stumps:
        found[stump] = 0 if stump in found else number
    return {stump: number for stump, number in found.items() if number} | dict(names)


ENGLISH: Language = (
    _with_short_forms([(name, n) for n, name in enumerate(_MONTHS.split(), 1)]),
    _with_short_forms([(name, n) for n, name in enumerate(_WEEKDAYS.split(), 1)]),
)


@cache
def _language(code: str) -> Language:
    from babel import Locale

    def names(table: Mapping, first: int) -> Names:
        return _with_short_forms(
            [
                (plain(name).removeprefix("de ").removesuffix("-feira"), number + first)
                for context in ("format", "stand-alone")
                for width in ("wide", "abbreviated")
                for number, name in table[context][width].items()
            ]
        )

    locale = Locale.parse(code)
    months = names(locale.months, 0) | ({"mrz": 3} if code.startswith("de") else {})
    return months, names(locale.days, 1)


def languages() -> Iterator[Language]:
    """Yield English, and then the others, which are loaded on use."""
    yield ENGLISH
    yield from map(_language, _LANGUAGES)


def places_in_cycle(words: list[str]) -> tuple[list[int], int] | None:
    """Return the numbers of three or more names of months or weekdays, and the cycle's length."""
    keys = [plain(word).removesuffix("-feira") for word in words]
    for language in languages() if len(keys) > 2 else ():
        for names, length in zip(language, (12, 7), strict=True):
            if all(key in names for key in keys):
                return [names[key] for key in keys], length
    return None
