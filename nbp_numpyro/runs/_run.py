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

from ..engines import CPU_ENGINES, Placement, Weights
from ..gibbs import Inputs, NBGibbsState, Sampler
from ._record import Record
from ._schedule import Schedule
from ._starting import searched_states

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
        self.inputs = inputs._replace(searched=np.False_ if sampler.searches else None)
        self._given = given
        self._init = placement.jit(lambda key, inputs: sampler.init(key, inputs, given))
        self.state_shape = self._init.eval_shape(jax.random.PRNGKey(0), self.inputs)
        weights = jax.eval_shape(sampler.weights, self.state_shape.free, self.inputs)
        self._snapshot_shape = (self.state_shape.assignments, weights)
        self._document_axes = sampler.symmetry.document_axes
        self.states: list[NBGibbsState] = []
        self.sweeps = 0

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
        return max(1, min(self.schedule.max_kept, self.schedule.num_draws, affordable))

    def stored_bytes(self) -> tuple[int, int]:
        """What this host will hold at the end: of every draw, and of the kept ones."""
        chains, draw = self.schedule.num_chains, nbytes(self._draw_shape)
        kept = self.max_kept * nbytes(self._snapshot_shape) // self.placement.num_hosts
        return chains * self.schedule.num_draws * draw, chains * kept

    def start(self) -> None:
        # A chain's draws depend on the seed and its own number, not on how many chains run.
        root = jax.random.PRNGKey(self.schedule.seed)
        keys = (jax.random.fold_in(root, chain) for chain in range(self.schedule.num_chains))
        self.states = [self._init(np.asarray(key), self.inputs) for key in keys]
        if self.sampler.searches:
            slots = self.sampler.slots(self._given)
            found = searched_states(
                self.states, self.sampler, self.inputs, slots, self.placement, self.schedule
            )
            self.states, self.shared_start = found or self.states, found is not None
        self._allocate(_least_stride(self.schedule.num_draws, self.max_kept))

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
        self._allocate(stride * _least_stride(self.schedule.num_draws // stride, self.max_kept))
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

        self.stride = stride
        self.kept = np.arange(stride - 1, self.schedule.num_draws, stride)
        self._draws = blank(self.schedule.num_draws, self._draw_shape)
        self._snapshots = blank(len(self.kept), self.placement.local_shapes(*self._snapshot_shape))
        self._elsewhere: dict[tuple[int, int], Any] = {}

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
            return state, jax.tree.map(
                lambda rows, row: rows.at[i].set(row), carry[1], _draw(state)
            )

        rows = jax.tree.map(lambda x: jnp.zeros((self._length, *x.shape), x.dtype), _draw(state))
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
        options = serial if self.sampler.engine.name in CPU_ENGINES and is_small else None
        segment = self.placement.jit(self._sweeps)
        return segment.lower(self.state_shape, self.inputs, np.int32(0)).compile(options)

    def _advance(self, chain: int, count: int) -> NBGibbsState:
        schedule, first = self.schedule, self.sweeps
        state, rows, weights = self.compiled(self.states[chain], self.inputs, np.int32(count))
        draws = np.arange(schedule.draws_after(first), schedule.draws_after(first + count))
        rows, wholes = jax.tree.map(np.asarray, rows), jax.tree.leaves(self._draws)
        for draw in draws.tolist():
            row = jax.tree.map(itemgetter(schedule.sweeps_for(draw) - first - 1), rows)
            for whole, part in zip(wholes, jax.tree.leaves(self._own(row)), strict=True):
                whole[chain, draw] = part
        if draws.size and (draws[-1] + 1) % self.stride == 0:
            self._keep(chain, draws[-1] // self.stride, *self.placement.snapshot(state, weights))
        return state

    @property
    def num_workers(self) -> int:
        return min(self.schedule.num_chains, usable_cores()) if self.placement.allows_threads else 1

    def segments(self) -> Iterator[int]:
        """Run to the end, yielding the sweeps of each segment once every chain has done it."""
        schedule, count = self.schedule, 1
        with ThreadPoolExecutor(self.num_workers) as pool:
            each: Callable = pool.map if self.num_workers > 1 else map
            while self.sweeps < schedule.num_sweeps:
                next_kept = (schedule.draws_after(self.sweeps) // self.stride + 1) * self.stride - 1
                end = min(self.sweeps + count, schedule.sweeps_for(next_kept), schedule.num_sweeps)
                done, began = end - self.sweeps, time.perf_counter()
                advance = self.placement.in_context(self._advance)
                states = list(
                    each(advance, range(schedule.num_chains), [done] * schedule.num_chains)
                )
                self.states, self.sweeps = states, end
                pace = done * _SEGMENT_SECONDS / (time.perf_counter() - began)
                count = self.placement.agree(int(np.clip(pace, 1, self._length)))
                yield done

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


def _least_stride(num_draws: int, max_kept: int) -> int:
    """The least stride that keeps no more than `max_kept` draws."""
    return max(1, -(-num_draws // max_kept))
