"""Random bits for the sweep, from Philox2x32-10 (Salmon et al., 2011).

A sweep draws from dozens of places. Each `jax.random.split` is a hash that XLA copies into every
kernel that uses its key, which made compiling four times as slow. Here a substream is only another
key and counter, as Philox is designed to be used, and the one hash is the one that makes the bits.
"""

import math
from functools import reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

_ROUNDS = 10
_MULTIPLIER, _KEY_STEP = np.uint32(0xD256D193), np.uint32(0x9E3779B9)


def _round(_: Any, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
    key, first, second = state
    high = lax.mulhi(first, jnp.full_like(first, _MULTIPLIER))
    return key + _KEY_STEP, high ^ key ^ second, first * _MULTIPLIER


@jax.jit
def philox(key: Array, first: Array, second: Array) -> tuple[Array, Array]:
    """Two random words for each counter (first, second)."""
    return reduce(lambda state, i: _round(i, state), range(_ROUNDS), (key, first, second))[1:]


def once(values: Array) -> Array:
    """`values`, which must not be infinite, computed once and stored.

    XLA's CPU compiler copies cheap operations into each of their users, a whole hash included, and
    before JAX 0.12 it ignores `optimization_barrier` when it does so. It never copies a division.
    """
    return values / (1 + 0 * values)


def uniform_of(bits: Array) -> Array:
    """Uniform draws that are never 0 or 1, so that a chance of 1e-30 does not come up."""
    return once(jnp.minimum((bits.astype(float) + 0.5) * 2.0**-32, 1 - 2.0**-24))


def normal_of(bits: Array) -> Array:
    return math.sqrt(2) * once(lax.erf_inv(once(((bits >> 9).astype(float) + 0.5) * 2.0**-22 - 1)))


class Stream(NamedTuple):
    """A source of bits, used like a JAX key: draw from it once, or split it."""

    key: Array
    counter: Array

    @classmethod
    def at(cls, rng_key: Array, step: Any) -> "Stream":
        """The stream of a JAX key for one step of a chain."""
        words = jax.random.key_data(rng_key)
        low, high = (lax.reduce_xor(words[half::2], [0]) for half in (0, 1))
        # Philox again, but as a loop, which XLA computes once and does not copy.
        start = (low, jnp.asarray(step).astype(jnp.uint32), high)
        return cls(*lax.fori_loop(0, _ROUNDS, _round, start)[1:])

    def branch(self, number: Any) -> "Stream":
        """The `number`-th substream. Odd multipliers keep different paths apart."""
        step = jnp.asarray(number + 1).astype(jnp.uint32)
        key = self.key * np.uint32(0x915F77F5) + step * np.uint32(0x7FEB352D)
        return Stream(key, self.counter * np.uint32(0x93D765DD) + step * np.uint32(0x846CA68B))

    def split(self, count: int = 2) -> list["Stream"]:
        return [self.branch(number) for number in range(count)]

    def bits(self, shape: tuple[int, ...]) -> tuple[Array, Array]:
        """Two independent uint32 arrays."""
        places = lax.iota(jnp.uint32, math.prod(shape)).reshape(shape)
        return philox(self.key, jnp.broadcast_to(self.counter, shape), places)

    def uniforms(self, shape: tuple[int, ...]) -> tuple[Array, Array]:
        first, second = self.bits(shape)
        return uniform_of(first), uniform_of(second)

    def uniform(self, shape: tuple[int, ...]) -> Array:
        return self.uniforms(shape)[0]

    def words(self) -> Array:
        """(2,) uint32: a seed for another generator, or a raw JAX key."""
        return jnp.stack(self.bits(()))
