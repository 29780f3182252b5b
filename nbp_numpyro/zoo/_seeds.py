"""`seed_words=`: topics that the user names, and defines by a few terms."""

import warnings
from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from ..corpus import Corpus, Outline, listing, with_nearest, word_finder

_NAMED = 20  # absent seeds of a topic, in a warning
_USUAL_NUM_TOPICS = 20  # A larger K is often a truncation, and says little of a topic's size.


def checked_seeds(seed_words: Any) -> dict[str, list[str]]:
    """In the form that a fit saves."""
    from ..corpus import read_seed_words

    return read_seed_words(seed_words)


def seed_counts(
    seeds: dict[str, list[str]], corpus: Corpus, fixed_names: Sequence[str | None], num_topics: int
) -> NDArray:
    """(seeded topic, term) tokens to add to the prior: the corpus's own, up to a limit."""
    corpus = getattr(corpus, "_fitted", corpus)
    if (needed := len(fixed_names) + len(seeds)) > num_topics:
        raise ValueError(
            f"num_topics is {num_topics}, but it counts the seeded and fixed topics too. "
            f"Pass at least {needed}."
        )
    if shared := [name for name in seeds if name in fixed_names]:
        raise ValueError(f"seed_words and fixed_topics both name {listing(shared)}. Rename one.")
    totals = corpus._term_totals if isinstance(corpus, Outline) else corpus.counts.sum(axis=0)
    find = word_finder(corpus)
    counts, lacking = np.zeros((len(seeds), corpus.num_terms)), []
    for row, (name, words) in zip(counts, seeds.items(), strict=True):
        found = {word: find(word) for word in words}
        if not any(found.values()):
            raise ValueError(
                f"The corpus has none of the seed words of {name!r}: "
                f"{with_nearest(words, corpus.vocabulary)}. Look for them in corpus.vocabulary: "
                "they may be rare or stop words, or phrases, which need phrases=True. A * stands "
                "for any letters."
            )
        for terms in found.values():
            row[terms] = np.maximum(totals[terms], 1)
        if absent := [word for word, terms in found.items() if not terms]:
            lacking.append(f"{with_nearest(absent, corpus.vocabulary, _NAMED)} of {name!r}")
    _require_distinct(counts, list(seeds))
    if lacking:
        warnings.warn(
            f"The corpus lacks these seed words, which are ignored: {'; '.join(lacking)}.",
            stacklevel=1,
        )
    # What a prior adds to the seeds it takes from the topic's other terms, whose tokens then stray.
    # A limit of one standard error of a usual topic's size keeps that bias below the noise.
    limit = np.sqrt(max(corpus.num_tokens / min(num_topics, _USUAL_NUM_TOPICS), 1))
    return counts * np.minimum(1, limit / counts.sum(1, keepdims=True))


def seeded_eta(eta: Array, counts: NDArray, first: int, num_topics: int) -> Array:
    """(topic, term) `eta`, plus `counts` in the rows from `first`."""
    if eta.ndim == 2 and len(eta) > 1:
        return eta + np.pad(counts, ((first, num_topics - first - len(counts)), (0, 0)))
    # The other topics all read one last row, so that the sampler sees that they share it.
    rows = eta + jnp.asarray(np.pad(counts, ((first, 1), (0, 0))), float)
    return rows[np.minimum(np.arange(num_topics), len(rows) - 1)]


def _require_distinct(counts: NDArray, names: Sequence[str]) -> None:
    seen: dict[bytes, str] = {}
    for name, row in zip(names, counts, strict=True):
        if (twin := seen.setdefault(row.tobytes(), name)) != name:
            raise ValueError(
                f"The seed words of {twin!r} and {name!r} match the same terms, so nothing tells "
                "the two topics apart. Give one of them a term of its own."
            )
