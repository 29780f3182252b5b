"""The docstrings of Python's standard library: a real corpus that every user already has."""

import ast
import os
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from .._threads import ignoring
from ._corpus import Corpus
from ._stop_words import resolve_stop_words

_SKIPPED_FOLDERS = {
    *("test", "tests", "site-packages", "dist-packages", "idlelib", "turtledemo", "pydoc_data"),
    # Generated code, and packages that only some versions of Python have.
    *("encodings", "distutils", "lib2to3"),
}
_MIN_WORDS = 28
# Words that docstrings use whatever their subject.
_BOILERPLATE = """
return returns returned returning argument arguments optional default defaults given use used uses
using true false none self example see note one two new specified
"""


def _source_files(root: Path) -> Iterator[Path]:
    for folder, folders, names in os.walk(root):
        folders[:] = sorted(f for f in folders if f.isidentifier() and f not in _SKIPPED_FOLDERS)
        yield from (Path(folder, name) for name in sorted(names) if name.endswith(".py"))


def _parse(path: Path) -> ast.Module | None:
    """Parse a file, unless it cannot be read or cannot hold a long docstring."""
    try:
        source = path.read_bytes()
        with ignoring():
            return ast.parse(source) if b'"""' in source or b"'''" in source else None
    except (OSError, SyntaxError, ValueError):
        return None


def _docstrings(
    node: ast.Module | ast.ClassDef | ast.FunctionDef | ast.AsyncFunctionDef, name: str
) -> Iterator[tuple[str, str]]:
    yield name, ast.get_docstring(node) or ""
    for child in node.body:
        if isinstance(child, ast.ClassDef | ast.FunctionDef | ast.AsyncFunctionDef):
            yield from _docstrings(child, f"{name}.{child.name}")


def load_stdlib_docstrings() -> Corpus:
    """Load the longer docstrings of the running Python's standard library, some 2,200 documents.

    It needs no network. The source files are parsed, never imported. Ids are dotted names such as
    ``logging.Logger``, and the metadata column ``package`` holds the first part of each. The
    corpus differs a little between versions of Python.

    Raises
    ------
    OSError
        If this Python was installed without the source files of its library.
    """
    root = Path(os.__file__).parent
    ids: dict[str, str] = {}  # By text, so that a docstring repeated word for word counts once.
    for path in _source_files(root):
        if (tree := _parse(path)) is not None:
            module = ".".join(path.relative_to(root).with_suffix("").parts)
            for name, text in _docstrings(tree, module.removesuffix(".__init__")):
                if len(text.split()) >= _MIN_WORDS:
                    ids.setdefault(text, name)
    if not ids:
        raise FileNotFoundError(
            f"{root} holds no source files of the standard library. "
            "Use a Python that has them, or read a file of your own."
        )
    corpus = Corpus.from_texts(
        list(ids),
        document_ids=list(ids.values()),
        metadata={"package": [name.partition(".")[0] for name in ids.values()]},
        stop_words=resolve_stop_words("english").words | set(_BOILERPLATE.split()),
        min_length=3,
        numbers=False,
        addresses=True,
        min_df=5,
    )
    notes = [
        ("source", "docstrings of the Python standard library"),
        ("stop words", "english, and words common to all docstrings"),
        *(note for note in corpus._notes if note[0] == "dropped"),
    ]
    return replace(corpus, _notes=tuple(notes))
