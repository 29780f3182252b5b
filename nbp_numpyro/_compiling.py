"""Compiling with Numba, whose machine code is kept between runs where that is possible.

A cache that is missing, damaged, stale, read-only or full costs only time.
"""

import hashlib
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from numbers import Number
from pathlib import Path
from types import ModuleType
from typing import Any

import numba
from numba.core import caching, serialize, sigutils
from numba.core.ccallback import CFunc

_NATIVE = f"{__package__}._native"


def compiled(signature: str | None = None, **options: Any) -> Callable[[Callable], Any]:
    """`numba.njit` with a cache, or `numba.cfunc` if given a signature."""

    def decorate(function: Callable) -> Any:
        result: Any
        if signature is None:
            result = numba.njit(**options)(function)
        else:
            result = CFunc(function, sigutils.normalize_signature(signature), {}, options)
        # Numba finds no folder to write to, as in a read-only container, or there is no source.
        with suppress(RuntimeError, OSError):
            result._cache = _Cache(function)
        if signature is not None:
            result.compile()
        return result

    return decorate


def _stamp(module: ModuleType) -> bytes:
    """A hash of all that a module's loops are compiled from. Numba's own covers that file alone.

    That is its source and its constants, and those of the modules whose compiled code it names.
    """
    digest, modules, root = hashlib.sha256(), [module], module.__name__.partition(".")[0]
    for each in modules:
        digest.update(Path(each.__file__ or "").read_bytes())
        for name, value in sorted(vars(each).copy().items()):
            if name.isupper() and isinstance(value, Number):
                digest.update(f"{name}={value}".encode())
            home = _home_of(value)
            if home and home.__name__.partition(".")[0] == root and home not in modules:
                modules.append(home)
    return digest.digest()


def _home_of(value: Any) -> ModuleType | None:
    """The module of something that compiled code may use."""
    if isinstance(value, ModuleType):
        return value
    name = getattr(value, "__module__", None) or ""
    is_compiled = type(value).__module__.startswith("numba.") or name.startswith(_NATIVE)
    return sys.modules.get(name) if is_compiled else None


class _SealedFiles(caching.IndexDataCacheFile):
    """Each entry carries a checksum of its code, its sources and its signature.

    Damaged machine code would crash or give wrong results. So would another entry's, to which
    Numba's index can point after a failed write, or when two processes write at once.
    """

    def _seal(self, key: Any, code: bytes) -> bytes:
        return hashlib.sha256(self._source_stamp + repr(key).encode() + code).digest()

    def load(self, key: Any) -> Any:
        with suppress(Exception):  # Unpickling damaged bytes can raise anything.
            seal, code = super().load(key)
            return pickle.loads(code) if seal == self._seal(key, code) else None
        return None

    def save(self, key: Any, data: Any) -> None:
        code = serialize.dumps(data)
        entry = self._seal(key, code), code
        try:
            super().save(key, entry)
        except Exception:
            self.flush()  # The index may be damaged.
            super().save(key, entry)


class _Cache(caching.FunctionCache):
    def __init__(self, function: Callable) -> None:
        super().__init__(function)
        stamp = _stamp(sys.modules[function.__module__])
        self._cache_file = _SealedFiles(self.cache_path, self._impl.filename_base, stamp)

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError):
            super().save_overload(sig, data)
