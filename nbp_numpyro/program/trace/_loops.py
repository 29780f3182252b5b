"""A `scan` rewritten as operations on whole arrays, through which the reader can see.

Where a loop carries a site's own value on, each step's carry is known without running the loop: it
is that site, shifted by one step. Only a carry that feeds itself, such as a counter, stays a loop.
"""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

from ..algebra._graph import Node, build, evaluate, scan_parts


def opened(loop: Node) -> list[Node]:
    """All the outputs of the `scan` of which `loop` is one."""
    shapes = [jax.ShapeDtypeStruct(node.shape, node.dtype) for node in loop.inputs]
    return build(jax.make_jaxpr(lambda *given: _Steps(loop, given).outputs())(*shapes), loop.inputs)


class _Steps:
    """Inputs are numbered as the loop has them: constants, the carry, and then a row a step."""

    def __init__(self, loop: Node, given: Sequence[Any]) -> None:
        body, first, count = scan_parts(loop)
        self._given, self._first, self._carried = given, first, range(first, first + count)
        self._length, self._reverse = (loop.equation.params[key] for key in ("length", "reverse"))
        inputs = [
            Node(var.aval.shape, var.aval.dtype, site=str(number))
            for number, var in enumerate(body.jaxpr.invars)
        ]
        self._outputs = build(body, inputs)
        self._rows = {number: given[number] for number in range(first + count, len(given))}

    def outputs(self) -> list[Any]:
        stacked, last = list(map(self._at_each_step, self._outputs)), 0 if self._reverse else -1
        return [x[last] if i < len(self._carried) else x for i, x in enumerate(stacked)]

    def _next(self, number: int) -> Node:
        return self._outputs[number - self._first]

    def _varying(self, node: Node) -> set[int]:
        return {number for number in map(int, node.sites) if number >= self._first}

    def _value(self, node: Node, varying: dict[int, Any]) -> Any:
        known = dict(enumerate(self._given[: self._first])) | varying
        getters: dict[str, Callable] = {str(n): (lambda x=x: x) for n, x in known.items()}  # type: ignore[misc]
        return jnp.asarray(evaluate(node, {}, getters))

    def _at_each_step(self, node: Node) -> Any:
        rows = {number: self._entering(number) for number in self._varying(node)}
        return jax.vmap(lambda row: self._value(node, row), axis_size=self._length)(rows)

    def _entering(self, number: int) -> Any:
        """(step, ...) an input, as each step gets it."""
        if number in self._rows:
            return self._rows[number]
        needed = self._varying(self._next(number))
        while (
            more := {
                other
                for n in needed
                if n in self._carried
                for other in self._varying(self._next(n))
            }
            - needed
        ):
            needed |= more
        if number in needed:
            self._rows[number] = self._run(needed)[number]
        else:
            left, start = self._at_each_step(self._next(number)), self._given[number][None]
            pieces = [left[1:], start] if self._reverse else [start, left[:-1]]
            self._rows[number] = jnp.concatenate(pieces)
        return self._rows[number]

    def _run(self, needed: set[int]) -> dict[int, Any]:
        def step(carry: dict[int, Any], row: dict[int, Any]) -> tuple[dict, dict]:
            return {n: self._value(self._next(n), carry | row) for n in carry}, carry

        start = {n: self._given[n] for n in needed if n in self._carried}
        rows = {n: self._given[n] for n in needed if n not in self._carried}
        return lax.scan(step, start, rows, self._length, self._reverse)[1]
