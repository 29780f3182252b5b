"""The one place where a file is decompressed, decoded and cut into lines."""

import bz2
import codecs
import gzip
import lzma
import re
import zipfile
import zlib
from collections.abc import Iterator
from functools import cached_property
from itertools import chain
from pathlib import Path
from typing import IO, Any

from . import _encodings
from ._limits import MAX_LINE_LENGTH, check_expansion
from ._messages import Notes, blaming_damage, option, warn

_CHUNK = 1 << 20
_COMPRESSIONS: dict[str, tuple[bytes, Any]] = {
    "gzip": (rb"\x1f\x8b", gzip.open),
    "bzip2": (rb"BZh\d1AY&SY", bz2.open),
    "xz": (rb"\xfd7zXZ", lzma.open),
}


def plain_name(name: str) -> str:
    """Return a file's name without the suffix of its compression."""
    return re.sub(r"(?i)\.(gz|bz2|xz)$", "", name)


def unify_line_ends(text: str) -> str:
    """Turn every kind of line end into a newline, and drop byte-order marks and NUL padding."""
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.replace("\ufeff", "").replace("\x00", "")


class Source:
    """A file that can be read many times over, as bytes or as text.

    `size` is its number of bytes once decompressed, and `head` the first of them.
    """

    def __init__(self, path: str | Path, encoding: str | None = None, notes: Notes | None = None):
        self.path = Path(path)
        self.name = plain_name(self.path.name)
        self.suffix = Path(self.name).suffix.lower()
        self._given = encoding and _encodings.check_encoding(encoding)
        self._notes = [] if notes is None else notes
        with self.path.open("rb") as file:
            self.head = file.read(4096)
        kinds = [kind for kind, (mark, _) in _COMPRESSIONS.items() if re.match(mark, self.head)]
        self.compression = kinds[0] if kinds else None
        self.size = self.path.stat().st_size
        if self.compression:
            self.size = self._measure(_COMPRESSIONS[self.compression][1])
            with self.open() as file:
                self.head = file.read(4096)

    def open(self) -> IO[bytes]:
        """Open the decompressed bytes."""
        opener = _COMPRESSIONS[self.compression][1] if self.compression else open
        return opener(self.path, "rb")

    def _chunks(self) -> Iterator[bytes]:
        with self.open() as file:
            while chunk := file.read(_CHUNK):
                yield chunk

    def _measure(self, opener: Any) -> int:
        """Decompress once without keeping anything, so that a bomb costs no memory."""
        unpacked = 0
        try:
            with self.path.open("rb") as packed, opener(packed) as file:
                while chunk := file.read(_CHUNK):
                    unpacked += len(chunk)
                    check_expansion(packed.tell(), unpacked)
        except (EOFError, OSError, zlib.error, lzma.LZMAError) as error:
            raise ValueError(
                f"its {self.compression} data is damaged or cut short after {unpacked:,} bytes "
                f"({error}). Copy or download it again."
            ) from error
        return unpacked

    def _first_undecodable_line(self, encoding: str) -> int | None:
        decoder, line = codecs.getincrementaldecoder(encoding)(), 1
        for chunk in chain(self._chunks(), [b""]):
            try:
                line += decoder.decode(chunk, final=not chunk).count("\n")
            except UnicodeError as error:
                return line + chunk.count(b"\n", 0, getattr(error, "start", 0))
        return None

    @property
    def is_utf8(self) -> bool:
        return self._first_undecodable_line("utf-8") is None

    @cached_property
    def encoding(self) -> str:
        """The encoding that the file marks, else the one given, else UTF-8 or a code page."""
        known = _encodings.marked_encoding(self.head) or self._given
        line = self._first_undecodable_line(known or "utf-8")
        if line is None:
            return known or "utf-8"
        if known:
            raise ValueError(
                f"line {line:,} is not valid {known}. Mend that line, or name the right "
                f"encoding with {option('encoding')}."
            )
        words: list[bytes] = []
        for chunk in self._chunks():
            words += [] if chunk.isascii() else _encodings.foreign_words(chunk)
            if len(words) > 50_000:
                break
        page, message = _encodings.guess_code_page(words, f"line {line:,}")
        if (line := self._first_undecodable_line(page)) is not None:
            raise ValueError(
                f"line {line:,} is neither UTF-8 nor {page}. Set {option('encoding')}."
            )
        warn(self._notes, message)
        return page

    def text(self) -> str:
        """Return the whole text."""
        with self.open() as file:
            return unify_line_ends(file.read().decode(self.encoding)).rstrip("\x1a")

    def blocks(self) -> Iterator[tuple[int, list[str]]]:
        """Yield the lines in blocks, without their ends, with the number of each block's first."""
        pending: list[str] = []
        number, held = 1, ""
        decoded = codecs.iterdecode(self._chunks(), self.encoding)
        for text in chain(decoded, ["\x00"]):  # The NUL, which is dropped, releases `held`.
            # A line end may straddle two chunks.
            text = held + text
            held = text[-2:][len(text[-2:].rstrip("\r")) :]
            *lines, rest = unify_line_ends(text[: len(text) - len(held)]).split("\n")
            if sum(map(len, pending)) + len(lines[0] if lines else rest) > MAX_LINE_LENGTH:
                raise ValueError(
                    f"line {number:,} is past the limit of {MAX_LINE_LENGTH:,} characters. "
                    "Put each document on a line of its own."
                )
            if lines:
                lines[0] = "".join([*pending, lines[0]])
                pending = []
                yield number, lines
                number += len(lines)
            pending.append(rest)
        if last := "".join(pending).rstrip("\x1a"):
            yield number, [last]

    def lines(self) -> Iterator[str]:
        """Yield the lines without their ends."""
        return chain.from_iterable(lines for _, lines in self.blocks())

    @cached_property
    def first_lines(self) -> list[str]:
        """Enough lines to recognise a format by."""
        lines: list[str] = []
        for _, block in self.blocks():
            lines += block[:300]
            if len(lines) >= 10 or len(block) > 300:
                break
        return lines


def zip_members(source: Source) -> list[str]:
    """Return the names in a zip archive, once its decompressed size is known to be sane."""
    with blaming_damage("zip"), source.open() as file, zipfile.ZipFile(file) as archive:
        members = archive.infolist()
    check_expansion(source.size, sum(member.file_size for member in members))
    return [member.filename for member in members]
