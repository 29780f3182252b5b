"""The density of some shared sites and of a partition's blocks, given all other sites."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ...program import Index, Piece, Term, cell_density, with_rank
from .._context import Changes, Context
from .._coordinates import Coordinates
from .._density import log_jacobian, longest_axis
from ._cholesky import summed
from ._partition import Partition, ranks_within

_CHUNK = 512  # summands, whose sum float32 holds to three decimals


class Density(NamedTuple):
    """A log density as partial sums, which are subtracted before they are added up."""

    blocks: Array  # (part, block)
    rest: Array  # (part,) of the terms that read no block

    def over(self, other: "Density") -> Array:
        return (self.blocks - other.blocks).sum() + (self.rest - other.rest).sum()


@dataclass(frozen=True, eq=False)
class Target:
    context: Context
    terms: Sequence[Term]
    shared: Coordinates
    partition: Partition

    def changes(self, position: Array, table: Array) -> Changes:
        free = self.context.values.free
        return self.shared.changes(free, position) | self.partition.changes(table)

    def __call__(self, position: Array, table: Array) -> Density:
        values, own = self.context.values.updated(self.changes(position, table)), self.partition
        blocks, rest = [], [jnp.zeros(1)]
        for term in self.terms:
            owners = own.owners.get(term)
            keep = longest_axis(term) if owners is None or owners.size == 1 else owners.shape
            for piece in cell_density(term, values, self.context.counts.get(term.name), keep):
                if owners is None:
                    rest.append(_chunks(piece))
                else:
                    blocks.append(_by_block(piece, owners, own.shape[1]))
        rest += [log_jacobian(values, name).sum()[None] for name in self.shared.names]
        # An empty slot holds a standard normal, which is drawn afresh in each sweep.
        jacobians = {name: log_jacobian(values, name) for name in own.names}
        each = jnp.where(own.is_empty, -(table**2) / 2, own.table(jacobians))
        return Density(_joined([*blocks, summed(each)[None]]), _joined(rest))


def _joined(parts: list[Array]) -> Array:
    """Those of one row are added up, since a sum is quicker than a concatenation."""
    single = sum(part for part in parts if len(part) == 1)
    return jnp.concatenate([jnp.asarray(single), *(part for part in parts if len(part) > 1)])


def _chunks(piece: Piece) -> Array:
    flat = piece.values.ravel()
    repeats = math.prod(piece.shape) // max(flat.size, 1) if piece.shape else 1
    rows = -(-flat.size // _CHUNK) or 1
    # A divisor spares the padding, which would stop XLA from fusing the sum with its summands.
    rows = next((n for n in range(rows, 4 * rows) if flat.size % n == 0), rows)
    return jnp.pad(flat, (0, -flat.size % rows)).reshape(rows, -1).sum(1) * repeats


def _by_block(piece: Piece, owners: Index, count: int) -> Array:
    """(part, block) sums."""
    if count == 1:
        return _chunks(piece)[:, None]
    if piece.positions is not None:
        at = (place * (n > 1) for place, n in zip(piece.positions, owners.shape, strict=True))
        if not all(isinstance(place, np.ndarray) for place in piece.positions):
            return piece.sum_by(owners, count)[None]
        values, blocks = piece.values, np.broadcast_to(owners[tuple(at)], piece.values.shape)
    else:
        values = with_rank(piece.values, owners.ndim)
        values = jnp.broadcast_to(values, piece.shape or values.shape)
        # A piece that is the same along an axis has one owner all along it, or reads no block.
        blocks = owners[tuple(slice(n) for n in values.shape)]
        values = values.sum([axis for axis, n in enumerate(blocks.shape) if n == 1])
    values, blocks = values.ravel(), np.ravel(blocks)
    if np.array_equal(blocks, np.arange(count)):
        return values[None]
    ranks = ranks_within(blocks)
    num_parts = min(int(ranks.max(initial=0)) // _CHUNK + 1, max(len(blocks) // count, 1))
    slots = (ranks % num_parts * count + blocks).astype(np.int32)
    return jax.ops.segment_sum(values, slots, num_parts * count).reshape(num_parts, count)
