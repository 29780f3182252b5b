"""A run of a topic model: it keeps some draws' tokens, and watches the topics' shares."""

from functools import cached_property
from typing import Any

import jax
from jax import Array
from numpy.typing import NDArray
from scipy import sparse

from ..engines import Weights
from ..gibbs import Inputs, NBGibbsState
from ._draws import Draws
from ._record import Record
from ._run import SERIAL, Run, nbytes
from ._schedule import Stop
from ._starting import searched_states
from ._stopping import judge_sampling, judge_warmup, watched

STATS = ("active_topics", "token_log_likelihood", "total_dispersion")
_FEW_TOKENS = 200_000
_KEPT_BYTES = 400e6  # for each chain


class TopicRun(Run):
    longest_segment = 50

    def _draw(self, state: NBGibbsState) -> dict[str, dict[str, Array]]:
        return {"sites": state.z, "stats": {name: getattr(state, name) for name in STATS}}

    @cached_property
    def _document_axes(self) -> dict[str, int]:
        return self.sampler.symmetry.document_axes

    def _own(self, rows: Any) -> Any:
        """Its own documents' part of each site."""
        sites, axes = dict(rows["sites"]), self._document_axes
        for name in sites.keys() & axes.keys():
            sites[name] = self.placement.own_rows(sites[name], axes[name])
        return rows | {"sites": sites}

    def _watch(self, state: NBGibbsState) -> tuple[Array, Array]:
        return state.topic_sizes, state.token_log_likelihood

    def _watched(self, rows: Any) -> NDArray:
        return watched(*rows)

    def _judge(self, is_warmup: bool) -> Stop:
        return (judge_warmup if is_warmup else judge_sampling)(self.trace)

    def _closing(self, state: NBGibbsState, inputs: Inputs) -> Weights:
        return self.sampler.weights(state.free, inputs)

    def _snapshot(self, state: NBGibbsState, closing: Weights) -> tuple[Any, Any]:
        topics, weights, others = self.placement.snapshot(state, closing)
        return (topics, weights), others

    @cached_property
    def _whole_shape(self) -> tuple[Any, Weights]:
        """Of a snapshot of all hosts' documents."""
        weights = jax.eval_shape(self._closing, self.state_shape, self.inputs)
        return self.state_shape.assignments, weights

    @property
    def _snapshot_shape(self) -> Any:
        return self.placement.local_shapes(*self._whole_shape)

    @property
    def _affordable(self) -> int:
        return int(_KEPT_BYTES * self.placement.num_hosts // nbytes(self._whole_shape))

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
        return found or states

    def accepts(self, record: Draws) -> bool:
        return (
            isinstance(record, Record)
            and record.sites.keys() == self.state_shape.z.keys()
            and record.num_topics == self.sampler.engine.num_topics
        )

    def restore(self, record: Draws, states: list[NBGibbsState], stride: int) -> None:
        # As the sites were cut when they were saved, which an earlier release did by length.
        self._document_axes = {
            name: axis
            for name, whole in self.state_shape.z.items()
            for axis in range(-whole.ndim, 0)
            if record.sites[name].shape[axis] != whole.shape[axis]
        }
        super().restore(record, states, stride)

    def _restore(self, record: Record) -> None:
        for chain, number, old in self._still_kept(record):
            found = record.snapshot(chain, old)
            self._keep(chain, number, (found.assignments, found.weights), found.elsewhere)

    def record(self) -> Record:
        common, (assignments, weights) = self._so_far()
        num_kept = len(common["kept"])
        blocks = [part for (_, number), part in sorted(self._others.items()) if number < num_kept]
        return Record(
            corpus=self.placement.corpus,
            assignments=assignments,
            weights=weights,
            elsewhere=sparse.vstack(blocks, format="csr") if blocks else None,
            **common,
            **self.sampler.description,
        )
