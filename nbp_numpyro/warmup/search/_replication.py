"""Whether searches that know nothing of a fit find its topics, and whether those are noise.

The documents are halved several times, and each half is searched from random directions. What a
search finds is tested on the other half, and then refined on all documents to be compared with the
fit. No search depends on the fit's seed, or on the order of the corpus.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.optimize import linear_sum_assignment

from ._found import by_content, thinned
from ._growth import MOST_TOPICS, Effort, at_random, pruned, reach, trade
from ._noise import beyond_noise
from ._slots import Slots
from ._solution import Problem, Solution, given_topics, refine

NUM_SEARCHES = 8
SAME_TOPIC = 0.7  # a similarity
_SLIGHT = 0.1  # of an even share: a topic so small is not looked for
_WHOLE = 2 / 3  # of the tokens of a merged topic: one that brought fewer was only a part of it
_PART, _UNSOUGHT = -1, -2
_LEAST_MATCH = 0.3  # whose evidence speaks for a topic
# A solution is clearly the better if it leads by so many standard errors, or by this share of what
# it gains over having no topics. Few documents can never show the former.
_CLEAR_ERRORS, _CLEAR_SHARE = 3.0, 0.1
_CLEAR_ODDS = 1.5  # by which one solution makes a typical seed likelier than another does


class Refit(NamedTuple):
    """What one search makes of its half of the documents."""

    rows: NDArray  # (document,) in the corpus
    proportions: NDArray  # (document, topic) of each topic's match, or NaN where it has none


class Replication(NamedTuple):
    """The arrays are (topic,)."""

    similarity: NDArray  # to its match, averaged over the searches
    in_rivals: NDArray  # the least to its match in a solution that is not clearly worse
    # Of its terms' co-occurrence in the documents that a search has not seen, or 0 with no match.
    median_z: NDArray
    largest_z: NDArray
    found_in: NDArray  # the share of the searches that have a match of `SAME_TOPIC`
    refits: tuple[Refit, ...] = ()


def replicate(
    counts: sparse.csr_array,
    slots: Slots,
    kinds: NDArray,
    by_term: NDArray,
    num_warmup: int,
    each: Callable = map,
) -> Replication:
    """Look for the topics with these (term, topic) counts, largest first. `each` is a `map`."""
    counts = thinned(counts, NUM_SEARCHES // 2)
    rows = by_content(counts)
    rows = rows[np.diff(counts.indptr)[rows] > 0]
    whole = Problem(counts, slots).of_documents(rows)
    if len(whole.lengths) < 2:
        return Replication(*np.zeros((5, len(kinds))))
    effort = Effort.of(whole, num_warmup)
    own, places = _that_pay(whole, kinds, by_term, effort.passes)
    effort = replace(effort, trades=min(effort.trades, MOST_TOPICS // (len(own) + 1)))

    def search(number: int) -> tuple[NDArray, Refit]:
        order = np.random.default_rng([0, number // 2]).permutation(len(whole.lengths))
        half, other = (whole.of_documents(order[n % 2 :: 2]) for n in (number, number + 1))
        directions = at_random(np.random.default_rng([1, number]))
        found = reach(half, len(own), directions, effort.passes)
        # Keeping to clear gains leaves each search in whichever of two equal solutions it met.
        found = trade(found, effort, directions, _is_clearly_better)
        rival = _on_all(whole, found.kinds, found.by_term, effort.passes)
        results = np.zeros((3, len(kinds)))
        topics, matches, cosines = _matched(kinds, by_term, rival)
        results[0, topics] = cosines
        shares = np.full((len(half.lengths), len(kinds)), np.nan, np.float32)
        is_same = cosines >= SAME_TOPIC
        shares[:, topics[is_same]] = found.by_document[:, matches[is_same]] / half.lengths[:, None]
        evidence = beyond_noise(found, other, effort.passes)[matches]
        results[2, topics] = np.where(cosines >= _LEAST_MATCH, evidence, 0)
        if _is_clearly_better(own, rival):
            results[1] = 1
        else:
            topics, _, cosines = _matched(own.kinds, own.by_term, rival)
            for topic, cosine in zip(topics, cosines, strict=True):
                results[1, places == topic] = cosine
        results[2, places == _PART] = 0
        return results, Refit(rows[order[number % 2 :: 2]], shares)

    results, refits = zip(*each(search, range(NUM_SEARCHES)), strict=True)
    similarity, in_rivals, z = np.stack(results, 1)
    figures = similarity.mean(0), in_rivals.min(0), np.median(z, 0), z.max(0)
    return Replication(*figures, (similarity >= SAME_TOPIC).mean(0), refits)


def _that_pay(
    whole: Problem, kinds: NDArray, by_term: NDArray, passes: int
) -> tuple[Solution, NDArray]:
    """The fit's topics without the surplus ones, for which a search would split real ones.

    Also (topic,) the place of each among those, or `_PART`, or `_UNSOUGHT`.
    """
    sizes, is_plain = by_term.sum(0), kinds == whole.slots.plain
    is_large = (sizes >= _SLIGHT * sizes.mean()) & (np.cumsum(is_plain) <= MOST_TOPICS)
    sought, places = np.flatnonzero(is_large | ~is_plain), np.full(len(kinds), _UNSOUGHT)
    every = _on_all(whole, kinds[sought], by_term[:, sought], passes)
    paying = pruned(every, passes)
    topics, matches, _ = _matched(every.kinds, every.by_term, paying)
    is_whole = every.sizes[topics] >= _WHOLE * paying.sizes[matches]
    places[sought] = _PART
    places[sought[topics[is_whole]]] = matches[is_whole]
    return paying, places


def _on_all(whole: Problem, kinds: NDArray, by_term: NDArray, passes: int) -> Solution:
    held = given_topics(whole, kinds, by_term, passes // 2)
    return refine(whole, kinds, held.by_document, held.by_term, passes)


def _is_clearly_better(first: Solution, second: Solution) -> bool:
    """Vuong's test, with documents as the units. Seed words decide where it cannot."""
    own, problem = first.log_likelihoods, first.problem
    gaps, totals = own - second.log_likelihoods, problem.frequencies
    gain = own.sum() - totals @ np.log(np.maximum(totals, 1) / totals.sum())
    error = gaps.std() * len(gaps) ** 0.5
    margin = min(_CLEAR_ERRORS * error, _CLEAR_SHARE * max(gain, 0))
    is_meant = first.seeds_log_probability > second.seeds_log_probability + np.log(_CLEAR_ODDS)
    return bool(gaps.sum() > (-margin if is_meant else margin))


def _departures(by_term: NDArray, weights: NDArray) -> NDArray:
    """(term, topic) of length 1: how each topic differs from all of them together.

    A plain cosine would find any two topics alike that are made mostly of common terms.
    """
    by_term = by_term.astype(float)
    sizes, overall = by_term.sum(0), by_term.sum(1, keepdims=True)
    gaps = (by_term - overall * sizes / max(sizes.sum(), 1e-30)) * weights
    return gaps / np.maximum(np.linalg.norm(gaps, axis=0), 1e-3)


def _matched(kinds: NDArray, by_term: NDArray, found: Solution) -> tuple[NDArray, NDArray, NDArray]:
    """Topics, their matches of the same kind in `found`, and the similarity of each pair."""
    weights = np.maximum(by_term.sum(1, keepdims=True), 1) ** -0.5
    cosines = _departures(by_term, weights).T @ _departures(found.by_term, weights)
    cosines = cosines.clip(0, 1) * (kinds[:, None] == found.kinds)
    # The power keeps one sure match from being given up for two doubtful ones.
    topics, matches = linear_sum_assignment(cosines**4, maximize=True)
    return topics, matches, cosines[topics, matches]
