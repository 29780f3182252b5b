"""Placing a run's documents on several devices, of one host or many."""

import json
from collections.abc import Callable
from dataclasses import astuple
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from numpy.typing import NDArray
from scipy import sparse

from ...corpus import Corpus
from .._choice import needs_cpu
from .._tokens import REPEAT, Weights, tokens_of
from ..blocked import AXIS, REPLICATED, SHARDED, ShardedEngine, ShardedTokens, shard_width
from . import _hosts
from ._placement import Placement, State


def _chosen(devices: Any) -> list[Any]:
    chosen = jax.devices() if isinstance(devices, str) and devices == "all" else devices
    if (
        not isinstance(chosen, list | tuple)
        or not chosen
        or not all(isinstance(d, jax.Device) for d in chosen)
    ):
        raise ValueError(
            f"devices is {devices!r}. Pass 'all', or a list such as jax.devices()[:2]."
        )
    hosts = {device.process_index for device in chosen}
    if len(set(chosen)) < len(chosen) or hosts not in (
        {jax.process_index()},
        set(range(jax.process_count())),
    ):
        raise ValueError("devices must be distinct, and of this host alone or of every host.")
    return sorted(chosen, key=lambda device: device.process_index)


class MeshPlacement(Placement):
    """This host's documents, cut into a run for each of its devices with about equal tokens."""

    def __init__(self, corpus: Corpus, engine: str, devices: Any) -> None:
        if needs_cpu(engine):
            raise ValueError(
                f"The {engine} engine is sequential. Drop `devices`, or use engine='blocked'."
            )
        super().__init__(corpus, engine)
        chosen = _chosen(devices)
        self.mesh, self.platform = Mesh(np.array(chosen), (AXIS,)), chosen[0].platform
        self.devices = list(self.mesh.local_devices)
        self.num_hosts = len({device.process_index for device in chosen})
        self._whole, first = corpus, 0
        self._lengths = lengths = corpus.counts.sum(axis=1)
        if self.num_hosts > 1:
            self.host, (outline, first) = jax.process_index(), _hosts.gather_outline(corpus)
            self._whole, self._lengths = outline, outline._lengths
        self._rows = slice(first, first + corpus.num_documents)
        ends = np.concatenate([[0], np.cumsum(lengths)])
        shares = np.arange(len(self.devices)) * (ends[-1] / len(self.devices))
        self._document_cuts = np.append(np.searchsorted(ends, shares), corpus.num_documents)
        self._token_cuts = ends[self._document_cuts]
        self._width = shard_width(-self.agree(-int(np.diff(self._token_cuts).max())))

    @property
    def allows_threads(self) -> bool:
        # Every device must meet its collectives in the same order.
        return False

    @property
    def model_corpus(self) -> Corpus:
        return self._whole

    def engine_for(self, engine: Any) -> ShardedEngine:
        return ShardedEngine(*astuple(engine), self.mesh)  # type: ignore[call-arg]

    def _put(self, local: NDArray, spec: PartitionSpec) -> jax.Array:
        sharding = NamedSharding(self.mesh, spec)
        pieces = local if spec == SHARDED else [local] * len(self.devices)
        shape = (self.mesh.size * local.shape[1],) if spec == SHARDED else np.shape(local)
        placed = [jax.device_put(x, d) for x, d in zip(pieces, self.devices, strict=True)]
        return jax.make_array_from_single_device_arrays(shape, sharding, placed)

    def _shard(self, values: NDArray, cuts: NDArray, width: int, fill: Any = 0) -> jax.Array:
        padded = np.empty((len(self.devices), width), values.dtype)
        padded[:] = np.reshape(fill, (-1, 1))
        for row, piece in zip(padded, np.split(values, cuts[1:-1]), strict=True):
            row[: len(piece)] = piece
        return self._put(padded, SHARDED)

    def tokens(self, engine: Any) -> ShardedTokens:
        lengths, documents, items = tokens_of(self.corpus)
        cuts, start = self._document_cuts, np.int32(self._rows.start)
        first = (np.minimum(cuts[:-1], len(lengths) - 1) + start).astype(np.int32)
        self._tokens = ShardedTokens(
            self._put(self._lengths.astype(np.int32), REPLICATED),
            self._shard(documents + start, self._token_cuts, self._width, first),
            self._shard(items, self._token_cuts, self._width),
            self._shard(lengths, cuts, -self.agree(-int(np.diff(cuts).max()))),
            self._put(first[:, None], SHARDED),
        )
        self._count_terms = jax.jit(engine.all_term_counts)
        return self._tokens

    def jit(self, function: Callable) -> Any:
        def pin(path: tuple, leaf: jax.Array) -> jax.Array:
            spec = SHARDED if getattr(path[-1], "name", "") == "assignments" else REPLICATED
            return jax.lax.with_sharding_constraint(leaf, NamedSharding(self.mesh, spec))

        return jax.jit(lambda *args: jax.tree.map_with_path(pin, function(*args)))

    def agree(self, number: int) -> int:
        return int(_hosts.gather(np.int32(number)).min()) if self.num_hosts > 1 else number

    def require_same(self, settings: dict[str, Any]) -> None:
        if self.num_hosts > 1:
            each = [json.loads(text) for text in _hosts.gather_bytes(json.dumps(settings).encode())]
            if differing := [
                name for name in settings if any(s[name] != each[0][name] for s in each)
            ]:
                raise ValueError(f"The hosts differ in {', '.join(differing)}. Give all the same.")

    def own_rows(self, array: Any, axis: int) -> Any:
        return array[(slice(None),) * (axis % array.ndim) + (self._rows,)]

    def local_shapes(self, topics: Any, weights: Weights) -> tuple[Any, Weights]:
        own = jax.ShapeDtypeStruct((self.corpus.num_tokens,), topics.dtype)
        return own, jax.eval_shape(self._own_weights, weights)

    def _own_weights(self, weights: Weights) -> Weights:
        own = jax.tree.map(
            lambda w: self.own_rows(w, 0) if w.ndim == 2 and len(w) > 1 else w, weights
        )
        return own._replace(own_eta=weights.own_eta)  # Its rows are topics.

    def _own_topics(self, topics: jax.Array) -> NDArray:
        by_device = {shard.device: np.asarray(shard.data) for shard in topics.addressable_shards}
        sizes = np.diff(self._token_cuts)
        return np.concatenate([by_device[d][:n] for d, n in zip(self.devices, sizes, strict=True)])

    def snapshot(self, state: State, weights: Weights) -> tuple[NDArray, Weights, Any]:
        topics, others = self._own_topics(state.assignments), None
        if self.num_hosts > 1:
            counts = np.array(self._count_terms(self._tokens, state.assignments))
            np.subtract.at(counts, (tokens_of(self.corpus).items, topics), topics != REPEAT)
            others = sparse.csr_array(counts.T)
        return topics, self._own_weights(jax.tree.map(np.asarray, weights)), others

    def fetch_state(self, state: State) -> State:
        return super().fetch_state(state._replace(assignments=self._own_topics(state.assignments)))

    def place_state(self, state: State) -> State:
        topics = self._shard(np.asarray(state.assignments), self._token_cuts, self._width)
        rest = jax.tree.map(lambda x: self._put(x, REPLICATED), state._replace(assignments=None))
        return rest._replace(assignments=topics)
