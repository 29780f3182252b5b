"""Running chains in short compiled segments, so that a run can show progress and be resumed."""

import math
import os
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from operator import itemgetter
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import NDArray
from scipy import sparse

from ..distributions import chain_key
from ..engines import Placement, Weights
from ..gibbs import Inputs, NBGibbsState, Sampler
from ._record import Record
from ._schedule import Schedule, Stop
from ._starting import searched_states
from ._stopping import judge_sampling, judge_warmup, watched

STATS = ("active_topics", "token_log_likelihood", "total_dispersion")
_MAX_SEGMENT = 50  # sweeps
_SEGMENT_SECONDS = 1.0  # Each segment pays for fresh pages of scratch memory.
_FEW_TOKENS = 200_000
_KEPT_BYTES = 400e6  # for each chain


def nbytes(shapes: Any) -> int:
    return sum(math.prod(leaf.shape) * leaf.dtype.itemsize for leaf in jax.tree.leaves(shapes))


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Run:
    """Chains in progress, and the draws so far. The draws do not depend on where segments end."""

    def __init__(
        self, sampler: Sampler, placement: Placement, inputs: Inputs, schedule: Schedule, given: Any
    ) -> None:
        self.sampler, self.placement, self.schedule = sampler, placement, schedule
        self.inputs = inputs._replace(
            searched=np.False_ if sampler.searches else None,
            num_warmup=None if sampler.tunes_slowly else np.int32(sampler.num_warmup),
        )
        self._given = given
        self._init = placement.jit(lambda key, inputs: sampler.init(key, inputs, given))
        self.state_shape = self._init.eval_shape(chain_key(0, 0), self.inputs)
        weights = jax.eval_shape(sampler.weights, self.state_shape.free, self.inputs)
        self._snapshot_shape = (self.state_shape.assignments, weights)
        self._document_axes = sampler.symmetry.document_axes
        self.states: list[NBGibbsState] = []
        self.sweeps = 0
        # (chain, sweep or draw, ...) what is watched in a phase whose length is open.
        self.trace = np.zeros((schedule.num_chains, 0, sampler.engine.num_topics + 1), np.float32)

    @property
    def shared_start(self) -> bool:
        """Whether all chains began in the topics that a search found."""
        return bool(self.inputs.searched)

    @shared_start.setter
    def shared_start(self, value: bool) -> None:
        if self.inputs.searched is not None:
            self.inputs = self.inputs._replace(searched=np.bool_(value))

    def _own(self, draw: Any) -> Any:
        """What this host stores of one draw: its own documents' part of each site."""
        sites, axes = dict(draw[0]), self._document_axes
        for name in sites.keys() & axes.keys():
            sites[name] = self.placement.own_rows(sites[name], axes[name])
        return sites, draw[1]

    @property
    def _draw_shape(self) -> Any:
        return jax.eval_shape(lambda draw: self._own(draw), _draw(self.state_shape))

    @property
    def max_kept(self) -> int:
        affordable = int(_KEPT_BYTES * self.placement.num_hosts // nbytes(self._snapshot_shape))
        return max(1, min(self.schedule.max_kept, self.schedule.most_draws, affordable))

    def stored_bytes(self) -> tuple[int, int]:
        """The most that this host can hold at the end: of every draw, and of the kept ones."""
        chains, draw = self.schedule.num_chains, nbytes(self._draw_shape)
        kept = self.max_kept * nbytes(self._snapshot_shape) // self.placement.num_hosts
        return chains * self.schedule.most_draws * draw, chains * kept

    def start(self) -> None:
        # A chain's draws depend on the seed and its own number, not on how many chains run.
        keys = (chain_key(self.schedule.seed, chain) for chain in range(self.schedule.num_chains))
        self.states = [self._init(key, self.inputs) for key in keys]
        if self.sampler.searches:
            slots = self.sampler.slots(self._given)
            found = searched_states(
                self.states, self.sampler, self.inputs, slots, self.placement, self.schedule
            )
            self.states, self.shared_start = found or self.states, found is not None
        # Neighbouring sweeps are too alike to be worth keeping, where there may be many.
        is_dense = self.schedule.sampling_stop == Stop.OPEN and self.schedule.thinning == 1
        self._allocate(2 if is_dense else 1)

    def restore(self, record: Record, states: list[NBGibbsState], stride: int) -> None:
        """Carry on from saved states. A longer run keeps every n-th saved snapshot."""
        self.states = [self.placement.place_state(state) for state in states]
        self.sweeps = int(states[0].i)
        # As the sites were cut when they were saved, which an earlier release did by length.
        self._document_axes = {
            name: axis
            for name, whole in self.state_shape.z.items()
            for axis in range(-whole.ndim, 0)
            if record.sites[name].shape[axis] != whole.shape[axis]
        }
        self._allocate(stride)
        for whole, part in zip(
            jax.tree.leaves(self._draws), jax.tree.leaves((record.sites, record.stats)), strict=True
        ):
            whole[:, : record.num_draws] = part
        for number, old in enumerate(np.flatnonzero(np.isin(record.kept, self.kept)).tolist()):
            for chain in range(record.num_chains):
                snapshot = record.snapshot(chain, old)
                self._keep(
                    chain, number, snapshot.assignments, snapshot.weights, snapshot.elsewhere
                )

    def _allocate(self, stride: int) -> None:
        def blank(count: int, shapes: Any) -> Any:
            chains = self.schedule.num_chains
            return jax.tree.map(lambda s: np.zeros((chains, count, *s.shape), s.dtype), shapes)

        # Pages that an automatic length never reaches are never touched, and cost nothing.
        self._draws = blank(self.schedule.most_draws, self._draw_shape)
        self._snapshots = blank(self.max_kept, self.placement.local_shapes(*self._snapshot_shape))
        self._elsewhere: dict[tuple[int, int], Any] = {}
        self.stride = stride * self._crowding(stride)

    @property
    def kept(self) -> NDArray:
        return np.arange(self.stride - 1, self.schedule.num_draws, self.stride)

    def _crowding(self, stride: int) -> int:
        """The least multiplier of `stride` that keeps no more than `max_kept` draws."""
        return max(1, -(-(self.schedule.num_draws // stride) // self.max_kept))

    def _make_room(self) -> None:
        """After the schedule has grown, keep only every n-th of the snapshots so far."""
        factor, held = self._crowding(self.stride), self.schedule.draws_after(self.sweeps)
        if factor == 1:
            return
        self.stride *= factor
        others, self._elsewhere = self._elsewhere, {}
        for chain, number in np.ndindex(self.schedule.num_chains, held // self.stride):
            old = chain, (number + 1) * factor - 1
            topics, weights = jax.tree.map(itemgetter(old), self._snapshots)
            self._keep(chain, number, topics, weights, others.get(old))

    def _keep(
        self, chain: int, number: int, topics: NDArray, weights: Weights, others: Any
    ) -> None:
        for whole, part in zip(
            *map(jax.tree.leaves, (self._snapshots, (topics, weights))), strict=True
        ):
            whole[chain, number] = part
        if others is not None:
            self._elsewhere[chain, number] = others

    def _sweeps(self, state: NBGibbsState, inputs: Inputs, count: Array) -> tuple:
        def step(i: Array, carry: tuple) -> tuple:
            state = self.sampler.sweep(carry[0], inputs)
            return state, jax.tree.map(lambda rows, row: rows.at[i].set(row), carry[1], _row(state))

        rows = jax.tree.map(lambda x: jnp.zeros((self._length, *x.shape), x.dtype), _row(state))
        state, rows = lax.fori_loop(0, count, step, (state, rows))
        return state, rows, self.sampler.weights(state.free, inputs)

    @property
    def _length(self) -> int:
        return max(1, min(_MAX_SEGMENT, 2**24 // nbytes(_draw(self.state_shape))))

    @cached_property
    def compiled(self) -> Any:
        """The compiled segment, whose analysis tells the memory that it needs."""
        # On few tokens a collapsed sweep's JAX kernels are too small to gain from threads, and
        # would take cores from the other chains.
        serial = {"xla_disable_hlo_passes": "cpu-parallel-task-assigner"}
        is_small = self.state_shape.assignments.size < _FEW_TOKENS
        options = serial if self.sampler.engine.needs_cpu and is_small else None
        segment = self.placement.jit(self._sweeps)
        return segment.lower(self.state_shape, self.inputs, np.int32(0)).compile(options)

    def _advance(self, chain: int, count: int) -> tuple[NBGibbsState, NDArray]:
        """The chain's state after `count` more sweeps, and what is watched of them."""
        schedule, first = self.schedule, self.sweeps
        state, rows, weights = self.compiled(self.states[chain], self.inputs, np.int32(count))
        draws = range(schedule.draws_after(first), schedule.draws_after(first + count))
        (rows, sizes), wholes = jax.tree.map(np.asarray, rows), jax.tree.leaves(self._draws)
        places = [schedule.sweeps_for(draw) - first - 1 for draw in draws]
        for draw, place in zip(draws, places, strict=True):
            row = jax.tree.map(itemgetter(place), rows)
            for whole, part in zip(wholes, jax.tree.leaves(self._own(row)), strict=True):
                whole[chain, draw] = part
        if draws and (draws[-1] + 1) % self.stride == 0:
            self._keep(chain, draws[-1] // self.stride, *self.placement.snapshot(state, weights))
        stop = schedule.sampling_stop
        if first < schedule.num_warmup:
            stop, places = schedule.warmup_stop, list(range(count))
        places = places if stop == Stop.OPEN else []
        return state, watched(sizes[places], rows[1]["token_log_likelihood"][places])

    @property
    def num_workers(self) -> int:
        return min(self.schedule.num_chains, usable_cores()) if self.placement.allows_threads else 1

    def segments(self) -> Iterator[int]:
        """Run to the end, yielding the sweeps of each segment once every chain has done it."""
        count, chains = 1, range(self.schedule.num_chains)
        with ThreadPoolExecutor(self.num_workers) as pool:
            each: Callable = pool.map if self.num_workers > 1 else map
            while self.sweeps < self.schedule.num_sweeps:
                done, began = min(count, self._next_pause() - self.sweeps), time.perf_counter()
                advance = self.placement.in_context(self._advance)
                states, seen = zip(*each(advance, chains, [done] * len(chains)), strict=True)
                self.states, self.sweeps = list(states), self.sweeps + done
                pace = done * _SEGMENT_SECONDS / (time.perf_counter() - began)
                count = self.placement.agree(int(np.clip(pace, 1, self._length)))
                self.trace = np.concatenate([self.trace, seen], 1)
                self._review()
                yield done

    def _next_pause(self) -> int:
        """The end of the warm-up, the next kept draw, or the end of the run."""
        schedule = self.schedule
        if self.sweeps < schedule.num_warmup:
            return schedule.num_warmup
        next_kept = (schedule.draws_after(self.sweeps) // self.stride + 1) * self.stride - 1
        return min(schedule.sweeps_for(next_kept), schedule.num_sweeps)

    def _review(self) -> None:
        """Where a phase of open length has come to its end, lengthen it or close it."""
        schedule, agree = self.schedule, self.placement.agree
        if schedule.warmup_stop == Stop.OPEN and self.sweeps == schedule.num_warmup:
            judge, after = judge_warmup, schedule.after_warmup
        elif schedule.sampling_stop == Stop.OPEN and self.sweeps == schedule.num_sweeps:
            judge, after = judge_sampling, schedule.after_sampling
        else:
            return
        stop = judge(self.trace)
        # Hosts can round differently. They go on if any would.
        self.schedule = after([*Stop][agree([*Stop].index(stop))])
        if self.schedule.num_sweeps == schedule.num_sweeps:
            self.trace = self.trace[:, :0]
        self._make_room()

    def record(self) -> Record:
        """The draws so far, without a copy."""
        num_draws = self.schedule.draws_after(self.sweeps)
        num_kept, sampler = num_draws // self.stride, self.sampler
        sites, stats = jax.tree.map(lambda x: x[:, :num_draws], self._draws)
        assignments, weights = jax.tree.map(lambda x: x[:, :num_kept], self._snapshots)
        blocks = [
            part for (_, number), part in sorted(self._elsewhere.items()) if number < num_kept
        ]
        return Record(
            self.placement.corpus,
            sites,
            stats,
            kept=self.kept[:num_kept],
            assignments=assignments,
            weights=weights,
            elsewhere=sparse.vstack(blocks, format="csr") if blocks else None,
            **sampler.description,
        )


def _draw(state: NBGibbsState) -> tuple[dict[str, Any], dict[str, Any]]:
    return state.z, {name: getattr(state, name) for name in STATS}


def _row(state: NBGibbsState) -> tuple[Any, Array]:
    return _draw(state), state.topic_sizes
