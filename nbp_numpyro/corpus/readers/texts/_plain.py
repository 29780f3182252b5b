"""Plain text: one document a line, or one document a file."""

import os
import re
from collections import Counter
from pathlib import Path

from ... import _encodings
from ..._limits import check_expansion, check_shape
from ..._messages import listing, option, plural, warn
from ..._source import Source, plain_name, unify_line_ends
from .._request import Content, Request

_CLUTTER = {"thumbs.db", "desktop.ini", "__macosx", "__pycache__"}
_DATA_SUFFIXES = (".csv", ".tsv", ".json", ".jsonl", ".ndjson", ".xlsx", ".parquet", ".ldac")


def read_lines(source: Source, request: Request) -> Content:
    """Read one document a line. Blank lines before the last document are empty documents."""
    texts: list[str] = []
    for _, lines in source.blocks():
        texts += map(str.strip, lines)
        check_shape(len(texts), 0, "it")
    size = len(texts)
    while texts and not texts[-1]:
        texts.pop()
    if size > len(texts):
        request.note("dropped", f"{plural(size - len(texts), 'blank line')} at the end")
    request.note("ids", "line numbers")
    return Content(
        texts=request.texts(texts), ids=[str(number + 1) for number in range(len(texts))]
    )


def _natural_order(path: Path) -> list[list[str | int]]:
    """Sort "2.txt" before "10.txt"."""
    pieces = (re.split(r"(\d+)", part.casefold()) for part in path.parts)
    return [[int(p) if i % 2 else p for i, p in enumerate(part)] for part in pieces]


def list_files(folder: Path) -> list[Path]:
    """Return the files at any depth below a folder, relative to it, without hidden ones."""

    def is_shown(name: str) -> bool:
        return not name.startswith((".", "~$")) and name.lower() not in _CLUTTER

    def refuse(error: OSError) -> None:
        raise error

    files, seen = [], set()
    for place, folders, names in os.walk(folder, onerror=refuse, followlinks=True):
        seen.add(os.path.realpath(place))
        folders[:] = [
            name
            for name in sorted(folders)
            if is_shown(name) and os.path.realpath(Path(place, name)) not in seen
        ]
        files += [Path(place, name).relative_to(folder) for name in names if is_shown(name)]
    return sorted(sorted(files), key=_natural_order)


def _text_files(folder: Path, files: list[Path], request: Request) -> dict[Path, bytes]:
    """Return the bytes of the files that are text, and report the others."""
    data = {file for file in files if plain_name(file.name).lower().endswith(_DATA_SUFFIXES)}
    if request.get("format") == "folder":
        data = set()
    if 2 * len(data) > len(files):
        raise ValueError(
            f"the folder holds tables rather than texts ({listing(sorted(data), 3)}). Name one of "
            f"them, or read each file as one document with {option('format', 'folder')}."
        )
    contents, packed, unpacked = {}, 0, 0
    for file in files:
        if file in data or not (folder / file).is_file():
            continue
        try:
            source = Source(folder / file)
            if source.compression:
                packed, unpacked = packed + source.path.stat().st_size, unpacked + source.size
                check_expansion(packed, unpacked)
        except ValueError as error:
            raise ValueError(f"in {file}: {error}") from error
        if not _encodings.is_binary(source.head):
            with source.open() as stream:
                contents[file] = stream.read()
    beside = re.compile(r"(?i)(readme|licen[cs]e|vocab(ulary)?)\b")
    if len(contents) < len(files) and contents and all(beside.match(f.name) for f in contents):
        raise ValueError(
            f"the folder's only plain text is {listing(list(contents), 3)}. Name the file to read: "
            f"{listing([file for file in files if file not in contents], 3)}."
        )
    if not contents:
        raise ValueError("the folder has no plain-text files. Save the documents as .txt files.")
    if skipped := [file for file in files if file not in contents]:
        amount = plural(len(skipped), "file")
        warn(request.notes, f"skipped {amount} that cannot be plain text: {listing(skipped, 3)}")
    return contents


def _decode_all(contents: dict[Path, bytes], request: Request) -> list[str]:
    """Decode each file by itself, but judge a code page from all the files that need one."""
    given = request.get("encoding") and _encodings.check_encoding(request.get("encoding"))
    encodings = {}
    for file, data in contents.items():
        is_utf8 = data.isascii() or data.decode(errors="ignore").encode() == data
        encodings[file] = _encodings.marked_encoding(data) or ("utf-8" if is_utf8 else given)
    if unknown := [file for file, encoding in encodings.items() if not encoding]:
        words = [word for f in unknown[:500] for word in _encodings.foreign_words(contents[f])]
        page, message = _encodings.guess_code_page(words, str(unknown[0]))
        warn(request.notes, f"in {plural(len(unknown), 'file')}, {message}")
        encodings.update(dict.fromkeys(unknown, page))
    request.note(
        "encoding", ", ".join(name for name, _ in Counter(encodings.values()).most_common())
    )
    texts = []
    for file, encoding in encodings.items():
        try:
            texts.append(unify_line_ends(contents.pop(file).decode(encoding)).strip())
        except UnicodeError as error:
            raise ValueError(
                f"{file} is not valid {encoding}. Mend it, or set {option('encoding')}."
            ) from error
    return texts


def read_folder(folder: Path, files: list[Path], request: Request) -> Content:
    """Read each file as a document, with its path as the id and its subfolder as metadata."""
    contents = _text_files(folder, files, request)
    ids = [os.fsencode(plain_name(file.as_posix())).decode(errors="replace") for file in contents]
    folders = [name.rpartition("/")[0] for name in ids]
    request.note("ids", "file names")
    metadata = {"folder": folders} if any(folders) else None
    return Content(texts=_decode_all(contents, request), ids=ids, metadata=metadata)
