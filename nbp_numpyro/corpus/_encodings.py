"""Telling which encoding some bytes are in."""

import codecs
import re

from ._messages import listing, option

# UTF-32 comes first because its little-endian mark begins with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_LANGUAGES = {
    "cp1252": "fr de es pt it sv da no fi ca",
    "cp1250": "pl cs sk hu sl hr ro",
    "cp1251": "ru uk bg",
    "cp1253": "el",
    "cp1254": "tr",
    "cp1255": "he",
    "cp1256": "ar fa",
    "cp1257": "lt lv",
}
_WESTERN_ALPHABETS = "àâæçéèêëîïôœùûüÿ äöüßé áéíñóúüºª áâãàçéêíóôõúºª àèéìòù åäöé æøåé"
_OTHER_ALPHABETS = {
    "cp1250": "áčďéěíňóřšťúůýž ąćęłńóśźż áéíóöőúüű ăâîşţ čćđšž",
    "cp1254": "çğıİöşüâ",
    "cp1257": "ąčęėįšųūž āčēģīķļņšūž",
}
_PREVIEWED = (*_LANGUAGES, "mac_roman", "cp850", "cp932", "gbk", "cp949")
_LETTER = r"[^\W\d_¹²³¼½¾]"
# What other code pages look like when read as Western: a symbol or a capital inside a word,
# or a word made of accented letters.
_GARBLED = re.compile(
    rf"[\ufffdƒˆ˜¤¦¨¯¸]|{_LETTER}[‚„‡‰¹¼¾]|{_LETTER}[¡-¬±-³¶½¿×÷†]{_LETTER}"
    r"|[a-z][À-ÖØ-ÞŠŒŽŸ]|[¡-ÿ]{4}|\b[À-ÿ]{3}\b"
)
_UTF8_LETTER = re.compile(
    rb"[\xc3-\xc5][\x80-\xbf]|\xe2\x80[\x90-\xa6]|(?:[\xce-\xd9][\x80-\xbf]){3}|(?:[\xe0-\xed][\x80-\xbf]{2}){3}"
)


def check_encoding(name: str) -> str:
    """Return the canonical name of a text encoding that the user gave."""
    try:
        "a".encode(name)
    except LookupError as error:
        raise ValueError(
            f"{option('encoding', name)} is not a known encoding. Try utf-8, utf-16 or cp1252."
        ) from error
    return codecs.lookup(name).name


def marked_encoding(head: bytes) -> str | None:
    """Return the encoding shown by a byte-order mark, or by the zero bytes of UTF-16."""
    for mark, name in _MARKS.items():
        if head.startswith(mark):
            return name
    head = head[:4096]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 40 and min(even, odd) <= max(even, odd) / 10:
        name = "utf-16-le" if odd > even else "utf-16-be"
        if not re.search("[\x00-\x08\ufffd]", head.decode(name, "replace")[:-1]):
            return name
    return None


def is_binary(head: bytes) -> bool:
    """Say whether the first bytes of a file rule out text."""
    if head.startswith((b"%PDF", b"PK\x03\x04")):
        return True
    controls = re.findall(rb"[\x00-\x08\x0e-\x19]", head[:4096])
    return marked_encoding(head) is None and len(controls) > max(1, min(len(head), 4096) / 100)


def foreign_words(data: bytes) -> list[bytes]:
    """Return the words of `data` that are not ASCII."""
    return [word for word in re.split(rb"[\x00-\x2f:;]+", data) if not word.isascii()]


def _stop_word_hits(sample: bytes, page: str) -> int:
    """Count the distinct stop words that appear in this code page but not in the Western one."""
    import stopwordsiso

    def words(encoding: str) -> set[str]:
        return set(re.findall(r"\w{2,}", sample.decode(encoding, "replace").lower()))

    found = words(page) - (set() if page == "cp1252" else words("cp1252"))
    known = stopwordsiso.stopwords(_LANGUAGES[page].split())
    return sum(not word.isascii() for word in found & known)


def _fits(sample: bytes, page: str, alphabets: str) -> bool:
    text = sample.decode(page, "replace").replace("İ", "ı").lower()
    letters = {letter for letter in set(text) if letter.isalpha() and not letter.isascii()}
    return any(letters <= set(alphabet) for alphabet in alphabets.split())


def _looks_western(sample: bytes) -> bool:
    text = sample.decode("cp1252", "replace")
    if "\ufffd" in text or len(_GARBLED.findall(text)) > 0.02 * len(text.split()):
        return False
    if _fits(sample, "cp1252", _WESTERN_ALPHABETS):
        return True
    return not any(_fits(sample, page, letters) for page, letters in _OTHER_ALPHABETS.items())


def guess_code_page(words: list[bytes], place: str) -> tuple[str, str]:
    """Return the code page of words that are not UTF-8, and a message that owns up to the guess.

    `place` says where the first such word is. Raises ValueError if the evidence is weak.
    """
    words = list(dict.fromkeys(words))
    sample = b" ".join(words)
    if any(_UTF8_LETTER.search(w) and "\ufffd" not in w.decode(errors="replace") for w in words):
        raise ValueError(
            f"it mixes encodings: some text is UTF-8, but {place} is not. Save it all as UTF-8, "
            f"or name the encoding with {option('encoding')}."
        )
    hits = sorted((_stop_word_hits(sample, page), page) for page in _LANGUAGES)
    if hits[-1][0] >= max(3, 2 * hits[-2][0]):
        page = hits[-1][1]
    elif _looks_western(sample):
        page = "cp1252"
    else:
        shown = max(words[:20], key=len)[:16]
        readings = "; ".join(f"{p} gives {shown.decode(p, 'replace')!r}" for p in _PREVIEWED)
        raise ValueError(
            f"{place} is not UTF-8, and its code page is unclear: {readings}. "
            f"Name the right one with {option('encoding')}."
        )
    examples = listing([word.decode(page, "replace") for word in words[:3]])
    return page, (
        f"the text is not UTF-8 and was read as {page}, which gives {examples}. "
        f"If that is wrong, set {option('encoding')}."
    )
