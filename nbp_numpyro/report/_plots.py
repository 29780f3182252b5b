"""Matplotlib figures. Matplotlib is imported only when one is drawn."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ._panels import LITERAL, Panels

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from ..posterior import Fit

Topics = int | str | Sequence[int | str]
_COLOURS = {"document": "tab:blue", "topic": "tab:red"}


def plot_topics(fit: Fit, topics: Topics = 12, *, num_terms: int = 10, ax: Any = None) -> Figure:
    """Draw each topic's most probable terms as bars.

    Parameters
    ----------
    fit
        The result of `nbp.fit` or `nbp.load`.
    topics
        How many of the largest topics to draw, or a list of their numbers or names.
    num_terms
        Terms for each topic.
    ax
        Axes to draw in, one for each panel. By default those of a new figure.

    Examples
    --------
    >>> plot_topics(fit, [0, 4, 7]).savefig("topics.png")
    """
    chosen = chosen_topics(fit, topics)
    if num_terms < 1:
        raise ValueError(f"num_terms is {num_terms!r}. Pass 1 or more.")
    shares, terms = fit.topic_table()["share"], leading_terms(fit, num_terms)
    panels = Panels(len(chosen), 4, (2.9, 0.7 + 0.19 * max(map(len, terms))), ax)
    for axes, topic in zip(panels.axes, chosen, strict=True):
        places = range(len(terms[topic]))
        axes.barh(places, list(terms[topic].values()), color="tab:blue")
        axes.set_yticks(places, list(map(cut, terms[topic])), **LITERAL)
        axes.invert_yaxis()
        axes.tick_params(labelsize="small", left=False)
        axes.locator_params(axis="x", nbins=3)
        name = fit.topic_names[topic]
        title = f"{topic}, {cut(name)}" if name else f"Topic {topic}"
        axes.set_title(f"{title}: {shares[topic]:.1%}", loc="left", size="medium", **LITERAL)
    panels.label("probability of the term in the topic")
    return panels.finished()


def plot_traces(fit: Fit, names: str | Sequence[str] | None = None, *, ax: Any = None) -> Figure:
    """Draw every chain's trace of the quantities that do not depend on how topics are numbered.

    Parameters
    ----------
    fit
        The result of `nbp.fit` or `nbp.load`.
    names
        Which traces, such as "active_topics" or a global site. By default all.
    ax
        Axes to draw in, one for each panel. By default those of a new figure.

    Examples
    --------
    >>> plot_traces(fit, ["active_topics", "gamma0"])
    """
    traces = fit._traces()
    chosen = chosen_names(names, list(traces), "trace") or list(traces)
    panels = Panels(len(chosen), 2, (4.8, 2.1), ax)
    for axes, name in zip(panels.axes, chosen, strict=True):
        lines = axes.plot(traces[name].T, linewidth=0.7, alpha=0.85)
        axes.set_title(name, loc="left", size="medium", **LITERAL)
        axes.set_xlabel("draw")
    labels = [f"chain {chain}" for chain in range(fit.num_chains)]
    panels.legend(lines, labels, 8)
    return panels.finished()


def plot_parameters(
    fit: Fit, sites: str | Sequence[str] | None = None, *, chain: int = 0, ax: Any = None
) -> Figure:
    """Draw r, p and pi as in Zhou and Carin's Figure 3.

    A panel shows one site in a chain's last kept draw: in red against all K topics, or in blue
    against the documents. Both are ranked by their tokens in that draw, so unused topics come last.

    Parameters
    ----------
    fit
        The result of `nbp.fit` or `nbp.load`.
    sites
        Names of sites. By default all that have one value a topic or one a document.
    chain
        The chain to draw.
    ax
        Axes to draw in, one for each panel. By default those of a new figure.

    Examples
    --------
    >>> plot_parameters(nbp.fit(corpus, "marked_beta_nb"))
    """
    if chain not in range(fit.num_chains):
        raise ValueError(f"chain is {chain!r}. Pass a number from 0 to {fit.num_chains - 1}.")
    ranked = _ranked_sites(fit, chain)
    if not ranked:
        raise ValueError(f"{fit.model} has no site with one value a topic or a document to draw.")
    paper_first = sorted(ranked, key=lambda name: (name != "r", name != "p", name != "pi"))
    chosen = chosen_names(sites, paper_first, "per-topic or per-document site") or paper_first
    panels = Panels(len(chosen), 3, (3.8, 2.8), ax)
    for axes, name in zip(panels.axes, chosen, strict=True):
        over, values = ranked[name]
        axes.plot(np.arange(1, len(values) + 1), values, ".", markersize=3, color=_COLOURS[over])
        _scale(axes, values)
        axes.set_xlabel(f"{over}s, by falling token count")
        axes.set_ylabel(name, **LITERAL)
    if panels.is_own:
        panels.axes[0].figure.suptitle(fit.model, **LITERAL)
    return panels.finished()


def chosen_topics(fit: Fit, topics: Topics) -> NDArray:
    count = len(fit.topics)
    if isinstance(topics, int | np.integer):
        chosen = np.arange(min(topics, count))
    else:
        rows = {name: row for row, name in enumerate(fit.topic_names) if name}
        chosen = np.array([rows.get(each, each) for each in np.array(topics, object).ravel()])
    if (
        chosen.dtype.kind not in "iu"
        or not chosen.size
        or chosen.min() < 0
        or chosen.max() >= count
    ):
        raise ValueError(
            f"topics is {topics!r}. Pass how many to draw, or a list of numbers from 0 to "
            f"{count - 1}{' or of names in fit.topic_names' * any(fit.topic_names)}."
        )
    return chosen


def leading_terms(fit: Fit, count: int) -> list[dict[str, float]]:
    """For each topic, up to `count` of its most probable terms, with their probabilities."""
    column = {term: number for number, term in enumerate(fit.corpus.vocabulary)}
    leading = []
    for phi, terms in zip(fit.topics, fit.top_terms(count).to_numpy(), strict=True):
        # A small topic runs out of terms. Those it never had tie for last place, and say nothing.
        floor = phi.min() if np.count_nonzero(phi == phi.min()) > 1 and np.ptp(phi) else -1
        found = {term: float(phi[column[term]]) for term in terms}
        leading.append({term: value for term, value in found.items() if value > floor})
    return leading


def _ranked_sites(fit: Fit, chain: int) -> dict[str, tuple[str, NDArray]]:
    """For each site, whether it runs over topics or documents, and its values in rank order."""
    record = fit._record
    counts = record.snapshot(chain, -1).topic_counts()
    tokens = {"topic": counts.sum(axis=0), "document": counts.sum(axis=1)}
    ranked = {}
    for name, draws in record.kept_sites.items():
        values = draws[chain, -1]
        topic_axes = record.topic_axes.get(name, ())
        over = "topic" if topic_axes else "document"
        is_vector = values.ndim and values.size == max(values.shape) == len(tokens[over])
        if is_vector and (
            record.is_label_free(name) or (len(topic_axes) == 1 and name not in record.unaligned)
        ):
            ranked[name] = over, values.ravel()[np.argsort(-tokens[over], kind="stable")]
    return ranked


def _scale(axes: Axes, values: NDArray) -> None:
    """A log scale where positive values span decades, cut off above those that have vanished."""
    positive = values[values > 0]
    if values.min() < 0 or not positive.size or np.median(values) > positive.max() / 20:
        return
    axes.set_yscale("log", nonpositive="mask")
    axes.set_ylim(max(positive.min(), positive.max() / 1e6) / 2, positive.max() * 2)


def chosen_names(names: str | Sequence[str] | None, known: list[str], kind: str) -> list[str]:
    chosen = [names] if isinstance(names, str) else list(names or ())
    for name in chosen:
        if name not in known:
            raise ValueError(f"This fit has no {kind} {name!r}. Choose from: {', '.join(known)}.")
    return chosen


def cut(label: str, length: int = 24) -> str:
    return label if len(label) <= length else label[: length - 3] + "..."
