"""What token-by-token sampling cannot do: split a blend of topics, and merge two copies of one."""

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import linear_sum_assignment
from scipy.special import expit

from . import _loops
from ._solution import ALPHA, Problem, Solution, log_rising, padded, refine, term_evidence

_POWER_STEPS, _CLUSTER_STEPS = 8, 4
_LEAK = 0.05  # of each half to the other, so that a document can still change sides


def _to_documents(solution: Solution, by_term: NDArray) -> NDArray:
    """Each topic's own (document, term) expected counts, times its column of `by_term`."""
    entries, sums = (solution.ratios, *solution.problem.entries[1:]), np.zeros_like(solution.theta)
    _loops.multiply(entries, sums, solution.phi * by_term, False)
    return solution.theta * sums


def _to_terms(solution: Solution, by_document: NDArray) -> NDArray:
    """The transpose of `_to_documents`."""
    entries, sums = (solution.ratios, *solution.problem.entries[1:]), np.zeros_like(solution.phi)
    _loops.multiply(entries, solution.theta * by_document, sums, True)
    return solution.phi * sums


def _sums(first: NDArray, second: NDArray) -> NDArray:
    return np.einsum("rk,rk->k", first, second)


def _halves(solution: Solution, directions: NDArray) -> tuple[NDArray, NDArray]:
    """The (document, topic) and (term, topic) counts of one half of every topic.

    A topic's documents are divided along the first axis of a correspondence analysis, sought from
    the (term, topic) `directions`, and then as a mixture of two multinomials.
    """
    by_document, by_term, axis = map(padded, (solution.by_document, solution.by_term, directions))
    totals = by_term.sum(0) + 1e-9
    # Without a typical count added, the axis would pick out one rare term or short document.
    rows, columns = (counts + totals / len(counts) for counts in (by_document, by_term))
    for _ in range(_POWER_STEPS):
        axis -= _sums(axis, by_term) / totals
        scores = _to_documents(solution, axis) / rows
        scores -= _sums(scores, by_document) / totals
        scores /= np.sqrt(_sums(scores * scores, by_document) / totals) + 1e-12
        axis = _to_terms(solution, scores) / columns
    first = _to_terms(solution, side := expit(4 * scores))
    eta = solution.problem.slots.shared_eta.astype(np.float32)[:, None]
    for _ in range(_CLUSTER_STEPS):
        one, other = first + eta, np.maximum(by_term - first, 0) + eta
        log_odds = np.log(one / other * (other.sum(0) / one.sum(0)))
        first = _to_terms(solution, side := expit(_to_documents(solution, log_odds)))
    return (side * by_document)[:, : len(solution)], np.minimum(first, by_term)[:, : len(solution)]


def split(
    solution: Solution, count: int, directions: NDArray, passes: int, overflow: bool = False
) -> Solution:
    """Split up to `count` topics: those whose halves differ most, and have a slot to go to."""
    problem, slots, kinds = solution.problem, solution.problem.slots, solution.kinds
    half_by_document, half = _halves(solution, directions)
    eta, whole = slots.shared_eta[:, None], solution.by_term
    gains = term_evidence(eta, half) + term_evidence(eta, whole - half) - term_evidence(eta, whole)
    room, parents, born = slots.room(kinds), list[int](), list[int]()
    for topic in np.argsort(-gains, kind="stable").tolist():
        wanted = [None if slots.has_own_eta(kinds[topic]) else kinds[topic], slots.plain]
        homes = [kind for kind in wanted if kind is not None and (overflow or room[kind] > 0)]
        if homes and len(born) < count and not slots.is_fixed(kinds[topic]):
            parents.append(topic)
            born.append(homes[0])
            room[homes[0]] -= 1
    if not born:
        return solution

    def divided(whole: NDArray, half: NDArray) -> NDArray:
        leaving = (1 - 2 * _LEAK) * half[:, parents] + _LEAK * whole[:, parents]
        table = np.hstack([whole, leaving])
        table[:, parents] -= leaving
        return table

    tables = divided(solution.by_document, half_by_document), divided(whole, half)
    return settle(problem, np.append(kinds, born), *tables, passes)


def _merge_gains(solution: Solution) -> NDArray:
    """(topic, topic) the change in score if the two were one, before any refining."""
    problem, size, eta = solution.problem, len(solution), solution.problem.slots.shared_eta
    gains = -_loops.shared_entropy(problem.entries, solution.theta, solution.phi, solution.ratios)
    gains += _loops.pooling_gain(padded(solution.by_document), np.full(len(solution.theta), ALPHA))
    gains += _loops.pooling_gain(padded(solution.by_term), eta)
    alone = log_rising(eta.sum(), solution.sizes)
    together = log_rising(eta.sum(), solution.sizes[:, None] + solution.sizes)
    return (gains + gains.T)[:size, :size] + alone[:, None] + alone - together


def merge(solution: Solution, surplus: NDArray, count: int, passes: int) -> Solution:
    """Fold up to `count` topics into others, and at most `surplus[kind]` of each kind.

    A topic joins one of its own kind, or any if it is plain. None takes part twice.
    """
    kinds, surplus = solution.kinds, surplus.copy()
    allowed = (kinds[:, None] == kinds) | (kinds == solution.problem.slots.plain)[:, None]
    gains = np.where(allowed & ~np.eye(len(kinds), dtype=bool), _merge_gains(solution), -np.inf)
    tables, kept = (solution.by_document.copy(), solution.by_term.copy()), np.ones(len(kinds), bool)
    for _ in range(count):
        gains[surplus[kinds] <= 0] = -np.inf
        if gains.max() == -np.inf:
            break
        gone, into = np.unravel_index(gains.argmax(), gains.shape)
        for table in tables:
            table[:, into] += table[:, gone]
        kept[gone] = False
        surplus[kinds[gone]] -= 1
        gains[[gone, into]] = gains[:, [gone, into]] = -np.inf
    if kept.all():
        return solution
    return settle(solution.problem, kinds[kept], tables[0][:, kept], tables[1][:, kept], passes)


def settle(
    problem: Problem, kinds: NDArray, by_document: NDArray, by_term: NDArray, passes: int
) -> Solution:
    """Give each seeded slot the topic under which its seeds are likeliest, and then refine."""
    slots, kinds = problem.slots, kinds.copy()
    seeds = slots.seeds(kinds)
    if (seeded := seeds.any(0) & slots.is_open(kinds).all(0)).any():
        free = np.flatnonzero(seeded | (kinds == slots.plain))
        phi = by_term[:, free] + slots.shared_eta[:, None]
        affinity = np.einsum("vs,vk->sk", seeds[:, free], np.log(phi / phi.sum(0)))
        kinds[free[linear_sum_assignment(affinity, maximize=True)[1]]] = kinds[free]
    return refine(problem, kinds, by_document, by_term, passes)
