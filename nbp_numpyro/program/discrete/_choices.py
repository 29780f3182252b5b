"""Proving that an argument is, entry by entry, one entry of a site times something else.

Which entry may depend on other sites, as in r[z]. Given those it is an ordinary index, and the site
is as conjugate as it would be under a constant one.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..algebra._graph import Node
from ..algebra._index import Index, spread
from ..algebra._product import Factor, Product, View
from ..algebra._rewriting import substituted
from ..algebra._selections import SELECTIONS, operands_and_steering, select, steering_sites
from ..algebra._values import Values


@dataclass(frozen=True, eq=False)
class Choice:
    """The entries of a value that hold `view(site)[index] ** power` as a factor.

    At the other entries the index is the site's size, which sums by index leave out.
    """

    index: Callable[[Values], Array]
    power: int = 1
    view: View = "value"
    is_alone: bool = True  # whether those entries have no other factor
    # Whether each row is one whole row of the site, in order, times one number.
    keeps_rows: bool = True


def choices_in(product: Product, site: Node) -> list[tuple[Choice, Product]] | None:
    """Each way in which `site` is a factor, with the rest. No two ways share an entry."""
    found = _of_product(product, site)
    if found is None:
        return None
    own, others = _parted(product, site)

    def rest(choice: Choice) -> Product:
        if choice.is_alone:
            return Product((), product.ndim)
        (node,) = substituted([own[0].node], {site.site or "": 0.5 if choice.view == "odds" else 1})
        return Product((*others.factors, replace(own[0], node=node)), product.ndim)

    return [(choice, rest(choice)) for choice in found]


def _parted(product: Product, site: Node) -> tuple[list[Factor], Product]:
    own = [factor for factor in product.factors if site.site in factor.node.sites]
    return own, Product(tuple(f for f in product.factors if f not in own), product.ndim)


def _of_product(product: Product, site: Node) -> list[Choice] | None:
    own, others = _parted(product, site)
    found = _of_node(own[0].node, site) if len(own) == 1 else None
    if found is None:
        return None
    factor = own[0]
    keeps_rows = _has_whole_rows(factor.index, factor.node) and others.shape[-1:] == (1,)

    def placed(choice: Choice) -> Choice:
        return Choice(
            lambda values: spread(choice.index(values), factor.index),
            choice.power * factor.power,
            factor.view if factor.node is site else choice.view,
            choice.is_alone and others.is_one(),
            choice.keeps_rows and keeps_rows,
        )

    return list(map(placed, found))


def _has_whole_rows(index: Index, node: Node) -> bool:
    if not node.shape or index.shape[-1:] != node.shape[-1:]:
        return False
    size = node.shape[-1]
    return bool((index == index[..., :1] // size * size + np.arange(size)).all())


def _of_node(node: Node, site: Node) -> list[Choice] | None:
    if node is site:
        return [Choice(lambda _: jnp.arange(math.prod(site.shape), dtype=jnp.int32))]
    if node.name == "sub" and Product.of(node.inputs[0], len(node.shape)).is_one():
        return _complements(node, site)
    if node.name not in SELECTIONS or site.site in steering_sites(node):
        return None
    each = [
        _of_product(Product.of(operand, len(operand.shape)), site)
        if site.site in operand.sites
        else []
        for operand in operands_and_steering(node)[0]
    ]
    if None in each:
        return None
    by_operand = [{(c.power, c.view): c for c in found or ()} for found in each]
    kinds = dict.fromkeys(kind for found in by_operand for kind in found)
    return [_selected(node, site, [found.get(kind) for found in by_operand]) for kind in kinds]


def _complements(node: Node, site: Node) -> list[Choice] | None:
    """Of 1 - x, for x some entries of the site and nothing more."""
    found = _of_product(Product.of(node.inputs[1], len(node.shape)), site)
    if found is None or not all(c.is_alone and c.power == 1 and c.view != "odds" for c in found):
        return None

    def turned(choice: Choice) -> Choice:
        return replace(
            choice,
            index=lambda values: jnp.broadcast_to(choice.index(values), node.shape),
            view="complement" if choice.view == "value" else "value",
        )

    return list(map(turned, found))


def _selected(node: Node, site: Node, by_operand: Sequence[Choice | None]) -> Choice:
    absent, known = math.prod(site.shape), [each for each in by_operand if each is not None]

    def index(values: Values) -> Array:
        operands = [jnp.int32(absent) if c is None else c.index(values) for c in by_operand]
        steering = list(map(values.plain, operands_and_steering(node)[1]))
        return select(node, operands, steering, absent)

    keeps_rows = _reads_whole_rows(node) and known[0].keeps_rows
    is_alone = all(choice.is_alone for choice in known)
    return Choice(index, known[0].power, known[0].view, is_alone, keeps_rows)


def _reads_whole_rows(node: Node) -> bool:
    shape, params = node.inputs[0].shape, node.equation.params
    if node.name not in ("gather", "dynamic_slice") or params["slice_sizes"][-1:] != shape[-1:]:
        return False
    last = (len(node.shape) - 1,)
    return node.name != "gather" or params["dimension_numbers"].offset_dims[-1:] == last
