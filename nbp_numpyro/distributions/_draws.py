"""Whole-array gamma, beta, Dirichlet and table-count draws for the Gibbs updates.

Everything is drawn in log space: in float32, Gamma(0.01) is exactly 0 in 41% of draws.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from ._bits import Stream, normal_of, once, uniform_of
from ._rounds import while_pending

# Stands for the log of a draw too small even for log space; sums of a few stay finite.
LOG_FLOOR = -1e30
_GROUP = 32
# XLA's CPU kernels vectorise only if their length divides evenly among the threads.
_EVEN_SPLIT = 192


def _propose_gamma(stream: Stream, shape: Array) -> Array:
    """One round of Marsaglia and Tsang (2000): Gamma(shape), or 0 where rejected.

    A shape below 1 is raised by 1.
    """
    normal_bits, accept_bits = stream.bits(shape.shape)
    normal = normal_of(normal_bits)
    d = jnp.where(shape < 1, shape + 2 / 3, shape - 1 / 3)
    w = normal / jnp.sqrt(9 * d)
    # d (1 - v + log v) for v = (1 + w)^3, arranged so that a large d does not magnify rounding.
    bound = normal**2 / 2 + d * (3 * (jnp.log1p(w) - w) - w * w * (3 + w))
    accepted = jnp.log(uniform_of(accept_bits)) < bound
    return once(jnp.where(accepted, d * (1 + w) ** 3, 0.0))


def _redraw_rejected(stream: Stream, shape: Array, draws: Array, width: int) -> Array:
    """Replace each 0 of flat `draws`, one entry of every group of `width` a round.

    About 1 entry in 20 is rejected. A bit mask for each group finds them without a sort.
    """
    groups = len(draws) // width
    bits = jnp.uint32(1) << jnp.arange(width, dtype=jnp.uint32)[:, None]
    # A shape of NaN would be rejected for ever.
    rejected = ((draws == 0) & (shape >= 0)).reshape(width, groups)
    waiting = jnp.where(rejected, bits, 0).sum(0, dtype=jnp.uint32)

    def redraw(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        attempt, waiting, draws = carry
        lowest = waiting & (~waiting + 1)
        lane = lax.population_count(lowest - 1)  # 32, and so out of range, where nothing waits
        at = lane * groups + jnp.arange(groups, dtype=jnp.uint32)
        proposal = _propose_gamma(stream.branch(attempt), once(shape.at[at].get(mode="clip")))
        draws = draws.at[at].set(proposal, mode="drop", unique_indices=True)
        return attempt + 1, jnp.where(proposal == 0, waiting, waiting ^ lowest), draws

    # The fullest group of a million entries has about 9 to redraw, and some are rejected again.
    start, batch = (jnp.int32(0), waiting, draws), len(draws).bit_length() // 2 + 2
    return while_pending(lambda carry: carry[1].any(), redraw, start, batch)[2]


@jax.jit
def log_gamma(stream: Stream, shape: ArrayLike) -> Array:
    """The log of Gamma(shape, rate 1), entry by entry. A shape of 0 gives `LOG_FLOOR`."""
    shape = jnp.asarray(shape, float)
    first_stream, redraw_stream, shrink_stream = stream.split(3)
    width = min(_GROUP, shape.size)
    padding = -shape.size % (width * (_EVEN_SPLIT if shape.size > 2**16 else 1))
    flat = once(jnp.pad(jnp.minimum(shape, 1e35).ravel(), (0, padding)))
    draws = _redraw_rejected(redraw_stream, flat, _propose_gamma(first_stream, flat), width)
    # Gamma(a) = Gamma(a + 1) U^(1/a)
    shrink = jnp.where(flat >= 1, 0.0, jnp.log(shrink_stream.uniform(flat.shape)) / flat)
    return jnp.maximum(jnp.log(draws) + shrink, LOG_FLOOR)[: shape.size].reshape(shape.shape)


def logit_beta(stream: Stream, a: ArrayLike, b: ArrayLike) -> Array:
    """The logit of Beta(a, b), which keeps both log p and log(1 - p) exact."""
    draws = log_gamma(stream, jnp.stack(jnp.broadcast_arrays(a, b)))
    return draws[0] - draws[1]


def log_dirichlet(stream: Stream, concentration: Array) -> Array:
    """The log of a Dirichlet draw along the last axis."""
    return jax.nn.log_softmax(log_gamma(stream, concentration))


def opens_table(stream: Stream, r: Array, seated: Array) -> Array:
    """Whether a customer who finds `seated` others opens a table: Bernoulli(r / (r + seated))."""
    uniform = stream.uniform(seated.shape)
    # The first customer always does, even when r has underflowed.
    return (seated == 0) | (uniform * seated < (1 - uniform) * r)


@jax.jit
def table_counts(stream: Stream, customers: Array, log_concentration: Array) -> Array:
    """CRT(customers, r), in time that grows with the tables and not with the customers.

    The chance of opening a table only falls, so a geometric jump at the present chance, kept with
    the ratio of the two chances, lands on the next customer who opens one.
    """
    r = jnp.exp(jnp.minimum(log_concentration, 80.0))
    longest = 2.0**62 if customers.dtype == jnp.int64 else 2.0**31 - 128

    def jump(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        attempt, seated, tables = carry
        wait, keep = stream.branch(attempt).uniforms(customers.shape)
        skipped = jnp.fmin(-jnp.log(wait) / jnp.log1p(r / seated), longest).astype(seated.dtype)
        candidate = seated + jnp.minimum(skipped, customers - seated)
        opens = (candidate < customers) & (keep * (r + candidate) <= r + seated)
        return attempt + 1, jnp.minimum(candidate + 1, customers), tables + opens

    first = jnp.minimum(customers, 1)
    start = (jnp.int32(0), first, first)
    return while_pending(lambda carry: (carry[1] < customers).any(), jump, start, batch=64)[2]


def draw_bernoulli(stream: Stream, logit: Array) -> Array:
    uniform = stream.uniform(logit.shape)
    return uniform < (1 - uniform) * jnp.exp(logit)
