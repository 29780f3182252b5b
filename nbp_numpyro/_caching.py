"""Keeping what JAX compiles for this library, so that a second run compiles nothing.

JAX has one cache for a whole process. It is ours only while one of our calls is running.
"""

import atexit
import os
import re
import shutil
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache, partial
from pathlib import Path
from typing import Any

import jax
from jax.experimental.compilation_cache import compilation_cache
from platformdirs import user_cache_dir

from ._threads import dropping

_MOST_BYTES = 200_000_000
_FOLDER, _LEAST_SECONDS = "jax_compilation_cache_dir", "jax_persistent_cache_min_compile_time_secs"
_USUAL_LEAST_SECONDS = 1.0

_lock, _settings = threading.Lock(), ExitStack()
_num_calls = 0  # that are running, nested or on other threads


@contextmanager
def caching() -> Iterator[None]:
    """Surrounds or decorates a call that compiles. JAX's settings are put back afterwards."""
    global _num_calls
    with _lock:
        if _num_calls == 0:
            _settings.enter_context(_cache_in_use())
        _num_calls += 1
    try:
        yield
    finally:
        with _lock:
            _num_calls -= 1
            if _num_calls == 0:
                _settings.close()


@contextmanager
def _cache_in_use() -> Iterator[None]:
    values = jax.config.values
    with ExitStack() as stack:
        # Hosts compile together, so one that found its program in a cache would hang the others.
        if values["jax_enable_compilation_cache"] and not jax.distributed.is_initialized():
            is_chosen = _LEAST_SECONDS.upper() in os.environ
            if values[_LEAST_SECONDS] == _USUAL_LEAST_SECONDS and not is_chosen:
                stack.enter_context(_setting(_LEAST_SECONDS, 0.0))
            if values[_FOLDER] is None and (folder := _folder()):
                # JAX looks at its settings once, and again after a reset.
                stack.callback(compilation_cache.reset_cache)
                stack.enter_context(_setting(_FOLDER, str(folder)))
                stack.enter_context(dropping(partial(_heals, folder)))
                compilation_cache.reset_cache()
        yield


@contextmanager
def _setting(name: str, value: Any) -> Iterator[None]:
    before = jax.config.values[name]
    jax.config.update(name, value)
    try:
        yield
    finally:
        if jax.config.values[name] == value:
            jax.config.update(name, before)


@cache
def _folder() -> Path | None:
    """The user's, or failing that one that lasts as long as this process."""
    with suppress(OSError):
        folder = Path(user_cache_dir("nbp-numpyro"), "jax")
        # Entries are machine code, so nobody else may write them.
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
        prune(folder, _MOST_BYTES)
        return folder
    with suppress(OSError):
        folder = Path(tempfile.mkdtemp(prefix="nbp-numpyro-"))
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
        return folder
    return None


def prune(folder: Path, budget: int) -> None:
    """Delete the entries used longest ago, until the rest take at most `budget` bytes."""
    entries = []
    for path in folder.glob("*-cache"):
        with suppress(FileNotFoundError):  # Another run may be pruning too.
            status = path.stat()
            entries.append((max(status.st_atime, status.st_mtime), status.st_size, path))
    for _, size, path in sorted(entries, reverse=True):
        budget -= size
        if budget < 0:
            path.unlink(missing_ok=True)


def _heals(folder: Path, warning: str) -> bool:
    """A cache that fails costs only time. JAX never replaces a damaged entry, so clear them."""
    complaint = re.match("Error (reading|writing) persistent compilation cache", warning)
    if complaint and complaint[1] == "reading":
        with suppress(OSError):
            prune(folder, 0)
    return bool(complaint)
