"""Values as products of small factors: the form in which conjugacy is proved and computed."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Literal

import jax.numpy as jnp
import numpy as np

from ._graph import MOVES, Node, common_index
from ._index import Index, Shape, identity, same, with_rank

# A factor reads a site x as x itself, as 1 - x, or as x / (1 - x).
View = Literal["value", "complement", "odds"]


@dataclass(frozen=True, eq=False)
class Factor:
    """`view(node)[index] ** power`. The node is a site, or a value that factors no further."""

    node: Node
    index: Index
    power: int = 1
    view: View = "value"

    def shares_entries(self, other: "Factor") -> bool:
        return self.node is other.node and same(self.index, other.index)


@dataclass(frozen=True, eq=False)
class Product:
    """A product of factors, broadcast to `ndim` axes."""

    factors: tuple[Factor, ...]
    ndim: int

    @classmethod
    def of(cls, node: Node, ndim: int, power: int = 1) -> "Product":
        return cls(_pair_odds(_merge(_raised(_factors(node), power), ndim)), ndim)

    @property
    def sites(self) -> frozenset[str]:
        return frozenset().union(*(factor.node.sites for factor in self.factors))

    @property
    def shape(self) -> Shape:
        return np.broadcast_shapes((1,) * self.ndim, *(f.index.shape for f in self.factors))

    def split(self, site: str) -> tuple[Factor, "Product"] | None:
        """The factor that is `site` itself and the rest, if the rest does not depend on it."""
        own = [factor for factor in self.factors if site in factor.node.sites]
        if len(own) != 1 or own[0].node.site != site:
            return None
        return own[0], Product(tuple(f for f in self.factors if f is not own[0]), self.ndim)

    def rows(self, rows: slice) -> "Product":
        """Some rows of a table. A constant is cut down too, so that the rest is not compiled in."""

        def cut(factor: Factor) -> Factor:
            if len(factor.index) == 1:
                return factor
            if not factor.node.is_constant:
                return replace(factor, index=factor.index[rows])
            table = factor.node.constant.ravel()[factor.index[rows]]
            node = Node(table.shape, table.dtype, literal=table)
            return replace(factor, node=node, index=identity(table.shape))

        return Product(tuple(map(cut, self.factors)), self.ndim)

    def num_own_rows(self) -> int:
        """How many leading rows there are before the rest are all provably the same."""
        count = 0
        for factor in (factor for factor in self.factors if len(factor.index) > 1):
            is_known = factor.node.is_constant
            table = factor.node.constant.ravel()[factor.index] if is_known else factor.index
            differs = (table != table[-1]).reshape(len(table), -1).any(1)
            count = max(count, int(np.flatnonzero(differs).max(initial=-1)) + 1)
        return count

    def is_one(self) -> bool:
        return all(_is_one(factor.node) for factor in self.factors)

    def reach(self, site: str, rows: bool = False) -> Index | None:
        """The one entry, or row, of `site` behind each entry of the product; None if they mix."""
        return common_index([_reach(f, site, rows) for f in self.factors if site in f.node.sites])


def products_of(nodes: Mapping[str, Node], ndim: int) -> dict[str, Product]:
    """A distribution's arguments by role, where "inverse odds" gives the "odds"."""
    return {
        role.removeprefix("inverse "): Product.of(node, ndim, -1 if "inverse" in role else 1)
        for role, node in nodes.items()
    }


def _reach(factor: Factor, site: str, rows: bool) -> Index | None:
    inner = factor.node.reach(site, rows)
    if inner is None:
        return None
    if inner.size == 1:
        return inner.reshape((1,) * factor.index.ndim)
    return np.broadcast_to(inner, factor.node.shape).ravel()[factor.index]


def _is_one(node: Node) -> bool:
    return node.is_constant and bool((node.constant == 1).all())


def _factors(node: Node) -> tuple[Factor, ...]:
    if Factor not in node.memo:
        found = _decompose(node)
        node.memo[Factor] = (Factor(node, identity(node.shape)),) if found is None else found
    return node.memo[Factor]


def _decompose(node: Node) -> tuple[Factor, ...] | None:
    """Factors proved by the node's own equation; None if it proves nothing."""
    name, inputs, ndim = node.name, node.inputs, len(node.shape)
    is_real = jnp.issubdtype(node.dtype, jnp.floating) and jnp.finfo(node.dtype).bits >= 32
    if name == "mul":
        return _merge(_factors(inputs[0]) + _factors(inputs[1]), ndim)
    if name == "div" and is_real:
        return _merge(_factors(inputs[0]) + _raised(_factors(inputs[1]), -1), ndim)
    if name in ("integer_pow", "square"):
        return _merge(_raised(_factors(inputs[0]), node.equation.params.get("y", 2)), ndim)
    if name == "copy" or (name == "convert_element_type" and is_real):
        return _factors(inputs[0])
    if name == "sub" and inputs[1].sites and _is_one(inputs[0]):
        return _complement(_merge(_factors(inputs[1]), ndim))
    if name in MOVES:
        moved = [(factor, node.move(factor.index)) for factor in _factors(inputs[0])]
        kept = tuple(replace(factor, index=index) for factor, index in moved if index is not None)
        return kept if len(kept) == len(moved) else None
    return None


def _complement(factors: tuple[Factor, ...]) -> tuple[Factor, ...] | None:
    if len(factors) != 1 or factors[0].node.site is None or factors[0].power != 1:
        return None
    return (replace(factors[0], view="value" if factors[0].view == "complement" else "complement"),)


def _raised(factors: tuple[Factor, ...], power: int) -> tuple[Factor, ...]:
    return tuple(replace(factor, power=factor.power * power) for factor in factors)


def _merge(factors: tuple[Factor, ...], ndim: int) -> tuple[Factor, ...]:
    """Bring factors to one rank, and add the powers of those that are the same."""
    merged: list[Factor] = []
    for factor in (replace(f, index=with_rank(f.index, ndim)) for f in factors):
        twin = next((f for f in merged if f.view == factor.view and f.shares_entries(factor)), None)
        if twin is not None:
            merged.remove(twin)
        merged.append(replace(factor, power=factor.power + (twin.power if twin else 0)))
    return tuple(factor for factor in merged if factor.power != 0)


def _pair_odds(factors: tuple[Factor, ...]) -> tuple[Factor, ...]:
    for x in (factor for factor in factors if factor.view == "value"):
        for other in factors:
            if other.view == "complement" and other.power == -x.power and other.shares_entries(x):
                rest = tuple(factor for factor in factors if factor not in (x, other))
                return (replace(x, view="odds"), *_pair_odds(rest))
    return factors
