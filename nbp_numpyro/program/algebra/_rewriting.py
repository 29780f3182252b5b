"""New nodes made from those of a traced program."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import numpy as np

from ._graph import Node, ancestors, build


def applied(function: Callable[..., Any], *nodes: Node) -> Node:
    """The node that `function` computes from the values of `nodes`."""
    shapes = (jax.ShapeDtypeStruct(node.shape, node.dtype) for node in nodes)
    return build(jax.make_jaxpr(function)(*shapes), nodes)[0]


def substituted(nodes: Sequence[Node], sites: Mapping[str, Any]) -> list[Node]:
    """`nodes`, with some sites fixed at plain values."""
    copies: dict[Node | None, Node] = {}
    for node in ancestors(nodes):
        if node.site and node.site in sites:
            literal = np.broadcast_to(np.asarray(sites[node.site], node.dtype), node.shape)
            copies[node] = Node(node.shape, node.dtype, literal=literal)
        elif not node.sites.isdisjoint(sites):
            copies[node] = Node(
                node.shape,
                node.dtype,
                equation=node.equation,
                inputs=tuple(copies.get(each, each) for each in node.inputs),
                position=node.position,
                inlined=copies.get(node.inlined, node.inlined),
            )
    return [copies.get(node, node) for node in nodes]
