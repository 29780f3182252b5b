"""From a corpus to the topics that the search finds, and from those to every token's topic."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from . import _loops
from ._growth import Effort, grow
from ._slots import Slots
from ._solution import Problem, Solution, given_topics

_MOST_ENTRIES = 4e6  # that a search reads
_BLOCK = 2**14  # documents whose tokens are assigned at once
_SCATTERED = 0.5


class Found(NamedTuple):
    """Topics, largest first."""

    places: NDArray  # (topic,) slots
    by_term: NDArray  # (term, topic) expected counts
    passes: NDArray  # () that a document needs to find its proportions

    def held_in(self, problem: Problem) -> Solution:
        """These topics, with the proportions of the problem's documents."""
        kinds = problem.slots.kinds[self.places]
        return given_topics(problem, kinds, self.by_term, int(self.passes))


def by_content(counts: sparse.csr_array) -> NDArray:
    """An order of the documents that does not depend on that of the rows or the columns."""
    totals = counts.sum(axis=0).astype(np.int64)
    return np.lexsort((counts @ (totals**2 % 1009), counts @ totals))


def thinned(counts: sparse.csr_array, parts: int = 1) -> sparse.csr_array:
    """`counts` with enough documents emptied that `parts` such corpora can be searched together."""
    share = _MOST_ENTRIES / parts / max(counts.nnz, 1)
    if share >= 1:
        return counts
    order = by_content(counts)
    kept = np.zeros(len(order), counts.dtype)
    kept[order[np.arange(0.5 / share, len(order), 1 / share).astype(int)]] = 1
    result = sparse.csr_array(counts * kept[:, None])
    result.eliminate_zeros()
    return result if result.nnz else counts


def find_topics(counts: sparse.csr_array, slots: Slots, num_warmup: int) -> Found | None:
    """Topics for all chains to share, or None where chains that differ would serve better."""
    problem = Problem(counts, slots).of_documents(np.flatnonzero(np.diff(counts.indptr)))
    effort = Effort.of(problem, num_warmup)
    if (solution := grow(problem, effort)) is None:
        return None
    order = np.argsort(-solution.sizes, kind="stable")
    places = slots.places(solution.kinds[order])
    return Found(places, solution.by_term[:, order], np.array(effort.passes))


class FoundIn(NamedTuple):
    """Topics and the documents that are to start in them: an engine's `Guess`."""

    found: Found
    counts: sparse.csr_array
    slots: Slots

    def topics(self, rng: np.random.Generator) -> NDArray:
        return assign_tokens(*self, rng)

    def tables(self) -> list[NDArray]:
        return assignment_tables(*self)


def by_topic(found: Found, counts: sparse.csr_array, slots: Slots) -> tuple[NDArray, NDArray]:
    """The (document, topic) and (term, topic) counts that the topics found would give."""
    held = found.held_in(Problem(counts, slots))
    return held.by_document[:, : len(held)], found.by_term


def assign_tokens(
    found: Found, counts: sparse.csr_array, slots: Slots, rng: np.random.Generator
) -> NDArray:
    """(token,) slots, drawn given the found topics; -1 where none of them can take the token."""
    assigned = []
    for first in range(0, counts.shape[0], _BLOCK):
        rows = slice(first, first + _BLOCK)
        problem = Problem(counts[rows], slots.of_documents(rows))
        held = found.held_in(problem)
        entries = (problem.counts.data.astype(np.int64), *problem.entries[1:])
        topics = _loops.assign(entries, held.theta, held.phi, rng.random(problem.lengths.sum()))
        places = np.where(topics < 0, -1, found.places[topics]).astype(np.int16)
        _scatter(places, problem, np.setdiff1d(np.arange(len(slots.kinds)), found.places), rng)
        assigned.append(places)
    return np.concatenate(assigned)


def assignment_tables(found: Found, counts: sparse.csr_array, slots: Slots) -> list[NDArray]:
    """What `assign_tokens` draws from: (document, slot) theta and (term, slot) phi.

    Last come the (document, slot) chances that a lone token is scattered there.
    """
    held = found.held_in(Problem(counts, slots))
    theta, phi = (np.zeros((size, len(slots.kinds)), np.float32) for size in counts.shape)
    for table, known in ((theta, held.theta), (phi, held.phi)):
        table[:, found.places] = known[:, : len(held)]
    opened = np.ones(theta.shape, bool) if slots.opened is None else slots.opened
    spare = ~np.isin(np.arange(len(slots.kinds)), found.places)
    scattered = opened * spare * np.float32(_SCATTERED / max(spare.sum(), 1))
    return [np.where(theta.any(1, keepdims=True), theta, opened), phi, scattered]


def _scatter(places: NDArray, problem: Problem, spare: NDArray, rng: np.random.Generator) -> None:
    """Move some lone tokens to the `spare` slots, at random.

    Sparse counts hold many small topics that the search cannot see, and that a chain is slow to
    start by itself. In large counts a surplus topic would never die, and few tokens are alone.
    """
    if not spare.size:
        return
    counts = problem.counts
    entries = np.flatnonzero((counts.data == 1) & (rng.random(counts.nnz) < _SCATTERED))
    targets = rng.choice(spare, len(entries))
    if (opened := problem.slots.opened) is not None:
        is_open = opened[np.searchsorted(counts.indptr, entries, "right") - 1, targets]
        entries, targets = entries[is_open], targets[is_open]
    places[np.cumsum(counts.data)[entries] - 1] = targets
