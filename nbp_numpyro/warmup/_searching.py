"""Starting chains from the topics that a search of the corpus finds."""

import hashlib
from collections.abc import Mapping
from dataclasses import astuple, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.special import log_softmax

from ..engines import weights_of
from ..program import TERM_COUNTS, Program, Values, initial_sites
from ._start import LEARNED_ETA
from .search import Found, FoundIn, Slots, find_topics, thinned

State = Any  # an `NBGibbsState`


def slots_of(program: Program, given: Mapping[str, Any]) -> Slots:
    """What the search must respect, at the chains' first sites. `given` may not be traced."""
    lengths: Any = np.ones(program.topics.shape[0])  # They only scale theta.
    # A phi that is kept is searched for under its prior, like any other.
    prior = program.terms[program.kept.get("phi", TERM_COUNTS)]
    collapsed = program.topics.keeping("phi", None).keeping("theta", None)
    seen = replace(
        program, factorisations=(collapsed,), terms={**program.terms, TERM_COUNTS: prior}
    )

    def first() -> Any:
        return weights_of(seen, lengths, Values(program.sites, initial_sites(program, given)))

    with jax.core.eval_context():
        weights = jax.device_get(jax.jit(first)())
    is_learned = any(factor.node.sites for factor in prior.arguments["concentration"].factors)
    return Slots.of_weights(weights, prior.shape[1], LEARNED_ETA if is_learned else None)


def with_tokens(
    state: State, program: Program, found: Found, slots: Slots, assigned: NDArray
) -> State:
    """`state` with the tokens as `assigned`, and any phi that it keeps as `found`."""
    free = dict(state.free)
    if name := program.kept.get("phi"):
        table = slots.eta(slots.kinds)
        table[:, found.places] += found.by_term
        logs = np.log(np.maximum(table / table.sum(0), 1e-30)).T
        free[name] = np.broadcast_to(logs.astype(free[name].dtype), free[name].shape)
    if program.scales and (name := program.kept.get("theta")):  # No update reads the tokens.
        logs = np.log(assigned[: program.topics.shape[0]] + LEARNED_ETA)
        logs = log_softmax(logs, -1) if program.sites[name].scale == "log_simplex" else logs
        free[name] = np.broadcast_to(logs.astype(free[name].dtype), free[name].shape)
    where = np.where if isinstance(state.assignments, np.ndarray) else jnp.where
    return state._replace(free=free, assignments=where(assigned < 0, state.assignments, assigned))


class LastSearch:
    """`find_topics`, which searches again only if the counts, the slots or the length differ."""

    _last: tuple[bytes, Found | None] = (b"", None)

    def __call__(self, counts: sparse.csr_array, slots: Slots, num_warmup: int) -> Found | None:
        digest = hashlib.sha256()
        for part in (counts.data, counts.indices, counts.indptr, num_warmup, *astuple(slots)):
            array = np.asarray(-1 if part is None else part)
            digest.update(repr(array.shape).encode() + array.tobytes())
        if (last := self._last)[0] != digest.digest():
            self._last = last = digest.digest(), find_topics(thinned(counts), slots, num_warmup)
        return last[1]


def searched(state: State, sampler: Any, tokens: Any, slots: Slots, search: LastSearch) -> State:
    """The first `state` of one chain or a batch, perhaps traced, in the topics found, or None."""
    program, counts = sampler.program, sampler.program.topics.searched
    if (found := search(counts, slots, sampler.num_warmup)) is None:
        return None
    # The key may be traced. The chains part at their first sweep, so one draw can serve them all.
    draw = sampler.engine.starter(tokens, FoundIn(found, counts, slots))
    return with_tokens(state, program, found, slots, draw(np.random.default_rng(0)))
