"""Topic coherence."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ...corpus import Corpus
from ...runs import check_integer


def largest(scores: NDArray, n: int) -> NDArray:
    """The places of the `n` largest scores of a vector, largest first; the earlier wins a tie."""
    n = min(n, len(scores))
    places = np.flatnonzero(scores >= np.partition(scores, -n)[-n])
    return places[np.argsort(-scores[places], kind="stable")[:n]]


def npmi(topics: ArrayLike, corpus: Corpus, top: int = 10) -> NDArray:
    """Normalised pointwise mutual information, averaged over the pairs of each topic's top terms.

    A pair scores log(p_vw / (p_v p_w)) / -log p_vw, where p is a share of the non-empty documents:
    -1 if the terms never meet, 0 if they are independent, and 1 if they always come together.

    Parameters
    ----------
    topics : array, shape (topic, term)
        Weights on the terms of `corpus`. Only their order matters.

    Returns
    -------
    array, shape (topic,)
        NaN if the vocabulary has only one term.
    """
    check_integer("top", top, least=2)
    weights = np.asarray(topics)
    if weights.ndim != 2 or weights.shape[1] != corpus.num_terms:
        raise ValueError(
            f"topics has shape {weights.shape}. Pass one row a topic, with one column for each of "
            f"the corpus's {corpus.num_terms} terms."
        )
    if corpus.num_terms < 2:
        return np.full(len(weights), np.nan)
    by_term = corpus.counts.tocsc()
    num_documents = max(np.count_nonzero(np.diff(corpus.counts.indptr)), 1)
    first, second = np.triu_indices(min(top, corpus.num_terms), 1)
    scores = np.empty(len(weights))
    for topic, row in enumerate(weights):
        terms = largest(row, top)
        present = np.zeros((len(terms), corpus.num_documents), np.float32)
        for place, term in enumerate(terms):
            present[place, by_term.indices[by_term.indptr[term] : by_term.indptr[term + 1]]] = 1
        shares = (present @ present.T).astype(float) / num_documents
        joint, alone = shares[first, second], shares.diagonal()
        with np.errstate(divide="ignore", invalid="ignore"):
            pairs = np.log(joint / (alone[first] * alone[second])) / -np.log(joint)
        scores[topic] = np.select([joint == 0, joint == 1], [-1.0, 1.0], pairs).mean()
    return scores
