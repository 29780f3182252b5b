"""The report's list of topics. Each row opens to show its terms and typical documents."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from html import escape
from typing import TYPE_CHECKING, Any

import numpy as np

from ._plots import leading_terms

if TYPE_CHECKING:
    from ..corpus import Corpus
    from ..posterior import Fit

_NUM_TERMS, _NUM_DOCUMENTS, _EXCERPT_LENGTH = 12, 3, 320
_NUM_MARKERS, _MOST_FOR_MARKERS = 8, 100_000  # topics x terms, which take a few seconds
_HEAD = """<div class="bar"><h2>Topics</h2><div id="tools" hidden>
<span id="shown" class="soft" role="status"></span>
<input id="search" type="search" placeholder="Search terms, names, numbers"
aria-label="Search topics">
<label class="soft"><input id="in-documents" type="checkbox"> in typical documents too</label>
</div></div>
<div class="card"><div class="row head">
<button data-sort="topic" data-order="rising">Topic</button>
<button data-sort="share">Share of tokens</button>
<button data-sort="reliable" class="score">Reliable</button>
<button data-sort="stability" class="score">Stability</button>
<button data-sort="coherence" class="score">Coherence</button>
<span>Top terms (open a row for its typical documents)</span></div>"""
_FOOT = """<p id="no-match" class="soft" hidden>No topic matches.</p></div>
<p class="soft glossary"><b>Share</b> is the posterior mean, and the line its 90% interval.
A topic is <b>reliable</b> if it is more than noise, independent searches find it, no equally good
solution lacks it, and the chains agree on it. Open its row to see which of these fails.
<b>Stability</b> runs from 0 to 1, and is high when the same topic recurs in the draws
of every chain.
<b>Coherence</b> is the NPMI of the top terms, from &minus;1 to 1, and is high when they occur in
the same documents.</p>"""


def topic_list(fit: Fit) -> str:
    table, terms = fit.topic_table(), leading_terms(fit, _NUM_TERMS)
    documents = defaultdict(list)
    for row in fit.typical_documents(_NUM_DOCUMENTS).itertuples():
        documents[row.topic].append(_document(fit.corpus, row))
    widest = table[["share", "share_high"]].max(axis=None)
    markers = _markers(fit)
    for topic, line in _wordings(fit):
        markers[topic] += line
    rows = "\n".join(
        _topic(row, name, terms[row.Index], markers[row.Index], documents[row.Index], widest)
        for row, name in zip(table.itertuples(), fit.topic_names, strict=True)
    )
    return f'<section id="topics">{_HEAD}<div id="topic-list">{rows}</div>{_FOOT}</section>'


def _markers(fit: Fit) -> dict[int, str]:
    """For each topic, the terms that are surely likelier in it than in any other."""
    found: dict[int, str] = defaultdict(str)
    if len(fit.topics) > 1 and fit.topics.size <= _MOST_FOR_MARKERS:
        sure = fit.markers().query("low > 0").groupby("topic").head(_NUM_MARKERS)
        for topic, terms in sure.groupby("topic")["term"]:
            listed = ", ".join(f"<bdi>{escape(term)}</bdi>" for term in terms)
            found[topic] = f'<p class="soft markers">Likelier here than in any other: {listed}</p>'
    return found


def _wordings(fit: Fit) -> Iterator[tuple[int, str]]:
    """For each topic and each level of any content, the terms that the level most favours."""
    scales = fit._record.scales
    for level in scales.columns["content"].levels if scales and "content" in scales.columns else ():
        for topic, terms in enumerate(fit.top_terms(8, by="contrast", group=level).to_numpy()):
            listed = ", ".join(f"<bdi>{escape(term)}</bdi>" for term in terms)
            yield topic, f'<p class="soft">More in <b>{escape(str(level))}</b>: {listed}</p>'


def _topic(
    row: Any,
    name: str | None,
    probabilities: dict[str, float],
    markers: str,
    documents: list[str],
    widest: float,
) -> str:
    """`row` is a line of the topic table, and `widest` the share that fills a bar."""
    terms = [f'<bdi class="term">{escape(term)}</bdi>' for term in probabilities]
    label = f'<bdi class="name">{escape(name)}</bdi> ' if name else ""
    largest = max(probabilities.values())
    weights = "".join(
        f'<li style="--w:{weight / largest:.0%}">{term}<span>{percent(weight)}</span></li>'
        for term, weight in zip(terms, probabilities.values(), strict=True)
    )
    interval = f"{percent(row.share_low)} to {percent(row.share_high)}"
    doubt = "" if row.reliable else f" It is not reliable: {row.doubt}."
    meter = (
        f'<span class="meter" title="{interval}"><i style="width:{row.share / widest:.1%}"></i>'
        f'<b style="left:{row.share_low / widest:.1%};'
        f'width:{(row.share_high - row.share_low) / widest:.1%}"></b></span>'
    )
    return (
        f'<details class="topic" data-topic="{row.Index}" data-share="{row.share:.6g}" '
        f'data-reliable="{row.reliable:d}" '
        f'data-stability="{row.stability:.6g}" data-coherence="{row.coherence:.6g}">'
        f'<summary class="row"><span class="number">{row.Index}</span>'
        f'<span class="share">{percent(row.share)}{meter}</span>'
        f'<span class="score reliable">{"yes" if row.reliable else "no"}</span>'
        f'<span class="score">{row.stability:.2f}</span>'
        f'<span class="score">{row.coherence:.2f}</span>'
        f'<span class="terms">{label}{" ".join(terms)}</span></summary>'
        f'<div class="detail"><div><h3>Terms</h3><ol class="weights">{weights}</ol>{markers}'
        "</div>"
        f'<div><h3>Typical documents</h3><ol class="documents">{"".join(documents)}</ol>'
        f'<p class="soft">The topic holds about {row.tokens:,.0f} tokens, {interval} of all.'
        f"{doubt}</p></div></div></details>"
    )


def _document(corpus: Corpus, row: Any) -> str:
    name = f"Document {row.id}" if corpus._ids is None else row.id
    return (
        f'<li><bdi class="id">{escape(name)}</bdi> '
        f'<span class="soft">{row.proportion:.0%} this topic</span>'
        f'<p class="excerpt" dir="auto">{escape(_excerpt(corpus, row.document))}</p></li>'
    )


def _excerpt(corpus: Corpus, document: int) -> str:
    """The opening of a document, or its most frequent terms if the corpus holds only counts."""
    if corpus.texts is not None:
        text = " ".join(corpus.texts[document].split(maxsplit=_EXCERPT_LENGTH)[:_EXCERPT_LENGTH])
    else:
        entries = slice(*corpus.counts.indptr[document : document + 2])
        terms, counts = corpus.counts.indices[entries], corpus.counts.data[entries]
        most = np.argsort(-counts, kind="stable")[:_NUM_TERMS]
        text = ", ".join(f"{corpus.vocabulary[terms[i]]} \u00d7{counts[i]}" for i in most)
    return text if len(text) <= _EXCERPT_LENGTH else text[:_EXCERPT_LENGTH] + "\u2026"


def percent(share: float) -> str:
    digits = 1 if share >= 0.00995 else 2 if share >= 0.0001 else 3 if share else 0
    return f"{share:.{digits}%}"
