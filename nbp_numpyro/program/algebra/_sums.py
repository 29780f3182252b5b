"""Values as sums of products: additions, matrix products, and arrays that are joined."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace

import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from ._graph import SUMS, Node, ancestors
from ._index import Index, Shape, compact, picked
from ._product import Factor, Product
from ._signs import least
from ._values import Site

# A value with more summands, or with more entries behind each of its own, is left whole.
_MOST_SUMMANDS, _MOST_ENTRIES = 1000, 2**14


@dataclass(frozen=True, eq=False)
class Summand:
    """A product that is summed over its last axes, of shape `inner`, and counts where `mask` is."""

    product: Product
    inner: Shape
    mask: NDArray

    @classmethod
    def of(cls, ndim: int, *factors: Factor) -> "Summand":
        return cls(Product(factors, ndim), (), np.ones((1,) * ndim, bool))

    def mapped(self, arrange: Callable[[NDArray], NDArray]) -> "Summand":
        """With the mask and every index rearranged alike."""
        mask = arrange(self.mask)
        factors = tuple(replace(f, index=arrange(f.index)) for f in self.product.factors)
        return Summand(Product(factors, mask.ndim), self.inner, mask)

    def times(self, other: "Summand") -> "Summand":
        ndim, own = self.mask.ndim, len(self.inner)
        left = self.mapped(lambda a: a.reshape(a.shape + (1,) * len(other.inner)))
        right = other.mapped(lambda a: np.expand_dims(a, tuple(range(ndim - own, ndim))))
        product = Product(left.product.factors + right.product.factors, left.mask.ndim)
        return Summand(product, self.inner + other.inner, left.mask & right.mask)

    def within(self, mask: NDArray) -> "Summand":
        return replace(self, mask=self.mask & mask.reshape(mask.shape + (1,) * len(self.inner)))


class _TooMany(Exception):
    pass


def summands_of(product: Product, sites: Mapping[str, Site]) -> tuple[Summand, ...]:
    """`product` multiplied out, through the sums that hold a gamma or a Dirichlet site.

    A sum is opened only where none of its operands can be negative.
    """
    for node in ancestors(factor.node for factor in product.factors):
        if Summand not in node.memo:
            node.memo[Summand] = _opened(node, sites)
    try:
        return _multiplied(product)
    except _TooMany:
        return (Summand.of(product.ndim, *product.factors),)


def _opened(node: Node, sites: Mapping[str, Site]) -> tuple[Summand, ...] | None:
    is_choice = node.name == "select_n" and node.inputs[0].is_constant
    if not (node.name in SUMS or is_choice) or not jnp.issubdtype(node.dtype, jnp.floating):
        return None
    scales = {sites[name].scale for name in node.sites if name in sites}
    operands = [each for each in node.inputs[is_choice:] if 0 not in each.shape]
    if jnp.finfo(node.dtype).bits < 32 or not scales & {"log", "log_simplex"}:
        return None
    if not all(least(each, sites) >= 0 for each in operands):
        return None
    try:
        return _bounded(list(_summands(node, operands)))
    except _TooMany:
        return None


def _bounded(found: list[Summand]) -> tuple[Summand, ...]:
    found = [summand for summand in found if summand.mask.any()]
    if len(found) > _MOST_SUMMANDS or sum(math.prod(s.inner) for s in found) > _MOST_ENTRIES:
        raise _TooMany
    return tuple(found)


def _multiplied(product: Product) -> tuple[Summand, ...]:
    found: tuple[Summand, ...] = (Summand.of(product.ndim),)
    for factor in product.factors:
        pieces = factor.node.memo.get(Summand)
        if pieces is None or factor.power != 1 or factor.view != "value":
            choices = [Summand.of(product.ndim, factor)]
        else:
            arrange = _picking(factor.node.shape, factor.index)
            choices = [piece.mapped(arrange) for piece in pieces]
        found = _bounded([a.times(b) for a in found for b in choices])
    return found


def _picking(shape: Shape, index: Index) -> Callable[[NDArray], NDArray]:
    """Takes an array over a node's axes, and inner ones, to where `index` puts the node."""
    at = [compact(np.asarray(c)) for c in np.unravel_index(index, shape)] if shape else []
    return lambda array: compact(picked(array, at, index.ndim))


def _of(node: Node, ndim: int | None = None) -> tuple[Summand, ...]:
    return _multiplied(Product.of(node, len(node.shape) if ndim is None else ndim))


def _summands(node: Node, operands: list[Node]) -> Iterator[Summand]:
    ndim = len(node.shape)
    if node.name == "add":
        for operand in operands:
            yield from _of(operand, ndim)
    elif node.name == "select_n":
        which = np.broadcast_to(node.inputs[0].constant, node.shape)
        for number, operand in enumerate(operands):
            yield from (s.within(compact(np.asarray(which == number))) for s in _of(operand, ndim))
    elif node.name in ("concatenate", "stack"):
        yield from _joined(node, operands)
    else:
        yield from _contracted(node)


def _joined(node: Node, operands: list[Node]) -> Iterator[Summand]:
    axis, start = node.along, 0
    for operand in operands:
        size = 1 if node.name == "stack" else operand.shape[axis]
        places = np.arange(node.shape[axis]) - start
        inside = (places >= 0) & (places < size)
        start += size

        def arrange(array: NDArray, places: NDArray = places) -> NDArray:
            if node.name == "stack":
                return np.expand_dims(array, axis)
            return array.take(places, axis, mode="clip") if array.shape[axis] > 1 else array

        mask = inside.reshape([-1 if a == axis else 1 for a in range(len(node.shape))])
        yield from (summand.mapped(arrange).within(mask) for summand in _of(operand))


def _contracted(node: Node) -> Iterator[Summand]:
    """Of a sum along axes, or a matrix product. The summed axes become the first inner ones."""
    ndim, (summed, places) = len(node.shape), node.contraction()
    inner = tuple(node.inputs[0].shape[axis] for axis in summed[0])
    found: tuple[Summand, ...] = (Summand.of(ndim + len(inner)),)
    for operand, axes, at in zip(node.inputs, summed, places, strict=True):
        arrange = placing(at | {a: ndim + i for i, a in enumerate(axes)}, ndim + len(inner))
        side = [summand.mapped(arrange) for summand in _of(operand)]
        found = _bounded([a.times(b) for a in found for b in side])
    return (replace(summand, inner=inner + summand.inner) for summand in found)


def placing(places: dict[int, int], ndim: int) -> Callable[[NDArray], NDArray]:
    """Moves an array's leading axes to their `places` among `ndim`. Inner axes stay last."""

    def arrange(array: NDArray) -> NDArray:
        sizes = {place: array.shape[axis] for axis, place in places.items()}
        order = [*sorted(places, key=places.__getitem__), *range(len(places), array.ndim)]
        shape = [sizes.get(place, 1) for place in range(ndim)]
        return array.transpose(order).reshape([*shape, *array.shape[len(places) :]])

    return arrange
