"""Traces and trends as inline SVG, which needs neither Matplotlib's start-up time nor a script."""

from collections.abc import Sequence
from dataclasses import dataclass
from html import escape
from typing import Any

import numpy as np
from numpy.typing import NDArray

NUM_COLOURS = 8  # The classes c0, c1, ... of the style sheet.
_WIDTH, _HEIGHT = 340, 150
_LEFT, _RIGHT, _TOP, _BOTTOM = 58, 8, 8, 22
_MAX_POINTS = 250


@dataclass(frozen=True)
class _Frame:
    """The ranges of the two axes, and the labels at the ends of the first."""

    across: tuple[float, float]
    up: tuple[float, float]
    ends: tuple[str, str]
    unit: str = ""

    def y(self, values: Any) -> Any:
        return np.interp(values, self.up, [_HEIGHT - _BOTTOM, _TOP])

    def points(self, places: Any, values: Any) -> list[str]:
        x = np.interp(places, self.across, [_LEFT, _WIDTH - _RIGHT])
        return list(map("{:.1f},{:.1f}".format, x, self.y(values)))

    def around(self, label: str, shapes: list[str]) -> str:
        parts = [
            f'<path class="grid" d="M{_LEFT} {self.y(tick):.1f}H{_WIDTH - _RIGHT}"/><text '
            f'x="{_LEFT - 6}" y="{self.y(tick) + 4:.1f}" text-anchor="end">{text}{self.unit}</text>'
            for tick, text in ticks(*self.up)
        ]
        parts += [
            f'<text x="{x}" y="{_HEIGHT - 5}" text-anchor="{anchor}">{escape(text)}</text>'
            for x, anchor, text in zip(
                (_LEFT, _WIDTH - _RIGHT), ("start", "end"), self.ends, strict=True
            )
        ]
        return (
            f'<svg viewBox="0 0 {_WIDTH} {_HEIGHT}" role="img" aria-label="{escape(label)}">'
            f"{''.join(parts + shapes)}</svg>"
        )


def trace(name: str, values: NDArray) -> str:
    """One line a chain, from (chain, draw) values. A long run shows evenly spaced draws."""
    last = values.shape[1] - 1
    draws = np.linspace(0, last, min(last + 1, _MAX_POINTS)).round().astype(int)
    shown = np.asarray(values[:, draws], float)
    finite = np.isfinite(shown)
    low, high = (shown[finite].min(), shown[finite].max()) if finite.any() else (0.0, 0.0)
    margin = (high - low) / 20 or abs(high) / 10 or 1.0
    frame = _Frame((0, max(last, 1)), (low - margin, high + margin), ("1", f"draw {last + 1:,}"))
    lines = []
    for chain, (line, usable) in enumerate(zip(shown, finite, strict=True)):
        points = frame.points(draws[usable], line[usable])
        # A point given twice is drawn as a dot, where one given once is not drawn.
        path = " ".join(points[:1] + points)
        lines.append(f'<polyline class="c{chain % NUM_COLOURS}" points="{path}"/>')
    return frame.around(f"Trace of {name}", lines)


def trend(name: str, curves: Sequence[Any], axis: str) -> str:
    """A line and a band for each part of a table of prevalence, whose column `axis` rises."""
    values = curves[0][axis]
    places = ((values - values.iloc[0]) / (values.iloc[-1] - values.iloc[0])).to_numpy(float)
    style = "%Y-%m-%d" if values.dtype.kind == "M" else "g"
    top = max(np.nanmax(curve[["estimate", "high"]]) for curve in curves)
    ends = (format(values.iloc[0], style), format(values.iloc[-1], style))
    frame, shapes = _Frame((0, 1), (0, 105 * top or 1), ends, "%"), []
    for number, curve in enumerate(curves):
        line, low, high = (
            frame.points(places, 100 * curve[column].fillna(curve["estimate"]))
            for column in ("estimate", "low", "high")
        )
        kind = f"c{number}{' doubtful' * (not curve['reliable'].all())}"
        shapes.append(f'<polygon class="c{number}" points="{" ".join(low + high[::-1])}"/>')
        shapes.append(f'<polyline class="{kind}" points="{" ".join(line)}"/>')
    return frame.around(f"Trend of topic {name}", shapes)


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
