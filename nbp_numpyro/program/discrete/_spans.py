"""The box of a site's entries on which each summand of a density may depend.

A box one entry wide means that the entries are independent, and a box two wide along one axis that
they form Markov chains. An operation that is not known here widens the box to all that entered it.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import jax
import numpy as np

from ..algebra._graph import ELEMENTWISE, MOVES, REDUCTIONS, RUNNING, Node, ancestors
from ..algebra._index import Index, Shape, compact, with_rank
from ..algebra._terms import Term

_REARRANGING = ("concatenate", "stack", "split", "unstack", "pad")


@dataclass(frozen=True, eq=False)
class Span:
    """For each axis of the site, where each summand's box starts, and the widest box.

    A summand that does not depend on the site starts beyond the axis's end.
    """

    starts: tuple[Index, ...]
    widths: Shape

    @property
    def is_entrywise(self) -> bool:
        return math.prod(self.widths) == 1


def span_of(term: Term, site: Node) -> Span:
    if term.factorised:  # Its summands are not its cells.
        return Span((np.zeros((1,) * len(term.shape), np.int32),) * len(site.shape), site.shape)
    nodes = [node for node in term.nodes if site.site in node.sites]
    nodes += [site] if term.family != "other" and term.name == site.site else []
    starts, widths = [], []
    for axis, size in enumerate(site.shape):
        # Counted from 1, upwards and downwards, so that 0 is no entry and boxes join by a maximum.
        places = np.arange(size, dtype=np.int32).reshape(-1, *[1] * (len(site.shape) - axis - 1))
        end, back = (_of_term(term, nodes, site, marks) for marks in (places + 1, size - places))
        starts.append(size - back)
        widths.append(max(int((end + back - size).max(initial=1)), 1))
    return Span(tuple(starts), tuple(widths))


def _of_term(term: Term, nodes: Sequence[Node], site: Node, marks: Index) -> Index:
    """The greatest of the site's `marks` behind each summand."""
    found: dict[Node, Index] = {site: with_rank(marks, len(site.shape))}
    for node in ancestors(nodes):
        if site.site in node.sites and node is not site:
            found[node] = _carried(node, found)
    joined = _joined([found[node] for node in nodes], len(term.shape))
    by_row = term.family in ("dirichlet", "dirichlet_multinomial")
    return compact(joined.max(-1, keepdims=True) if by_row else joined)


def _joined(marks: Sequence[Index], ndim: int) -> Index:
    return np.asarray(reduce(np.maximum, marks, np.zeros((1,) * ndim, np.int32)))


def _carried(node: Node, found: dict[Node, Index]) -> Index:
    def of(each: Node) -> Index:
        return found[each] if each in found else _joined([], len(each.shape))

    if node.inlined is not None:
        return of(node.inlined)
    inputs = list(map(of, node.inputs))
    if node.name in MOVES and (moved := node.move(inputs[0])) is not None:
        return moved
    if node.name in _REARRANGING:
        whole = (
            np.broadcast_to(m, each.shape) for m, each in zip(inputs, node.inputs, strict=True)
        )
        with jax.core.eval_context():
            result = node.equation.primitive.bind(*whole, **node.equation.params)
        result = result[node.position] if node.equation.primitive.multiple_results else result
        return np.asarray(result) if 0 in node.shape else compact(np.asarray(result))
    ndim = len(node.shape)
    return _joined([_placed(m, at, ndim) for m, at in zip(inputs, _kept(node), strict=True)], ndim)


def _placed(marks: Index, places: dict[int, int], ndim: int) -> Index:
    """`marks` with some axes moved to their places among `ndim`, and the others joined."""
    others = tuple(axis for axis in range(marks.ndim) if axis not in places)
    sizes = {place: marks.shape[axis] for axis, place in places.items()}
    order = [*sorted(places, key=places.__getitem__), *others]
    kept = np.asarray(marks.max(others, keepdims=True, initial=0)).transpose(order)
    return kept.reshape([sizes.get(place, 1) for place in range(ndim)])


def _kept(node: Node) -> list[dict[int, int]]:
    """For each input, the axes along which place i reaches only place i, and where they go."""
    name, params, ranks = node.name, node.equation.params, [len(n.shape) for n in node.inputs]

    def same(rank: int, *but: int) -> dict[int, int]:
        return {axis: axis for axis in range(rank) if axis not in but}

    if name in ELEMENTWISE:
        return list(map(same, ranks))
    if name in REDUCTIONS | {"argmax", "argmin"}:
        return [{axis: place for place, axis in enumerate(same(ranks[0], *params["axes"]))}]
    if name in RUNNING:
        return [same(rank, node.along) for rank in ranks]
    if name == "dot_general":
        return node.product_axes()
    if name == "gather":
        return _kept_by_gather(node, params["dimension_numbers"])
    if name == "cholesky":
        return [same(ranks[0] - 2)]
    if name == "triangular_solve":
        return [same(ranks[0] - 2), same(ranks[1], ranks[1] - 1 - params["left_side"])]
    return [{} for _ in ranks]


def _kept_by_gather(node: Node, numbers: Any) -> list[dict[int, int]]:
    shape, sizes = node.inputs[0].shape, node.equation.params["slice_sizes"]
    gone = (*numbers.collapsed_slice_dims, *numbers.operand_batching_dims)
    windows = zip((a for a in range(len(shape)) if a not in gone), numbers.offset_dims, strict=True)
    of_indices = dict(enumerate(a for a in range(len(node.shape)) if a not in numbers.offset_dims))
    batches = zip(numbers.operand_batching_dims, numbers.start_indices_batching_dims, strict=True)
    of_operand = {axis: place for axis, place in windows if sizes[axis] == shape[axis]}
    return [of_operand | {axis: of_indices[other] for axis, other in batches}, of_indices]
