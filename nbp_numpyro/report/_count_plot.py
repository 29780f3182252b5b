"""The picture of `compare_topic_counts`."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from ._panels import Panels

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_PANELS = {
    "perplexity": "Held-out perplexity (lower is better)",
    "coherence": "Coherence",
    "exclusivity": "Exclusivity",
    "stability": "Stability",
}


def plot_topic_counts(table: pd.DataFrame, *, ax: Any = None) -> Figure:
    """Draw the result of `nbp.compare_topic_counts`, with one panel a measure.

    Parameters
    ----------
    table
        That result.
    ax
        Axes to draw in, one for each panel. By default those of a new figure.

    Examples
    --------
    >>> plot_topic_counts(nbp.compare_topic_counts(corpus, [5, 10, 20])).savefig("counts.png")
    """
    if not {*_PANELS, "reliable_share"} <= set(getattr(table, "columns", ())):
        raise ValueError(
            "plot_topic_counts draws the table from nbp.compare_topic_counts. Pass it."
        )
    counts = table.get("num_topics", table.index)  # It is a column once read from a file.
    panels = Panels(len(_PANELS), 2, (4.0, 2.6), ax)
    for axes, (name, title) in zip(panels.axes, _PANELS.items(), strict=True):
        axes.plot(counts, table[name], "o-", label=name)
        axes.set_title(title, loc="left", size="medium")
        axes.set_xscale("log" if max(counts) >= 8 * min(counts) else "linear")
        axes.set_xticks(counts, list(map(str, counts)))
        axes.set_xticks([], minor=True)
    panels.axes[-1].plot(counts, table["reliable_share"], "s--", label="tokens in reliable topics")
    panels.axes[-1].set_ylim(-0.05, 1.05)
    panels.axes[-1].legend(frameon=False, fontsize="small")
    panels.label("number of topics allowed")
    return panels.finished()
