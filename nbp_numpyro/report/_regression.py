"""The pictures and the page of a count regression."""

from __future__ import annotations

import io
from html import escape
from typing import TYPE_CHECKING, Any

import numpy as np

from ._panels import LITERAL, Panels
from ._plots import cut

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from ..posterior import Genes, Regression

_MOST_ROWS = 50  # of a long table, on the page


def plot_rootogram(result: Regression, *, ax: Axes | None = None) -> Figure:
    """Draw the observed frequency of each count against the model's, on a square-root scale.

    A bar that ends outside the band is a count that the model gets wrong.

    Parameters
    ----------
    result
        Of `nb_regression` or `lognormal_nb`.
    ax
        The axes to draw in, by default those of a new figure.

    Examples
    --------
    >>> plot_rootogram(result).savefig("rootogram.pdf")
    """
    if not hasattr(result, "rootogram"):
        raise ValueError("plot_rootogram draws a run of nb_regression or lognormal_nb. Pass one.")
    table, panels = result.rootogram(), Panels(1, 1, (8.0, 3.6), ax)
    (axes,) = panels.axes
    places = np.arange(len(table))
    axes.bar(places, table["observed"], color="0.8", label="observed")
    band: dict[str, Any] = {
        "color": "tab:blue",
        "alpha": 0.25,
        "linewidth": 0,
        "label": "90% of replicates",
    }
    axes.fill_between(places, table["low"], table["high"], step="mid", zorder=2, **band)
    axes.plot(places, table["expected"], "o", color="tab:blue", markersize=3, label="expected")
    axes.set_yscale("function", functions=(lambda y: np.sqrt(np.abs(y)), np.square))
    axes.set_ylim(bottom=0)
    labels = [f"{first:,}" for first in table["first"]]
    shown = places[:: -(-len(places) // 14)]
    axes.set_xticks(shown, [labels[place] for place in shown])
    is_binned = bool((table["last"] > table["first"])[:-1].any())
    axes.set(xlabel="count" + " (first of each bin)" * is_binned, ylabel="rows")
    axes.legend(frameon=False, fontsize="small")
    return panels.finished()


def plot_coefficients(result: Regression, *, ax: Axes | None = None) -> Figure:
    """Draw the rate ratio of each coefficient of the mean, with its 90% interval.

    Parameters
    ----------
    result
        Of `nb_regression` or `lognormal_nb`.
    ax
        The axes to draw in, by default those of a new figure.

    Examples
    --------
    >>> plot_coefficients(result).savefig("ratios.pdf")
    """
    from matplotlib.ticker import LogLocator, NullFormatter

    if not hasattr(result, "coefficients"):
        raise ValueError(
            "plot_coefficients draws a run of nb_regression or lognormal_nb. Pass one."
        )
    table = result.coefficients().query("part == 'mean' and coefficient != 'Intercept'")
    panels = Panels(1, 1, (8.0, 1.0 + 0.24 * len(table)), ax)
    (axes,) = panels.axes
    places = np.arange(len(table))
    axes.axvline(1, color="0.6", linewidth=1)
    axes.hlines(places, table["ratio_low"], table["ratio_high"])
    axes.plot(table["ratio"], places, "o", markersize=4)
    axes.set_yticks(places, [cut(name, 40) for name in table["coefficient"]], **LITERAL)
    axes.set(xscale="log", xlabel="rate ratio", ylim=(max(len(table), 1) - 0.5, -0.5))
    is_wide = np.log10(np.divide(*axes.get_xlim()[::-1])) > 3
    axes.xaxis.set_major_locator(LogLocator(subs=(1,) if is_wide else (1, 2, 5)))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter(NullFormatter())
    return panels.finished()


def _fold_change_plot(table: pd.DataFrame) -> Figure:
    panels = Panels(1, 1, (8.0, 3.6), None)
    (axes,) = panels.axes
    is_sure = table["false_sign_rate"] < 0.05
    for rows, colour, label in (
        (~is_sure, "0.7", "others"),
        (is_sure, "tab:blue", "false sign rate below 5%"),
    ):
        points = table.loc[rows & (table["base_mean"] > 0)]
        axes.scatter(
            points["base_mean"], points["log2_fold_change"], 4, colour, label=label, rasterized=True
        )
    axes.set(xscale="log", xlabel="mean count", ylabel="log2 fold change")
    axes.legend(frameon=False, fontsize="small")
    return panels.finished()


def _picture(figure: Figure, text: str) -> str:
    import base64

    figure.savefig(file := io.BytesIO(), format="png", dpi=130, facecolor="white")
    source = f"data:image/png;base64,{base64.b64encode(file.getvalue()).decode()}"
    return f'<img src="{source}" alt="{escape(text)}" style="width: min(100%, 800px)">'


def _section(title: str, note: str, *parts: str) -> str:
    return (
        f'<section><h2>{escape(title)}</h2><p class="soft">{escape(note)}</p>'
        f'<figure class="card scroll">{"".join(parts)}</figure></section>'
    )


def _table(table: pd.DataFrame) -> str:
    def number(value: float) -> str:
        return f"{value:,.0f}" if 1e3 <= abs(value) < 1e12 else f"{value:.3g}"

    return table.to_html(index=False, border=0, float_format=number, escape=True, justify="right")


def regression_sections(result: Regression) -> str:
    coefficients = result.coefficients()
    parts = [
        _section(
            "Coefficients",
            "For one unit of each column, with 90% intervals. A ratio multiplies the rate.",
            _picture(plot_coefficients(result), "Rate ratios") * (len(coefficients) > 2),
            _table(coefficients),
        ),
        _section(
            "Rootogram",
            "Where a bar ends outside the band, the model gets the frequency of that count wrong.",
            _picture(plot_rootogram(result), "Observed and expected frequencies"),
        ),
    ]
    if any(each.groups for each in result._predictors.values()):
        effects = result.group_effects()
        largest = effects.loc[
            (effects["estimate"] / effects["sd"]).abs().nlargest(_MOST_ROWS).index
        ]
        note = f"The {len(largest):,} clearest of {len(effects):,}, on the log scale."
        parts.append(_section("Group effects", note, _table(largest)))
    return "\n".join(parts)


def gene_sections(result: Genes) -> str:
    parts = []
    for name, table in result.fold_changes().groupby("coefficient", sort=False):
        clearest = table.loc[
            (table["log2_fold_change"] / table["sd"]).abs().nlargest(_MOST_ROWS).index
        ]
        note = (
            f"{(table['false_sign_rate'] < 0.05).sum():,} of {len(table):,} terms have a false "
            f"sign rate below 5%. The table has the {len(clearest)} clearest, with 90% intervals."
        )
        picture = _picture(_fold_change_plot(table), "Fold changes against mean counts")
        parts.append(
            _section(str(name), note, picture, _table(clearest.drop(columns="coefficient")))
        )
    return "\n".join(parts)
