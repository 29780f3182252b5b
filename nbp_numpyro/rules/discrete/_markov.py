"""Whole paths of a finite site whose entries meet only their neighbours along one axis.

Messages go forwards along the axis and draws come back (Chib 1996), for all chains at once.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ...distributions import Stream
from .._update import Context
from ._enumeration import Enumeration, gumbel

# The density is computed for each pair of states.
MOST_STATES = 64


def draw_paths(stream: Stream, own: Enumeration, context: Context) -> Array:
    axis, count = own.widths.index(2), len(own.choices)
    present = context.values.free[own.site.name]

    def by_step(table: Array) -> Array:
        """(case, entry) as (step, case, chain)."""
        table = jnp.moveaxis(table.reshape(len(table), *own.shape), 1 + axis, 0)
        return table.reshape(*table.shape[:2], -1)

    single = by_step(own.entrywise().marginals(context)(context.values))
    pairs = by_step(_pair_table(own, context, axis))[:-1].reshape(len(single) - 1, count, count, -1)
    # A pair's first state is that of its even step.
    is_odd = np.arange(len(pairs)).reshape(-1, 1, 1, 1) % 2 == 1
    states, is_possible = sample_states(
        stream, single, jnp.where(is_odd, pairs.swapaxes(1, 2), pairs)
    )
    before = jnp.moveaxis(present, axis, 0)
    drawn = (own.choices[0] + states).astype(present.dtype)
    drawn = jnp.where(is_possible, drawn, before.reshape(drawn.shape))
    return jnp.moveaxis(drawn.reshape(before.shape), 0, axis)


def _pair_table(own: Enumeration, context: Context, axis: int) -> Array:
    """(state of the even steps x state of the odd, entry) for each entry and the one after it."""
    length, owners = own.shape[axis], {}
    for term, span in own.spans.items():
        if not span.is_entrywise:
            starts = list(span.starts)
            starts[axis] = np.where(starts[axis] == length - 1, length - 2, starts[axis])
            owners[term] = own.flat(starts, len(term.shape))
    is_odd = np.indices(own.shape, sparse=True)[axis] % 2 == 1
    cases = np.stack(np.meshgrid(own.choices, own.choices, indexing="ij"), -1).reshape(-1, 2)
    table = own.table(context, owners, lambda pair: jnp.where(is_odd, pair[1], pair[0]), cases)
    return table(context.values)


def sample_states(stream: Stream, single: Array, pairs: Array) -> tuple[Array, Array]:
    """(step, chain) states, and whether each chain has a path of positive weight.

    The log weights are `single` (step, state, chain) and `pairs` (step, state, next state, chain).
    """

    def forward(message: Array, step: tuple[Array, Array]) -> tuple[Array, Array]:
        pair, own = step
        return _relative(jax.nn.logsumexp(message[:, None] + pair, 0) + own), message

    last, messages = lax.scan(forward, _relative(single[0]), (pairs, single[1:]))
    noise = gumbel(stream, single.shape)
    # Each step's state for each state of the next, so that the loop only looks up.
    before = ((messages + noise[:-1])[:, :, None] + pairs).argmax(1)

    def backward(state: Array, options: Array) -> tuple[Array, Array]:
        return jnp.take_along_axis(options, state[None], 0)[0], state

    first, later = lax.scan(backward, (last + noise[-1]).argmax(0), before, reverse=True)
    return jnp.concatenate([first[None], later]), last.max(0) > -jnp.inf


def _relative(logs: Array) -> Array:
    peak = logs.max(0)
    return logs - jnp.where(peak > -jnp.inf, peak, 0.0)
