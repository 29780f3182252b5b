"""What single cells spell: nothing, true or false, or a level in another case."""

import re
import unicodedata
from collections.abc import Iterable
from typing import Any

import numpy as np

from .._looks import UNCALCULATED

_INVISIBLE = re.compile("[\u00ad\u200b\u200e\u200f\u202a-\u202e\u2060\ufeff]")
# What R, pandas, databases, Stata, SAS and spreadsheets of several languages write for no value.
# Case matters: Na is sodium, and Nan a name.
_MISSING = {
    *("", "NA", "na", "N/A", "n/a", "N/a", "N.A.", "n.a.", "<NA>", "NaN", "nan", "NAN", "NaT"),
    *("NULL", "null", "Null", "(null)", "<null>", "\\N", ".", "..", "?", "-", "--", "–", "—"),
    *("#N/A", "#NA", "#N/A N/A", "#NV", "#N/D", "#N/B", "#Н/Д", "#NULL!", "#DIV/0!", "#NUM!"),
    *("#VALUE!", "#WERT!", "#VALEUR!", "#¡VALOR!", "#REF!", "#NAME?", "NA_character_"),
}
_MISSING_AMONG_VALUES = {
    *(mark.lower() for mark in _MISSING),
    *("none", "...", "…", "---", ":", "k.a.", "k. a.", "n.d.", "n/d", "nd", "s/d", "н/д", "n.v.t."),
    *("0000-00-00", "0000-00-00 00:00:00", *(f".{letter}" for letter in "abcdmnr")),
}
# The words of one column come from one line: T, F and N may be true, false and neutral.
_TRUTHS = [
    (set(yes.split()), set(no.split()))
    for yes, no in (
        line.split("/")
        for line in """true t / false f; yes y / no n; true yes / false no
        ; wahr ja j / falsch nein n; vrai oui / faux non; verdadero sí si / falso no
        ; vero sì si / falso no; verdadeiro sim / falso não nao; waar ja / onwaar nee
        ; sant sann sand ja / falskt usann falsk nej nei; tosi kyllä / epätosi ei
        ; prawda tak / fałsz nie; pravda ano / nepravda ne; igaz igen / hamis nem
        ; doğru evet / yanlış yanliş hayır hayir; истина да / ложь нет; так / ні
        ; αληθές αληθεσ ναι / ψευδές ψευδεσ όχι; 是 真 / 否 假; はい / いいえ; 예 / 아니오
        ; نعم / لا""".casefold().split(";")
    )
]
_MOST_TRUTHS = 30  # spellings in one column


def clean(text: str) -> str:
    """Return a cell with composed accents, single spaces, and nothing invisible."""
    if not text.isascii():
        text = _INVISIBLE.sub("", unicodedata.normalize("NFC", text))
    return " ".join(text.split())


def level_key(text: str) -> str:
    """Return what the spellings of one level share."""
    if text.isascii():
        return " ".join(text.lower().split())
    plain = unicodedata.normalize("NFKC", clean(text)).replace("’", "'")
    return plain.replace("İ", "i").replace("ı", "i").casefold()


def is_absent(cell: Any) -> bool:
    """Say whether a cell is missing in a column of any type."""
    if isinstance(cell, str):
        return not cell or cell.startswith(UNCALCULATED)
    return cell is None or type(cell).__name__ == "NAType" or bool(cell != cell)


def marks_no_level(cell: Any) -> bool:
    """Say whether a clean cell, among levels, stands for a missing one."""
    return is_absent(cell) or (isinstance(cell, str) and cell in _MISSING)


def marks_no_value(cell: Any) -> bool:
    """Say whether a clean cell, among numbers or dates, stands for a missing one."""
    return is_absent(cell) or (isinstance(cell, str) and cell.lower() in _MISSING_AMONG_VALUES)


def truths(cells: Iterable[Any]) -> dict[Any, bool] | None:
    """Return what each clean cell says, if all say true or false."""
    if len(cells := set(cells)) > _MOST_TRUTHS:
        return None
    words = {
        cell: str(cell).casefold() if isinstance(cell, str | bool | np.bool_) else None
        for cell in cells
    }
    found = set(words.values())
    for yes, no in _TRUTHS if found else ():
        if found <= yes | no:
            return {cell: word in yes for cell, word in words.items()}
    return None
