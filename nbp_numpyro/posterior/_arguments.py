"""Checks of the arguments that a fit's methods take."""

from numbers import Integral
from typing import Any


def check_integer(name: str, value: Any, least: int = 1) -> None:
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < least:
        raise ValueError(f"{name} is {value!r}. Pass an integer of {least} or more.")
