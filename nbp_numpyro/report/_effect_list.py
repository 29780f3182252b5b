"""The report's effects and trends."""

from __future__ import annotations

from html import escape
from typing import TYPE_CHECKING, Any

import numpy as np

from . import _svg
from ._effect_plots import covariates_in, is_curve, readable, topic_labels

if TYPE_CHECKING:
    import pandas as pd

    from ..posterior import Fit

_NUM_TOPICS, _NUM_COEFFICIENTS, _NUM_GROUPS = 24, 12, 4
_GLOSSARY = """<p class="soft glossary">An <b>effect</b> is the change in a topic's proportion of a
document, in percentage points, for one unit of the covariate (a year, for dates) or against the
reference level. If the covariate interacts with another, that one is held at 0, its first date or
its reference level. Lines and bands are 90% intervals.
An open circle, a dashed curve or a &dagger;
marks an estimate on which the chains disagree, or whose topic is not reliable.</p>"""


def effect_list(fit: Fit, formula: str | None) -> str:
    """For `formula` or else the model's own, and for a model's `time`."""
    from ..zoo import MetadataError  # On use, since it loads JAX.

    chosen, time = formula or fit._formula, fit._saved.settings["keywords"].get("time")
    labels = topic_labels(fit)
    try:
        parts = _of_formula(fit, chosen, labels) if chosen else []
        if isinstance(time, str) and time in fit.corpus.metadata and time not in _columns(chosen):
            parts.append(_trends(time, _by_time(fit, time), labels))
    except MetadataError as error:
        if formula:
            raise
        # The model's formula can fail here only, on the non-empty documents. The rest still holds.
        parts = [f"<p>{escape(str(error))}</p>"]
    if not any(parts):
        return ""
    scope = f", for the {_NUM_TOPICS} largest topics" * (len(labels) > _NUM_TOPICS)
    return (
        '<section id="effects"><div class="bar"><h2>Effects and trends</h2>'
        f'<span class="soft">{escape(chosen or "")}{scope}</span></div>'
        f"{''.join(parts)}{_GLOSSARY}</section>"
    )


def _by_time(fit: Fit, time: str) -> pd.DataFrame:
    """A few dates that are held as text are levels to `prevalence`, and still make a curve."""
    from ..zoo import Numbers, covariate

    table, column = fit.prevalence(time), covariate(fit.corpus.metadata, time)
    if isinstance(column, Numbers) and not is_curve(table[time]):
        table[time] = np.asarray(column.shown(column.values(table)))
    return table


def _columns(formula: str | None) -> list[str]:
    from ..zoo import parse_formula

    return parse_formula(formula).columns if formula else []


def _of_formula(fit: Fit, formula: str, labels: list[str]) -> list[str]:
    effects, columns = fit.effects(formula), _columns(formula)
    names = list(effects["coefficient"].unique())
    forests = [
        _forest(name, effects[effects["coefficient"] == name].head(_NUM_TOPICS), labels)
        for name in readable(names)[:_NUM_COEFFICIENTS]
    ]
    parts = [f'<div class="forests">{"".join(forests)}</div>'] if forests else []
    if (more := len(readable(names)) - len(forests)) > 0:
        parts.append(f'<p class="soft">{more} more coefficients are in the table of effects.</p>')
    sizes = fit.corpus.metadata[columns].nunique()
    for column in (column for column in columns if sizes[column] > 2):
        crossed = (
            other
            for other in columns
            if other != column and sizes[other] <= _NUM_GROUPS
            if any(":" in name and column in name and other in name for name in names)
        )
        table = fit.prevalence(column, by=next(crossed, None), formula=formula)
        parts.append(_trends(column, table, labels))
    return parts


def _forest(name: str, rows: pd.DataFrame, labels: list[str]) -> str:
    rows = rows.sort_values("estimate", ascending=False)
    figures = ["estimate", "low", "high"]
    reach = np.nanmax(np.abs(rows[figures].to_numpy())) or 1.0
    # A covariate may have any unit, and the figures must still fit their columns.
    size = int(np.floor(np.log10(100 * reach)))
    power = 0 if -1 <= size <= 2 else size
    unit = f' <span class="soft">(points &times; 10<sup>{power}</sup>)</span>' * (power != 0)
    rows[figures], reach, digits = (
        rows[figures] / 10.0**power,
        reach / 10.0**power,
        1 + (size == -1),
    )
    lines = "".join(_effect(row, labels[row.topic], reach, digits) for row in rows.itertuples())
    return (
        f'<figure class="card forest"><figcaption><bdi>{escape(name)}</bdi>{unit}</figcaption>'
        f"<table><tbody>{lines}</tbody></table></figure>"
    )


def _effect(row: Any, label: str, reach: float, digits: int) -> str:
    """`reach` is the effect at the edge of the plot."""
    figures = np.array([row.estimate, row.low, row.high])
    centre, left, right = 0.5 + np.nan_to_num(figures, nan=row.estimate) / reach / 2
    estimate, low, high = (f"{100 * figure:+.{digits}f}" for figure in figures)
    interval = "no interval" if np.isnan(row.low) else f"{low} to {high}"
    return (
        f'<tr class="effect{" doubtful" * (not row.reliable)}" data-of="{row.topic}">'
        f"<th><bdi>{escape(label)}</bdi></th>"
        f'<td class="span"><div><b style="left:{left:.1%};width:{right - left:.1%}"></b>'
        f'<i style="left:{centre:.1%}"></i></div></td>'
        f'<td>{estimate}{"&dagger;" * (not row.reliable)}</td><td class="soft">{interval}</td></tr>'
    )


def _trends(column: str, table: pd.DataFrame, labels: list[str]) -> str:
    axis, *by = covariates_in(table)
    if not is_curve(table[axis]):
        return ""
    values = list(table[by[0]].unique()) if by else []
    keys = "".join(
        f'<span class="key soft c{number}"><bdi>{escape(f"{by[0]}: {value}")}</bdi></span>'
        for number, value in enumerate(values)
    )
    figures = []
    for topic, rows in table[table["topic"] < _NUM_TOPICS].groupby("topic"):
        curves = [rows[rows[by[0]] == value] for value in values] or [rows]
        mark = "&dagger;" * (not rows["reliable"].all())
        figures.append(
            f'<figure class="card trend" data-of="{topic}"><figcaption><bdi>{escape(labels[topic])}'
            f"</bdi>{mark}</figcaption>{_svg.trend(labels[topic], curves, axis)}</figure>"
        )
    return (
        f'<div class="bar"><h3>Proportion by <bdi>{escape(column)}</bdi></h3>{keys}</div>'
        f'<div class="traces">{"".join(figures)}</div>'
    )
