"""Which axes of a program's values run over the same thing, proved from how the values flow.

Each axis of each value belongs to a *dimension*. An equation that keeps entry i at place i joins
two dimensions. One that picks, reorders or mixes entries leaves a *tangle* between them.
Constants and broadcast axes join nothing, so two axes of one length stay apart unless they meet.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from ._graph import ELEMENTWISE, MOVES, REDUCTIONS, RUNNING, Node, ancestors, build, scan_parts
from ._index import Shape, compact

# The dimension of each axis, or None where the value does not vary along it.
Dimensions = tuple[int | None, ...]
Places = dict[int, int]  # where an input's axes end up in an output


class Tangle(NamedTuple):
    """Entries along `source` went to other places along `target`, which is None for a scalar."""

    source: int
    target: int | None
    read: np.ndarray | None = None  # the places concerned along each, if not all
    written: np.ndarray | None = None


class Flow:
    """The dimensions of the nodes that have been added, and the tangles among them."""

    def __init__(self) -> None:
        self._sets = DisjointSet()
        self._of: dict[Node, Dimensions] = {}
        self._loops: dict[tuple, list[Dimensions]] = {}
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
        if node.name == "scan":
            return self._follow_scan(node)
        if node.name in MOVES and not any(steer.sites for steer in node.inputs[1:]):
            return self._follow_move(node)
        inputs = [self._meet(each) for each in node.inputs]
        places, summed = _places(node)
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
        # An array that is written into varies along all its axes, even if it began as zeros.
        targets = range(len(output)) if _is_update(node) else mixed
        for axis in targets:
            output[axis] = self.join(output[axis], self.fresh(node.shape[axis : axis + 1])[0])
        for side, dimension in loose:
            for target in [output[axis] for axis in targets] or [None]:
                self.tangles.append(Tangle(dimension, target, written=_piece(node, side)))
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
                self.tangles.append(
                    Tangle(dimension, target, None if moved is None else np.unique(moved))
                )
        return tuple(output)

    def _follow_scan(self, node: Node) -> Dimensions:
        key = (id(node.equation), node.inputs)
        if key not in self._loops:
            self._loops[key] = list(self._scan_outputs(node))
        return self._loops[key][node.position]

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
        outputs = build(body, arguments)
        self.add(outputs)
        # Each step depends on those before it.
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


def _is_update(node: Node) -> bool:
    return node.name.startswith("scatter") or node.name == "dynamic_update_slice"


def _piece(node: Node, side: int) -> np.ndarray | None:
    """The places that one input of a concatenation fills."""
    if node.name != "concatenate":
        return None
    sizes = [each.shape[node.along] for each in node.inputs]
    return sum(sizes[:side]) + np.arange(sizes[side])


def _places(node: Node) -> tuple[list[Places], list[Sequence[tuple[int, int]]]]:
    """Where each input's axes go, and the groups of (input, axis) that are summed over together."""
    name, params, ranks = node.name, node.equation.params, [len(n.shape) for n in node.inputs]

    def same(rank: int, *but: int) -> Places:
        return {axis: axis for axis in range(rank) if axis not in but}

    def closing_up(rank: int, *but: int) -> Places:
        return {axis: place for place, axis in enumerate(same(rank, *but))}

    if name in ELEMENTWISE:
        return [same(rank) for rank in ranks], []
    if name in REDUCTIONS:
        return [closing_up(ranks[0], *params["axes"])], [[(0, axis)] for axis in params["axes"]]
    if name in ("argmax", "argmin"):
        return [closing_up(ranks[0], *params["axes"])], []
    if name == "dot_general":
        pairs = zip(*params["dimension_numbers"][0], strict=True)
        return node.product_axes(), [[(0, left), (1, right)] for left, right in pairs]
    if name in RUNNING | {"concatenate", "split"}:
        return [same(rank, node.along) for rank in ranks], []
    if name == "stack":
        return [{a: a + (a >= node.along) for a in range(rank)} for rank in ranks], []
    if name == "unstack":
        return [closing_up(ranks[0], node.along)], []
    if name == "pad":
        padded = [axis for axis, each in enumerate(params["padding_config"]) if any(each)]
        return [same(ranks[0], *padded), {}], []
    if name == "cholesky":
        return [same(ranks[0], ranks[0] - 1)], [[(0, ranks[0] - 2), (0, ranks[0] - 1)]]
    if name == "triangular_solve":
        # In A x = b, b shares one axis of A, and x the other.
        rank, on_left = ranks[0], params["left_side"]
        solved = rank - 2 if on_left else rank - 1
        with_b = rank - 2 if on_left != params["transpose_a"] else rank - 1
        of_matrix = {**same(rank - 2), 2 * rank - 3 - with_b: solved}
        return [of_matrix, same(rank, solved)], [[(0, with_b), (1, solved)]]
    return [
        same(rank) if side == 0 and _is_update(node) else {} for side, rank in enumerate(ranks)
    ], []
