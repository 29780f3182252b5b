"""The search that starts the chains. It follows the data alone, so every seed gets its result.

From one topic it splits for as long as that pays. It then tries to trade the weakest topics for
better ones, by splitting several and merging as many (the "breathing" of k-means).
"""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ._moves import merge, settle, split
from ._solution import Problem, Solution

MOST_TOPICS = 128  # A pass costs in proportion to the topics, and a sparse sweep does not.
_FULL_WARMUP = 1000
_TRIFLE = 1e6  # entries x topics whose search takes too little time to save on
_PASSES, _TRADES = 25, 8
_LOOK_AHEAD = 13
# The score charges for each topic. One made of noise mostly wins back under half of that in
# likelihood, and a planted one two thirds or more.
_CHARGE = 0.6

Directions = Callable[[Solution], NDArray]


@dataclass(frozen=True)
class Effort:
    """The passes after each move, and the trades that are tried."""

    passes: int
    trades: int

    @classmethod
    def of(cls, problem: Problem, num_warmup: int) -> "Effort":
        """In proportion to the cost of the warm-up, up to that of the default one."""
        tokens, counts = problem.lengths.sum(), problem.counts
        work = max(counts.nnz, 1) * min(len(problem.slots.kinds), MOST_TOPICS)
        share = min(max(num_warmup / _FULL_WARMUP, _TRIFLE / work), 1)
        # Large counts make a pass cheap beside a sweep, and refining slow.
        cheapness = np.clip(tokens / (2 * counts.nnz + sum(counts.shape)), 1, 12)
        return cls(max(round(_PASSES * share * cheapness), 4), round(_TRADES * share))


def first_guess(problem: Problem, kinds: NDArray, weights: NDArray, passes: int) -> Solution:
    """From (document, topic) `weights`. A seeded topic leans to the documents with its seeds."""
    seeds = problem.counts @ (problem.slots.seeds(kinds) > 0).astype(float)
    density = seeds / np.maximum(problem.lengths, 1)[:, None]
    lift = np.where(seeds.any(0), 0.01 + density / (density.mean(0) + 1e-30), weights)
    shares = lift * problem.slots.is_open(kinds)
    shares /= shares.sum(1, keepdims=True) + 1e-30
    by_document = shares * problem.lengths[:, None]
    return settle(problem, kinds, by_document, problem.counts.T @ shares, passes)


def at_random(rng: np.random.Generator) -> Directions:
    """Drawn for the documents, so that the order of the terms does not matter."""

    def directions(solution: Solution) -> NDArray:
        sums = solution.problem.counts.T @ rng.normal(size=solution.by_document.shape)
        return sums / np.maximum(solution.problem.frequencies, 1)[:, None]

    return directions


def grow(problem: Problem, effort: Effort) -> Solution | None:
    """The best topics found.

    In most text, topics shade into ever smaller ones. If the model has room for more of those than
    a search can hold, very many solutions are as good, and chains that start apart keep more small
    topics and predict better. The result is then None.
    """
    rng = np.random.default_rng(0)

    def directions(solution: Solution) -> NDArray:
        # The noise decides only where the corpus is symmetric.
        return np.log1p(solution.by_term) + rng.uniform(0, 1e-4, solution.by_term.shape)

    size, most, passes = len(problem.slots.kinds), _most(problem), effort.passes
    solution = _enlarged(_climb(problem, directions, passes), most, directions, passes)
    if len(solution) == most < size:
        return None
    solution = pruned(solution, passes)
    if most < size:
        fewer = merge(solution, _spare(solution), len(solution) // 4, passes)
        if fewer.score > solution.score:
            return None
    solution = trade(solution, effort, directions, lambda new, old: new.score > old.score)
    return solution if len(solution) == size else pruned(solution, passes)


def _most(problem: Problem) -> int:
    kinds = problem.slots.kinds
    return min(len(kinds), len(np.unique(kinds)) - 1 + MOST_TOPICS)


def _worth(solution: Solution) -> float:
    """What decides the number of topics. The score alone stops well short of the sampler."""
    return _CHARGE * solution.score + (1 - _CHARGE) * solution.log_likelihoods.sum()


def _fewer(count: int, solution: Solution) -> int:
    """The topics to move after a move of `count` has failed. Among many, one hardly matters."""
    return count // 2 if count // 2 >= len(solution) // 16 else 0


def _path(problem: Problem, most: int, directions: Directions, passes: int) -> Iterator[Solution]:
    """From one topic of each kind to `most`, with half as many again at each step."""
    kinds, size = np.unique(problem.slots.kinds), 0
    yield (solution := first_guess(problem, kinds, np.ones(1), passes if len(kinds) > 1 else 2))
    while size < (size := len(solution)) < most:
        count = min(most - size, max(size // 2, 1))
        yield (solution := split(solution, count, directions(solution), passes))


def _climb(problem: Problem, directions: Directions, passes: int) -> Solution:
    """The best on the path. The first splits can lose, and later ones make up for it."""
    best = None
    for solution in _path(problem, _most(problem), directions, passes):
        best = solution if best is None else max(best, solution, key=_worth)
        if len(solution) >= max(1.5 * len(best), _LOOK_AHEAD):
            break
    assert best is not None
    return best


def reach(problem: Problem, size: int, directions: Directions, passes: int) -> Solution:
    """`size` topics, or as many as have slots, whether or not they pay."""
    return deque(_path(problem, min(size, _most(problem)), directions, passes), 1)[0]


def _enlarged(solution: Solution, most: int, directions: Directions, passes: int) -> Solution:
    count = max(len(solution) // 4, 1)
    while count := min(count, most - len(solution)):
        larger = split(solution, count, directions(solution), passes)
        if _worth(larger) > _worth(solution):
            solution = larger
        else:
            count = _fewer(count, solution)
    return solution


def _spare(solution: Solution) -> NDArray:
    """The topics that each kind can lose: all of the plain kind, and all but one of another."""
    slots = solution.problem.slots
    return np.bincount(solution.kinds, minlength=len(slots.kinds)) - (slots.kinds != slots.plain)


def pruned(solution: Solution, passes: int) -> Solution:
    """Without the topics that do not pay."""
    count = max(len(solution) // 16, 1)
    while count:
        smaller = merge(solution, _spare(solution), count, passes)
        if smaller is solution:
            break
        # The merged topics have had more passes, which alone would raise their score.
        solution = solution.refined(passes)
        if _worth(smaller) > _worth(solution):
            solution = smaller
        else:
            count = _fewer(count, solution)
    return solution


def trade(
    solution: Solution,
    effort: Effort,
    directions: Directions,
    is_better: Callable[[Solution, Solution], bool],
) -> Solution:
    """Split some topics and merge as many, with fewer at a time after each failure."""
    count, size = max(len(solution) // 3, 1), len(solution.problem.slots.kinds)
    for _ in range(min(effort.trades, 2 * MOST_TOPICS // len(solution))):
        larger = split(solution, count, directions(solution), effort.passes, overflow=True)
        surplus = np.bincount(larger.kinds, minlength=size)
        surplus -= np.bincount(solution.kinds, minlength=size)
        other = merge(larger, surplus, surplus.sum(), effort.passes)
        solution = solution.refined(effort.passes)
        if len(other) == len(solution) and is_better(other, solution):
            solution = other
        elif not (count := _fewer(count, solution)):
            break
    return solution
