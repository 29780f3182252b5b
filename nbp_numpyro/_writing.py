"""Writing a file whole or not at all."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

_TEXT: dict[str, Any] = {"mode": "x", "encoding": "utf-8", "errors": "replace", "newline": ""}


@contextmanager
def replacing(path: Path, overwrite: bool, *, binary: bool = False) -> Iterator[Any]:
    """A file that takes the name `path` only once it is complete, so a crash keeps the old one."""
    if path.is_dir():
        raise IsADirectoryError(f"{path} is a folder. Name a file in it.")
    if path.exists() and not overwrite:
        raise FileExistsError(f"{path} exists. Choose another path, or pass overwrite=True.")
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.part")
    try:
        with open(draft, "xb") if binary else open(draft, **_TEXT) as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)
