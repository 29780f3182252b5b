"""Which axes of a program's values run over the same thing, proved from how the values flow.

Each axis of each value belongs to a *dimension*. An equation that keeps entry i at place i joins
two dimensions. One that picks, reorders or mixes entries leaves a *tangle* between them.
Constants and broadcast axes join nothing, so two axes of one length stay apart unless they meet.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from ..algebra._graph import MOVES, Node, ancestors, build, scan_parts
from ..algebra._index import Shape, compact
from ._places import is_update, piece, places_of, update_side

# The dimension of each axis, or None where the value does not vary along it.
Dimensions = tuple[int | None, ...]


class Tangle(NamedTuple):
    """Entries along `source` went to other places along `target`, which is None for a scalar."""

    source: int
    target: int | None
    read: np.ndarray | None = None  # the places concerned along each, if not all
    written: np.ndarray | None = None
    node: Node | None = None  # whose entries they were


class Flow:
    """The dimensions of the nodes that have been added, and the tangles among them."""

    def __init__(self) -> None:
        self._sets = DisjointSet()
        self._of: dict[Node, Dimensions] = {}
        self._controls: dict[tuple, list[Dimensions]] = {}
        self.tangles: list[Tangle] = []
        # Each constant that varies along some axis, with the dimensions that it met.
        self.constants: list[tuple[np.ndarray, Dimensions]] = []

    def fresh(self, shape: Shape) -> Dimensions:
        return tuple(self._new() if size > 1 else None for size in shape)

    def _new(self) -> int:
        self._sets.add(len(self._sets))
        return len(self._sets) - 1

    def root(self, dimension: int | None) -> int | None:
        """The one number that stands for all the dimensions joined to this one."""
        return None if dimension is None else self._sets[dimension]

    def join(self, first: int | None, second: int | None) -> int | None:
        if first is not None and second is not None:
            self._sets.merge(first, second)
        return second if first is None else first

    def broadcast(self, node: Node, dimensions: Dimensions) -> None:
        """Note that `node` is broadcast against a table with these dimensions."""
        for own, other in zip(self.of(node)[::-1], dimensions[::-1], strict=False):
            self.join(own, other)

    def add(self, nodes: Iterable[Node]) -> None:
        for node in ancestors(nodes):
            if node.sites and node not in self._of:
                self._of[node] = self.fresh(node.shape) if node.site else self._follow(node)

    def of(self, node: Node) -> Dimensions:
        return self._of.get(node, (None,) * len(node.shape))

    def _meet(self, node: Node) -> Dimensions:
        """An input's dimensions. A constant gets new ones at each use."""
        if node.sites or len(node.shape) == 0 or 0 in node.shape:
            return self.of(node)
        table = compact(node.constant)
        dimensions = self.fresh(table.shape)
        if _is_like_identity(table.squeeze()):
            self.join(*(each for each in dimensions if each is not None))
        elif table.size > 1:
            self.constants.append((table, dimensions))
        return dimensions

    def _follow(self, node: Node) -> Dimensions:
        if node.inlined is not None:
            return self.of(node.inlined)
        if node.name in ("scan", "cond"):
            return self._follow_control(node)
        if node.name in MOVES and not any(steer.sites for steer in node.inputs[1:]):
            return self._follow_move(node)
        inputs = [self._meet(each) for each in node.inputs]
        places, summed = places_of(node)
        output: list[int | None] = [None] * len(node.shape)
        loose = []
        for side, dimensions in enumerate(inputs):
            for axis, dimension in enumerate(dimensions):
                if axis in places[side]:
                    output[places[side][axis]] = self.join(output[places[side][axis]], dimension)
                elif dimension is not None and not any((side, axis) in each for each in summed):
                    loose.append((side, dimension))
        for group in summed:
            for side, axis in group:
                self.join(inputs[side][axis], inputs[group[0][0]][group[0][1]])
        kept = {place for each in places for place in each.values()}
        mixed = [axis for axis, size in enumerate(node.shape) if axis not in kept and size > 1]
        for axis in mixed:
            output[axis] = self._new()
        if is_update(node):
            # An array that is written into varies along all its axes, even if it began as zeros.
            output = list(map(self.join, output, self.fresh(node.shape)))
            mixed = sorted(kept - set(places[update_side(node)].values()))
        if node.name == "cholesky" and output[-2] is not None:
            loose.append((0, output[-2]))  # The columns are in the order of the rows.
        for side, dimension in loose:
            for target in [output[axis] for axis in mixed] or [None]:
                written = piece(node, side)
                self.tangles.append(Tangle(dimension, target, None, written, node.inputs[side]))
        return tuple(output)

    def _follow_move(self, node: Node) -> Dimensions:
        """Move each axis's own coordinates, and see whether they come out in order."""
        operand = node.inputs[0]
        output: list[int | None] = [None] * len(node.shape)
        for axis, dimension in enumerate(self.of(operand)):
            if dimension is None:
                continue
            size = operand.shape[axis]
            shape = [size if other == axis else 1 for other in range(len(operand.shape))]
            moved = node.move(np.arange(size, dtype=np.int32).reshape(shape), by_data=True)
            varying = [
                a for a, n in enumerate(node.shape if moved is None else moved.shape) if n > 1
            ]
            if (
                moved is not None
                and len(varying) == 1
                and np.array_equal(moved.ravel(), range(size))
            ):
                output[varying[0]] = self.join(output[varying[0]], dimension)
                continue
            for place in varying:
                output[place] = self.join(output[place], self._new())
            for target in [output[place] for place in varying] or [None]:
                read = None if moved is None else np.unique(moved)
                self.tangles.append(Tangle(dimension, target, read, None, operand))
        return tuple(output)

    def _follow_control(self, node: Node) -> Dimensions:
        key = (id(node.equation), node.inputs)
        if key not in self._controls:
            outputs = self._scan_outputs if node.name == "scan" else self._branch_outputs
            self._controls[key] = list(outputs(node))
        return self._controls[key][node.position]

    def _branch_outputs(self, choice: Node) -> Iterator[Dimensions]:
        branches = [build(each, choice.inputs[1:]) for each in choice.equation.params["branches"]]
        for outputs in zip(*branches, strict=True):
            self.add(outputs)
            joined: Dimensions = (None,) * len(outputs[0].shape)
            for output in filter(_is_numeric, outputs):
                joined = tuple(map(self.join, joined, self._meet(output)))
            yield joined

    def _scan_outputs(self, loop: Node) -> Iterator[Dimensions]:
        body, num_constants, num_carried = scan_parts(loop)
        carry = slice(num_constants, num_constants + num_carried)
        time, arguments = self.fresh((loop.equation.params["length"],)), []
        steps: list[int | None] = []
        for number, outer in enumerate(loop.inputs):
            if number < num_constants:
                arguments.append(outer)
                continue
            is_step = number >= carry.stop
            inner = Node(outer.shape[is_step:], outer.dtype, site="an input of a loop")
            self.add([inner])
            given = self._meet(outer) if _is_numeric(outer) else self.of(outer)
            for own, other in zip(self.of(inner), given[is_step:], strict=True):
                self.join(own, other)
            steps += given[:is_step]
            arguments.append(inner)
        outputs, before = build(body, arguments), len(self.tangles)
        self.add(outputs)
        # Each step depends on those before it, and may pick its own entry of an array.
        steps += [each.source for each in self.tangles[before:] if each.target is None]
        self.tangles += [Tangle(each, time[0]) for each in steps if each is not None]
        for number, output in enumerate(outputs):
            if number < num_carried:
                self.broadcast(output, self.of(arguments[carry][number]))
                yield self.of(arguments[carry][number])
            else:
                yield (*time, *self.of(output))


def _is_numeric(node: Node) -> bool:
    return isinstance(node.dtype, np.dtype)


def _is_like_identity(table: np.ndarray) -> bool:
    """Whether a table stays the same when its rows and columns are permuted alike."""
    if table.ndim != 2 or table.shape[0] != table.shape[1]:
        return False
    return bool((table == np.where(np.eye(len(table), dtype=bool), table[0, 0], table[0, 1])).all())
