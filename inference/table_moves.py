"""Exact split-merge moves for `gamma_nb`, after Dahl (2003) and Wang and Blei (2012).

An empty topic has a tiny r, so no split is accepted while r is held. Here the tokens of each
document and topic are seated at tables, as in a Chinese restaurant with concentration r_k. With r
integrated out, a table then joins topic k in proportion to

    (gamma0 / K + tables of k) x the chance of its terms under k.

A move takes two tables, and deals the others of their topics between them, one at a time. After
the moves r is redrawn and the tables are forgotten.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import njit

KINDS = ("split", "merge", "redeal")


class Problem(NamedTuple):
    """What the moves hold fixed."""

    lengths: Any  # (document,)
    terms: Any  # (token,)
    num_terms: int
    eta: float
    shape: float  # gamma0 / K
    rate: float  # c - sum_j log(1 - p_j)


@njit
def _seat(rng, lengths, topics, r):
    """Each token's table, each table's topic and first token, and each token's next tablemate."""
    size = len(topics)
    table, labels, first = np.empty(size, np.int32), np.empty_like(topics), np.empty(size, np.int32)
    following, seen = np.full(size, -1, np.int32), np.zeros(len(r), np.int32)
    earlier, start, count = np.empty((len(r), lengths.max()), np.int32), 0, 0
    for length in lengths:
        for token in range(start, start + length):
            topic = topics[token]
            place = rng.random() * (seen[topic] + r[topic]) if seen[topic] else 0.0
            if place < seen[topic]:
                own = table[earlier[topic, int(place)]]
                following[token] = first[own]
            else:
                own, labels[count], count = count, topic, count + 1
            table[token], first[own], earlier[topic, seen[topic]] = own, token, token
            seen[topic] += 1
        for token in range(start, start + length):
            seen[topics[token]] = 0
        start += length
    return table, labels[:count], first, following


@njit
def _deal(rng, problem, members, first, following, sides, draws, counts):
    """log p(two topics) - log p(one topic) - log q, for `sides` as given or, if `draws`, redrawn.

    The first two members found the two topics. Rows 0 and 1 of `counts` are theirs, and 2 the sum.
    """
    terms, total = problem.terms, problem.num_terms * problem.eta
    tables, tokens, logs, gain = np.zeros(3), np.zeros(3), np.zeros(3), 0.0
    for number, member in enumerate(members):
        for row in range(3):
            logs[row], weight, token, added = 0.0, problem.shape + tables[row], first[member], 0
            while token >= 0:
                weight *= (counts[row, terms[token]] + problem.eta) / (tokens[row] + added + total)
                counts[row, terms[token]] += 1
                token, added = following[token], added + 1
                if weight < 1e-200:
                    logs[row], weight = logs[row] + np.log(weight), 1.0
            logs[row] += np.log(weight)
        either = logs[number] if number < 2 else np.logaddexp(logs[0], logs[1])
        if draws:
            sides[number] = number if number < 2 else rng.random() < np.exp(logs[1] - either)
        gain, token = gain + either - logs[2], first[member]
        while token >= 0:
            counts[1 - sides[number], terms[token]] -= 1
            token = following[token]
        for row in (np.int64(sides[number]), 2):
            tables[row], tokens[row] = tables[row] + 1, tokens[row] + added
    for member in members:
        token = first[member]
        while token >= 0:
            counts[:, terms[token]], token = 0, following[token]
    return gain


@njit
def _members(rng, labels, one, other):
    """The tables of two tables' topics: those two, and then the rest in random order."""
    members, size = np.empty(len(labels), np.int32), 2
    members[0], members[1] = one, other
    for table in range(len(labels)):
        is_member = labels[table] == labels[one] or labels[table] == labels[other]
        if is_member and table != one and table != other:
            place = 2 + int(rng.random() * (size - 1))
            members[size] = members[place]
            members[place], size = table, size + 1
    return members[:size]


@njit
def move(rng, problem, by_term, topics, r, attempts, largest):
    """New topics and r, and the (kind, log2 of tables) moves proposed and accepted.

    `by_term` sorts the tokens by term. Half of the pairs are tokens at most 8 apart in that order,
    so that like topics meet. Pairs whose topics have over `largest` tables are passed over.
    """
    table, labels, first, following = _seat(rng, problem.lengths, topics, r)
    sizes, tally = np.bincount(labels, minlength=len(r)), np.zeros((2, len(KINDS), 24), np.int64)
    counts, size = np.zeros((3, problem.num_terms), np.int32), len(topics)
    for _ in range(attempts if size else 0):
        place, reach = int(rng.random() * size), 8 if rng.random() < 0.5 else size
        near = (place + 1 + int(rng.random() * reach)) % size
        one, other = table[by_term[place]], table[by_term[near]]
        a, b = labels[one], labels[other]
        kind, together = (
            (0, sizes[a]) if a == b else (1 + (rng.random() < 0.5), sizes[a] + sizes[b])
        )
        if one == other or together > largest:
            continue
        empty = np.flatnonzero(sizes == 0)
        if kind == 0 and not len(empty):
            continue
        members = _members(rng, labels, one, other)
        sides, change = (labels[members] != a).astype(np.int8), 0.0
        if kind != 0:
            change -= _deal(rng, problem, members, first, following, sides, False, counts)
        if kind != 1:
            change += _deal(rng, problem, members, first, following, sides, True, counts)
        # A split picks one of the empty topics, and half of the ways back are merges.
        if kind == 0:
            b, change = empty[int(rng.random() * len(empty))], change + np.log(len(empty) / 2)
        elif kind == 1:
            sides[:], change = 0, change - np.log((len(empty) + 1) / 2)
        accepted = np.log(rng.random()) < change
        tally[: 1 + accepted, kind, int(np.log2(together))] += 1
        if accepted:
            for number, member in enumerate(members):
                labels[member] = b if sides[number] else a
            sizes[a], sizes[b] = together - sides.sum(), sides.sum()
    log_r = np.empty(len(r))
    for topic, shape in enumerate(problem.shape + sizes):
        log_r[topic] = np.log(rng.gamma(shape + 1) / problem.rate) - rng.exponential() / shape
    return labels[table], log_r, tally
