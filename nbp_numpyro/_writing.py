"""Writing a file whole or not at all."""

import os
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

_TEXT: dict[str, Any] = {"mode": "x", "encoding": "utf-8", "errors": "replace", "newline": ""}
_RETRY_SECONDS = (0.05, 0.1, 0.2, 0.5, 1.0, 2.0)


def _rename(draft: Path, path: Path) -> None:
    """Windows refuses while another program has `path` open: a virus scanner, or a spreadsheet."""
    for pause in _RETRY_SECONDS:
        try:
            os.replace(draft, path)
            return
        except PermissionError:
            time.sleep(pause)
    spare = draft.rename(path.with_stem(f"{path.stem}-{uuid.uuid4().hex[:8]}"))
    raise PermissionError(
        f"{path} cannot be replaced, perhaps because another program has it open. The new "
        f"contents are in {spare.name} beside it: close that program, and rename the file."
    )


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
        _rename(draft, path)
    finally:
        draft.unlink(missing_ok=True)
