"""BibTeX entries."""

import re
import unicodedata
from collections.abc import Iterable, Iterator

from ._tagged import Record

_ENTRY = re.compile(r"(?im)^\s*@(?!comment|string|preamble)([a-z]+)\s*\{\s*([^,\n{}=]*),")
_FIELD = re.compile(r"(?:[\s,]|%.*)*+([\w:.+ -]+?)\s*=\s*")
_CLOSE = re.compile(r"(?:[\s,]|%.*)*+\}")
_MARK = re.compile(r'\\.|[{}",]', re.DOTALL)
_ACCENTS = dict(
    zip(
        "`'^~=u.\"rHvck",
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327\u0328",
        strict=True,
    )
)
_LETTERS = {"ss": "ß", "o": "ø", "O": "Ø", "ae": "æ", "oe": "œ", "aa": "å", "l": "ł", "i": "i"}


def is_bibtex(lines: Iterable[str]) -> bool:
    head = "\n".join(line for line in lines if line.strip() and line[0] != "%")
    entry = _ENTRY.search(head)
    return entry is not None and _FIELD.match(head, entry.end()) is not None


def _plain(value: str) -> str:
    """Undo LaTeX's accents, commands and braces, which would cut words or become terms."""
    value = re.sub(r"\\(ss|ae|oe|aa|[oOli])\b ?", lambda match: _LETTERS[match[1]], value)
    value = re.sub(
        r"""\\([`'^~=."]|[urHvck]\b)\s*\{?(\w)\}?""", lambda m: m[2] + _ACCENTS[m[1]], value
    )
    value = re.sub(r"[{}]|\\(?=\W)", "", re.sub(r"\\[A-Za-z]+", " ", value))
    return unicodedata.normalize("NFC", " ".join(value.split()).strip('"'))


def _value_end(text: str, start: int) -> int | None:
    depth, quoted = 0, False
    for mark in _MARK.finditer(text, start):
        if depth == 0 and not quoted and mark[0] in (",", "}"):
            return mark.start()
        depth += (mark[0] == "{") - (mark[0] == "}")
        quoted ^= mark[0] == '"' and depth == 0
    return None


def bibtex_records(text: str) -> Iterator[Record]:
    """Yield each entry's fields, with its key as "id"."""
    place = 0
    while entry := _ENTRY.search(text, place):
        record, place = {"id": entry[2].strip(), "entry": entry[1].lower()}, entry.end()
        while (field := _FIELD.match(text, place)) and (end := _value_end(text, field.end())):
            record.setdefault(field[1].lower(), _plain(text[field.end() : end]))
            place = end
        if not _CLOSE.match(text, place):
            line = text.count("\n", 0, entry.start(1)) + 1
            raise ValueError(
                f"the entry on line {line:,} is not closed. Mend its braces and commas, and check "
                "that the file is not cut short."
            )
        yield record
