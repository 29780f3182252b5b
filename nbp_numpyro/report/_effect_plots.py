"""Matplotlib figures of effects and trends, from the tables that a fit gives."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ._panels import LITERAL, Panels
from ._plots import Topics, chosen_names, chosen_topics, cut

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from ..posterior import Fit

_DOUBT = "{}: the topic is not reliable, or the chains disagree."


def plot_effects(
    fit: Fit,
    coefficients: str | Sequence[str] | None = None,
    topics: Topics = 20,
    *,
    formula: str | None = None,
    level: float = 0.9,
    ax: Any = None,
) -> Figure:
    """Draw `fit.effects` as a forest plot: a panel for each coefficient, and a line for each topic.

    Parameters
    ----------
    fit
        The result of `nbp.fit` or `nbp.load`.
    coefficients
        Their names in `fit.effects`. By default all but the intercept and those of splines, which
        `plot_prevalence` shows better.
    topics
        How many of the largest topics to draw, or a list of their numbers or names.
    formula, level
        As in `fit.effects`.
    ax
        Axes to draw in, one for each panel. By default those of a new figure.

    Examples
    --------
    >>> plot_effects(fit, "party[T.Labour]").savefig("effects.pdf")
    """
    table, labels = fit.effects(formula, level=level), topic_labels(fit)
    known = list(table["coefficient"].unique())
    names = chosen_names(coefficients, known, "coefficient") or readable(known) or known
    table = table.set_index(["coefficient", "topic"]).sort_index()
    shown = table.loc[names[0]].loc[chosen_topics(fit, topics)].sort_values("estimate").index
    panels = Panels(len(names), 3, (3.4 + 2.4 / min(len(names), 3), 0.9 + 0.24 * len(shown)), ax)
    for number, (axes, name) in enumerate(zip(panels.axes, names, strict=True)):
        rows = table.loc[name].loc[shown]
        axes.axvline(0, color="0.6", linewidth=0.8)
        _intervals(axes, rows, np.arange(len(rows)), "C0")
        ticks = [
            cut(labels[topic], 40) if number % 3 == 0 or not panels.is_own else ""
            for topic in shown
        ]
        axes.set_yticks(range(len(rows)), ticks, size="small", **LITERAL)
        axes.set_title(textwrap.fill(name, 36), loc="left", size="medium", **LITERAL)
    is_sure = table.loc[(names, list(shown)), "reliable"].all()
    note = "" if is_sure else "\n" + _DOUBT.format("Open circles")
    panels.label(f"change in proportion, with its {_percent(level)} interval{note}", size="small")
    return panels.finished()


def plot_prevalence(
    fit: Fit, column: str, topics: Topics = 12, *, ax: Any = None, **options: Any
) -> Figure:
    """Draw `fit.prevalence`, a panel for each topic: curves for numbers and dates, else points.

    Parameters
    ----------
    fit
        The result of `nbp.fit` or `nbp.load`.
    column
        Of the metadata.
    topics
        How many of the largest topics to draw, or a list of their numbers or names.
    **options
        For `fit.prevalence`: `by`, `at`, `formula` and `level`.
    ax
        Axes to draw in, one for each panel. By default those of a new figure.

    Examples
    --------
    >>> plot_prevalence(fit, "date", [0, 3], by="party").savefig("trends.pdf")
    """
    chosen, labels = chosen_topics(fit, topics), topic_labels(fit)
    table = fit.prevalence(column, **options)
    axis, *by = covariates_in(table)
    panels = Panels(len(chosen), 3, (3.5, 2.4), ax)
    for axes, topic in zip(panels.axes, chosen, strict=True):
        rows = table[table["topic"] == topic]
        groups = list(rows.groupby(by[0], sort=False)) if by else [("", rows)]
        for number, (_, part) in enumerate(groups):
            if is_curve(part[axis]):
                _curve(axes, part.sort_values(axis), axis, f"C{number}")
            else:
                places = np.arange(len(part))
                _intervals(
                    axes, part, places + 0.6 * ((number + 0.5) / len(groups) - 0.5), f"C{number}"
                )
                axes.set_yticks(places, [cut(str(v)) for v in part[axis]], **LITERAL)
        axes.tick_params(labelsize="small")
        axes.set_title(cut(labels[topic], 36), loc="left", size="medium", **LITERAL)
    if by:
        _legend(panels, [f"{options['by']}: {cut(str(value))}" for value, _ in groups])
    quantity = f"expected proportion, with its {_percent(options.get('level', 0.9))} interval"
    is_sure = table.loc[table["topic"].isin(chosen), "reliable"].all()
    curved = is_curve(table[axis])
    note = "" if is_sure else "\n" + _DOUBT.format("Dashes" if curved else "Open circles")
    across, up = (column, quantity.replace(", ", ",\n")) if curved else (quantity, column)
    panels.label(across + note, up, size="small")
    return panels.finished()


def topic_labels(fit: Fit) -> list[str]:
    """Each topic's number, with its name or else three of its terms."""
    terms = fit.top_terms(3, by="frex").to_numpy()
    pairs = zip(fit.topic_names, terms, strict=True)
    return [f"{topic}: {name or ', '.join(row)}" for topic, (name, row) in enumerate(pairs)]


def readable(coefficients: Sequence[str]) -> list[str]:
    """Those that mean something alone: not the intercept, nor a column of a spline."""
    bases = ("bs(", "cr(", "cc(", "ns(", "s(", "poly(")
    return [
        name
        for name in coefficients
        if name != "Intercept" and not any(part.startswith(bases) for part in name.split(":"))
    ]


def covariates_in(table: pd.DataFrame) -> list[str]:
    """The one or two columns by which a table from `fit.prevalence` is laid out."""
    columns = list(table.columns)
    return [name for name in columns[1 : columns.index("estimate")] if name != "name"]


def is_curve(values: pd.Series) -> bool:
    return values.dtype.kind in "iufM" and values.nunique() > 2


def _percent(level: float) -> str:
    return f"{100 * level:g}%"


def _intervals(axes: Axes, rows: pd.DataFrame, places: Any, colour: str) -> None:
    axes.hlines(places, rows["low"], rows["high"], color=colour, linewidth=1.4)
    faces = [colour if reliable else "white" for reliable in rows["reliable"]]
    axes.scatter(rows["estimate"], places, 22, facecolors=faces, edgecolors=colour, zorder=3)
    axes.locator_params(axis="x", nbins=5)
    axes.margins(y=0.6 / len(rows))


def _curve(axes: Axes, rows: pd.DataFrame, axis: str, colour: str) -> None:
    from matplotlib import dates

    axes.fill_between(rows[axis], rows["low"], rows["high"], color=colour, alpha=0.2, linewidth=0)
    axes.plot(rows[axis], rows["estimate"], "-" if rows["reliable"].all() else "--", color=colour)
    if rows[axis].dtype.kind == "M":
        locator = dates.AutoDateLocator(minticks=2, maxticks=6)
        axes.xaxis.set(major_locator=locator, major_formatter=dates.ConciseDateFormatter(locator))


def _legend(panels: Panels, labels: list[str]) -> None:
    from matplotlib.lines import Line2D

    keys = [Line2D([], [], color=f"C{number}") for number in range(len(labels))]
    panels.legend(keys, labels, 4)
