"""Giving a run's chains the topics that a search finds in the documents of all hosts."""

import io
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ..engines import Placement, gather_bytes
from ..gibbs import NBGibbsState, slots_of, with_tokens
from ..program import Program
from ..search import Found, deal_tokens, find_topics, thinned
from ._schedule import Schedule


def searched_states(
    states: list[NBGibbsState],
    program: Program,
    given: Any,
    placement: Placement,
    schedule: Schedule,
) -> tuple[list[NBGibbsState], bool]:
    """The chains' first `states` in the topics found, and whether all have the same topics."""
    counts, slots = placement.corpus.counts, slots_of(program, given)
    part = thinned(counts, placement.num_hosts)
    parts = [
        sparse.csr_array(tuple(arrays), (len(arrays[2]) - 1, counts.shape[1]))
        for arrays in _of_every_host(placement, [part.data, part.indices, part.indptr])
    ]
    whole = sparse.vstack(parts, format="csr")
    found = find_topics(whole, slots, schedule.num_warmup, schedule.seed, len(states))
    # Hosts can round differently, and must not differ in which topic is in which slot.
    arrays, size = _of_every_host(placement, [x for each in found for x in each])[0], len(found[0])
    found = [Found(*arrays[first : first + size]) for first in range(0, len(arrays), size)]
    first = sum(each.shape[0] for each in parts[: placement.host])
    own = slots.of_documents(slice(first, first + counts.shape[0]))

    def dealt(chain: int, state: NBGibbsState) -> NBGibbsState:
        rng = np.random.default_rng([schedule.seed, chain, placement.host])
        topics = found[chain % len(found)]
        tokens = deal_tokens(topics, counts, own, rng)
        state = with_tokens(placement.fetch_state(state), program, topics, slots, tokens)
        return placement.place_state(state)

    return [dealt(chain, state) for chain, state in enumerate(states)], len(found) == 1


def _of_every_host(placement: Placement, arrays: list[NDArray]) -> list[list[NDArray]]:
    if placement.num_hosts == 1:
        return [arrays]
    np.savez(message := io.BytesIO(), *arrays)
    return [list(np.load(io.BytesIO(each)).values()) for each in gather_bytes(message.getvalue())]
