"""The values of a program's sites, held so that float32 loses nothing that the updates need."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ._graph import SUMS, Node, evaluate
from ._index import log_product, safe_log, spread, with_rank
from ._product import Factor, Product
from ._selections import has_own_fill, operands_and_steering, select, steering_sites
from ._signs import least

Scale = Literal["log", "logit", "log_simplex", "binary", "finite", "transformed"]


@dataclass(frozen=True, eq=False)
class Site:
    """A latent site or a parameter. Its *free* value is on `scale`; its *plain* one is the model's.

    A "transformed" site is free on the real line and reaches its support through `transform`. A
    "finite" one holds whole numbers, as floats.
    """

    name: str
    node: Node
    scale: Scale
    transform: Any = None
    # The value to start from, where the model gives one.
    start: Node | None = None
    is_parameter: bool = False
    mean: Node | None = None  # of its prior, where that is known
    # The least and the greatest value of a discrete site's entries.
    bounds: tuple[np.ndarray, np.ndarray] = (np.array(0), np.array(1))

    @property
    def is_discrete(self) -> bool:
        return self.scale in ("binary", "finite")

    def plain(self, free: Array) -> Array:
        limits = jnp.finfo(float)
        if self.scale in ("log", "log_simplex"):
            return jnp.maximum(jnp.exp(jnp.minimum(free, 87.0)), limits.tiny)
        if self.scale == "logit":
            return jnp.clip(jax.nn.sigmoid(free), limits.tiny, 1 - limits.epsneg)
        if self.scale == "binary":
            return (free if free.dtype == bool else free >= 0.5).astype(self.node.dtype)
        if self.scale == "finite":
            return jnp.clip(jnp.round(free), *self.bounds).astype(self.node.dtype)
        return self.transform(free)

    def free(self, plain: Array) -> Array:
        if self.scale in ("log", "log_simplex"):
            return jnp.log(plain)
        if self.scale == "logit":
            return jnp.log(plain) - jnp.log1p(-plain)
        if self.scale == "finite":
            return jnp.asarray(plain, float)
        return plain != 0 if self.scale == "binary" else self.transform.inv(plain)


class Values:
    """Evaluates a program's nodes and products at one set of free values."""

    def __init__(
        self,
        sites: Mapping[str, Site],
        free: Mapping[str, Array],
        observed: Mapping[Node, Array] | None = None,
    ) -> None:
        self.sites, self.free, self.observed = sites, dict(free), dict(observed or {})
        self._known: dict[Node, Any] = dict(self.observed)
        self._plain: dict[str, Callable[[], Array]] = {
            name: partial(sites[name].plain, value) for name, value in free.items()
        }

    def updated(self, changes: Mapping[str, Array]) -> "Values":
        """These values with some sites changed. Any shape of the right size will do."""
        shaped = {name: value.reshape(self.free[name].shape) for name, value in changes.items()}
        return Values(self.sites, {**self.free, **shaped}, self.observed)

    def plain(self, node: Node) -> Array:
        # A copy, because a value computed inside a loop's trace must not outlive that trace.
        return jnp.asarray(evaluate(node, dict(self._known), self._plain))

    def value(self, product: Product) -> Array:
        """The product itself, of either sign."""
        terms = (self._plain_factor(factor) for factor in product.factors)
        return with_rank(reduce(jnp.multiply, terms, jnp.ones(())), product.ndim)

    def log(self, product: Product) -> Array:
        return with_rank(log_product(self.parts(product)), product.ndim)

    def parts(self, product: Product) -> list[Array]:
        """The factors of a product that should not be negative, as parts; NaN where it is."""
        found = [(factor, self._part(factor)) for factor in product.factors]
        parts = [part for _, part in found if part is not None]
        # Two factors of unknown sign may both be negative, so they take one log together.
        if signed := tuple(factor for factor, part in found if part is None):
            parts.append(safe_log(self.value(Product(signed, product.ndim))))
        return parts

    def _plain_factor(self, factor: Factor) -> Array:
        x = self.plain(factor.node).astype(float)
        viewed = (
            x if factor.view == "value" else 1 - x if factor.view == "complement" else x / (1 - x)
        )
        return spread(viewed, factor.index) ** factor.power

    def _part(self, factor: Factor) -> Array | None:
        node, view = factor.node, factor.view
        scale = None if node.site is None else self.sites[node.site].scale
        free = self.free.get(node.site or "", jnp.zeros(()))
        if scale == "binary" and factor.power > 0 and view != "odds":
            if free.dtype != bool:  # A gate that is averaged out holds its probability.
                return spread(safe_log(free if view == "value" else 1 - free), factor.index)
            return spread(free if view == "value" else ~free, factor.index)
        if scale == "logit":
            log = free if view == "odds" else jax.nn.log_sigmoid(free if view == "value" else -free)
        elif scale in ("log", "log_simplex") and view == "value":
            log = free
        elif node.name == "exp":
            log = self.plain(node.inputs[0])
        elif node.is_constant and (node.constant >= 0).all():
            log = jnp.log(jnp.asarray(node.constant, float))
        elif node.name in SUMS and node.sites and least(node, self.sites) > 0:
            # A sum that underflowed to 0 would close a topic.
            log = jnp.log(jnp.maximum(self.plain(node), jnp.finfo(float).tiny))
        elif self._is_chosen(node):
            log = self._log_chosen(node)
        elif node.name == "sub" and self._is_chosen(node.inputs[1]) and _is_one(node.inputs[0]):
            log = jnp.log(
                -jnp.expm1(jnp.broadcast_to(self._log_chosen(node.inputs[1]), node.shape))
            )
        else:
            return None
        return spread(log, factor.index) * factor.power

    def _is_chosen(self, node: Node) -> bool:
        """Whether discrete sites choose its entries, as in r[z], from some that are 0 or more."""
        steering = steering_sites(node)
        if not steering or not all(self.sites[name].is_discrete for name in steering):
            return False
        operands = operands_and_steering(node)[0]
        is_real = jnp.issubdtype(node.dtype, jnp.floating) and not has_own_fill(node)
        return is_real and all(least(each, self.sites) >= 0 for each in operands)

    def _log_chosen(self, node: Node) -> Array:
        """Chosen among the logs, which are fewer and keep digits that plain values lose."""
        operands, steering = operands_and_steering(node)
        logs = [self.log(Product.of(each, len(each.shape))) for each in operands]
        return select(node, logs, list(map(self.plain, steering)), None)


def _is_one(node: Node) -> bool:
    return Product.of(node, len(node.shape)).is_one()
