"""Operations that only choose among their operands' entries, as r[z] and where(z, a, b) do."""

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from ._graph import Node

_LOOKUPS = ("gather", "dynamic_slice")
SELECTIONS = frozenset([*_LOOKUPS, "select_n", "concatenate", "stack"])


def operands_and_steering(node: Node) -> tuple[tuple[Node, ...], tuple[Node, ...]]:
    """The inputs whose entries a selection passes on, and those that decide which."""
    if node.name in _LOOKUPS:
        return node.inputs[:1], node.inputs[1:]
    return (node.inputs[1:], node.inputs[:1]) if node.name == "select_n" else (node.inputs, ())


def steering_sites(node: Node) -> frozenset[str]:
    """The sites that decide which entries a node passes on, if it is a selection."""
    steering = operands_and_steering(node)[1] if node.name in SELECTIONS else ()
    return frozenset().union(*(each.sites for each in steering))


def select(node: Node, operands: Sequence[Any], steering: Sequence[Any], fill: Any) -> Array:
    """A selection applied to other operands, which broadcast to the shapes of its own."""
    shapes = (each.shape for each in operands_and_steering(node)[0])
    operands = list(map(jnp.broadcast_to, operands, shapes))
    params = node.equation.params
    if node.name == "gather" and params["mode"] == lax.GatherScatterMode.FILL_OR_DROP:
        params = {**params, "fill_value": fill}
    inputs = (*steering, *operands) if node.name == "select_n" else (*operands, *steering)
    return node.equation.primitive.bind(*inputs, **params)


def has_own_fill(node: Node) -> bool:
    """Whether the user has given a value for an index that is out of range."""
    fill = node.equation.params.get("fill_value")
    return fill is not None and fill == fill
