"""Running chains in short compiled segments, so that a run can show progress and be resumed."""

import math
import os
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from operator import itemgetter
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import NDArray

from ..distributions import chain_key
from ..engines import Placement
from ..gibbs import Inputs, NBGibbsState, Sampler
from ._describing import factorisations_of, observed_of, seen_of
from ._draws import Draws
from ._schedule import Schedule, Stop

_SEGMENT_SECONDS = 1.0  # Each segment pays for fresh pages of scratch memory.
_SEGMENT_BYTES = 2**24  # of its draws
SERIAL = {"xla_disable_hlo_passes": "cpu-parallel-task-assigner"}


def nbytes(shapes: Any) -> int:
    return sum(math.prod(leaf.shape) * leaf.dtype.itemsize for leaf in jax.tree.leaves(shapes))


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Run(ABC):
    """Chains in progress, and the draws so far. The draws do not depend on where segments end.

    A subclass says what is stored of every draw, what more of the few that are kept whole (a
    snapshot), what is summed over the draws, and when an automatic length is enough.
    """

    longest_segment: ClassVar[int]  # in sweeps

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
        self.states: list[NBGibbsState] = []
        self.sweeps, self._has_info = 0, True
        # (chain, sweep or draw, ...) what is watched in a phase whose length is open.
        self.trace = np.zeros((schedule.num_chains, 0, 0), np.float32)

    @abstractmethod
    def _draw(self, state: NBGibbsState) -> dict[str, dict[str, Array]]:
        """What is stored of every draw, by the field of the record."""

    @abstractmethod
    def _watch(self, state: NBGibbsState) -> Any:
        """What the rules for an automatic length need of every sweep."""

    @abstractmethod
    def _watched(self, rows: Any) -> NDArray:
        """(sweep, ...) the trace that those rules read."""

    @abstractmethod
    def _judge(self, is_warmup: bool) -> Stop: ...

    @abstractmethod
    def _closing(self, state: NBGibbsState, inputs: Inputs) -> Any:
        """What a snapshot needs beside the state, which a segment computes at its end."""

    @abstractmethod
    def _snapshot(self, state: NBGibbsState, closing: Any) -> Any: ...

    @property
    @abstractmethod
    def _snapshot_shape(self) -> Any: ...

    @property
    @abstractmethod
    def _affordable(self) -> int:
        """The most snapshots of a chain that are worth their bytes."""

    @abstractmethod
    def record(self) -> Any:
        """The draws so far, without a copy."""

    @abstractmethod
    def accepts(self, record: Draws) -> bool:
        """Whether a saved record has the form of this run's."""

    @abstractmethod
    def _restore(self, record: Any) -> None: ...

    def _own(self, rows: Any) -> Any:
        """What this host stores of some draws."""
        return rows

    def _first_states(self, states: list[NBGibbsState]) -> list[NBGibbsState]:
        return states

    def _first_totals(self) -> Any:
        """What a chain sums over its draws, on the device."""
        return ()

    def _summed(self, totals: Any, state: NBGibbsState) -> Any:
        return totals

    @property
    def _compiler_options(self) -> dict[str, str] | None:
        return None

    def progress(self) -> str:
        """For the progress bar."""
        if not (count := int(self._draws["info"]["diverging"].sum())):
            return ""
        return f"{count:,} divergent"

    @property
    def shared_start(self) -> bool:
        """Whether all chains began in the topics that a search found."""
        return bool(self.inputs.searched)

    @shared_start.setter
    def shared_start(self, value: bool) -> None:
        if self.inputs.searched is not None:
            self.inputs = self.inputs._replace(searched=np.bool_(value))

    def _row(self, state: NBGibbsState) -> tuple[dict[str, dict[str, Array]], Any]:
        info = {"diverging": state.diverging, **state.info}
        return self._draw(state) | {"info": info}, self._watch(state)

    @cached_property
    def _row_shape(self) -> Any:
        return jax.eval_shape(self._row, self.state_shape)

    @property
    def _draw_shape(self) -> Any:
        return jax.eval_shape(lambda draw: self._own(draw), self._row_shape[0])

    @property
    def max_kept(self) -> int:
        return max(1, min(self.schedule.max_kept, self.schedule.most_draws, self._affordable))

    def stored_bytes(self) -> tuple[int, int]:
        """The most that this host can hold at the end: of every draw, and of the kept ones."""
        chains, draw = self.schedule.num_chains, nbytes(self._draw_shape)
        kept = self.max_kept * nbytes(self._snapshot_shape)
        return chains * self.schedule.most_draws * draw, chains * kept

    def start(self) -> None:
        # A chain's draws depend on the seed and its own number, not on how many chains run.
        keys = (chain_key(self.schedule.seed, chain) for chain in range(self.schedule.num_chains))
        self.states = self._first_states([self._init(key, self.inputs) for key in keys])
        # Neighbouring sweeps are too alike to be worth keeping, where there may be many.
        is_dense = self.schedule.sampling_stop == Stop.OPEN and self.schedule.thinning == 1
        self._allocate(2 if is_dense else 1)

    def restore(self, record: Draws, states: list[NBGibbsState], stride: int) -> None:
        """Carry on from saved states. A longer run keeps every n-th saved snapshot."""
        self.states = [self.placement.place_state(state) for state in states]
        self.sweeps = int(states[0].i)
        # What was not reported of the earlier draws cannot be made up.
        self._has_info = (
            not record.num_draws or record.info.keys() == self._row_shape[0]["info"].keys()
        )
        self._allocate(stride)
        for group in ("sites", "stats", "info")[: 2 + self._has_info]:
            for name, part in getattr(record, group).items():
                if name in self._draws[group]:
                    self._draws[group][name][:, : record.num_draws] = part
        self._restore(record)

    def _still_kept(self, record: Draws) -> Iterator[tuple[int, int, int]]:
        """The chain, new number and old number of each saved snapshot that this run keeps."""
        for number, old in enumerate(np.flatnonzero(np.isin(record.kept, self.kept)).tolist()):
            for chain in range(record.num_chains):
                yield chain, number, old

    def _allocate(self, stride: int) -> None:
        def blank(count: int, shapes: Any) -> Any:
            chains = self.schedule.num_chains
            return jax.tree.map(lambda s: np.zeros((chains, count, *s.shape), s.dtype), shapes)

        # Pages that an automatic length never reaches are never touched, and cost nothing.
        self._draws = blank(self.schedule.most_draws, self._draw_shape)
        self._others: dict[tuple[int, int], Any] = {}
        self._snapshots = blank(self.max_kept, self._snapshot_shape)
        self._totals = [self._first_totals()] * self.schedule.num_chains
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
        others, self._others = self._others, {}
        for chain, number in np.ndindex(self.schedule.num_chains, held // self.stride):
            old = chain, (number + 1) * factor - 1
            self._keep(
                chain, number, jax.tree.map(itemgetter(old), self._snapshots), others.get(old)
            )

    def _keep(self, chain: int, number: int, snapshot: Any, others: Any = None) -> None:
        """`others` is what other hosts hold of it."""
        for whole, part in zip(*map(jax.tree.leaves, (self._snapshots, snapshot)), strict=True):
            whole[chain, number] = part
        if others is not None:
            self._others[chain, number] = others

    def _sweeps(self, state: NBGibbsState, totals: Any, inputs: Inputs, count: Array) -> tuple:
        def step(i: Array, carry: tuple) -> tuple:
            state = self.sampler.sweep(carry[0], inputs)
            rows = jax.tree.map(lambda rows, row: rows.at[i].set(row), carry[2], self._row(state))
            return state, self._summed(carry[1], state), rows

        rows = jax.tree.map(lambda s: jnp.zeros((self._length, *s.shape), s.dtype), self._row_shape)
        state, totals, rows = lax.fori_loop(0, count, step, (state, totals, rows))
        return state, totals, rows, self._closing(state, inputs)

    @cached_property
    def _length(self) -> int:
        return max(1, min(self.longest_segment, _SEGMENT_BYTES // nbytes(self._row_shape)))

    @cached_property
    def compiled(self) -> Any:
        """The compiled segment, whose analysis tells the memory that it needs."""
        segment = self.placement.jit(self._sweeps)
        lowered = segment.lower(self.state_shape, self._first_totals(), self.inputs, np.int32(0))
        return lowered.compile(self._compiler_options)

    def _advance(self, chain: int, count: int) -> tuple[NBGibbsState, Any, NDArray]:
        """The chain's state and totals after `count` more sweeps, and what is watched of them."""
        schedule, first = self.schedule, self.sweeps
        state, totals, rows, closing = self.compiled(
            self.states[chain], self._totals[chain], self.inputs, np.int32(count)
        )
        rows, watched = jax.tree.map(np.asarray, rows)
        begin, end = schedule.draws_after(first), schedule.draws_after(first + count)
        places = slice(schedule.sweeps_for(begin) - first - 1, count, schedule.thinning)
        for whole, part in zip(*map(jax.tree.leaves, (self._draws, self._own(rows))), strict=True):
            whole[chain, begin:end] = part[places]
        if end > begin and end % self.stride == 0 and self._has_snapshots:
            self._keep(chain, end // self.stride - 1, *self._snapshot(state, closing))
        stop = schedule.sampling_stop
        if first < schedule.num_warmup:
            stop, places = schedule.warmup_stop, slice(count)
        places = places if stop == Stop.OPEN else slice(0)
        return state, totals, self._watched(jax.tree.map(itemgetter(places), watched))

    @property
    def _has_snapshots(self) -> bool:
        return bool(jax.tree.leaves(self._snapshots))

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
                states, totals, seen = zip(
                    *each(advance, chains, [done] * len(chains)), strict=True
                )
                self.states, self._totals, self.sweeps = [*states], [*totals], self.sweeps + done
                pace = done * _SEGMENT_SECONDS / (time.perf_counter() - began)
                count = self.placement.agree(int(np.clip(pace, 1, self._length)))
                self.trace = (
                    np.concatenate([self.trace, seen], 1) if self.trace.size else np.stack(seen)
                )
                self._review()
                yield done

    def _next_pause(self) -> int:
        """The end of the warm-up, the next kept draw, or the end of the run."""
        schedule = self.schedule
        if self.sweeps < schedule.num_warmup:
            return schedule.num_warmup
        if not self._has_snapshots:
            return schedule.num_sweeps
        next_kept = (schedule.draws_after(self.sweeps) // self.stride + 1) * self.stride - 1
        return min(schedule.sweeps_for(next_kept), schedule.num_sweeps)

    def _review(self) -> None:
        """Where a phase of open length has come to its end, lengthen it or close it."""
        schedule, agree = self.schedule, self.placement.agree
        is_warmup = schedule.warmup_stop == Stop.OPEN and self.sweeps == schedule.num_warmup
        if not is_warmup and (
            schedule.sampling_stop != Stop.OPEN or self.sweeps < schedule.num_sweeps
        ):
            return
        after = schedule.after_warmup if is_warmup else schedule.after_sampling
        # Hosts can round differently. They go on if any would.
        self.schedule = after([*Stop][agree([*Stop].index(self._judge(is_warmup)))])
        if self.schedule.num_sweeps == schedule.num_sweeps:
            self.trace = self.trace[:, :0]
        self._make_room()

    def _so_far(self) -> tuple[dict[str, Any], Any]:
        """The fields that every record has, and the snapshots."""
        num_draws, program = self.schedule.draws_after(self.sweeps), self.sampler.program
        num_kept = num_draws // self.stride
        found = jax.tree.map(lambda x: x[:, :num_draws], self._draws)
        found |= {"kept": self.kept[:num_kept], "observed": observed_of(program)}
        found |= {"factorisations": factorisations_of(program), "seen": seen_of(program)}
        if not self._has_info:
            found["info"] = {}
        return found, jax.tree.map(lambda x: x[:, :num_kept], self._snapshots)
