"""One row of figures for each topic."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import special

from ...runs import monte_carlo_error
from ..align._topics import Alignment, is_told_apart
from ..describe._coherence import npmi
from ..describe._contents import top_terms
from ._reliability import Reliability


def topic_table(alignment: Alignment, topics: NDArray, judged: Reliability) -> pd.DataFrame:
    terms, error = top_terms(alignment, topics, 10, 1.0), monte_carlo_error(judged.shares)
    low, high = _interval(judged.shares, error)
    # Repeats have no topic of their own, so they are shared out like the other tokens.
    draw = alignment.record.snapshot(0, 0)
    burst = 1 if draw.scales else draw.tokens.lengths.sum() / max(draw.topic_counts().sum(), 1)
    columns = {
        **({"model_index": alignment.indices} if is_told_apart(alignment.record) else {}),
        "tokens": alignment.sizes.mean((0, 1)) * burst,
        "share": alignment.shares.mean((0, 1)),
        "share_low": low,
        "share_high": high,
        "stability": judged.stability,
        "replication": judged.replication,
        "r_hat": judged.r_hat,
        "ess_bulk": judged.ess_bulk,
        "reliable": judged.reliable,
        "doubt": judged.doubts,
        "coherence": npmi(topics, alignment.record.corpus),
        "terms": [", ".join(row) for row in terms.to_numpy()],
        "share_mcse": error,
        "found_in": judged.found_in,
    }
    return pd.DataFrame(columns, terms.index)


def _interval(shares: NDArray, error: NDArray) -> NDArray:
    """The central 90%, widened: the draws' centre is off by `error`, and their spread lacks it.

    What lies between the chains is known only roughly, with Satterthwaite's degrees of freedom.
    """
    centre, variance = np.median(shares, (0, 1)), np.maximum(shares.var((0, 1)), 1e-30)
    lost, count = np.nan_to_num(error) ** 2 / variance, max(len(shares), 2)
    freedom = (count - 1) / np.clip(count * lost / (1 + lost), 1e-3, 1) ** 2
    stretch = np.sqrt(1 + 2 * lost) * special.stdtrit(freedom, 0.95) / special.ndtri(0.95)
    return np.clip(centre + (np.quantile(shares, [0.05, 0.95], (0, 1)) - centre) * stretch, 0, 1)
