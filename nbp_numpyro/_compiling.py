"""Compiling with Numba, whose machine code is kept between runs where that is possible."""

from collections.abc import Callable
from typing import Any

import numba


def compiled(signature: str | None = None, **options: Any) -> Callable[[Callable], Any]:
    """`numba.njit` with a cache, or `numba.cfunc` if given a signature.

    Numba refuses ``cache=True`` when it can write to no folder, as in a read-only container.
    The function is then compiled in each process.
    """

    def decorate(function: Callable, cache: bool = True) -> Any:
        try:
            if signature is None:
                return numba.njit(cache=cache, **options)(function)
            return numba.cfunc(signature, cache=cache, **options)(function)
        except RuntimeError as error:
            if not cache or "cannot cache" not in str(error):
                raise
            return decorate(function, cache=False)

    return decorate
