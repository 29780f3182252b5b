"""The HTML report: one file that needs no network, and no script to be read."""

from __future__ import annotations

import base64
import hashlib
import os
from html import escape
from importlib.resources import files
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from .. import __version__
from .._writing import replacing
from . import _svg
from ._effect_list import effect_list
from ._topic_list import topic_list
from ._unit_tree import unit_tree

if TYPE_CHECKING:
    from ..posterior import Fit, Summary


def write_report(
    fit: Fit, path: str | os.PathLike, *, overwrite: bool = False, formula: str | None = None
) -> None:
    """Write one self-contained HTML page: the verdict, traces, every topic, effects and trends.

    The page quotes the opening of each topic's typical documents, so share it as you would them.

    Parameters
    ----------
    fit
        The result of `nbp.fit` or `nbp.load`.
    path
        The file to write. Its folder is made if need be.
    overwrite
        Whether an existing file may be replaced.
    formula
        For the effects and trends. By default the model's `prevalence`, if it has one.

    Examples
    --------
    >>> write_report(nbp.load("results/fit.nbp"), "report.html")
    """
    with replacing(Path(path), overwrite) as file:
        file.write(_page(fit, formula))


def _page(fit: Fit, formula: str | None) -> str:
    style, script = (
        files(__package__).joinpath(f"page.{kind}").read_text("utf-8") for kind in ("css", "js")
    )
    # All text is escaped. Beyond that, the browser is told to run this script and fetch nothing.
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    policy = f"default-src 'none'; style-src 'unsafe-inline'; script-src 'sha256-{digest}'"
    return f"""<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{policy}">
<title>Topics: {escape(fit.model)}</title>
<style>{style}</style>
</head>
<body>
{_header(fit)}
{_verdict(fit.summary())}
{_traces(fit)}
{topic_list(fit)}
{unit_tree(fit)}
{effect_list(fit, formula)}
<footer>Written by nbp-numpyro {__version__}.</footer>
<script>{script}</script>
</body>
</html>
"""


def _header(fit: Fit) -> str:
    corpus, settings = fit.corpus, fit._saved.settings
    sizes = {
        "topics": len(fit.topics),
        "documents": corpus.num_documents,
        "terms": corpus.num_terms,
        "tokens": corpus.num_tokens,
    }
    facts = "".join(f"<div><dt>{name}</dt><dd>{size:,}</dd></div>" for name, size in sizes.items())
    keywords = {"num_topics": fit._record.num_topics, **settings["keywords"]}
    given = ", ".join(f"{name} {_keyword(value)}" for name, value in keywords.items())
    run = (
        f"{fit.num_chains} chain{'s' * (fit.num_chains > 1)} of {settings['num_warmup']:,} warm-up "
        f"sweeps and {fit.num_draws:,} draws; {given}; {settings['engine']} engine, "
        f"seed {settings['seed']}"
    )
    return (
        f'<header><div><h1>Topics from {escape(fit.model)}</h1><p class="soft">{escape(run)}</p>'
        f'</div><dl class="facts">{facts}</dl></header>'
    )


def _keyword(value: object) -> object:
    """`value` is as a fit saves it."""
    if not isinstance(value, dict):
        return value
    return "learned" if "Gamma" in value else "given"


def _verdict(summary: Summary) -> str:
    state = "converged" if summary.converged else "unsettled"
    advice = "".join(f"<li>{escape(line)}</li>" for line in summary.advice)
    rows = "".join(
        f"<tr><th>{escape(row.Index)}</th><td>{_figure(row.mean)}</td><td>{_figure(row.sd)}</td>"
        f"<td>{_figure(row.r_hat, '.2f')}</td><td>{_figure(row.ess_bulk, ',.0f')}</td></tr>"
        for row in summary.table.itertuples()
    )
    return f"""<section id="verdict" class="card {state}">
<h2>{escape(summary.verdict)}</h2><p>{escape(summary._topics)}</p><ul class="soft">{advice}</ul>
<details><summary>Convergence figures</summary><div class="scroll"><table>
<thead><tr><th>Quantity</th><th>Mean</th><th>SD</th><th>R-hat</th><th>Effective draws</th></tr>
</thead>
<tbody>{rows}</tbody></table></div></details></section>"""


def _figure(value: float, style: str = "") -> str:
    if np.isnan(value):
        return "&ndash;"
    return format(value, style or (",.0f" if 1e3 <= abs(value) < 1e12 else ".3g"))


def _traces(fit: Fit) -> str:
    keys = "".join(
        f'<span class="key soft c{chain % _svg.NUM_COLOURS}">chain {chain}</span>'
        for chain in range(fit.num_chains)
    )
    figures = "".join(
        f'<figure class="card"><figcaption>{escape(name)}</figcaption>{_svg.trace(name, values)}'
        "</figure>"
        for name, values in fit._traces().items()
    )
    return (
        f'<section id="traces"><div class="bar"><h2>Traces</h2>{keys}</div>'
        f'<div class="traces">{figures}</div></section>'
    )
