"""The entries of some sites, in blocks that are independent given all other sites."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ...program import Index, Program, Span, Term, compact, span_of
from .._context import Changes
from .._density import terms_of

_WIDEST = 64  # entries of one site behind a summand


@dataclass(frozen=True, eq=False)
class Partition:
    """The sites' entries lie in a (slot, block) table. A smaller block leaves some slots empty.

    `owners` has, for each term of the sites, the block on which each summand may depend.
    """

    shape: tuple[int, int]
    places: Mapping[str, Index]  # of each site's entries, in the flat table
    owners: Mapping[Term, Index]

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self.places)

    @property
    def is_empty(self) -> np.ndarray:
        """(slot, block)."""
        empty = np.ones(math.prod(self.shape), bool)
        for places in self.places.values():
            empty[places] = False
        return empty.reshape(self.shape)

    def table(self, free: Mapping[str, Array], filling: Any = 0.0) -> Array:
        flat = jnp.broadcast_to(jnp.asarray(filling, float), self.shape).ravel()
        for name, places in self.places.items():
            flat = flat.at[_as_slice(places)].set(free[name].ravel())
        return flat.reshape(self.shape)

    def changes(self, table: Array) -> Changes:
        return {name: table.ravel()[_as_slice(places)] for name, places in self.places.items()}


NOTHING = Partition((0, 1), {}, {})


def _as_slice(places: Index) -> Any:
    first, size = int(places[0]), len(places)
    return slice(first, first + size) if (places == first + np.arange(size)).all() else places


class Partitioner:
    """Partitions of a program's sites. It remembers what each summand depends on."""

    def __init__(self, program: Program) -> None:
        self._program = program
        self._span = cache(lambda term, name: span_of(term, program.sites[name].node))

    def __call__(self, names: Sequence[str]) -> Partition:
        shapes = {name: self._program.sites[name].node.shape for name in names}
        ends = np.cumsum([math.prod(shape) for shape in shapes.values()])
        firsts, size = dict(zip(names, [0, *ends], strict=False)), int(ends[-1])
        links, behind = [np.zeros((2, 0), int)], {}
        for term in terms_of(self._program, names):
            entries = []
            for name in filter(term.involves, names):
                span = self._span(term, name)
                if math.prod(span.widths) > _WIDEST:
                    links.append(np.stack([np.zeros(size, int), np.arange(size)]))
                    span = Span(span.starts, (1,) * len(span.widths))
                entries += [
                    np.where(x < 0, -1, x + firsts[name]) for x in _boxes(span, shapes[name])
                ]
            boxes = np.stack(
                np.broadcast_arrays(np.zeros((1,) * len(term.shape), int), *entries)[1:]
            )
            behind[term] = last = boxes.max(0)
            links.append(np.stack([np.broadcast_to(last, boxes.shape), boxes])[:, boxes >= 0])
        pairs = np.concatenate(links, 1)
        graph = sparse.coo_array((np.ones(pairs.shape[1], bool), tuple(pairs)), (size, size))
        count, blocks = connected_components(graph, directed=False)
        slots = ranks_within(blocks)
        places = (slots * count + blocks).astype(np.int32)
        return Partition(
            (int(slots.max()) + 1, count),
            dict(zip(names, np.split(places, ends[:-1]), strict=True)),
            # A summand that reads no entry can count for any block.
            {term: compact(np.asarray(blocks[last], np.int32)) for term, last in behind.items()},
        )


def _boxes(span: Span, shape: tuple[int, ...]) -> list[Index]:
    """For each place in the box: each summand's entry there, or -1."""
    found = []
    for offsets in itertools.product(*map(range, span.widths)):
        index, is_inside = np.zeros((), int), np.ones((), bool)
        for start, offset, size in zip(span.starts, offsets, shape, strict=True):
            index, is_inside = index * size + start + offset, is_inside & (start + offset < size)
        found.append(np.where(is_inside, index, -1))
    return found


def ranks_within(groups: np.ndarray) -> np.ndarray:
    """How many earlier items are in each item's group."""
    order, sizes = np.argsort(groups, kind="stable"), np.bincount(groups)
    ranks = np.empty(len(groups), int)
    ranks[order] = np.arange(len(groups)) - np.repeat(sizes.cumsum() - sizes, sizes)
    return ranks
