"""A value multiplied out into sums of products, each factor with a coordinate for every axis.

Unlike a flat index, a coordinate varies only along the axes on which it depends. So nothing here is
as large as the value, and `theta[rows]` costs one number a row.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from ..algebra._graph import MOVES, Node
from ..algebra._index import Shape, coordinates_of, picked
from ..algebra._signs import least
from ..algebra._sums import placing
from ..algebra._values import Site
from ._constants import Coordinates, distinct_values

_MOST_ADDENDS, _MOST_COLUMNS = 16, 4096


class Indexed(NamedTuple):
    """`node[at] ** power`."""

    node: Node
    at: Coordinates
    power: int = 1


@dataclass(frozen=True, eq=False)
class Addend:
    """`scale` times a product over `ndim` axes, which is summed over further ones, `inner`."""

    factors: tuple[Indexed, ...]
    ndim: int
    inner: Shape = ()
    scale: float = 1.0

    def mapped(self, arrange: Callable[[NDArray], NDArray], ndim: int) -> "Addend":
        factors = (each._replace(at=tuple(map(arrange, each.at))) for each in self.factors)
        return replace(self, factors=tuple(factors), ndim=ndim)

    def with_rank(self, ndim: int) -> "Addend":
        return self.mapped(lambda a: a.reshape((1,) * (ndim - self.ndim) + a.shape), ndim)

    def times(self, other: "Addend") -> "Addend":
        ndim, own = self.ndim, tuple(range(self.ndim, self.ndim + len(self.inner)))
        left = self.mapped(lambda a: a.reshape(a.shape + (1,) * len(other.inner)), ndim)
        right = other.mapped(lambda a: np.expand_dims(a, own), ndim)
        inner, scale = self.inner + other.inner, self.scale * other.scale
        return Addend(left.factors + right.factors, ndim, inner, scale)

    def raised(self, power: int) -> "Addend":
        factors = tuple(each._replace(power=each.power * power) for each in self.factors)
        return replace(self, factors=factors, scale=self.scale**power)


Addends = tuple[Addend, ...]


def _whole(node: Node) -> Addends:
    return (Addend((Indexed(node, coordinates_of(node.shape)),), len(node.shape)),)


def _product(left: Addends, right: Addends) -> Addends:
    return tuple(first.times(second) for first in left for second in right)


def negated(addends: Addends) -> Addends:
    return tuple(replace(each, scale=-each.scale) for each in addends)


def _is_product(addends: Addends) -> bool:
    return len(addends) == 1 and not addends[0].inner


class Expansion:
    """Multiplies out the nodes of one program. What it cannot open stays whole, as one factor."""

    def __init__(self, sites: Mapping[str, Site]) -> None:
        self._sites, self._known = sites, dict[Node, Addends]()

    def __call__(self, node: Node, ndim: int) -> Addends:
        """Broadcast to `ndim` axes. A value of 0 has no addend."""
        if node not in self._known:
            found = self._opened(node)
            is_wide = found is None or sum(math.prod(a.inner) for a in found) > _MOST_COLUMNS
            is_left = found is None or is_wide or len(found) > _MOST_ADDENDS
            self._known[node] = _whole(node) if is_left or found is None else found
        return tuple(each.with_rank(ndim) for each in self._known[node])

    def has_factor_site(self, node: Node) -> bool:
        """Whether a gamma or a Dirichlet site is behind a value."""
        known = (self._sites[name] for name in node.sites if name in self._sites)
        return any(site.scale in ("log", "log_simplex") for site in known)

    def has_one_sign(self, addends: Addends) -> bool:
        """Whether no factor can be negative, and the scales agree."""
        nodes = {factor.node for each in addends for factor in each.factors}
        return len({each.scale > 0 for each in addends}) < 2 and all(
            least(node, self._sites) >= 0 if node.sites else (distinct_values(node) >= 0).all()
            for node in nodes
        )

    def _opened(self, node: Node) -> Addends | None:
        name, inputs, ndim = node.name, node.inputs, len(node.shape)
        if 0 in node.shape or not isinstance(node.dtype, np.dtype):
            return None
        if node.is_constant and math.prod(node.shape) == 1:
            scale = float(node.constant.item())
            return (Addend((), ndim, scale=scale),) if scale else ()
        if name in MOVES:
            return self._moved(node)
        if name == "and" and node.dtype == bool:
            return _product(*(self(each, ndim) for each in inputs))
        if not jnp.issubdtype(node.dtype, jnp.floating) or jnp.finfo(node.dtype).bits < 32:
            return None
        if name in ("copy", "convert_element_type"):
            return self(inputs[0], ndim)
        if name == "neg":
            return negated(self(inputs[0], ndim))
        if name == "mul":
            return _product(*(self(each, ndim) for each in inputs))
        if name == "div":
            below = self(inputs[1], ndim)
            below = below if _is_product(below) else _whole(inputs[1])
            return _product(self(inputs[0], ndim), (below[0].with_rank(ndim).raised(-1),))
        if name == "select_n" and inputs[0].is_constant and inputs[0].dtype == bool and node.sites:
            return self._chosen(*inputs)
        if name not in ("add", "sub", "reduce_sum", "dot_general") or not self.has_factor_site(
            node
        ):
            return None
        if name in ("add", "sub"):
            first, second = (self(each, ndim) for each in inputs)
            found = first + (second if name == "add" else negated(second))
        else:
            found = self._contracted(node)
        return found if self.has_one_sign(found) else None

    def _moved(self, node: Node) -> Addends | None:
        operand = node.inputs[0]
        found = self(operand, len(operand.shape))
        long_axes = ([n for n in each.shape if n > 1] for each in (node, operand))
        # One factor that is reshaped stays whole, or a coordinate would run over rows and topics.
        if node.name == "reshape" and _is_product(found) and next(long_axes) != next(long_axes):
            return None
        if (at := node.origins()) is None:
            return None
        ndim = len(node.shape)
        return tuple(each.mapped(lambda array: picked(array, at, ndim), ndim) for each in found)

    def _chosen(self, condition: Node, otherwise: Node, then: Node) -> Addends | None:
        ndim = len(then.shape)
        holds, first, second = (self(each, ndim) for each in (condition, then, otherwise))
        if not second or not holds or not holds[0].factors:
            return _product(holds, first) if holds else second
        if len(holds[0].factors) > 1:
            return None
        ((mask, at, _),) = holds[0].factors
        opposite = Node(mask.shape, mask.dtype, literal=~mask.constant)
        return _product(holds, first) + _product((Addend((Indexed(opposite, at),), ndim),), second)

    def _contracted(self, node: Node) -> Addends:
        """Of a sum along axes, or a matrix product. The summed axes become the first inner ones."""
        summed, places = node.contraction()
        ndim, inner = len(node.shape), tuple(node.inputs[0].shape[axis] for axis in summed[0])
        found: Addends = (Addend((), wider := ndim + len(inner)),)
        for operand, axes, at in zip(node.inputs, summed, places, strict=True):
            arrange = placing(at | {axis: ndim + i for i, axis in enumerate(axes)}, wider)
            side = (each.mapped(arrange, wider) for each in self(operand, len(operand.shape)))
            found = _product(found, tuple(side))
        return tuple(replace(each, ndim=ndim, inner=inner + each.inner) for each in found)
