"""Whole-array gamma, beta, Dirichlet and table-count draws for the Gibbs updates.

Everything is drawn in log space: in float32, Gamma(0.01) is exactly 0 in 41% of draws.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax, random
from jax.typing import ArrayLike

# Stands for the log of a draw too small even for log space; sums of a few stay finite.
LOG_FLOOR = -1e30
_GROUP = 32


def fast_key(rng_key: Array) -> Array:
    """A Philox key drawn from any key. On a CPU it gives bits four times as fast as Threefry."""
    return random.wrap_key_data(random.bits(rng_key, (2,), jnp.uint32), impl="philox4x32")


def open_uniform(rng_key: Array, shape: tuple[int, ...]) -> Array:
    """Uniform draws that are never 0 or 1, so that an event of probability 1e-30 does not occur."""
    bits = random.bits(rng_key, shape, jnp.uint32)
    return jnp.minimum((bits.astype(float) + 0.5) * 2.0**-32, 1 - 2.0**-24)


def _propose_gamma(rng_key: Array, shape: Array) -> Array:
    """One round of Marsaglia and Tsang (2000): log Gamma(shape >= 1), or NaN where rejected."""
    normal_key, accept_key = random.split(rng_key)
    normal = jnp.sqrt(2.0) * lax.erf_inv(2 * _centred_uniform(normal_key, shape.shape))
    d = shape - 1 / 3
    w = normal * lax.rsqrt(9 * d)
    log_cube = 3 * jnp.log1p(w)
    # 1 - v + log v for v = (1 + w)^3, arranged so that a large d does not magnify rounding.
    bound = normal**2 / 2 + d * (log_cube - 3 * w - w * w * (3 + w))
    accepted = jnp.log(open_uniform(accept_key, shape.shape)) < bound
    return jnp.where(accepted, jnp.log(d) + log_cube, jnp.nan)


def _centred_uniform(rng_key: Array, shape: tuple[int, ...]) -> Array:
    """Uniform on (-1/2, 1/2), symmetric and short of both ends."""
    return ((random.bits(rng_key, shape, jnp.uint32) >> 9).astype(float) + 0.5) * 2.0**-23 - 0.5


def _redraw_rejected(rng_key: Array, shape: Array, draws: Array) -> Array:
    """Replace each NaN of `draws` (group, 32), one entry of every group a round.

    About 1 entry in 20 is rejected. A bit mask for each group finds them without a sort.
    """
    groups, width = draws.shape
    rows = jnp.arange(groups)
    bits = jnp.uint32(1) << jnp.arange(width, dtype=jnp.uint32)
    # A shape that is not finite would be rejected for ever; it keeps its NaN.
    waiting = jnp.where(jnp.isnan(draws) & jnp.isfinite(shape), bits, 0).sum(1, dtype=jnp.uint32)

    def redraw(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        attempt, waiting, draws = carry
        lowest = waiting & (~waiting + 1)
        lane = lax.population_count(lowest - 1).astype(jnp.int32)  # 32 where nothing waits
        lane_shape = shape.at[rows, lane].get(mode="clip")
        proposal = _propose_gamma(random.fold_in(rng_key, attempt), lane_shape)
        draws = draws.at[rows, lane].set(proposal, mode="drop", unique_indices=True)
        return attempt + 1, jnp.where(jnp.isnan(proposal), waiting, waiting ^ lowest), draws

    return lax.while_loop(lambda carry: carry[1].any(), redraw, (jnp.int32(0), waiting, draws))[2]


@jax.jit
def log_gamma(rng_key: Array, shape: ArrayLike) -> Array:
    """The log of Gamma(shape, rate 1), entry by entry. A shape of 0 gives `LOG_FLOOR`."""
    shape = jnp.asarray(shape, float)
    first_key, redraw_key, shrink_key = random.split(rng_key, 3)
    width = min(_GROUP, shape.size)
    grouped = jnp.pad(shape.ravel(), (0, -shape.size % width), constant_values=1).reshape(-1, width)
    lifted = jnp.where(grouped < 1, grouped + 1, grouped)
    draws = _redraw_rejected(redraw_key, lifted, _propose_gamma(first_key, lifted))
    # Gamma(a) = Gamma(a + 1) U^(1/a)
    draws += jnp.where(grouped < 1, jnp.log(open_uniform(shrink_key, grouped.shape)) / grouped, 0)
    return jnp.maximum(draws, LOG_FLOOR).ravel()[: shape.size].reshape(shape.shape)


def logit_beta(rng_key: Array, a: ArrayLike, b: ArrayLike) -> Array:
    """The logit of Beta(a, b), which keeps both log p and log(1 - p) exact."""
    draws = log_gamma(rng_key, jnp.stack(jnp.broadcast_arrays(a, b)))
    return draws[0] - draws[1]


def log_dirichlet(rng_key: Array, concentration: Array) -> Array:
    """The log of a Dirichlet draw along the last axis."""
    return jax.nn.log_softmax(log_gamma(rng_key, concentration))


def opens_table(rng_key: Array, log_concentration: Array, seated: Array) -> Array:
    """Whether a customer who finds `seated` others opens a table: Bernoulli(r / (r + seated))."""
    uniform = open_uniform(rng_key, seated.shape)
    # The first customer always does, even when r has underflowed.
    return (seated == 0) | (uniform * seated < (1 - uniform) * jnp.exp(log_concentration))


@jax.jit
def table_counts(rng_key: Array, customers: Array, log_concentration: Array) -> Array:
    """CRT(customers, r), in time that grows with the tables and not with the customers.

    The chance of opening a table only falls, so a geometric jump at the present chance, kept with
    the ratio of the two chances, lands on the next customer who opens one.
    """
    r = jnp.exp(jnp.minimum(log_concentration, 80.0))

    def jump(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        attempt, seated, tables = carry
        wait, keep = open_uniform(random.fold_in(rng_key, attempt), (2, *customers.shape))
        skipped = jnp.fmin(-jnp.log(wait) / jnp.log1p(r / seated), 2.0**30).astype(seated.dtype)
        candidate = seated + jnp.minimum(skipped, customers - seated)
        opens = (candidate < customers) & (keep * (r + candidate) <= r + seated)
        return attempt + 1, jnp.minimum(candidate + 1, customers), tables + opens

    first = jnp.minimum(customers, 1)
    start = (jnp.int32(0), first, first)
    return lax.while_loop(lambda carry: (carry[1] < customers).any(), jump, start)[2]
