"""Refusing an index that is out of range. JAX would clamp it, or drop it, and say nothing."""

from collections.abc import Iterable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from .._program import Program
from ..algebra._graph import Node, ancestors, build, scan_parts
from ..algebra._rewriting import substituted
from ..discrete._finite import chooses_entries

_VARYING = "a value that depends on the sites"


def check_indices(parts: Mapping[str, Any]) -> None:
    """`parts` maps each site's name to a tree of its nodes."""
    seen: set[Node] = set()
    for name, nodes in parts.items():
        fresh = [node for node in ancestors(jax.tree.leaves(nodes)) if node not in seen]
        _check(fresh, "the layer" if "arguments" in nodes else repr(name))
        seen.update(fresh)


def check_chosen_indices(program: Program) -> None:
    """The same for indices that are discrete sites, at their least and their greatest values."""
    for name, term in program.terms.items():
        sites = [program.sites[each] for each in chooses_entries(term) & program.sites.keys()]
        for end in (0, 1) if sites else ():
            fixed = substituted(term.nodes, {site.name: site.bounds[end] for site in sites})
            _check(set(ancestors(fixed)) - set(ancestors(term.nodes)), repr(name))


def _check(nodes: Iterable[Node], name: str) -> None:
    entered = set()
    for node in nodes:
        if node.name in ("scan", "cond") and (id(node.equation), node.inputs) not in entered:
            entered.add((id(node.equation), node.inputs))
            (_check_steps if node.name == "scan" else _check_branches)(node, name)
        for starts, axis, span in _lookups(node):
            size = node.inputs[0].shape[axis]
            if (wrong := starts[(starts < 0) | (starts > size - span)]).size:
                index = int(wrong[0]) - size * int(wrong[0] < 0)
                raise ValueError(
                    f"On the way to {name}, the model indexes an axis of length {size} with "
                    f"{index}, which is out of range. Number groups and categories from 0 to "
                    f"{size - 1}, as pandas.factorize does, or make the array longer."
                )


def _lookups(node: Node) -> list[tuple[np.ndarray, int, int]]:
    """The known indices that a node uses, each with its axis and the length that it reads."""
    if node.name in ("dynamic_slice", "dynamic_update_slice"):
        window = node if node.name == "dynamic_slice" else node.inputs[1]
        starts = enumerate(node.inputs[len(node.inputs) - len(node.shape) :])
        return [(np.ravel(n.constant), a, window.shape[a]) for a, n in starts if not n.sites]
    # JAX's own functions of constants, such as `repeat`, drop entries on purpose.
    is_scatter = node.name.startswith("scatter") and bool(node.sites)
    if not (is_scatter or node.name == "gather") or node.inputs[1].sites or _is_deliberate(node):
        return []
    params = node.equation.params
    numbers = params["dimension_numbers"]
    axes = numbers.scatter_dims_to_operand_dims if is_scatter else numbers.start_index_map
    return [
        (node.inputs[1].constant[..., i].ravel(), a, 1 if is_scatter else params["slice_sizes"][a])
        for i, a in enumerate(axes)
    ]


def _is_deliberate(node: Node) -> bool:
    """Whether the user has said what an index out of range means, by a mode or a fill value."""
    params = node.equation.params
    mode, fill = params["mode"], params.get("fill_value")
    if mode != lax.GatherScatterMode.FILL_OR_DROP or fill is None:
        # `vmap` turns a plain x[i] into a clipped lookup too, but one that drops no axis.
        is_mapped = node.name == "gather" and not params["dimension_numbers"].collapsed_slice_dims
        return mode == lax.GatherScatterMode.CLIP and not is_mapped
    if jnp.issubdtype(node.dtype, jnp.integer):
        return abs(int(fill)) < jnp.iinfo(node.dtype).max
    return not fill if node.dtype == bool else not np.isnan(fill)


def _check_branches(choice: Node, name: str) -> None:
    which, *operands = choice.inputs
    for number, branch in enumerate(choice.equation.params["branches"]):
        if which.sites or which.constant == number:
            _check(ancestors(build(branch, list(map(_known, operands)))), name)


def _check_steps(loop: Node, name: str) -> None:
    """Check a `scan` step by step, with what is known of each step's inputs."""
    body, num_constants, num_carried = scan_parts(loop)
    constants, rest = loop.inputs[:num_constants], loop.inputs[num_constants:]
    carried, steps = [_known(node) for node in rest[:num_carried]], rest[num_carried:]
    constants = tuple(map(_known, constants))
    for step in range(loop.equation.params["length"])[
        :: -1 if loop.equation.params["reverse"] else 1
    ]:
        outputs = build(body, [*constants, *carried, *(_known(node, step) for node in steps)])
        _check(ancestors(outputs), name)
        carried = [_known(node) for node in outputs[:num_carried]]


def _known(node: Node, step: int | None = None) -> Node:
    """A node, or one step of it, cut from its history: as its value if that is known."""
    shape = node.shape if step is None else node.shape[1:]
    if node.sites or jax.dtypes.issubdtype(node.dtype, jax.dtypes.prng_key):
        return Node(shape, node.dtype, site=_VARYING)
    return Node(shape, node.dtype, literal=node.constant if step is None else node.constant[step])
