"""Trace plots as inline SVG, which needs neither Matplotlib's start-up time nor a script."""

from html import escape
from typing import Any

import numpy as np
from numpy.typing import NDArray

NUM_COLOURS = 8  # The classes c0, c1, ... of the style sheet.
_WIDTH, _HEIGHT = 340, 150
_LEFT, _RIGHT, _TOP, _BOTTOM = 58, 8, 8, 22
_MAX_POINTS = 250


def trace(name: str, values: NDArray) -> str:
    """One line a chain, from (chain, draw) values. A long run shows evenly spaced draws."""
    last = values.shape[1] - 1
    draws = np.linspace(0, last, min(last + 1, _MAX_POINTS)).round().astype(int)
    shown = np.asarray(values[:, draws], float)
    finite = np.isfinite(shown)
    low, high = (shown[finite].min(), shown[finite].max()) if finite.any() else (0.0, 0.0)
    margin = (high - low) / 20 or abs(high) / 10 or 1.0

    def x(draw: NDArray | float) -> Any:
        return np.interp(draw, [0, max(last, 1)], [_LEFT, _WIDTH - _RIGHT])

    def y(value: NDArray | float) -> Any:
        return np.interp(value, [low - margin, high + margin], [_HEIGHT - _BOTTOM, _TOP])

    parts = [
        f'<path class="grid" d="M{_LEFT} {y(tick):.1f}H{_WIDTH - _RIGHT}"/>'
        f'<text x="{_LEFT - 6}" y="{y(tick) + 4:.1f}" text-anchor="end">{label}</text>'
        for tick, label in ticks(low - margin, high + margin)
    ]
    for draw, anchor in ((0, "start"), (last, "end")):
        parts.append(
            f'<text x="{x(draw):.0f}" y="{_HEIGHT - 5}" text-anchor="{anchor}">'
            f"{'draw ' * (draw == last)}{draw + 1:,}</text>"
        )
    for chain, (line, usable) in enumerate(zip(shown, finite, strict=True)):
        points = list(map("{:.1f},{:.1f}".format, x(draws[usable]), y(line[usable])))
        # A point given twice is drawn as a dot, where one given once is not drawn.
        path = " ".join(points[:1] + points)
        parts.append(f'<polyline class="c{chain % NUM_COLOURS}" points="{path}"/>')
    return (
        f'<svg viewBox="0 0 {_WIDTH} {_HEIGHT}" role="img" aria-label="Trace of {escape(name)}">'
        f"{''.join(parts)}</svg>"
    )


def ticks(low: float, high: float) -> list[tuple[float, str]]:
    """Two to six round values from `low` to `high`, with short labels that all differ."""
    unit = 10.0 ** np.floor(np.log10((high - low) / 4))
    step = next(unit * m for m in (1, 2, 5, 10) if (high - low) / (unit * m) < 5.5)
    values = step * np.arange(np.ceil(low / step), np.floor(high / step) + 1) + 0.0
    largest = max(abs(low), abs(high))
    if not 1e-3 <= largest < 1e12:
        digits = int(np.floor(np.log10(largest)) - np.floor(np.log10(step)))
        return [(value, f"{value:.{digits}e}") for value in values]
    scale, suffix = next(
        pair
        for least, pair in ((1e9, (1e9, "G")), (1e6, (1e6, "M")), (1e4, (1e3, "k")), (0, (1, "")))
        if largest >= least
    )
    digits = max(0, -int(np.floor(np.log10(step / scale) + 1e-9)))
    return [(value, f"{value / scale:,.{digits}f}{suffix}") for value in values]
