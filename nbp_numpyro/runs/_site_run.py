"""A run of any program without the topics of a corpus: it keeps and watches the sites themselves.

A site that is too large to keep at every draw is thinned. It keeps its running mean and variance,
a few whole draws, and some of its entries at every draw, by which the run is judged.
"""

import math
from dataclasses import replace
from functools import cache, cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from ..engines import Placement
from ..gibbs import Inputs, NBGibbsState, Sampler
from ..program import Labels, labels_of
from ..warmup import found_factors
from ._describing import kind_of
from ._draws import Draws, SiteRecord, Thinned, label_axes
from ._judging import meets_limits
from ._relabelling import relabelled
from ._run import SERIAL, Run, nbytes
from ._schedule import Schedule, Stop
from ._stopping import judge_settling, search_length

_MOST_ENTRIES = 10_000  # of all the sites that every draw holds
_LARGEST_FACTOR = 2_000  # that every draw holds
_TRACED_ENTRIES, _LEAST_ROWS = 200, 8  # of a thinned site
_WATCHED_ENTRIES = 16  # of each site, in an automatic warm-up
# A chain's snapshots may take this many bytes for each that `max_kept` allows.
_SNAPSHOT_BYTES, _FACTOR_BYTES, _LEAST_KEPT = 700_000, 50_000, 10
_MOST_SAMPLES = 10_000  # of an automatic length
_LAYER_STATS = ("active_topics", "total_dispersion")


class SiteRun(Run):
    longest_segment = 1000
    shared_start = False  # whether all chains began in the factors that a search found

    def __init__(
        self, sampler: Sampler, placement: Placement, inputs: Inputs, schedule: Schedule, given: Any
    ) -> None:
        super().__init__(sampler, placement, inputs, replace(schedule, cap=_MOST_SAMPLES), given)
        program, shapes, free = sampler.program, self.state_shape.z, self.state_shape.free
        self._kinds = {
            name: kind_of(program.sites.get(name), free.get(name))
            for name in dict.fromkeys([*program.dims, *shapes])
            if name in shapes
        }
        self._labels = tuple(_among(labels, shapes) for labels in labels_of(program))
        self._factors = {law.site for each in program.factorisations for law in each.factors}
        self._entries = {
            name: _some_entries(shapes[name].shape, label_axes(self._labels, name))
            for name in self._too_large()
        }

    def _first_states(self, states: list[NBGibbsState]) -> list[NBGibbsState]:
        sampler, schedule = self.sampler, self.schedule
        if not (sampler.program.factorised and sampler.start.search and schedule.num_warmup):
            return states
        length = search_length(schedule.num_warmup, schedule.warmup_stop)
        found = found_factors(sampler.program, self._labels, self._given, length)
        self.shared_start = bool(found)
        free = {name: jnp.asarray(x, states[0].free[name].dtype) for name, x in found.items()}
        return [state._replace(free=state.free | free) for state in states]

    def _too_large(self) -> list[str]:
        sizes = {name: x.size for name, x in self.state_shape.z.items()}
        large, room = [], _MOST_ENTRIES
        for name in sorted(sizes, key=lambda n: (self._kinds[n] == "deterministic", sizes[n])):
            most = min(room, _LARGEST_FACTOR) if name in self._factors else room
            if sizes[name] > max(most, _TRACED_ENTRIES):
                large.append(name)
            else:
                room -= sizes[name]
        return large

    def _draw(self, state: NBGibbsState) -> dict[str, dict[str, Array]]:
        stats = _LAYER_STATS if self.sampler.program.has_topics else ()
        return {
            "sites": {name: x for name, x in state.z.items() if name not in self._entries},
            "stats": {name: getattr(state, name) for name in stats},
            "traces": {name: state.z[name].ravel()[at] for name, at in self._entries.items()},
        }

    def _watch(self, state: NBGibbsState) -> Array:
        if not self.schedule.warmup_stop:
            return jnp.zeros(0)
        names = [n for n, kind in self._kinds.items() if kind in ("continuous", "constrained")]
        flat = [state.z[name].ravel() for name in names if name not in self._unaligned]
        flat += [jnp.ravel(x) for x in self._draw(state)["stats"].values()]
        return jnp.concatenate(
            [jnp.zeros(0), *(x[_spread(x.size, _WATCHED_ENTRIES)] for x in flat)]
        )

    def _watched(self, rows: Any) -> NDArray:
        """Sampling is judged by the draws themselves."""
        return rows.astype(np.float32)[: len(rows) * (self.sweeps < self.schedule.num_warmup)]

    def _judge(self, is_warmup: bool) -> Stop:
        if is_warmup:
            return judge_settling(self.trace)
        return Stop.MET if meets_limits(relabelled(self.record())) else Stop.OPEN

    def _closing(self, state: NBGibbsState, inputs: Inputs) -> tuple:
        return ()

    def _snapshot(self, state: NBGibbsState, closing: Any) -> tuple[Any]:
        return ({name: np.asarray(state.z[name]) for name in self._entries},)

    @property
    def _snapshot_shape(self) -> Any:
        return {name: self.state_shape.z[name] for name in self._entries}

    @property
    def _affordable(self) -> int:
        each = _SNAPSHOT_BYTES if self._factors.isdisjoint(self._entries) else _FACTOR_BYTES
        share = self.schedule.max_kept * each // max(nbytes(self._snapshot_shape), 1)
        return max(share, _LEAST_KEPT)

    def _first_totals(self) -> Any:
        if not self._entries:
            return ()
        lengths = np.array([0, self.schedule.thinning], np.int32)
        zeros = jax.tree.map(
            lambda s: np.zeros(s.shape, jnp.result_type(float)), self._snapshot_shape
        )
        return lengths, zeros, zeros

    def _advance(self, chain: int, count: int) -> tuple[NBGibbsState, Any, NDArray]:
        if self._entries:  # An automatic warm-up's length changes as it goes.
            lengths = np.array([self.schedule.num_warmup, self.schedule.thinning], np.int32)
            self._totals[chain] = (lengths, *self._totals[chain][1:])
        return super()._advance(chain, count)

    def _summed(self, totals: Any, state: NBGibbsState) -> Any:
        """Welford's running mean and variance, in which float32 loses no small spread."""
        if not self._entries:
            return totals
        lengths, means, variances = totals
        number, rest = jnp.divmod(state.i - lengths[0], lengths[1])
        is_draw, weight = (number > 0) & (rest == 0), 1 / jnp.maximum(number, 1)
        means, variances = dict(means), dict(variances)
        for name, mean in means.items():
            step, variance = state.z[name] - mean, variances[name]
            means[name] = jnp.where(is_draw, mean + weight * step, mean)
            moved = (1 - weight) * variance + ((1 - weight) * weight * step) * step
            variances[name] = jnp.where(is_draw, moved, variance)
        return lengths, means, variances

    @property
    def _compiler_options(self) -> dict[str, str] | None:
        # Threads within a sweep would take cores from the other chains.
        return SERIAL | _quick_compiling() if self.placement.platform == "cpu" else None

    @cached_property
    def _unaligned(self) -> dict[str, str]:
        found = {name: why for labels in self._labels for name, why in labels.unaligned.items()}
        mirrored = {name for labels in self._labels for name in labels.mirrored}
        why = "it is too large to mirror with its labels"
        found |= dict.fromkeys(sorted(mirrored & self._entries.keys()), why)
        if not self.sampler.program.has_topics:
            return found
        symmetry, atoms = self.sampler.symmetry, self._kinds.keys() - self.sampler.stored.keys()
        of_layer = {*symmetry.topic_axes, *symmetry.unaligned, *atoms}
        why = "the layer's components come and go"
        return found | {name: why for name in self._kinds if name in of_layer}

    def accepts(self, record: Draws) -> bool:
        if not isinstance(record, SiteRecord) or record.kinds.keys() != self._kinds.keys():
            return False
        entries = {name: site.entries.tolist() for name, site in record.thinned.items()}
        return entries == {name: at.tolist() for name, at in self._entries.items()} and all(
            x.shape[2:] == self.state_shape.z[name].shape for name, x in record.sites.items()
        )

    def _restore(self, record: SiteRecord) -> None:
        for name, site in record.thinned.items():
            self._draws["traces"][name][:, : record.num_draws] = site.traces
        for chain, number, old in self._still_kept(record) if record.thinned else ():
            self._keep(chain, number, {n: s.kept[chain, old] for n, s in record.thinned.items()})
        for chain in range(record.num_chains) if record.thinned else ():
            means = {name: site.mean[chain] for name, site in record.thinned.items()}
            variances = {name: site.variance[chain] for name, site in record.thinned.items()}
            self._totals[chain] = (self._totals[chain][0], means, variances)

    def record(self) -> SiteRecord:
        common, snapshots = self._so_far()
        traces, dims = common.pop("traces"), self.sampler.program.dims

        def thinned(name: str) -> Thinned:
            moments = (np.stack([totals[i][name] for totals in self._totals]) for i in (1, 2))
            return Thinned(self._entries[name], traces[name], snapshots[name], *moments)

        return SiteRecord(
            dims={name: dims.get(name, ()) for name in (*self._kinds, *common["observed"])},
            kinds=self._kinds,
            thinned={name: thinned(name) for name in self._entries},
            labels=self._labels,
            unaligned=self._unaligned,
            **common,
        )


@cache
def _quick_compiling() -> dict[str, Any]:
    """Where XLA still has its older code generator, that compiles small kernels twice as fast."""
    options: dict[str, Any] = {"xla_cpu_use_fusion_emitters": False}
    try:
        jax.jit(lambda x: x).lower(0).compile(options)
    except jax.errors.JaxRuntimeError:
        return {}
    return options


def _among(labels: Labels, sites: Any) -> Labels:
    """Without the sites that draws do not hold."""
    return Labels(
        labels.name,
        tuple(map(int, labels.classes)),
        {name: tuple(map(int, axes)) for name, axes in labels.axes.items() if name in sites},
        tuple(name for name in labels.values if name in sites),
        {name: why for name, why in labels.unaligned.items() if name in sites},
        {name: float(total) for name, total in labels.mirrored.items() if name in sites},
    )


def _spread(size: int, count: int) -> NDArray:
    """Up to `count` places among `size`, at golden steps, which follow no period of an array."""
    if size <= count:
        return np.arange(size)
    return np.unique((np.arange(count) * (math.sqrt(5) - 1) / 2 % 1 * size).astype(int))


def _some_entries(shape: tuple[int, ...], axes: list[int]) -> NDArray:
    """As in `Thinned.entries`. A row holds all its labels, so that it can be aligned."""
    of_labels = [shape[axis] for axis in axes]
    places = np.arange(math.prod(shape), dtype=np.int32).reshape(shape)
    rows = np.moveaxis(places, axes, range(-len(axes), 0)).reshape(-1, *of_labels)
    return rows[_spread(len(rows), max(_TRACED_ENTRIES // math.prod(of_labels), _LEAST_ROWS))]
