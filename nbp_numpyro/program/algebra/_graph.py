"""A traced program as a graph, which knows which entries of a site each value depends on."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import jax
import numpy as np
from jax import lax
from jax.extend.core import Literal

from ._index import Index, Shape, compact, coordinates_of, identity, picked, same, with_rank

MOVES = frozenset(
    "broadcast_in_dim reshape squeeze transpose rev slice dynamic_slice gather".split()  # noqa: SIM905
)
ELEMENTWISE = frozenset(
    """abs acos acosh add add_any and asin asinh atan atan2 atanh cbrt ceil clamp
    convert_element_type copy cos cosh digamma div eq erf erf_inv erfc exp exp2 expm1 floor ge gt
    igamma igammac integer_pow is_finite le lgamma log log1p logistic lt max min mul ne neg not
    optimization_barrier or pow rem round rsqrt select_n sign sin sinh sqrt square stop_gradient
    sub tan tanh xor""".split()  # noqa: SIM905
)
_SUMS = frozenset(["reduce_sum", "reduce_and"])
REDUCTIONS = _SUMS | {"reduce_max", "reduce_min", "reduce_or", "reduce_prod"}
# Each entry of these is a sum of products of their operands' entries.
SUMS = frozenset(["add", "reduce_sum", "dot_general", "concatenate", "stack"])
RUNNING = frozenset(["cumsum", "cumprod", "cummax", "cummin", "cumlogsumexp", "sort"])
# Passes an observed value through unchanged, and marks it as data that a test may replace.
DATA_MARK = "optimization_barrier"


@dataclass(eq=False)
class Node:
    """One value of the program: a latent site, a constant, or an output of an equation."""

    shape: Shape
    dtype: Any
    site: str | None = None
    literal: Any = None
    equation: Any = None
    inputs: tuple["Node", ...] = ()
    position: int = 0
    # For a function with its own derivative rule: the same value, with the function inlined.
    inlined: "Node | None" = None
    sites: frozenset[str] = field(init=False)
    is_constant: bool = field(init=False)
    memo: dict[Any, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        own = frozenset() if self.site is None else frozenset([self.site])
        self.sites = own.union(*(node.sites for node in self.inputs))
        self.is_constant = (
            not own and self.name != DATA_MARK and all(node.is_constant for node in self.inputs)
        )

    @property
    def name(self) -> str:
        return "" if self.equation is None else self.equation.primitive.name

    @cached_property
    def constant(self) -> np.ndarray:
        """The value of a node that depends on no site."""
        with jax.core.eval_context():
            return np.asarray(evaluate(self, {}))

    def reach(self, site: str, rows: bool = False) -> Index | None:
        """The one entry of `site` behind each entry of this value; None where entries mix.

        With `rows`, the one row of a site that is a table.
        """
        if (site, rows) not in self.memo:
            self.memo[site, rows] = self._find_reach(site, rows)
        return self.memo[site, rows]

    def _find_reach(self, site: str, rows: bool) -> Index | None:
        if self.site == site:
            return identity((self.shape[0], 1) if rows else self.shape)
        if self.inlined is not None and site in self.inlined.sites:
            return self.inlined.reach(site, rows)
        if rows and self.name == "dot_general":
            sides = [side for side in (0, 1) if site in self.inputs[side].sites]
            return common_index([self._row_of_product(site, side) for side in sides])
        found = common_index([node.reach(site, rows) for node in self.inputs if site in node.sites])
        if found is None or found.size == 1:
            return None if found is None else found.reshape((1,) * len(self.shape))
        if self.name in (REDUCTIONS if rows else _SUMS):
            axes = self.equation.params["axes"]
            return found.squeeze(axes) if all(found.shape[axis] == 1 for axis in axes) else None
        if rows and self.name in RUNNING | {"concatenate"}:
            return found if found.shape[self.along] == 1 else None
        if self.name in MOVES:
            return self.move(found, by_data=rows)
        return with_rank(found, len(self.shape)) if self.name in ELEMENTWISE else None

    def _row_of_product(self, site: str, side: int) -> Index | None:
        index, places = self.inputs[side].reach(site, True), self.product_axes()[side]
        if index is None or any(n > 1 for axis, n in enumerate(index.shape) if axis not in places):
            return None
        sizes = {place: index.shape[axis] for axis, place in places.items()}
        order = sorted(range(index.ndim), key=lambda axis: places.get(axis, -1))
        return index.transpose(order).reshape([sizes.get(a, 1) for a in range(len(self.shape))])

    def product_axes(self) -> list[dict[int, int]]:
        """For each side of a matrix product, where its axes that are not summed end up."""
        summed, batch = self.equation.params["dimension_numbers"]
        places, first = [], len(batch[0])
        for side, node in enumerate(self.inputs):
            free = [a for a in range(len(node.shape)) if a not in (*summed[side], *batch[side])]
            places.append({axis: place for place, axis in enumerate(batch[side])})
            places[-1].update({axis: first + place for place, axis in enumerate(free)})
            first += len(free)
        return places

    def contraction(self) -> tuple[Sequence[Sequence[int]], list[dict[int, int]]]:
        """For each input of a sum or a matrix product: its summed axes, and where the rest go."""
        params = self.equation.params
        if self.name == "dot_general":
            return params["dimension_numbers"][0], self.product_axes()
        kept = [axis for axis in range(len(self.inputs[0].shape)) if axis not in params["axes"]]
        return [params["axes"]], [{axis: place for place, axis in enumerate(kept)}]

    @property
    def along(self) -> int:
        """The axis of an operation that works along one."""
        params = self.equation.params
        return params["axis"] if "axis" in params else params["dimension"]

    def move(self, index: Index, by_data: bool = False) -> Index | None:
        """Rearrange an index as this node rearranges its operand, unless that depends on a site.

        Observed values may steer it only with `by_data`.
        """
        operand, *positions = self.inputs
        params = self.equation.params
        if not all(not node.sites if by_data else node.is_constant for node in positions):
            return None
        if self.name == "broadcast_in_dim":
            sizes = dict(zip(params["broadcast_dimensions"], index.shape, strict=True))
            return index.reshape([sizes.get(axis, 1) for axis in range(len(self.shape))])
        long_axes = [axis for axis, n in enumerate(operand.shape) if n != 1]
        only_unit_axes = [operand.shape[a] for a in long_axes] == [n for n in self.shape if n != 1]
        if self.name == "squeeze" or (
            self.name == "reshape" and only_unit_axes and params["dimensions"] is None
        ):
            kept = iter(index.shape[axis] for axis in long_axes)
            return index.reshape([1 if n == 1 else next(kept) for n in self.shape])
        if self.name == "transpose":
            return compact(index.transpose(params["permutation"]))
        if self.name == "gather" and (at := self._gathered()) is not None:
            return compact(picked(index, at, len(self.shape)))
        if self.name == "gather" and params["mode"] == lax.GatherScatterMode.FILL_OR_DROP:
            params = {**params, "fill_value": -1}
        with jax.core.eval_context():
            arguments = np.broadcast_to(index, operand.shape), *(n.constant for n in positions)
            moved = np.asarray(self.equation.primitive.bind(*arguments, **params))
        return None if (moved < 0).any() else compact(moved)

    def origins(self) -> tuple[Index, ...] | None:
        """The coordinates in its operand of each entry that this node moves, as in `move`."""
        if not all(node.is_constant for node in self.inputs[1:]):
            return None
        found = [self.move(each) for each in coordinates_of(self.inputs[0].shape)]
        known = tuple(each for each in found if each is not None)
        return known if len(known) == len(found) else None

    def _gathered(self) -> list[Index] | None:
        """The same for a plain lookup within range, at a cost that follows only its indices."""
        (operand, indices), params = self.inputs, self.equation.params
        numbers, sizes = params["dimension_numbers"], params["slice_sizes"]
        if numbers.operand_batching_dims or 0 in self.shape:
            return None
        own, windows = coordinates_of(self.shape), iter(numbers.offset_dims)
        batch = [1 if axis in numbers.offset_dims else n for axis, n in enumerate(self.shape)]
        found = []
        for axis, size in enumerate(operand.shape):
            at = np.zeros((1,) * len(batch), np.int32)
            if axis in numbers.start_index_map:
                starts = indices.constant[..., list(numbers.start_index_map).index(axis)]
                if starts.min() < 0 or starts.max() > size - sizes[axis]:
                    return None
                at = compact(starts.astype(np.int32).reshape(batch))
            found.append(at if axis in numbers.collapsed_slice_dims else at + own[next(windows)])
        return found


def common_index(indices: Sequence[Index | None]) -> Index | None:
    """The index on which all agree, if there is one."""
    known = [index for index in indices if index is not None]
    if not known or len(known) < len(indices):
        return None
    ndim = max(index.ndim for index in known)
    first, *others = (with_rank(index, ndim) for index in known)
    return first if all(same(first, other) for other in others) else None


def build(closed: Any, arguments: Sequence[Node], of_scan: Callable | None = None) -> list[Node]:
    """The outputs of a closed jaxpr, applied to `arguments`, with nested `jit` calls inlined.

    `of_scan` gives the nodes that replace a `scan`'s outputs, from the first of those.
    """
    jaxpr = closed.jaxpr
    nodes = dict(zip(jaxpr.invars, arguments, strict=True))
    for var, value in zip(jaxpr.constvars, closed.consts, strict=True):
        nodes[var] = Node(var.aval.shape, var.aval.dtype, literal=_frozen(value))

    def read(var: Any) -> Node:
        if isinstance(var, Literal):
            aval: Any = var.aval
            return Node(aval.shape, aval.dtype, literal=_frozen(np.asarray(var.val, aval.dtype)))
        return nodes[var]

    for equation in jaxpr.eqns:
        outputs = _outputs(equation, tuple(map(read, equation.invars)))
        if of_scan and equation.primitive.name == "scan":
            outputs = of_scan(outputs[0])
        nodes.update(zip(equation.outvars, outputs, strict=True))
    return [read(var) for var in jaxpr.outvars]


def _frozen(value: Any) -> Any:
    """A program outlives the call that read it, and the user may then change an array."""
    return deepcopy(value) if isinstance(value, np.ndarray) and value.flags.writeable else value


def _outputs(equation: Any, inputs: tuple[Node, ...]) -> list[Node]:
    name = equation.primitive.name
    if name == "jit":
        return build(equation.params["jaxpr"], inputs)
    inlined = build(equation.params["call_jaxpr"], inputs) if name == "custom_jvp_call" else None
    return [
        Node(
            var.aval.shape,
            var.aval.dtype,
            equation=equation,
            inputs=inputs,
            position=position,
            inlined=inlined[position] if inlined else None,
        )
        for position, var in enumerate(equation.outvars)
    ]


def ancestors(nodes: Iterable[Node]) -> list[Node]:
    """`nodes` and all that they are computed from, each after its inputs."""
    ordered: dict[Node, None] = {}
    pending = list(nodes)
    while pending:
        top = pending.pop()
        parents = [*top.inputs, *filter(None, [top.inlined])]
        if top not in ordered and (missing := [node for node in parents if node not in ordered]):
            pending += [top, *missing]
        else:
            ordered[top] = None
    return list(ordered)


def scan_parts(node: Node) -> tuple[Any, int, int]:
    """Of a `scan`: its body, and how many of its inputs are constants and how many the carry."""
    params = node.equation.params
    if "ft_in" in params:  # from JAX 0.12
        constants, carry, _ = params["ft_in"].unpack()
        return params["jaxpr"], len(constants), len(carry)
    return params["jaxpr"], params["num_consts"], params["num_carry"]


def evaluate(node: Node, known: dict[Node, Any], sites: Mapping[str, Any] | None = None) -> Any:
    """The value of `node`, computing only what it needs and adding that to `known`."""
    pending = [node]
    while pending:
        top = pending.pop()
        if top in known:
            continue
        if missing := [parent for parent in top.inputs if parent not in known]:
            pending += [top, *missing]
        elif top.site is not None and top.literal is None:
            known[top] = (sites or {})[top.site]()
        elif top.equation is None:
            known[top] = top.literal
        else:
            known[top] = _apply(top, [known[parent] for parent in top.inputs])
    return known[node]


def _apply(node: Node, arguments: list[Any]) -> Any:
    if node.name == DATA_MARK:
        return arguments[node.position]
    primitive = node.equation.primitive
    result = primitive.bind(*arguments, **primitive.get_bind_params(node.equation.params))
    return result[node.position] if primitive.multiple_results else result
