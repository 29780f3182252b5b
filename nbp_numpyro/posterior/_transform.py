"""Topic proportions of new documents, with the topics held fixed."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .._compiling import compiled
from ..corpus import Corpus, encode, plural
from ..runs import Snapshot, check_integer
from ._alignment import Alignment, spaced
from ._means import by_topic

ITERATIONS = 50
_BATCH = 1000  # documents
_PRIOR_DRAWS, _PRIOR_DOCUMENTS = 40, 500
# Products of two such numbers stay clear of float32's slow subnormal range.
_FLOOR = 1e-12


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
def _update(belief: NDArray, count: Any, term: NDArray, prior: NDArray, counts: NDArray) -> None:
    """Renew one term's (topic,) `belief` from the document's other tokens, and `counts` with it."""
    total = np.float32(0)
    for k in range(len(term)):
        others = max(counts[k] - belief[k], np.float32(0))
        counts[k] -= count * belief[k]
        belief[k] = (others + prior[k]) * term[k]
        total += belief[k]
    inverse = np.float32(1) / total
    for k in range(len(term)):
        belief[k] *= inverse
        counts[k] += count * belief[k]


@compiled(nogil=True, fastmath=True, error_model="numpy")
def _expected_counts(
    documents: tuple, by_term: NDArray, prior: NDArray, iterations: int, out: NDArray
) -> None:
    """Fill (document, topic) `out` by zero-order collapsed variational updates (CVB0).

    This is the collapsed Gibbs step with each token's topic replaced by its probabilities, so it
    draws nothing, and no document can affect another.
    """
    repeats, terms, starts = documents
    for document in range(len(out)):
        first, size = starts[document], starts[document + 1] - starts[document]
        beliefs = np.zeros((size, len(prior)), np.float32)
        counts = np.zeros(len(prior), np.float32)
        for iteration in range(iterations + 1):
            for i in range(size):
                if iteration == 0:
                    # Every term starts from the prior alone, so that the first does not lead.
                    counts[:] = 0
                _update(beliefs[i], repeats[first + i], by_term[terms[first + i]], prior, counts)
            if iteration == 0 or iteration == iterations:
                out[document] = 0
                for i in range(size):
                    for k in range(len(prior)):
                        out[document, k] += repeats[first + i] * beliefs[i, k]
                for k in range(len(prior)):
                    counts[k] = out[document, k]


@dataclass(frozen=True, eq=False)
class Transformer:
    """A new document's theta has mean (n + `dispersion`) `scale`, given its topic counts n."""

    dispersion: NDArray  # (topic,)
    scale: NDArray  # (topic,)
    by_term: NDArray  # (term, topic) phi times scale, with 1 the largest of each row

    @classmethod
    def of(cls, alignment: Alignment, topics: NDArray) -> "Transformer":
        dispersion, scale = _typical_prior(alignment)
        by_term = np.multiply(topics.T, scale, order="C")
        by_term /= np.maximum(by_term.max(1, keepdims=True), np.finfo(float).tiny)
        return cls(dispersion, scale, np.maximum(by_term, _FLOOR, out=by_term).astype(np.float32))

    def __call__(self, counts: sparse.csr_array, iterations: int) -> NDArray:
        """(document, topic) proportions."""
        check_integer("iterations", iterations)
        indices, starts = (part.astype(np.int64) for part in (counts.indices, counts.indptr))
        documents = (counts.data.astype(np.float32), indices, starts)
        theta = np.zeros((counts.shape[0], len(self.scale)))
        prior = self.dispersion.astype(np.float32)
        _expected_counts(documents, self.by_term, prior, int(iterations), theta)
        theta += self.dispersion
        theta *= self.scale
        theta /= theta.sum(1, keepdims=True)
        return theta


def _typical_prior(alignment: Alignment) -> tuple[NDArray, NDArray]:
    """(topic,) dispersion and scale, averaged over draws. Empty documents have no say."""
    filled = np.flatnonzero(alignment.record.tokens.lengths)
    rows = filled[spaced(len(filled), _PRIOR_DOCUMENTS)]
    dispersions, scales, found = np.zeros((3, alignment.num_topics))
    num_draws = 0
    for snapshot, slots in alignment.draws(_PRIOR_DRAWS):
        dispersion, scale = _prior_of(snapshot, rows)
        dispersions += by_topic(dispersion, slots)
        scales += by_topic(scale, slots)
        found += slots >= 0
        num_draws += 1
    scale = scales / np.maximum(found, 1)
    scale = np.maximum(scale / scale.max(), _FLOOR) if scale.any() else np.ones(len(scale))
    return np.clip(dispersions / num_draws, _FLOOR, 1 / _FLOOR), scale


def _prior_of(snapshot: Snapshot, rows: NDArray) -> tuple[NDArray, NDArray]:
    """(slot,) dispersion and scale of a typical one of the documents `rows`."""
    dispersion = snapshot.dispersion(rows)
    totals = np.maximum(dispersion.sum(1, keepdims=True), np.finfo(float).tiny)
    shares = dispersion / totals
    mean = shares.mean(0)
    if not snapshot.coupled:
        # The model gives theta itself: take the Dirichlet with the same mean and total variance.
        mass = (mean * (1 - mean)).sum() / max(shares.var(0).sum(), _FLOOR) - 1
        return mean * max(mass, 0.01), np.ones(len(mean))
    scale = snapshot.scale(rows)
    scale = (scale / np.maximum(scale.max(1, keepdims=True), np.finfo(float).tiny)).mean(0)
    return mean * np.median(totals), np.broadcast_to(scale, len(mean))


def completion_perplexity(
    transformer: Transformer, topics: NDArray, corpus: Corpus, fraction: float, seed: int
) -> float:
    check_integer("seed", seed, least=0)
    seen, hidden = (part.counts for part in corpus.split(fraction, seed))
    if hidden.nnz == 0:
        raise ValueError(
            "No token is left to predict. Give a document with two or more tokens that are in the "
            "fit's vocabulary."
        )
    log_likelihood = 0.0
    for first in range(0, corpus.num_documents, _BATCH):
        batch = hidden[first : first + _BATCH]
        for row, theta in enumerate(transformer(seen[first : first + _BATCH], ITERATIONS)):
            entries = slice(batch.indptr[row], batch.indptr[row + 1])
            log_likelihood += batch.data[entries] @ np.log(
                theta @ topics[:, batch.indices[entries]]
            )
    return float(np.exp(-log_likelihood / hidden.sum()))
