"""One row of figures for each topic."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..align._topics import Alignment, is_told_apart
from ..describe._coherence import npmi
from ..describe._contents import top_terms
from ._reliability import Reliability


def topic_table(alignment: Alignment, topics: NDArray, judged: Reliability) -> pd.DataFrame:
    shares, terms = alignment.shares, top_terms(alignment, topics, 10, 1.0)
    low, high = np.quantile(shares, [0.05, 0.95], axis=(0, 1))
    # Repeats have no topic of their own, so they are shared out like the other tokens.
    draw = alignment.record.snapshot(0, 0)
    burst = draw.tokens.lengths.sum() / max(draw.topic_counts().sum(), 1)
    columns = {
        **({"model_index": alignment.indices} if is_told_apart(alignment.record) else {}),
        "tokens": alignment.sizes.mean((0, 1)) * burst,
        "share": shares.mean((0, 1)),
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
    }
    return pd.DataFrame(columns, terms.index)
