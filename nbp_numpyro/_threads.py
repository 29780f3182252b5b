"""Sharing among threads what NumPyro and `warnings` keep for a whole process."""

import os
import re
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

_model_lock = threading.RLock()


@contextmanager
def running_model() -> Iterator[None]:
    """Surrounds any run of a model under handlers, during which no other thread may run one.

    NumPyro has one stack of effect handlers, and one flag for validation, which this turns off.
    """
    import numpyro  # The readers of corpora use this file, and load no JAX.

    with _model_lock, numpyro.validation_enabled(False):
        yield


if hasattr(os, "register_at_fork"):
    # A child would otherwise inherit the handlers, and the lock, of a thread that it lacks.
    os.register_at_fork(
        before=_model_lock.acquire,
        after_in_parent=_model_lock.release,
        after_in_child=_model_lock.release,
    )


class _Test:
    """Stands for the regular expression in a filter of `warnings`."""

    pattern = "(?!)"  # To a library that copies the filters, it matches nothing.

    def __init__(self, test: Callable[[str], bool]) -> None:
        self.test, self.is_open = test, True

    def match(self, message: str) -> bool:
        return self.is_open and self.test(message)


@contextmanager
def dropping(test: Callable[[str], bool], category: type[Warning] = Warning) -> Iterator[None]:
    """Drop the warnings, from any thread, whose text passes a test.

    `warnings.catch_warnings` puts back all filters as it found them, so where two threads overlap
    one's filter can stay for good. This adds one filter, and removes that one.
    """
    own = _Test(test)
    entry = ("ignore", own, category, None, 0)
    filters: Any = warnings.filters
    filters.insert(0, entry)
    try:
        yield
    finally:
        own.is_open = False  # Another thread's `catch_warnings` may hold a copy.
        with suppress(ValueError):
            filters.remove(entry)


@contextmanager
def ignoring(category: type[Warning] = Warning, pattern: str = "") -> Iterator[None]:
    """Ignore this thread's warnings of a category, in whose text `pattern` is found."""
    thread = threading.get_ident()

    def test(message: str) -> bool:
        return threading.get_ident() == thread and bool(re.search(pattern, message))

    with dropping(test, category):
        yield
