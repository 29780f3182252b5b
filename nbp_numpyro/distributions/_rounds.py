"""Loops that run until every entry of an array is finished."""

from collections.abc import Callable
from typing import TypeVar

import jax
from jax import Array, lax

Carry = TypeVar("Carry")


def while_pending(
    pending: Callable[[Carry], Array], step: Callable[[Carry], Carry], start: Carry, batch: int
) -> Carry:
    """`lax.while_loop` for a `step` that leaves the result alone once nothing is pending.

    A GPU waits for the host at each test of a loop, but not in a loop of fixed length. So off the
    CPU, `batch` steps run before each test. The result is the same.
    """
    step = jax.jit(step)  # Traced once for its three uses.

    def steps(carry: Carry) -> Carry:
        return lax.fori_loop(0, batch, lambda _, carry: step(carry), carry)

    return lax.platform_dependent(
        start,
        cpu=lambda carry: lax.while_loop(pending, step, carry),
        default=lambda carry: lax.while_loop(pending, steps, steps(carry)),
    )
