"""Topic proportions of new documents, with the topics held fixed."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ..._compiling import compiled
from ...corpus import Corpus, encode, plural
from ...runs import check_integer
from ._bursts import Burstiness
from ._priors import FLOOR, Prior

ITERATIONS = 50
_BATCH, _BATCH_CELLS = 1000, 2**22  # documents, and documents x terms
_ROUNDS = 3  # in which repeats and proportions are estimated in turn


class UnknownTermsWarning(UserWarning):
    """New documents had terms that the fit has never seen, and these were ignored.

    Attributes
    ----------
    unknown_tokens, unknown_terms : int
        How many tokens were ignored, and how many distinct terms.
    known_tokens : int
        How many tokens were used.
    """

    def __init__(self, unknown_tokens: int, unknown_terms: int, known_tokens: int) -> None:
        super().__init__(unknown_tokens, unknown_terms, known_tokens)
        self.unknown_tokens, self.unknown_terms, self.known_tokens = self.args

    def __str__(self) -> str:
        total = self.unknown_tokens + self.known_tokens
        return (
            f"Ignored {plural(self.unknown_terms, 'term')} outside the fit's vocabulary: "
            f"{self.unknown_tokens:,} of {plural(total, 'token')} "
            f"({self.unknown_tokens / total:.1%})."
        )


def encoded(like: Corpus, new: Any) -> Corpus:
    """`new` on the vocabulary of `like`. The warning points at the caller of a `Fit` method."""
    corpus, tokens, terms = encode(like, new)
    if tokens:
        warnings.warn(UnknownTermsWarning(tokens, terms, corpus.num_tokens), stacklevel=3)
    return corpus


@compiled(nogil=True, fastmath=True, error_model="numpy")
def _update(belief: NDArray, count: Any, term: NDArray, prior: tuple, counts: NDArray) -> None:
    """Renew one term's (topic,) `belief` from the document's other tokens, and `counts` with it."""
    dispersion, scale = prior
    total = np.float32(0)
    for k in range(len(term)):
        others = max(counts[k] - belief[k], np.float32(0))
        counts[k] -= count * belief[k]
        belief[k] = (others + dispersion[k]) * scale[k] * term[k]
        total += belief[k]
    inverse = np.float32(1) / total
    for k in range(len(term)):
        belief[k] *= inverse
        counts[k] += count * belief[k]


@compiled(nogil=True, fastmath=True, error_model="numpy")
def _expected_counts(
    documents: tuple, by_term: NDArray, priors: tuple, iterations: int, out: NDArray
) -> None:
    """Fill (document, topic) `out` by zero-order collapsed variational updates (CVB0).

    This is the collapsed Gibbs step with each token's topic replaced by its probabilities, so it
    draws nothing, and no document can affect another.
    """
    repeats, terms, starts = documents
    num_topics = out.shape[1]
    for document in range(len(out)):
        first, size = starts[document], starts[document + 1] - starts[document]
        row = min(document, len(priors[0]) - 1)
        prior = (priors[0][row], priors[1][row])
        beliefs = np.zeros((size, num_topics), np.float32)
        counts = np.zeros(num_topics, np.float32)
        for iteration in range(iterations + 1):
            for i in range(size):
                if iteration == 0:
                    # Every term starts from the prior alone, so that the first does not lead.
                    counts[:] = 0
                _update(beliefs[i], repeats[first + i], by_term[terms[first + i]], prior, counts)
            if iteration == 0 or iteration == iterations:
                out[document] = 0
                for i in range(size):
                    for k in range(num_topics):
                        out[document, k] += repeats[first + i] * beliefs[i, k]
                for k in range(num_topics):
                    counts[k] = out[document, k]


def term_weights(topics: NDArray) -> NDArray:
    """(term, topic) phi, with 1 the largest of each row."""
    by_term = topics.T / np.maximum(topics.max(0), np.finfo(float).tiny)[:, None]
    return np.ascontiguousarray(np.maximum(by_term, FLOOR, out=by_term), np.float32)


def proportions(
    counts: sparse.csr_array, by_term: NDArray, prior: Prior, iterations: int
) -> NDArray:
    """(document, topic)."""
    check_integer("iterations", iterations)
    indices, starts = (part.astype(np.int64) for part in (counts.indices, counts.indptr))
    documents = (counts.data.astype(np.float32), indices, starts)
    theta = np.zeros((counts.shape[0], by_term.shape[1]))
    priors = tuple(np.ascontiguousarray(part, np.float32) for part in prior)
    _expected_counts(documents, by_term, priors, int(iterations), theta)
    theta += prior.dispersion
    theta *= prior.scale
    theta /= theta.sum(1, keepdims=True)
    return theta


def without_repeats(
    counts: sparse.csr_array, by_term: NDArray, prior: Prior, burstiness: Burstiness | None
) -> sparse.csr_array:
    """The expected counts of fresh tokens, which alone tell of a document's topics."""
    if burstiness is None:
        return counts
    fresh = sparse.csr_array((np.ones(counts.nnz), counts.indices, counts.indptr), counts.shape)
    for _ in range(_ROUNDS):
        theta = proportions(fresh, by_term, prior, ITERATIONS // 5)
        # Given the proportions, the number of fresh tokens settles slowly but cheaply.
        for _ in range(ITERATIONS // 5):
            fresh = burstiness.fresh(counts, fresh, theta)
    return fresh


def halves(corpus: Corpus, fraction: float, seed: int) -> tuple[Corpus, Corpus]:
    """The tokens to be seen, and those to be predicted."""
    check_integer("seed", seed, least=0)
    seen, hidden = corpus.split(fraction, seed)
    if hidden.num_tokens == 0:
        raise ValueError(
            "No token is left to predict. Give a document with two or more tokens that are in the "
            "fit's vocabulary."
        )
    return seen, hidden


def completion_perplexity(
    seen: sparse.csr_array,
    hidden: sparse.csr_array,
    topics: NDArray,
    prior: Prior,
    burstiness: Burstiness | None,
) -> float:
    by_term, size = term_weights(topics), int(np.clip(_BATCH_CELLS // seen.shape[1], 1, _BATCH))
    log_likelihood = 0.0
    for first in range(0, seen.shape[0], size):
        rows = slice(first, first + size)
        counts, own, batch = seen[rows], prior.take(rows), hidden[rows].tocoo()
        fresh = without_repeats(counts, by_term, own, burstiness)
        theta = proportions(fresh, by_term, own, ITERATIONS)
        rates = theta @ topics if burstiness is None else burstiness.rates(counts, fresh, theta)
        log_likelihood += batch.data @ np.log(rates[batch.coords] / rates.sum(1)[batch.row])
    return float(np.exp(-log_likelihood / hidden.sum()))
