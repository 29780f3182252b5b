"""Where each of JAX's operations puts the axes of its inputs."""

from collections.abc import Sequence

import numpy as np

from ..algebra._graph import ELEMENTWISE, REDUCTIONS, RUNNING, Node

Places = dict[int, int]  # where an input's axes end up in an output, with their entries in order


def is_update(node: Node) -> bool:
    return node.name.startswith("scatter") or node.name == "dynamic_update_slice"


def update_side(node: Node) -> int:
    """Which input of an update holds what is written."""
    return 1 if node.name == "dynamic_update_slice" else 2


def piece(node: Node, side: int) -> np.ndarray | None:
    """The places that one input of a concatenation fills."""
    if node.name != "concatenate":
        return None
    sizes = [each.shape[node.along] for each in node.inputs]
    return sum(sizes[:side]) + np.arange(sizes[side])


def places_of(node: Node) -> tuple[list[Places], list[Sequence[tuple[int, int]]]]:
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
    places: list[Places] = [{} for _ in ranks]
    if is_update(node):
        places[0], places[update_side(node)] = same(ranks[0]), _written_whole(node)
    elif name in ("dynamic_slice", "gather"):
        places[0] = _read_whole(node)
    return places, []


def _read_whole(node: Node) -> Places:
    """The axes that a window spans from end to end, wherever it is put."""
    params, shape = node.equation.params, node.inputs[0].shape
    places = dict(enumerate(range(len(shape))))
    if node.name == "gather":
        numbers = params["dimension_numbers"]
        gone = (*numbers.collapsed_slice_dims, *numbers.operand_batching_dims)
        places = dict(zip((a for a in places if a not in gone), numbers.offset_dims, strict=True))
    return {axis: at for axis, at in places.items() if params["slice_sizes"][axis] == shape[axis]}


def _written_whole(node: Node) -> Places:
    """The axes of an update that span the array from end to end."""
    shape, places = node.inputs[update_side(node)].shape, dict(enumerate(range(len(node.shape))))
    if node.name != "dynamic_update_slice":
        numbers = node.equation.params["dimension_numbers"]
        gone = (*numbers.inserted_window_dims, *numbers.operand_batching_dims)
        kept = (axis for axis in places if axis not in gone)
        places = dict(zip(numbers.update_window_dims, kept, strict=True))
    return {axis: at for axis, at in places.items() if shape[axis] == node.shape[at]}
