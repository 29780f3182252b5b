"""One row of figures for each topic."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ._alignment import Alignment
from ._coherence import npmi
from ._tables import top_terms


def topic_table(alignment: Alignment, topics: NDArray) -> pd.DataFrame:
    shares, terms = alignment.shares, top_terms(alignment, topics, 10, 1.0)
    low, high = np.quantile(shares, [0.05, 0.95], axis=(0, 1))
    columns = {
        "tokens": alignment.sizes.mean((0, 1)),
        "share": shares.mean((0, 1)),
        "share_low": low,
        "share_high": high,
        "stability": alignment.stability,
        "coherence": npmi(topics, alignment.record.corpus),
        "terms": [", ".join(row) for row in terms.to_numpy()],
    }
    return pd.DataFrame(columns, terms.index)
