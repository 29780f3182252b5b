"""The guard for a fit by entry: `python -m tests.runs.saved.tallies`. Never replace its file."""

from pathlib import Path

import numpy as np

import nbp_numpyro as nbp

PATH = Path(__file__).with_name("tallies.checkpoint")
_rng = np.random.default_rng(0)
TOPICS = _rng.dirichlet(np.full(12, 0.3), 3)
# Hundreds of millions of tokens: no list of them would be made in a test's time.
LARGE = nbp.Corpus.from_counts(
    _rng.poisson(_rng.gamma(0.3, 2e7, (30, 3)) @ TOPICS), metadata={"odd": np.arange(30) % 2 > 0}
)
SETTINGS = {"num_topics": 3, "num_warmup": 60, "num_chains": 2, "progress_bar": False}

if __name__ == "__main__":
    nbp.fit(LARGE, num_samples=4, **SETTINGS).save(PATH)
