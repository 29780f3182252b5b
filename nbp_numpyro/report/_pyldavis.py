"""The export for pyLDAvis."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from ..corpus import require

if TYPE_CHECKING:
    from ..posterior import Fit


def to_pyldavis(fit: Fit, **options: Any) -> Any:
    """Prepare a fit for `pyLDAvis.display` or `pyLDAvis.save_html`, keeping its topic numbers.

    Parameters
    ----------
    fit
        The result of `nbp.fit` or `nbp.load`.
    **options
        For `pyLDAvis.prepare`, such as `mds` and `R`.

    Examples
    --------
    >>> pyLDAvis.save_html(to_pyldavis(fit), "topics.html")
    """
    ldavis = require("pyLDAvis", "pyldavis", "to_pyldavis")
    if len(fit.topics) < 2:
        raise ValueError("pyLDAvis maps two or more topics, and this fit has one. Use plot_topics.")
    counts = fit.corpus.counts
    prepared = ldavis.prepare(
        fit.topics,
        fit.proportions,
        doc_lengths=counts.sum(axis=1),
        vocab=list(fit.corpus.vocabulary),
        term_frequency=counts.sum(axis=0),
        **{"sort_topics": False, "start_index": 0, "n_jobs": 1, **options},
    )
    circles = prepared.topic_coordinates
    # Its eigensolver may return complex numbers, which its own JSON encoder refuses.
    circles = circles.assign(x=np.real(circles["x"]), y=np.real(circles["y"]))
    # On hovering over a term, its script resizes the t-th circle, counted from 1, for topic t.
    circles = circles.iloc[np.argsort(circles["topics"].to_numpy() == 0, kind="stable")]
    return prepared._replace(topic_coordinates=circles)
