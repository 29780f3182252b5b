"""Brute force: the exact posterior over all assignments of a tiny corpus."""

import itertools

import numpy as np
from scipy import special, stats

import nbp_numpyro as nbp
from nbp_numpyro.engines._tokens import tokens_of

TINY = nbp.Corpus.from_counts([[2, 0], [0, 0], [1, 1], [0, 1]])
PRIORS = {"num_topics": 2, "a0": 2.0, "b0": 3.0, "e0": 8.0, "f0": 2.0, "c": 1.5, "eta": 0.3}


def all_assignments(corpus, num_topics):
    """Each assignment (state, token), and its counts (state, document | term, topic)."""
    _, documents, terms = tokens_of(corpus)
    states = np.array(list(itertools.product(range(num_topics), repeat=len(terms))))
    chosen = np.eye(num_topics, dtype=np.int8)[states]
    by_document = np.eye(corpus.num_documents, dtype=np.int8)[documents].T @ chosen
    return states, by_document, np.eye(corpus.num_terms, dtype=np.int8)[terms].T @ chosen


def log_rising(x, n):
    return sum(np.log(np.where(n > i, x + i, 1.0)) for i in range(int(n.max())))


def log_terms_given_topics(by_term, eta):
    """`eta` broadcasts to (topic, term)."""
    eta = np.broadcast_to(eta, by_term.shape[:0:-1]).T
    with np.errstate(divide="ignore"):
        rising = log_rising(eta, by_term).sum((1, 2))
    return rising - log_rising(eta.sum(0), by_term.sum(1)).sum(1)


def eta_table(weights, num_terms):
    """(topic, term), in float64."""
    logs = np.zeros((weights.log_topic.size, num_terms)) + weights.log_eta
    if weights.own_eta is not None:
        logs[: len(weights.own_eta)] = weights.own_eta
    return np.exp(logs)


def gamma_nb_posterior(corpus, num_topics, a0, b0, e0, f0, c, eta):
    """Each assignment and its probability: p is integrated exactly, r and gamma0 on grids."""
    states, by_document, by_term = all_assignments(corpus, num_topics)
    r, gamma0 = np.exp(np.linspace(-25, 4, 300)), np.linspace(0.02, 20, 400)
    each = stats.gamma.pdf(r, gamma0[:, None] / 2, scale=1 / c) * r
    prior = (each.T * stats.gamma.pdf(gamma0, e0, scale=1 / f0)) @ each
    for length in corpus.counts.sum(axis=1):
        prior = prior * np.exp(special.betaln(a0 + length, b0 + r + r[:, None]))
    rising = np.exp(log_rising(r, by_document[..., None]).sum(1))
    weights = np.einsum("sa,ab,sb->s", rising[:, 0], prior, rising[:, 1], optimize=True)
    weights *= np.exp(log_terms_given_topics(by_term, eta))
    return states, weights / weights.sum()


def pairs(states):
    """(state, pair): whether each two tokens share a topic, which needs no labels."""
    first, second = np.triu_indices(states.shape[-1], 1)
    return states[..., first] == states[..., second]


def exact_pairs(**changes):
    states, probabilities = gamma_nb_posterior(TINY, **{**PRIORS, **changes})
    return probabilities @ pairs(states)
