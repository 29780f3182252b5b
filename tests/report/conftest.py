import numpy as np
import pytest

import nbp_numpyro as nbp

from . import planted


@pytest.fixture(scope="session")
def fit():
    return planted.fit()


@pytest.fixture(scope="session")
def wide_fit():
    """400 topics from one short chain, on counts that have no terms, ids or texts."""
    rng = np.random.default_rng(0)
    counts = np.kron(np.eye(400, dtype=int), [[9, 5, 3]]) * rng.integers(2, 5, (400, 1))
    options = {"num_warmup": 0, "num_samples": 1, "num_chains": 1, "progress_bar": False}
    return nbp.fit(nbp.Corpus.from_counts(counts), "lda", num_topics=400, alpha=400.0, **options)
