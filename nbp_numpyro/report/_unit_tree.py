"""The report's tree: each topic under the unit that accounts for the most of it, and so on up."""

from __future__ import annotations

from html import escape
from typing import TYPE_CHECKING

import numpy as np

from ._topic_list import percent

if TYPE_CHECKING:
    from ..posterior import Fit

_NUM_TERMS = 8
_GLOSSARY = """<p class="soft glossary">A <b>unit</b> is a group of topics, or of lower units, that
occur in the same documents. Each row is under the unit that accounts for the most of it, though
others may use it too, so the shares need not add up. Open a unit to see what is under it.</p>"""


def unit_tree(fit: Fit) -> str:
    if not fit.units:
        return ""
    topics, terms = fit.topic_table(), fit.top_terms(_NUM_TERMS).to_numpy()
    rows = [
        f'<div class="leaf" data-of="{k}">{_label(f"Topic {k}", name, row, ", ".join(own))}</div>'
        for k, (name, row, own) in enumerate(
            zip(fit.topic_names, topics[["share", "stability"]].to_numpy(), terms, strict=True)
        )
    ]
    for layer, table in fit.unit_table(_NUM_TERMS).groupby("layer"):
        parents, below, rows = fit.units[layer - 2].parents, rows, []
        for unit, row in enumerate(table.itertuples()):
            label = _label(f"Unit {layer}.{unit}", None, (row.share, row.stability), row.terms)
            children = "".join(below[child] for child in np.flatnonzero(parents == unit))
            children = children or '<div class="leaf soft">It leads in nothing below.</div>'
            state = " open" * (layer > 2 or len(fit.units) == 1)
            rows.append(
                f'<details class="unit"{state}><summary>{label}</summary>{children}</details>'
            )
    return (
        '<section id="tree"><div class="bar"><h2>Tree of topics</h2></div>'
        f'<div class="card">{"".join(rows)}</div>{_GLOSSARY}</section>'
    )


def _label(title: str, name: str | None, figures: tuple[float, float], terms: str) -> str:
    named = f'<bdi class="name">{escape(name)}</bdi> ' if name else ""
    return (
        f'<b>{title}</b> <span class="soft">{percent(figures[0])}, '
        f"stability {figures[1]:.2f}</span>"
        f" {named}<bdi>{escape(terms)}</bdi>"
    )
