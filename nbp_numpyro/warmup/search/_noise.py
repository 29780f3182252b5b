"""Whether topics show in documents that had no part in finding them."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ._solution import Problem, Solution, given_topics


def beyond_noise(found: Solution, unseen: Problem, passes: int) -> NDArray:
    """(topic,) the lesser z of two tests: among all tokens, and against the topic most like it.

    The second fails the halves of a real topic that was split at random.
    """
    by_term = found.by_term.astype(float)
    totals = np.maximum(by_term.sum(1, keepdims=True), 1)
    z = cooccurrence(unseen.counts, by_term / totals)
    if len(found) < 3:
        return z
    rows = by_term.T / np.sqrt(totals.T)
    rows /= np.linalg.norm(rows, axis=1, keepdims=True) + 1e-30
    nearest = (rows @ rows.T - 2 * np.eye(len(rows))).argmax(1)
    held = given_topics(unseen, found.kinds, found.by_term, passes // 2)
    rates = sparse.csr_array((unseen.entries[0] / held.ratios, *unseen.entries[1:]))
    for topic in np.flatnonzero(z > 0):
        pair = [int(topic), int(nearest[topic])]
        own = by_term[:, pair] + unseen.slots.shared_eta[:, None]
        tokens = _tokens_of_both(held, rates, pair)
        z[topic] = min(z[topic], cooccurrence(tokens, own[:, :1] / own.sum(1)[:, None]).item())
    return z


def _tokens_of_both(held: Solution, rates: sparse.csr_array, pair: list[int]) -> sparse.csr_array:
    """Expected (document, term) counts of two topics, were they one."""
    documents = np.flatnonzero(held.by_document[:, pair].sum(1) > 1)
    counts = held.problem.counts[documents]
    theta = np.repeat(held.theta[:, pair][documents], np.diff(counts.indptr), 0)
    phi, sizes = held.phi[:, pair][counts.indices], held.sizes[pair] + 1e-9
    others = np.maximum(rates[documents].data - (theta * phi).sum(1), 0)
    both = theta.sum(1) * (phi @ sizes) / sizes.sum()
    data = counts.data * both / (both + others + 1e-30)
    return sparse.csr_array((data, counts.indices, counts.indptr), counts.shape)


def cooccurrence(counts: sparse.csr_array, scores: NDArray) -> NDArray:
    """(topic,) z: whether terms with like (term, topic) `scores` meet in documents beyond chance.

    With x_v a term's surplus in a document times its centred score, this sums x_v x_w over pairs
    of different terms. A term that merely repeats itself is thus no evidence.
    """
    lengths, totals = counts.sum(axis=1).astype(float), counts.sum(axis=0)
    f = totals / max(totals.sum(), 1e-30)
    centred = scores - f @ scores
    expected = np.repeat(lengths, np.diff(counts.indptr)) * f[counts.indices]

    def power_sums(power: int) -> NDArray:
        """(document, topic) the sum of x_v^power over all terms, including the absent ones."""
        present = np.abs(counts.data - expected) ** power - expected**power
        table = sparse.csr_array((present, counts.indices, counts.indptr), counts.shape)
        raised = np.abs(centred) ** power
        return table @ raised + np.outer(lengths**power, f**power @ raised)

    first, second, fourth = counts @ centred, power_sums(2), power_sums(4)
    # A document's surpluses add up to 0, which alone gives the pairs this much of the squares.
    built_in = f**2 @ centred**2 / np.maximum((f * (1 - f)) @ centred**2, 1e-30)
    pairs = (first**2 - (1 + built_in) * second).sum(0)
    return pairs / np.sqrt(np.maximum(2 * (second**2 - fourth).sum(0), 1e-6))
