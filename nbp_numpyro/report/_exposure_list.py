"""The report's exposures: the tokens that each document owes to each topic."""

from __future__ import annotations

from html import escape
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from ..posterior import Fit

_NUM_DOCUMENTS, _NUM_TOPICS = 50, 12


def exposure_list(fit: Fit) -> str:
    """For a fit with fixed topics, as of mutational signatures."""
    if not fit._record.layer.get("num_fixed"):
        return ""
    size, names = fit.corpus.num_documents, fit.topic_names[:_NUM_TOPICS]
    table = fit.exposures(rows=np.arange(min(size, _NUM_DOCUMENTS)))
    head = "".join(f"<th><bdi>{escape(name or str(k))}</bdi></th>" for k, name in enumerate(names))
    rows = "".join(
        f"<tr><th><bdi>{escape(own['id'].iloc[0])}</bdi></th>"
        f"{''.join(map(_cell, own.head(_NUM_TOPICS).itertuples()))}</tr>"
        for _, own in table.groupby("document")
    )
    scope = f", in the first {_NUM_DOCUMENTS} documents" * (size > _NUM_DOCUMENTS)
    scope += f", for the {_NUM_TOPICS} largest topics" * (len(fit.topics) > _NUM_TOPICS)
    return (
        '<section id="exposures"><div class="bar"><h2>Exposures</h2>'
        f'<span class="soft">expected tokens, with 90% intervals{scope}</span></div>'
        f'<figure class="card scroll"><table><thead><tr><th>Document</th>{head}</tr></thead>'
        f"<tbody>{rows}</tbody></table></figure></section>"
    )


def _cell(row: Any) -> str:
    interval = f'<span class="soft">{row.low:,.0f}&ndash;{row.high:,.0f}</span>'
    return f"<td>{row.estimate:,.0f}<br>{interval}</td>"
