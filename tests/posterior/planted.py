"""Corpora drawn from the gamma-NB model with known topics.

`python -m tests.posterior.planted 10 20` fits seeds 10 to 19, and counts covering intervals.
"""

import sys
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

import nbp_numpyro as nbp
from nbp_numpyro import Corpus


class Planted(NamedTuple):
    corpus: Corpus
    topics: np.ndarray  # (topic, term)
    topic_counts: np.ndarray  # (document, topic)

    @property
    def shares(self):
        return self.topic_counts.sum(0) / self.topic_counts.sum()

    def match(self, topics):
        """For each planted topic, the nearest row of `topics` and its total variation distance."""
        distances = np.abs(self.topics[:, None] - topics).sum(-1) / 2
        rows, columns = linear_sum_assignment(distances)
        assert len(rows) == len(self.topics), "fewer topics were found than planted"
        return columns, distances[rows, columns]

    def draws(self, fit):
        """(draw, planted topic) the shares of its match, or NaN if it has none."""
        own, rows = linear_sum_assignment(np.abs(self.topics[:, None] - fit.topics).sum(-1))
        found = np.concatenate(fit._alignment.shares)
        shares = np.full((len(found), len(self.topics)), np.nan)
        shares[:, own] = found[:, rows]
        return shares


def inside(draws, values):
    """Whether `values` are between the `share_low` and `share_high` of `draws`."""
    low, high = np.quantile(draws, [0.05, 0.95], axis=0)
    return (low <= values) & (values <= high)


def plant(
    seed, num_documents=600, num_topics=20, num_terms=500, topics=None, eta=0.05, num_tokens=None
):
    """Documents of about 40 tokens, with n_jk ~ NB(r_k, 20/21) and the r_k adding up to 2.

    Corpora that are thinned to one `num_tokens` share a compiled sampler.
    """
    rng = np.random.default_rng(seed)
    if topics is None:
        topics = rng.dirichlet(np.full(num_terms, eta), num_topics)
    r = np.linspace(2, 1, len(topics))
    topic_counts = rng.negative_binomial(2 * r / r.sum(), 1 / 21, (num_documents, len(topics)))
    if num_tokens:
        kept = rng.multivariate_hypergeometric(topic_counts.ravel(), num_tokens)
        topic_counts = kept.reshape(topic_counts.shape)
    counts = rng.multinomial(topic_counts, topics).sum(1)
    vocabulary = [f"w{term}" for term in range(topics.shape[1])]
    return Planted(Corpus.from_counts(counts, vocabulary), topics, topic_counts)


def study(seeds):
    covered = []
    for seed in seeds:
        planted = plant(seed)
        fit = nbp.fit(planted.corpus, num_topics=50, start="random", progress_bar=False)
        rows, distances = planted.match(fit.topics)
        table = fit.topic_table().iloc[rows]
        covered += list((table.share_low <= planted.shares) & (planted.shares <= table.share_high))
        print(f"{len(fit.topics)} topics, at most {distances.max():.2f} from the planted ones.")
        print(fit.summary().verdict)
    print(f"The 90% intervals cover {sum(covered)} of {len(covered)} shares.")


if __name__ == "__main__":
    study(range(*map(int, sys.argv[1:])))
