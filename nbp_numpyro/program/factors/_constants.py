"""The cells of a constant array, found without building the array where the program lists them."""

from typing import Any, NamedTuple

import numpy as np
from jax import lax
from numpy.typing import NDArray

from ..algebra._graph import DATA_MARK, Node

Coordinates = tuple[NDArray, ...]


class Listed(NamedTuple):
    """An array that is `fill` but for `values` in the cells `at`, of which none comes twice."""

    fill: Any
    at: Coordinates
    values: NDArray


def listed(node: Node) -> Listed | None:
    """Of a constant that the program scatters into a uniform array, as a sparse one is."""
    if node.name in (DATA_MARK, "copy", "convert_element_type", "not"):
        if (found := listed(node.inputs[node.position])) is None:
            return None
        fill, values = (np.asarray(x).astype(node.dtype) for x in (found.fill, found.values))
        return Listed(
            *((~fill, found.at, ~values) if node.name == "not" else (fill, found.at, values))
        )
    if node.name not in ("scatter", "scatter-add") or not node.shape:
        return None
    (base, indices, updates), params = node.inputs, node.equation.params
    while base.name in ("broadcast_in_dim", "convert_element_type") and base.shape:
        base = base.inputs[0]
    numbers, axes = params["dimension_numbers"], tuple(range(len(node.shape)))
    is_by_cell = numbers.inserted_window_dims == numbers.scatter_dims_to_operand_dims == axes
    if base.shape or not is_by_cell or params["mode"] == lax.GatherScatterMode.CLIP:
        return None
    cells, values = indices.constant.reshape(-1, len(axes)), updates.constant.ravel()
    is_inside = ((cells >= 0) & (cells < node.shape)).all(1)
    flat, values = np.ravel_multi_index(tuple(cells[is_inside].T), node.shape), values[is_inside]
    (flat, places), fill = np.unique(flat, return_inverse=True), base.constant.astype(node.dtype)
    if node.name == "scatter-add":
        values = fill + np.bincount(places, values, len(flat))
    elif len(flat) == len(values) or (values == values[:1]).all():
        values = values[np.argsort(places)][: len(flat)]
    else:
        return None
    return Listed(fill, np.unravel_index(flat, node.shape), values.astype(node.dtype))


def nonzero(node: Node) -> Listed:
    """The cells of a constant that are not 0."""
    found = listed(node)
    if found is None or found.fill != 0:
        at = np.nonzero(node.constant)
        return Listed(0, at, node.constant[at])
    kept = found.values != 0
    return Listed(0, tuple(each[kept] for each in found.at), found.values[kept])


def distinct_values(node: Node) -> NDArray:
    """An array that holds every value of a constant, and no other."""
    found = listed(node)
    return node.constant if found is None else np.append(found.values, found.fill)


def at_cells(array: NDArray, at: Coordinates) -> NDArray:
    """(cell,) the entries of an array that is broadcast over the axes of `at`."""
    places = tuple(each if n > 1 else 0 for each, n in zip(at, array.shape, strict=True))
    return np.broadcast_to(array[places], at[0].shape)
