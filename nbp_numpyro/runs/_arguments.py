"""Checks of the arguments that `fit` and a fit's methods take."""

import math
from numbers import Integral
from typing import Any


def check_integer(name: str, value: Any, least: int = 1, most: float = math.inf) -> None:
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < least:
        raise ValueError(f"{name} is {value!r}. Pass an integer of {least} or more.")
    if int(value) > most:
        raise ValueError(f"{name} is {value!r}. Pass an integer of at most {most:,}.")
