"""A sampler for `nb_ftm` alone, which shares no code with the library's.

It sums the gates out of every step, and also moves all of a document's tokens in one topic at
once. The priors are the zoo's defaults: p = 0.5, c = 1 and gamma0 ~ Gamma(e0, f0).
"""

import math
from typing import NamedTuple

import numpy as np
from numba import njit

LOG_HALF = math.log(0.5)
fast = njit(fastmath=True, error_model="numpy", cache=True)
inline = njit(inline="always")


class Chain(NamedTuple):
    starts: np.ndarray  # (document + 1,) of each document's tokens
    terms: np.ndarray  # (token,)
    topics: np.ndarray  # (token,)
    by_term: np.ndarray  # (term, topic)
    totals: np.ndarray  # (topic,)
    r: np.ndarray
    log_pi: np.ndarray
    gamma0: np.ndarray  # (1,)
    eta: float
    e0: float
    f0: float


def chain_of(counts, topics, num_topics, eta=0.05, e0=0.01, f0=0.01):
    terms = np.repeat(counts.indices, counts.data).astype(np.int32)
    by_term = np.zeros((counts.shape[1], num_topics), np.float32)
    np.add.at(by_term, (terms, topics), 1)
    starts = np.append(0, counts.sum(axis=1).cumsum())
    sites = np.ones(num_topics), np.full(num_topics, -3.0), np.ones(1)
    totals = by_term.sum(0)
    return Chain(starts, terms, np.array(topics, np.int32), by_term, totals, *sites, eta, e0, f0)


@inline
def _log_silence(r, log_pi):
    """The log chance that a document has no token in a topic."""
    return math.log1p(math.exp(log_pi) * math.expm1(r * LOG_HALF))


@inline
def _sum(weights, first, end):
    total = weights[first]
    for topic in range(np.uint64(first + 1), np.uint64(end)):
        total += weights[topic]
    return total


@inline
def _pick(rng, weights):
    target = rng.random() * _sum(weights, 0, len(weights))
    for topic in range(len(weights)):
        target -= weights[topic]
        if target < 0:
            return topic
    return weights.argmax()


@inline
def _add(chain, in_document, token, added):
    topic = chain.topics[token]
    in_document[topic] += added
    chain.by_term[chain.terms[token], topic] += added
    chain.totals[topic] += added
    return topic


@fast
def _move_tokens(rng, chain, tokens, in_document, entering):
    eta, mass = np.float32(chain.eta), chain.eta * len(chain.by_term)
    weights, factors = np.empty((2, len(entering)), np.float32)
    by_term, totals, r = chain.by_term, chain.totals, chain.r

    def refresh(k):
        prior = in_document[k] + r[k] if in_document[k] else entering[k] * r[k]
        factors[k] = prior / (totals[k] + mass)

    for k in range(len(weights)):
        refresh(k)
    for token in tokens:
        refresh(_add(chain, in_document, token, -1))
        row = by_term[chain.terms[token]]
        for k in range(len(weights)):
            weights[k] = factors[k] * (row[k] + eta)
        chain.topics[token] = _pick(rng, weights)
        refresh(_add(chain, in_document, token, 1))


@fast
def _move_blocks(rng, chain, tokens, in_document, entering):
    """Redraw the topic of each block, among those that the rest of the document leaves free."""
    by_term, totals, r, terms, topics = (
        chain.by_term,
        chain.totals,
        chain.r,
        chain.terms,
        chain.topics,
    )
    weights, is_done = np.empty(len(entering)), np.zeros(len(tokens), np.bool_)
    for first in tokens:
        if is_done[first - tokens.start]:
            continue
        block = first + np.flatnonzero(topics[first : tokens.stop] == topics[first])
        for token in block:
            _add(chain, in_document, token, -1)
            is_done[token - tokens.start] = True
        for k in range(len(weights)):
            weights[k] = 0.0 if in_document[k] else entering[k]
        repeats = 0
        for i, token in enumerate(block):
            repeats = repeats + 1 if i and terms[token] == terms[block[i - 1]] else 0
            row, eta = by_term[terms[token]], np.float32(chain.eta + repeats)
            before, mass = np.float32(i), np.float32(chain.eta * len(by_term) + i)
            scale = np.float32(300 / (i + 3))  # keeps long blocks within range
            for k in range(len(weights)):
                gain = (np.float32(r[k]) + before) * (row[k] + eta) / (totals[k] + mass)
                weights[k] *= scale * gain
        new = _pick(rng, weights)
        for token in block:
            topics[token] = new
            _add(chain, in_document, token, 1)


@njit(cache=True)
def _log_density(chain, over, r, log_pi):
    """Of log r and log pi, where `over[i]` documents have more than i tokens in the topic."""
    share, silent = 1 / len(chain.r), len(chain.starts) - 1 - over[0]
    total = chain.gamma0[0] * math.log(r) - r + share * (log_pi - math.log(-math.expm1(log_pi)))
    total += over[0] * (log_pi + r * LOG_HALF) + silent * _log_silence(r, log_pi)
    for i in range(len(over)):
        if not over[i]:
            break
        total += over[i] * math.log(r + i)
    return total


@njit(cache=True)
def _draw_empty(rng, chain, topic):
    """r and pi of a topic without tokens, by rejection from their prior."""
    share = 1 / len(chain.r)
    while True:
        r = max(rng.gamma(chain.gamma0[0]), 1e-300)
        log_part = math.log(rng.gamma(1 + share)) + math.log(rng.random()) / share
        log_pi = log_part - np.logaddexp(log_part, math.log(rng.gamma(1 - share)))
        if math.log(rng.random()) < (len(chain.starts) - 1) * _log_silence(r, log_pi):
            chain.r[topic], chain.log_pi[topic] = r, log_pi
            return


@njit(cache=True)
def _move_sites(rng, chain, over):
    for topic in range(len(chain.r)):
        if not over[topic, 0]:
            _draw_empty(rng, chain, topic)
            continue
        spread = 1.5 / math.sqrt(over[topic, 0])
        now = _log_density(chain, over[topic], chain.r[topic], chain.log_pi[topic])
        for _ in range(4):
            r = chain.r[topic] * math.exp(spread * rng.normal())
            log_pi = chain.log_pi[topic] + spread * rng.normal()
            then = _log_density(chain, over[topic], r, log_pi) if log_pi < 0 else -np.inf
            if math.log(rng.random()) < then - now:
                chain.r[topic], chain.log_pi[topic], now = r, log_pi, then
    old, slope = chain.gamma0[0], np.log(chain.r).sum() - chain.f0
    new = old * math.exp(rng.normal() / math.sqrt(len(chain.r) * old))
    change = chain.e0 * math.log(new / old) + slope * (new - old)
    change -= len(chain.r) * (math.lgamma(new) - math.lgamma(old))
    change -= 0.5 * (len(chain.r) * (new - old) * math.log(new / old) ** 2 - math.log(new / old))
    if math.log(rng.random()) < change:
        chain.gamma0[0] = new


@njit(cache=True)
def sweep(rng, chain, moves_blocks=True):
    """One sweep, in place."""
    size = len(chain.r)
    entering = np.empty(size)  # the chance that a gate is open, given no token behind it
    for k in range(size):
        log_open = chain.log_pi[k] + chain.r[k] * LOG_HALF
        entering[k] = math.exp(log_open - _log_silence(chain.r[k], chain.log_pi[k]))
    # Most empty topics are out of any token's reach. Put them last, and leave them out.
    empty = np.flatnonzero(chain.totals == 0)
    ranked = empty[np.argsort(-chain.log_pi[empty])]
    for site in (chain.r, chain.log_pi, entering):
        site[empty] = site[ranked]
    entering = entering[: np.flatnonzero((chain.totals > 0) | (chain.log_pi > -25))[-1] + 1]
    over = np.zeros((size, np.diff(chain.starts).max() + 1), np.int32)
    for document in range(len(chain.starts) - 1):
        tokens = range(chain.starts[document], chain.starts[document + 1])
        in_document = np.zeros(size, np.int32)
        for token in tokens:
            in_document[chain.topics[token]] += 1
        _move_tokens(rng, chain, tokens, in_document, entering)
        if moves_blocks:
            _move_blocks(rng, chain, tokens, in_document, entering)
        for token in tokens:
            in_document[chain.topics[token]] -= 1
            over[chain.topics[token], in_document[chain.topics[token]]] += 1
    _move_sites(rng, chain, over)


def compacted(chain):
    """`chain` with its topics in falling order of size, which shortens a sweep."""
    order = np.argsort(-chain.totals, kind="stable")
    return chain._replace(
        topics=np.argsort(order).astype(np.int32)[chain.topics],
        by_term=np.ascontiguousarray(chain.by_term[:, order]),
        **{name: getattr(chain, name)[order] for name in ("totals", "r", "log_pi")},
    )
