"""Giving a run's chains the topics that a search finds in the documents of all hosts."""

import io

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ..engines import Placement, gather_bytes
from ..gibbs import Inputs, NBGibbsState, Sampler
from ..warmup import Found, FoundIn, Slots, find_topics, thinned, with_tokens
from ._schedule import Schedule
from ._stopping import search_length


def searched_states(
    states: list[NBGibbsState],
    sampler: Sampler,
    inputs: Inputs,
    slots: Slots,
    placement: Placement,
    schedule: Schedule,
) -> list[NBGibbsState] | None:
    """The chains' first `states` in the topics found, or None if the search leaves them random."""
    counts = sampler.program.topics.searched if sampler.program.scales else placement.corpus.counts
    part = thinned(counts, placement.num_hosts)
    parts = [
        sparse.csr_array(tuple(arrays), (len(arrays[2]) - 1, counts.shape[1]))
        for arrays in _of_every_host(placement, [part.data, part.indices, part.indptr])
    ]
    whole = sparse.vstack(parts, format="csr")
    # Hosts can round differently, and must not differ in which topic is in which slot.
    own_result = find_topics(whole, slots, search_length(schedule.num_warmup, schedule.warmup_stop))
    if not (arrays := _of_every_host(placement, list(own_result or ()))[0]):
        return None
    found = Found(*arrays)
    first = sum(each.shape[0] for each in parts[: placement.host])
    own = slots.of_documents(slice(first, first + counts.shape[0]))
    draw = sampler.engine.starter(inputs.tokens, FoundIn(found, counts, own))

    def started(chain: int, state: NBGibbsState) -> NBGibbsState:
        rng = np.random.default_rng([schedule.seed, chain, placement.host])
        state = with_tokens(placement.fetch_state(state), sampler.program, found, slots, draw(rng))
        return placement.place_state(state)

    return [started(chain, state) for chain, state in enumerate(states)]


def _of_every_host(placement: Placement, arrays: list[NDArray]) -> list[list[NDArray]]:
    if placement.num_hosts == 1:
        return [arrays]
    np.savez(message := io.BytesIO(), *arrays)
    return [list(np.load(io.BytesIO(each)).values()) for each in gather_bytes(message.getvalue())]
