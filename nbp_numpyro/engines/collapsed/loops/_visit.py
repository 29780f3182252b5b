"""One pass over the tokens, term by term.

With its own token removed, a token of term v in document j takes topic k in proportion to

    (n_jk scale_jk + a_j r_k cell_jk) f_k,    f_k = p_k (n_vk + eta_kv) / (n_k + sum_v eta_kv).

Within a term, f is one dense vector that is kept up to date in place. `_lists` sums and searches
the first part of the weights, and `_prior` the second.

Under burstiness the last topic holds the repeats. Its f is 0, and its weight is i q instead, where
i tokens of the entry precede this one.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import int64, uint16, uint64

from ...._native.draws import uniform
from ...._native.machine import entry, inline, prefetch, row_of, subroutine
from . import _lists, _prior
from ._lists import Lists

_AHEAD = np.uint64(8)  # tokens by which memory is fetched early
# A running total that has fallen to this share of its peak has lost its digits, and is redone.
_CANCELLED = 1e-8


class Sweep(NamedTuple):
    """What a pass works on. "By term" arrays are in the order of the visit."""

    seed: Any
    coupled: bool  # false where the model gives theta itself: the lists are then empty
    eta: Any  # (1,) or (term,)
    own_eta: Any  # (leading topic x term,)
    document_q: Any  # (document,); times `term_q`, it is q. Both are empty without burstiness.
    term_q: Any  # (1,) or (term,)
    term_starts: Any  # (term + 1,)
    places: Any  # by term: each token's place in document order
    documents: Any  # by term
    seats: Any  # by term; left holding the new topics
    ranks: Any  # by term; filled with each token's rank within its term and topic
    topics: Any  # in document order; updated in place
    touched: Any  # (topic + 1,) scratch
    seen: Any  # (topic,) scratch, of zeros
    lists: Any  # `Lists`; given to `visit`, the words, heads and lengths of those
    prior: Any  # a `Prior`; given to `visit`, the arguments of `prior_in`


@inline
def _enter(sweep: Sweep, tokens: Any, cell: Any) -> float:
    """Count a term's tokens into f, and return the change in the sum of r f."""
    prior, seen, count, change = sweep.prior, sweep.seen, uint64(0), 0.0
    for token in tokens:
        topic = sweep.touched[count] = uint16(sweep.seats[token])
        count += uint64(seen[topic] == 0)
        seen[topic] += 1
    for number in range(count):
        topic = sweep.touched[number]
        prior.in_term[topic], seen[topic] = seen[topic], 0
        change += _prior.store(prior, topic, _prior.factor(prior, topic, 0), cell)
    return change


@inline
def _leave(sweep: Sweep, tokens: Any, cell: Any) -> float:
    """Undo `_enter`, and rank the tokens."""
    prior, seen, count, change = sweep.prior, sweep.seen, uint64(0), 0.0
    for token in tokens:
        topic = sweep.seats[token] = sweep.touched[count] = uint16(sweep.seats[token])
        rank = sweep.ranks[token] = seen[topic]
        count, seen[topic] = count + uint64(rank == 0), rank + 1
    for number in range(count):
        topic = sweep.touched[number]
        prior.in_term[topic] = seen[topic] = 0
        change += _prior.store(prior, topic, _prior.factor(prior, topic, 0), cell)
    return change


@inline
def _fetch_early(sweep: Sweep, token: Any) -> None:
    if token + _AHEAD + _AHEAD < uint64(len(sweep.documents)):
        soon, later = sweep.documents[token + _AHEAD], sweep.documents[token + _AHEAD + _AHEAD]
        _lists.fetch_early(sweep.lists, soon, later)


@inline
def _choose(
    sweep: Sweep, document: Any, held: Any, target: float, listed: float, cell: Any, scale: Any
) -> Any:
    """The topic and slot at `target` along the other topics' weights, the `listed` ones first.

    A negative target, or one that rounding takes too far, gives those that the token `held`.
    """
    lists = sweep.lists
    if target >= listed:
        found = _prior.search(sweep.prior, (target - listed) / lists.heads[document].a, cell)
        topic = held[0] if found < 0 else uint64(found)
        return topic, _lists.slot_for(lists, document, topic) if sweep.coupled else held[1]
    slot = _lists.search(lists, document, target, scale)
    topic = _lists.topic_at(lists, slot)
    if (target >= 0) & (_lists.count_at(lists, slot) * lists.f[topic] > 0):
        return topic, slot
    return held


@inline
def _seat(sweep: Sweep, topic: Any, slot: Any, cell: Any, scale: Any) -> Any:
    """Add a token to a topic, and return the changes in the listed sum and in that of r f."""
    lists, prior = sweep.lists, sweep.prior
    count, value = _lists.count_at(lists, slot), _prior.factor(prior, topic, 1)
    gain = ((count + sweep.coupled) * value - count * prior.f[topic]) * entry(scale, topic)
    _lists.add_count(lists, slot, sweep.coupled)
    return _lists.add_weight(lists, slot, gain), _prior.add_tokens(prior, topic, 1, value, cell)


@inline
def _redraw(
    sweep: Sweep, tokens: Any, q: float, mass: float, peak: float, cells: Any, scales: Any
) -> Any:
    """Redraw a term's tokens. `mass` is the sum of r f, and `peak` its largest since `resum`.

    Most tokens keep their topic, so that is tested first, changing nothing.
    """
    lists, prior, previous, listed, listed_peak = sweep.lists, sweep.prior, -1, 0.0, 0.0
    last, repeat, to_repeat = uint64(len(prior.f) - 1), 0.0, 0.0
    for token in tokens:
        _fetch_early(sweep, token)
        document = sweep.documents[token]
        a, cell, scale = lists.heads[document].a, row_of(cells, document), row_of(scales, document)
        if q:
            repeat = repeat + q * sweep.document_q[document] if document == previous else 0.0
        if document != previous:  # The tokens of an entry share this sum.
            previous = document
            listed = listed_peak = _lists.weigh(lists, document, scale)

        old, own = _lists.seated(lists, document, sweep.seats[token])
        count, without = _lists.count_at(lists, own), _prior.factor(prior, old, -1)
        own_weight = count * entry(scale, old) * prior.f[old]
        companions = (count - sweep.coupled) * entry(scale, old)
        stay = (companions + a * prior.r[old] * entry(cell, old)) * without
        if q:
            stay, to_repeat = (stay + repeat, 0.0) if old == last else (stay, repeat)
        others = listed - own_weight
        total = stay + to_repeat + others + a * _prior.sum_without(prior, old, mass, cell)
        is_accurate = total >= _CANCELLED * (listed_peak + (a * peak if cells is None else 0.0))
        draw = uniform(sweep.seed, token)
        if is_accurate & (draw * total < stay):
            continue
        prefetch(sweep.topics, int64(sweep.places[token]))

        # Hide the old topic from the searches.
        mass += _prior.store(prior, old, 0.0, cell)
        _lists.add_weight(lists, own, -own_weight)
        _lists.add_count(lists, own, -sweep.coupled)
        if not is_accurate:
            others = listed_peak = _lists.weigh(lists, document, scale)
            mass = peak = _prior.resum(prior)
            total = stay + to_repeat + others + a * _prior.sum_without(prior, old, mass, cell)
        target = draw * total - stay
        if 0 <= target < to_repeat:
            new, slot = last, _lists.slot_for(lists, document, last) if sweep.coupled else own
        else:
            new, slot = _choose(
                sweep, document, (old, own), target - to_repeat, others, cell, scale
            )

        # Bring it back without this token, and seat the token.
        listed = others + _lists.add_weight(lists, own, companions * without)
        mass += _prior.add_tokens(prior, old, -1, without, cell)
        gains = _seat(sweep, new, slot, cell, scale)
        listed, mass = listed + gains[0], mass + gains[1]
        listed_peak, peak = max(listed_peak, listed), max(peak, mass)
        sweep.seats[token] = sweep.topics[sweep.places[token]] = new
    return mass, peak


@inline
def _unpacked(given: Sweep) -> Sweep:
    """Made where LLVM can see it, so that all the topics' arrays share one register."""
    prior = _prior.prior_in(*given.prior)
    words, heads, lengths = given.lists
    rest: Any = given[:-2]
    return Sweep(*rest, Lists(words, heads, lengths, prior.f, prior.spare), prior)  # type: ignore[call-arg]


@subroutine
def visit(given: Sweep, cells: Any, scales: Any) -> None:
    """Redraw every token. `cells` and `scales` are (document, topic), or None for all ones."""
    sweep = _unpacked(given)
    prior, eta, mass, peak = sweep.prior, -1.0, 0.0, 0.0
    num_terms = len(sweep.term_starts) - 1
    num_own = len(sweep.own_eta) // num_terms
    for term in range(num_terms):
        tokens = range(uint64(sweep.term_starts[term]), uint64(sweep.term_starts[term + 1]))
        for topic in range(num_own):
            own = sweep.own_eta[topic * num_terms + term]
            if own != prior.eta[topic]:
                prior.eta[topic] = own
                mass += _prior.store(prior, topic, _prior.factor(prior, topic, 0), cells)
        if eta != sweep.eta[min(term, len(sweep.eta) - 1)]:
            eta = sweep.eta[min(term, len(sweep.eta) - 1)]
            mass = peak = _prior.set_eta(prior, num_own, eta, cells)
        mass += _enter(sweep, tokens, cells)
        q = sweep.term_q[min(term, len(sweep.term_q) - 1)] if len(sweep.term_q) else 0.0
        mass, peak = _redraw(sweep, tokens, q, mass, max(peak, mass), cells, scales)
        mass += _leave(sweep, tokens, cells)
