"""The blocked engine, with documents sharded over a mesh of devices.

Each device draws theta and the topics for its own documents. All draw the same phi, from the same
stream and the summed counts, so the sampler is exactly that of one device.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.sharding import Mesh, PartitionSpec

from ...distributions import Stream
from ...program import SUM_ROW
from .._tokens import REPEAT, Assigned, Tokens, Weights, count_repeats, repeat_weights
from ._engine import BlockedEngine

AXIS = "shard"
SHARDED, REPLICATED = PartitionSpec(AXIS), PartitionSpec()


class ShardedTokens(NamedTuple):
    """Each shard holds a run of documents, padded to the same numbers of tokens and documents."""

    lengths: Any  # (document,), on every device
    documents: Any  # (shard x token,)
    items: Any  # (shard x token,)
    shard_lengths: Any  # (shard x document,)
    first: Any  # (shard,) the first document of each

    def local(self) -> Tokens:
        """Inside `shard_map`: one shard, as a corpus of its own."""
        return Tokens(self.shard_lengths, self.documents - self.first, self.items)


TOKEN_SPECS = ShardedTokens(REPLICATED, SHARDED, SHARDED, SHARDED, SHARDED)


def shard_width(num_tokens: int) -> int:
    """Whole rows of a sum over tokens. To pad that sum, XLA would give each device all tokens."""
    return -(-num_tokens // SUM_ROW) * SUM_ROW


@dataclass(frozen=True)
class ShardedEngine(BlockedEngine):
    mesh: Mesh

    def table_rows(self, tokens: Any) -> int:
        return max(len(tokens.shard_lengths) // self.mesh.size, self.num_terms)

    def _mapped(self, function: Any, in_specs: Any, out_specs: Any) -> Any:
        return jax.shard_map(
            function, mesh=self.mesh, in_specs=in_specs, out_specs=out_specs, check_vma=False
        )

    def step(self, stream: Stream, tokens: Any, topics: Array, weights: Weights) -> Assigned:
        results = Assigned(SHARDED, REPLICATED, SHARDED, SHARDED, {}, REPLICATED)  # type: ignore[arg-type]
        step = self._mapped(
            self._local_step, (REPLICATED, TOKEN_SPECS, SHARDED, REPLICATED), results
        )
        return step(stream, tokens, topics, weights)

    def all_term_counts(self, tokens: ShardedTokens, topics: Array) -> Array:
        """(term, topic), summed over the mesh."""

        def count(tokens: ShardedTokens, topics: Array) -> Array:
            return lax.psum(self.term_counts(tokens.local(), topics), AXIS)

        return self._mapped(count, (TOKEN_SPECS, SHARDED), REPLICATED)(tokens, topics)

    def _local_step(
        self, stream: Stream, tokens: ShardedTokens, topics: Array, weights: Weights
    ) -> Assigned:
        shared, own = stream.split()
        theta_stream, token_stream = own.branch(lax.axis_index(AXIS)).split()
        local = tokens.local()
        rows = jnp.minimum(tokens.first + jnp.arange(len(local.lengths)), len(tokens.lengths) - 1)
        theta, peaks = self.draw_theta(theta_stream, local, topics, weights, rows)
        phi = self.draw_phi(shared, lax.psum(self.term_counts(local, topics), AXIS), weights)
        repeat, repeats = repeat_weights(local, weights, rows, peaks), None
        topics = self.assign(token_stream, local, topics, theta, phi.__getitem__, repeat)
        if repeat is not None:
            flags = local.valid & (topics == REPEAT)
            repeats = lax.psum(count_repeats(weights, tokens.documents, tokens.items, flags), AXIS)
        _, totals, (document, *in_document), by_term, *_ = self.summarise(local, topics)
        assert by_term is not None
        topic, term, rank = by_term
        # A (topic, term) cell spans shards, so its tokens rank after those of earlier shards.
        earlier = self._sum_before(self.term_counts(local, topics))[term, topic]
        by_term = (topic, term, jnp.where(rank < 0, rank, rank + earlier))
        by_document: Any = (document + tokens.first, *in_document)
        return Assigned(topics, lax.psum(totals, AXIS), by_document, by_term, repeats=repeats)

    def _sum_before(self, own: Array) -> Array:
        """The sum over earlier shards, in log2(shards) exchanges."""
        total, size, distance = own, self.mesh.size, 1
        while distance < size:
            total += lax.ppermute(total, AXIS, [(i, i + distance) for i in range(size - distance)])
            distance *= 2
        return total - own
