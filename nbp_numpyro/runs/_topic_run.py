"""A run of a topic model: it keeps some draws whole, and watches the topics' shares."""

from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray
from scipy import sparse

from ..engines import Weights
from ..gibbs import Inputs, NBGibbsState
from ._draws import Draws
from ._judging import small_sites_mix
from ._keeping import Keeping, is_too_large
from ._leading import Leader, can_lead
from ._record import SIZES, Record
from ._run import SERIAL, Run
from ._schedule import Stop
from ._starting import searched_states
from ._stopping import judge_digits, judge_sampling, judge_warmup, watched

STATS = ("active_topics", "token_log_likelihood", "total_dispersion")
_FEW_TOKENS, _LONG_WARMUP = 200_000, 1000
_CHEAP = 1e8  # tokens or entries x sweeps, within which more precision is worth waiting for


class TopicRun(Run):
    longest_segment = 50
    _has_sizes = True  # of every draw, which chains that an earlier release began lack

    def _draw(self, state: NBGibbsState) -> dict[str, dict[str, Array]]:
        means = {name: jnp.mean(state.z[name].astype(float)) for name in self._large}
        return {
            "sites": {name: x for name, x in state.z.items() if name not in self._large},
            "stats": {name: getattr(state, name) for name in STATS},
            "series": {SIZES: state.topic_sizes, **means},
        }

    @cached_property
    def _large(self) -> list[str]:
        """The sites that only the kept draws hold."""
        found = self.sampler.description
        labelled = {*found["topic_axes"], *(name for u in found["units"] for name in u.axes)}
        return [n for n, x in self.state_shape.z.items() if is_too_large(x.size, n in labelled)]

    @cached_property
    def _document_axes(self) -> dict[str, int]:
        return self.sampler.symmetry.document_axes

    def _own(self, rows: Any) -> Any:
        return rows | {"sites": self._own_sites(rows["sites"])}

    def _own_sites(self, sites: Any) -> dict[str, Any]:
        """Its own documents' part of each."""
        sites, axes = dict(sites), self._document_axes
        for name in sites.keys() & axes.keys():
            sites[name] = self.placement.own_rows(sites[name], axes[name])
        return sites

    def _watch(self, state: NBGibbsState) -> tuple[Array, Array]:
        return state.topic_sizes, state.token_log_likelihood

    def _watched(self, rows: Any) -> NDArray:
        return watched(*rows)

    def _judge(self, is_warmup: bool) -> Stop:
        stop = (judge_warmup if is_warmup else judge_sampling)(self.trace)
        if not self.shared_start or self.schedule.num_chains == 1:
            return stop
        # A warm-up that stops early costs nothing, since sampling waits for a drift too.
        sweeps = _LONG_WARMUP if is_warmup else self.sweeps
        if (
            stop == Stop.OPEN
            and self.sampler.engine.num_listed(self.placement.corpus) * sweeps >= _CHEAP
        ):
            stop = judge_digits(self.trace, is_warmup)
        return stop if is_warmup or small_sites_mix(self.record()) else Stop.OPEN

    def _closing(self, state: NBGibbsState, inputs: Inputs) -> Weights:
        return self.sampler.weights(state.free, inputs)

    def _snapshot(self, state: NBGibbsState, closing: Weights) -> tuple[Any, Any]:
        topics, weights, others = self.placement.snapshot(state, closing)
        sites = self._own_sites({name: np.asarray(state.z[name]) for name in self._large})
        return (*self._keeping(topics, weights), sites), others

    @cached_property
    def _keeping(self) -> Keeping:
        placement, weights = (
            self.placement,
            jax.eval_shape(self._closing, self.state_shape, self.inputs),
        )
        shapes = placement.local_shapes(self.state_shape.assignments, weights)
        is_alone = placement.num_hosts == 1
        return Keeping(placement.corpus, *shapes, self.sampler.engine.coupled, is_alone)

    @property
    def _snapshot_shape(self) -> Any:
        whole = {name: self.state_shape.z[name] for name in self._large}
        return *self._keeping.shape, jax.eval_shape(lambda sites: self._own_sites(sites), whole)

    @cached_property
    def _affordable(self) -> int:
        own = self._keeping.affordable(self._snapshot_shape[2], self.schedule.max_kept)
        return self.placement.agree(own)

    @property
    def _compiler_options(self) -> dict[str, str] | None:
        # On few tokens a collapsed sweep's JAX kernels are too small to gain from threads, and
        # would take cores from the other chains.
        is_small = self.state_shape.assignments.size < _FEW_TOKENS
        return SERIAL if self.sampler.engine.needs_cpu and is_small else None

    def progress(self) -> str:
        active = "/".join(str(int(state.active_topics)) for state in self.states)
        return ", ".join(filter(None, [f"{active} active topics", super().progress()]))

    def _first_states(self, states: list[NBGibbsState]) -> list[NBGibbsState]:
        if not self.sampler.searches:
            return states
        slots = self.sampler.slots(self._given)
        found = searched_states(
            states, self.sampler, self.inputs, slots, self.placement, self.schedule
        )
        self.shared_start = found is not None
        return self._led(found) if found else states

    def _led(self, states: list[NBGibbsState]) -> list[NBGibbsState]:
        sampler, placement = self.sampler, self.placement
        has_bursts = self._keeping.weights.burstiness is not None
        is_open = self.schedule.warmup_stop == Stop.OPEN and placement.num_hosts == 1
        if not (is_open and can_lead(sampler, placement.corpus, states[0], has_bursts)):
            return states

        def sweeps(state: NBGibbsState, count: int) -> tuple[NBGibbsState, Weights]:
            for first in range(0, count, self._length):
                part = np.int32(min(count - first, self._length))
                state, *_, weights = self.compiled(state, (), self.inputs, part)
            return state, weights

        self.sweeps = min(sampler.start.sweeps, sampler.num_warmup // 2)
        leader = Leader(sampler, placement, self.inputs, sweeps, self.schedule.seed)
        return leader.parted(states, self.sweeps)

    def accepts(self, record: Draws) -> bool:
        return (
            isinstance(record, Record)
            and record.kept_sites.keys() == self.state_shape.z.keys()
            and record.num_topics == self.sampler.engine.num_topics
        )

    def restore(self, record: Any, states: list[NBGibbsState], stride: int) -> None:
        # As the sites were cut when they were saved, which an earlier release did by length.
        self._document_axes = {
            name: axis
            for name, whole in self.state_shape.z.items()
            for axis in range(-whole.ndim, 0)
            if record.kept_sites[name].shape[axis] != whole.shape[axis]
        }
        super().restore(record, states, stride)

    def _restore(self, record: Record) -> None:
        for chain, number, old in self._still_kept(record):
            found = record.as_drawn(chain, old)
            sites = {name: record.kept_sites[name][chain, old] for name in self._large}
            kept = *self._keeping(found.assignments, found.weights), sites
            self._keep(chain, number, kept, found.elsewhere)
        series = {name: record.mean_trace(name) for name in self._large} | record.series
        self._has_sizes = SIZES in series or not record.num_draws
        for name in series.keys() & self._draws["series"].keys():
            self._draws["series"][name][:, : record.num_draws] = series[name]

    def record(self) -> Record:
        common, (assignments, weights, thinned) = self._so_far()
        if not self._has_sizes:
            del common["series"][SIZES]
        num_kept = len(common["kept"])
        blocks = [part for (_, number), part in sorted(self._others.items()) if number < num_kept]
        return Record(
            corpus=self.placement.corpus,
            assignments=assignments,
            weights=weights,
            thinned=thinned,
            elsewhere=sparse.vstack(blocks, format="csr") if blocks else None,
            **common,
            **self.sampler.description,
        )
