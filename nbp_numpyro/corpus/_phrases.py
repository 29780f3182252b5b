"""Collocations: finding pairs of words that act as one, and joining them."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np
from scipy import sparse

# The pairs joined in each round. A later round may join what an earlier one made.
Phrases = tuple[tuple[tuple[str, str], ...], ...]
_ROUNDS = 2
_LEAST_COUNT = 5
_LEAST_NPMI = 0.5
_LEAST_ORDER = 2.2  # In standard errors. Five times one way round, and never the other, passes.


@dataclass(frozen=True)
class Sequences:
    """The tokens of all documents, in order. Term 0 is "", a break that no phrase spans."""

    tokens: np.ndarray  # (token,) positions in `terms`; each document ends with a break
    documents: np.ndarray  # (token,)
    terms: list[str]

    @classmethod
    def of(cls, pieces: np.ndarray, lengths: np.ndarray, words: list[list[str]]) -> "Sequences":
        """Expand (piece,) positions in `words`, of which each document has `lengths`."""
        words = [*words, [""]]
        pieces = np.insert(pieces, np.cumsum(lengths), len(words) - 1)
        terms = sorted(set(chain.from_iterable(words)))
        position = {term: i for i, term in enumerate(terms)}
        flat = np.array([position[word] for group in words for word in group], np.int32)
        sizes = np.array([len(group) for group in words], np.int32)
        shift = np.cumsum(sizes)[pieces] - np.cumsum(sizes[pieces])
        tokens = flat[np.repeat(shift, sizes[pieces]) + np.arange(sizes[pieces].sum())]
        documents = np.repeat(np.arange(len(lengths), dtype=np.int32), lengths + 1)
        return cls(tokens, np.repeat(documents, sizes[pieces]), terms)

    def renamed(self, terms: Sequence[str]) -> "Sequences":
        """Give each term another name. Those that get the same one become one term."""
        distinct = sorted(set(terms))
        position = {term: i for i, term in enumerate(distinct)}
        places = np.array([position[term] for term in terms], np.int32)
        return Sequences(places[self.tokens], self.documents, distinct)

    def pairs(self) -> np.ndarray:
        """A number for each token and its successor, shape (token - 1,)."""
        return self.tokens[:-1].astype(np.int64) * len(self.terms) + self.tokens[1:]

    def joined(self, pairs: Sequence[tuple[str, str]]) -> "Sequences":
        """Join each of the pairs. Of two that overlap, the first is joined."""
        position = {term: i for i, term in enumerate(self.terms)}
        made = {
            position[a] * len(self.terms) + position[b]: f"{a}_{b}"
            for a, b in pairs
            if a in position and b in position
        }
        codes, known = self.pairs(), np.array(sorted(made), np.int64)
        places = np.flatnonzero(np.isin(codes, known))
        run_start = np.maximum.accumulate(np.where(np.diff(places, prepend=-2) > 1, places, 0))
        places = places[(places - run_start) % 2 == 0]
        targets = np.array([position.setdefault(made[c], len(position)) for c in known.tolist()])
        tokens = self.tokens.copy()
        tokens[places] = targets[np.searchsorted(known, codes[places])]
        kept = (np.delete(array, places + 1) for array in (tokens, self.documents))
        return Sequences(next(kept), next(kept), list(position))

    def counts(self) -> tuple[sparse.csr_array, list[str]]:
        """The counts, shape (document, term), of the terms that occur, in alphabetical order."""
        shape = self.documents.max(initial=-1) + 1, len(self.terms)
        counts = sparse.csr_array((np.ones_like(self.tokens), (self.documents, self.tokens)), shape)
        used = sorted(np.unique(self.tokens)[1:].tolist(), key=self.terms.__getitem__)
        return counts[:, used], [self.terms[i] for i in used]


def _collocations(text: Sequences, barred: set[str], min_documents: float) -> list[tuple[str, str]]:
    """The pairs with a high normalised pointwise mutual information (Bouma 2009), best first.

    Two words of one topic are often neighbours too, but as often in either order.
    """
    size, free = len(text.terms), np.array([term not in barred for term in text.terms])
    places = np.flatnonzero(free[text.tokens[:-1]] & free[text.tokens[1:]])
    codes, inverse, times = np.unique(text.pairs()[places], return_inverse=True, return_counts=True)
    if not len(codes):
        return []
    first, second = np.divmod(codes, size)
    opposite = np.searchsorted(codes, second * size + first).clip(max=len(codes) - 1)
    reverse = np.where(codes[opposite] == second * size + first, times[opposite], 0)
    totals = np.bincount(text.tokens, minlength=size).astype(float)
    total = totals[1:].sum()
    npmi = np.log(times * total / (totals[first] * totals[second])) / np.log(total / times)
    seen = np.unique(text.documents[places].astype(np.int64) * len(codes) + inverse)
    chosen = np.flatnonzero(
        (times >= _LEAST_COUNT)
        & (npmi >= _LEAST_NPMI)
        & (times - reverse >= _LEAST_ORDER * np.sqrt(times + reverse))
        & (np.bincount(seen % len(codes)) >= min_documents)
    )
    ranked = chosen[np.argsort(-times[chosen], kind="stable")]
    pairs = [(text.terms[first[i]], text.terms[second[i]]) for i in ranked]
    return [(a, b) for a, b in pairs if not (a + b).replace("_", "").isdigit()]


def find_phrases(text: Sequences, barred: set[str], min_documents: float) -> Phrases:
    """Find the phrases that hold no `barred` word and are in enough documents to be kept."""
    rounds = []
    for _ in range(_ROUNDS):
        rounds.append(tuple(_collocations(text, barred | {""}, min_documents)))
        text = text.joined(rounds[-1])
    return tuple(rounds)
