"""Small corpora about which the right verdict is known."""

import numpy as np

from nbp_numpyro import Corpus


def _named(counts):
    return Corpus.from_counts(counts, [f"w{term}" for term in range(counts.shape[1])])


def mixed(topics, num_documents=300, length=60, concentration=0.1, seed=0):
    rng = np.random.default_rng(seed)
    proportions = rng.dirichlet(np.full(len(topics), concentration), num_documents)
    return _named(rng.multinomial(length, proportions @ topics))


def random_topics(count, num_terms=200, concentration=0.1, seed=0):
    return np.random.default_rng([seed, 1]).dirichlet(np.full(num_terms, concentration), count)


def no_topics(seed=0, burstiness=None, num_documents=300, num_terms=200, length=60):
    """Tokens dealt at random. With `burstiness`, each document repeats some terms of its own."""
    rng, zipf = np.random.default_rng(seed), 1 / np.arange(5, num_terms + 5)
    shared = np.tile(zipf / zipf.sum(), (num_documents, 1))
    own = shared if burstiness is None else rng.gamma(shared / burstiness)
    return _named(rng.multinomial(length, own / own.sum(1, keepdims=True)))


def crossed(levels=2, seed=0, num_documents=324, length=60, width=20):
    """Each document has a subject and a style, with terms of their own. Either can be the topics.

    Subject s has the terms from s x width, and the styles' terms follow the subjects'.
    """
    rng, blocks = (
        np.random.default_rng(seed),
        np.kron(np.eye(2 * levels), np.full(width, 1 / width)),
    )
    subjects, styles = np.divmod(np.arange(num_documents) % levels**2, levels)
    return _named(rng.multinomial(length, (blocks[subjects] + blocks[levels + styles]) / 2))


def distances(truth, topics):
    """(true topic, topic) total variation."""
    return np.abs(truth[:, None] - topics / topics.sum(1, keepdims=True)).sum(-1) / 2
