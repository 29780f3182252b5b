"""Draws as the columns of a table."""

from typing import Any

import numpy as np
from numpy.typing import NDArray


def ends(level: Any) -> list[float]:
    """The quantiles of a central interval."""
    if not isinstance(level, float) or not 0 < level < 1:
        raise ValueError(f"level is {level!r}. Pass a probability between 0 and 1, such as 0.9.")
    return [(1 - level) / 2, (1 + level) / 2]


def described(draws: NDArray, level: float) -> dict[str, NDArray]:
    """Of (chain, draw, ...) draws, flat."""
    flat = draws.reshape(draws.shape[0] * draws.shape[1], -1).astype(float)
    low, high = np.quantile(flat, ends(level), 0)
    return {"estimate": flat.mean(0), "sd": flat.std(0), "low": low, "high": high}
