"""One small problem, so that these tests share their compiled sweeps."""

import numpy as np

import nbp_numpyro as nbp

_rng = np.random.default_rng(0)
_means = _rng.gamma(0.4, 20, (30, 3)) @ _rng.dirichlet(np.full(25, 0.2), 3)
CORPUS = nbp.Corpus.from_counts(
    _rng.poisson(_means) * (np.arange(30) != 7)[:, None],
    [f"térm{i}" for i in range(25)],
    metadata={"year": 2000 + np.arange(30) % 3},
)
TRAIN, TEST = CORPUS.split(0.7, seed=0)
SETTINGS = {
    "num_topics": 30,
    "num_warmup": 40,
    "num_samples": 60,
    "num_chains": 2,
    "progress_bar": False,
}


def fit(corpus=TRAIN, model="gamma_nb", **changes):
    return nbp.fit(corpus, model, **{**SETTINGS, **changes})


def assert_same_draws(first, second):
    first, second = first._record, second._record
    for name in ("sites", "stats", "kept", "assignments", "weights"):
        np.testing.assert_equal(getattr(first, name), getattr(second, name))
