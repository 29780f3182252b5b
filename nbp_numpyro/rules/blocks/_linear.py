"""Proofs that a value is linear in a site, in blocks of coefficients with entries of their own."""

from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ...program import Index, Node, Product, Shape, Values, sum_by, with_rank

# A joint proposal for more coefficients than this is refused too often.
_BLOCK = 8


def _dot(left: Array, right: Array) -> Array:
    return jnp.matmul(left, right, precision=lax.Precision.HIGHEST)


@dataclass(frozen=True, eq=False)
class Columns:
    """The value is `design` @ coefficients, and more that does not depend on them.

    A block is some rows of one column. A round moves the same rows of every column.
    """

    design: Node  # (row, coefficient)
    places: Index  # (coefficient, column) in the flat site

    def rounds(self, values: Values) -> tuple[Any, Array]:
        """(round, block, coefficient) places in the flat site, and the slopes of each round."""
        count = len(self.places)
        num_rounds = -(-count // _BLOCK)
        size = -(-count // num_rounds)
        # Rounds may overlap, so that all have one size.
        rows = np.linspace(0, count - size, num_rounds).round().astype(int)[:, None] + np.arange(
            size
        )
        return self.places[rows].swapaxes(1, 2), values.plain(self.design)[:, rows].swapaxes(0, 1)

    def shift(self, slopes: Array, steps: Array) -> Array:
        """What (block, coefficient) steps add to the value."""
        return _dot(slopes, steps.T)

    def sums(self, weights: Array, slopes: Array) -> Array:
        """(block, s) sums over each block's entries, of their weights times (..., s) slopes."""
        return _dot(weights.reshape(len(slopes), -1).T, slopes)


@dataclass(frozen=True, eq=False)
class Entries:
    """Each entry of the value is a slope times the entry `index` of the site, which is a block."""

    slope: Product
    index: Index
    shape: Shape
    size: int

    def rounds(self, values: Values) -> tuple[Any, Array]:
        return np.arange(self.size).reshape(1, -1, 1), values.value(self.slope)[None, ..., None]

    def shift(self, slopes: Array, steps: Array) -> Array:
        return jnp.broadcast_to(slopes[..., 0] * steps[self.index, 0], self.shape)

    def sums(self, weights: Array, slopes: Array) -> Array:
        return sum_by(weights * slopes[..., 0], self.shape, self.index, self.size)[:, None]


def linear_in(node: Node, site: Node) -> Columns | Entries | None:
    """How `node` depends on `site`, if that is provably linear."""
    name, shape = site.site or "", node.shape
    while node.name == "add" and sum(name in part.sites for part in node.inputs) == 1:
        node = next(part for part in node.inputs if name in part.sites)
    size = int(np.prod(site.shape))
    if node.name != "dot_general":
        found = Product.of(node, len(shape)).split(name)
        if found is None or found[0].power != 1 or found[0].view != "value":
            return None
        return Entries(found[1], with_rank(found[0].index, len(shape)), shape, size)
    design, operand = node.inputs
    is_plain = node.equation.params["dimension_numbers"] == (((1,), (0,)), ((), ()))
    is_plain &= len(design.shape) == 2 and name not in design.sites and node.shape == shape
    found = Product.of(operand, len(operand.shape)).split(name)
    if not is_plain or found is None or (found[0].power, found[0].view) != (1, "value"):
        return None
    places = np.broadcast_to(found[0].index, operand.shape).reshape(operand.shape[0], -1)
    is_each_once = np.array_equal(np.sort(places, axis=None), np.arange(size))
    return Columns(design, places) if is_each_once and found[1].is_one() else None
