"""Finding the words of a text, in any script that separates them."""

import re
import unicodedata
from functools import cache

_ASCII_SEPARATORS = bytes(
    code if code > 127 or chr(code).isalnum() or chr(code) == "_" else 32 for code in range(256)
)
_JOINERS = "\u200c\u200d"  # Part of the spelling in Persian and the Indic scripts.
_SOFT_HYPHEN = "\u00ad"
# Catalan's l·l, Hebrew's geresh and gershayim, Armenian's marks of emphasis, the word joiner.
_INNER = "(?<=[lL])\u00b7(?=[lL])|[\u05f3\u05f4\u055b\u055c\u055e\u2060]"
EDITION = 2  # of the rules that make terms. A saved corpus keeps its own: 1 up to release 0.2.
# Thai, Lao, Myanmar, Khmer, kana and Han.
UNSPACED = re.compile("[\u0e00-\u0eff\u1000-\u109f\u1780-\u17ff\u3040-\u30ff\u3400-\u9fff]")

_REST = r"[^\s\u00a0<>\"\u3000-\u9fff\uff00-\uffef]*+"
# Without a scheme or "www", only a path shows that "amazon.com" is an address and not a name.
_ADDRESS = re.compile(
    rf"(?i:(?:https?|ftp)://|\bwww\.(?=\w)){_REST}|(?<![\w.+-])(?:"
    r"(?:mailto:)?[\w.+-]++@[\w-]++(?:\.[\w-]++)++"
    rf"|(?:[\w-]++\.)++(?:com|org|net|edu|gov|info|io|co|ly|be|gl|me|tv|uk|de|fr|eu|cn)/{_REST})",
    re.ASCII,
)


@cache
def _word_pattern(edition: int) -> re.Pattern[str]:
    # `\w` leaves out combining marks, and so cuts Hindi and vowelled Arabic words to pieces.
    marks = "".join(
        chr(code)
        for code in range(0x300, 0x10000)
        if unicodedata.category(chr(code)) in ("Mn", "Mc") and not 0xFE00 <= code <= 0xFE0F
    )
    rare_scripts = "\U00010a00-\U00011fff\U00016a40-\U00016fff\U0001e000-\U0001e94b"
    run = f"[{marks}{_JOINERS}{_SOFT_HYPHEN}{rare_scripts}\\w]+"
    return re.compile(run if edition == 1 else f"{run}(?:(?:{_INNER}){run})*")


def rough_cut(text: str) -> list[bytes]:
    """Cut UTF-8 at ASCII spaces and punctuation, which is several times as fast as a pattern."""
    return text.encode("utf-8", "replace").translate(_ASCII_SEPARATORS).split()


def find_words(text: str, edition: int = EDITION) -> list[str]:
    """Return the runs of letters, marks, digits and underscores in `text`."""
    return [text] if text.isalnum() else _word_pattern(edition).findall(text)


def words_and_breaks(piece: str, edition: int = EDITION) -> list[str]:
    """Return the words of `piece`, with "" for each mark of punctuation but an inner hyphen."""
    if piece.isalnum():
        return [piece]
    parts, end = [], 0
    for match in _word_pattern(edition).finditer(piece):
        gap = piece[end : match.start()]
        parts += [match[0]] if not gap or (end and gap in "-\u2010\u2011") else ["", match[0]]
        end = match.end()
    return parts + [""] * (end < len(piece))


def without_addresses(text: str) -> tuple[str, int]:
    """Put a full stop in place of each web or e-mail address, and count them."""
    if "/" in text or "@" in text or "www." in text or "WWW." in text:
        return _ADDRESS.subn(" . ", text)
    return text, 0


def tidy(word: str) -> str:
    """Undo typography: ligatures, soft hyphens and split accents. Return "" for a non-word."""
    if not word.isascii():
        word = unicodedata.normalize("NFKC", word.replace(_SOFT_HYPHEN, "").strip(_JOINERS))
    return word if word.isalnum() or any(map(str.isalnum, word)) else ""


def fold(word: str) -> str:
    """Return the case-folded, composed form of a word."""
    if word.isascii():
        return word.lower()
    # Folding the Turkish dotted capital leaves a stray dot above the i.
    return unicodedata.normalize("NFC", word.casefold().replace("i\u0307", "i"))


def is_short(word: str, min_length: int) -> bool:
    """Say whether a word is too short to keep. One Han or Hangul character counts as two."""
    return len(word) < min_length and (
        sum(1 + (unicodedata.east_asian_width(letter) == "W") for letter in word) < min_length
    )
