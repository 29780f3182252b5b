"""Layers of units above the topics. Their labels can swap, like the topics' own.

A layer is the summed axis of a product of two sites, such as `theta2 @ phi2`, of which one links it
to the layer below. Nothing may tell its units apart: no constant or observation varies along it,
and no index picks from it.
"""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp

from .._program import Program
from ..algebra._graph import Node, build
from ..algebra._sums import summands_of
from ._documents import prior_terms


class Units(NamedTuple):
    """One layer. Axes are counted from the end."""

    links: str  # the site with a weight for each unit, and each unit or topic below
    activity: str  # the site that says how much each unit is used
    axes: dict[str, tuple[int, ...]]  # of each site that runs over the units


def units_of(
    program: Program, roots: Mapping[str, tuple], topic: int | None, barred: set[int | None]
) -> Iterator[Units]:
    """From the bottom up. `roots` has each node's dimensions, of which `barred` are not units."""
    positive = {name for name, site in program.sites.items() if site.scale.startswith("log")}
    together = [
        sorted(positive.intersection(factor.node.site for factor in summand.product.factors))
        for term in prior_terms(program)
        for product in term.arguments.values()
        for summand in summands_of(product, program.sites)
        if summand.inner
    ]
    below, barred = topic, {*barred, topic, None}
    while True:
        found = [
            (links, activity, unit)
            for names in together
            for links in names
            for unit in set(roots[links]) - barred
            for activity in names
            if len(roots[links]) - roots[links].count(None) == 2 and below in roots[links]
            if roots[activity].count(unit) == 1 and below not in roots[activity]
        ]
        if len({(links, unit) for links, _, unit in found}) != 1:  # Two would make no tree.
            return
        links, activity, below = max(found, key=lambda each: len(roots[each[1]]))
        barred.add(below)
        axes = {
            name: tuple(axis for axis in range(-len(own), 0) if own[axis] == below)
            for name, own in roots.items()
        }
        yield Units(links, activity, {name: own for name, own in axes.items() if own})


def with_mean_activities(
    program: Program, layers: tuple[Units, ...]
) -> tuple[tuple[Units, ...], dict[str, Node]]:
    """`layers` with (unit,) means in place of their tables of activity, and those means' nodes."""
    found, means = [], {}
    for units in layers:
        node, name = program.sites[units.activity].node, f"{units.activity}_mean"
        (axis,), ndim = units.axes[units.activity], len(node.shape)
        if ndim > 1 and name not in program.nodes:
            mean = partial(jnp.mean, axis=[other for other in range(ndim) if other != axis % ndim])
            closed = jax.make_jaxpr(mean)(jax.ShapeDtypeStruct(node.shape, node.dtype))
            (means[name],) = build(closed, [node])
            units = units._replace(activity=name, axes={**units.axes, name: (-1,)})
        found.append(units)
    return tuple(found), means
