"""The part of an automatic warm-up that chains with one start would all repeat, done once.

A leading chain alternates glides, which use all cores, with a few sweeps, which move its sites.
When the topics' shares have stopped drifting, the run's chains set out from its last states.
"""

from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..corpus import Corpus
from ..distributions import chain_key
from ..engines import Placement, Weights
from ..gibbs import Inputs, NBGibbsState, Sampler
from ..warmup import MOST_TOPICS, glide
from ._keeping import tally_of
from ._run import usable_cores

_LEAST_LISTED = 100_000  # tokens or entries. The sweeps of fewer are quick anyway.
_SWEEPS = 3  # after each glide
_WINDOW, _MOST_ROUNDS = 10, 60
_CHEAP, _MOST_CHEAP = (
    4e8,
    150,
)  # entries x topics x rounds, and rounds, that a stricter test may take
_PLACES, _APART = 4, 3  # from which chains set out, and the rounds between them
_LEADER = 2**31 - 1  # its number as a chain


def can_lead(sampler: Sampler, corpus: Corpus, state: NBGibbsState, has_bursts: bool) -> bool:
    engine = sampler.engine
    # A tally does not say which tokens are repeats.
    hides_repeats = has_bursts and state.assignments.ndim == 2
    is_worthwhile = engine.num_listed(corpus) >= _LEAST_LISTED and engine.num_topics <= MOST_TOPICS
    return is_worthwhile and engine.coupled and not (sampler.tunes_slowly or hides_repeats)


def has_settled(shares: NDArray, num_cheap: float) -> bool:
    """Whether the (round, topic) shares have lately gone no further than a random walk would.

    In the first `num_cheap` rounds, the last two quarters of them must also be alike.
    """
    if len(shares) <= _WINDOW or len(shares) >= num_cheap + _MOST_ROUNDS:
        return len(shares) > _WINDOW
    if len(shares) < num_cheap:
        *_, third, fourth = np.array_split(shares, 4)
        gaps, spreads = (third.mean(0) - fourth.mean(0)) ** 2, third.var(0) + fourth.var(0)
        return len(fourth) >= _WINDOW // 2 and bool(gaps.sum() <= spreads.sum() / 2)
    steps = np.diff(shares[-_WINDOW - 1 :], axis=0)
    return bool((steps.sum(0) ** 2).sum() <= (steps**2).sum())


@dataclass(frozen=True)
class Leader:
    """`sweeps(state, count)` gives the state after so many, and its weights."""

    sampler: Sampler
    placement: Placement
    inputs: Inputs
    sweeps: Callable[[NBGibbsState, int], tuple[NBGibbsState, Weights]]
    seed: int

    def parted(self, states: list[NBGibbsState], held: int) -> list[NBGibbsState]:
        """The chains' `states` after the drift, as if the `held` sweeps of the start were done."""
        key = np.asarray(chain_key(self.seed, _LEADER))
        rng, shares = np.random.default_rng([self.seed, _LEADER]), list[NDArray]()
        point = self.sweeps(self._changed(states[0], rng_key=key), held + _SWEEPS)
        places: deque[NBGibbsState] = deque(maxlen=(_PLACES - 1) * _APART + 1)
        work = self.placement.corpus.counts.nnz * self.sampler.engine.num_topics
        with ThreadPoolExecutor(usable_cores()) as pool:
            while not has_settled(np.array(shares), min(_CHEAP / work, _MOST_CHEAP)):
                point = self.sweeps(self._glided(*point, rng, pool.map), _SWEEPS)
                sizes = np.asarray(point[0].topic_sizes)
                shares.append(sizes / sizes.sum())
                places.appendleft(point[0])
        return [
            self._changed(places[chain % _PLACES * _APART], i=np.int32(held), rng_key=own.rng_key)
            for chain, own in enumerate(states)
        ]

    def _changed(self, state: NBGibbsState, **changes: Any) -> NBGibbsState:
        return self.placement.place_state(self.placement.fetch_state(state)._replace(**changes))

    def _glided(
        self, state: NBGibbsState, weights: Weights, rng: np.random.Generator, each: Callable
    ) -> NBGibbsState:
        corpus, engine = self.placement.corpus, self.sampler.engine
        old, weights, _ = self.placement.snapshot(state, weights)
        tally = tally_of(corpus, old, engine.num_topics)
        if (factors := glide(corpus.counts, old, tally, weights, rng, each)) is None:
            return state
        new = engine.starter(self.inputs.tokens, factors)(rng)
        return self._changed(state, assignments=np.where(new < 0, old, new))
