"""The HTML report: one file that needs no network, and no script to be read."""

from __future__ import annotations

import base64
import hashlib
import os
from collections.abc import Mapping
from html import escape
from importlib.resources import files
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from .. import __version__
from .._writing import replacing
from . import _svg
from ._effect_list import effect_list
from ._exposure_list import exposure_list
from ._methods import methods_text
from ._regression import gene_sections, regression_sections
from ._topic_list import topic_list
from ._unit_tree import unit_tree

if TYPE_CHECKING:
    from ..posterior import Fit, Result, Summary

_MOST_TRACES = 40


def write_report(
    fit: Result, path: str | os.PathLike, *, overwrite: bool = False, formula: str | None = None
) -> None:
    """Write one self-contained HTML page: the verdict, traces, every topic, effects and methods.

    The page quotes the opening of each topic's typical documents, so share it as you would them.
    A regression's page has its coefficients and its rootogram, or its fold changes.

    Parameters
    ----------
    fit
        The result of `nbp.fit`, `nbp.sample` or `nbp.load`.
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


def _page(fit: Result, formula: str | None) -> str:
    from ..posterior import Fit, Genes, Regression

    if isinstance(fit, Fit):
        title, header, traces = "Topics", _header(fit), fit._traces()
        sections = [topic_list(fit), unit_tree(fit), exposure_list(fit), effect_list(fit, formula)]
    elif formula is not None:
        raise ValueError(f"A formula is for the effects of topics, and {fit.model} has none.")
    else:
        title, header, traces = "Posterior", _plain_header(fit), _site_traces(fit)
        sections = [regression_sections(fit)] if isinstance(fit, Regression) else []
        sections += [gene_sections(fit)] if isinstance(fit, Genes) else []
    sections.insert(0 if isinstance(fit, Fit) else len(sections), _traces(traces, fit.num_chains))
    body = "\n".join([*sections, _methods(fit)])
    style, script = (
        files(__package__).joinpath(f"page.{kind}").read_text("utf-8") for kind in ("css", "js")
    )
    script *= isinstance(fit, Fit)
    # All text is escaped. Beyond that, the browser is told to run this script and fetch nothing.
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    policy = f"default-src 'none'; style-src 'unsafe-inline'; script-src 'sha256-{digest}'"
    policy += "; img-src data:" * (not isinstance(fit, Fit))
    return f"""<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{policy}">
<title>{title}: {escape(fit.model)}</title>
<style>{style}</style>
</head>
<body>
{header}
{_verdict(fit.summary())}
{body}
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


def _plain_header(result: Result) -> str:
    settings = result._saved.settings
    about = result._prepared.about if settings.get("is_prepared") else {}
    formulas = [f"{part}: {text}" for part, text in about.get("formulas", {}).items()]
    run = (
        f"{result.num_chains} chain{'s' * (result.num_chains > 1)} of {settings['num_warmup']:,} "
        f"warm-up sweeps and {result.num_draws:,} draws, seed {settings['seed']}"
    )
    said = "; ".join(filter(None, [about.get("formula"), *formulas, run]))
    title = f"<h1>{escape(result.model)}</h1>"
    return f'<header><div>{title}<p class="soft">{escape(said)}</p></div></header>'


def _methods(result: Result) -> str:
    paragraph, _, works = methods_text(result).rpartition("\n\n")
    references = "".join(f"<li>{escape(work)}</li>" for work in works.splitlines())
    return (
        '<section id="methods"><div class="bar"><h2>Methods</h2></div><figure class="card">'
        f'<p>{escape(paragraph)}</p><ul class="soft">{references}</ul></figure></section>'
    )


def _site_traces(result: Result) -> dict[str, NDArray]:
    """Of each site, the first entry."""
    return {
        name + "[0]" * (draws[0, 0].size > 1): draws.reshape(*draws.shape[:2], -1)[..., 0]
        for name, draws in list(result.draws.items())[:_MOST_TRACES]
        if draws.size and result._shows(name, draws[0, 0].size)
    }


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
        for row in summary._printed.itertuples()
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


def _traces(traces: Mapping[str, NDArray], num_chains: int) -> str:
    keys = "".join(
        f'<span class="key soft c{chain % _svg.NUM_COLOURS}">chain {chain}</span>'
        for chain in range(num_chains)
    )
    figures = "".join(
        f'<figure class="card"><figcaption>{escape(name)}</figcaption>{_svg.trace(name, values)}'
        "</figure>"
        for name, values in traces.items()
    )
    return (
        f'<section id="traces"><div class="bar"><h2>Traces</h2>{keys}</div>'
        f'<div class="traces">{figures}</div></section>'
    )
