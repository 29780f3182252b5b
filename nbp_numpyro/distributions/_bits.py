"""Random bits for the sweep, from Threefry-2x32 (Salmon et al., 2011).

A sweep draws from dozens of places. Each `jax.random.split` is a hash that XLA copies into every
kernel that uses its key, which made compiling four times as slow. Here a substream is only another
key, as the generator is designed to be used, and the one hash is the one that makes the bits.
"""

import math
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

_ROTATIONS = (13, 15, 26, 6, 17, 29, 16, 24)
THREEFRY = "threefry2x32"


@partial(jax.jit, static_argnames="rounds")
def threefry(key: tuple[Array, Array], x: Array, y: Array, rounds: int = 13) -> tuple[Array, Array]:
    """Two random words for each counter (x, y). Its authors found that 13 rounds pass BigCrush."""
    keys = (*key, key[0] ^ key[1] ^ np.uint32(0x1BD11BDA))
    x, y = x + keys[0], y + keys[1]
    for done in range(1, rounds + 1):
        x, turn = x + y, _ROTATIONS[(done - 1) % 8]
        y = ((y << turn) | (y >> (32 - turn))) ^ x
        if done % 4 == 0:
            x, y = x + keys[done // 4 % 3], y + (keys[(done // 4 + 1) % 3] + np.uint32(done // 4))
    return x, y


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


def _words_of(rng_key: Array) -> Array:
    """A raw key is taken as it is, whichever kind of key JAX is set to make."""
    is_typed = jax.dtypes.issubdtype(getattr(rng_key, "dtype", int), jax.dtypes.prng_key)
    words = jax.random.key_data(rng_key) if is_typed else jnp.asarray(rng_key)
    if words.dtype != np.uint32 or not words.ndim:
        raise TypeError(f"rng_key is of type {words.dtype}. Pass a key: jax.random.key(seed).")
    return words


def is_one_key(rng_key: Array) -> bool:
    """Whether it is no batch of keys."""
    return _words_of(rng_key).ndim == 1


def _two_words(rng_key: Array) -> tuple[Array, Array]:
    """A Threefry key's own. A longer key is hashed, since an `rbg` key's halves can be equal."""
    if not is_one_key(rng_key):
        raise ValueError("rng_key is a batch of keys. Pass one, or map over them with jax.vmap.")
    words = _words_of(rng_key)
    (low, high), *rest = jnp.pad(words, (0, len(words) % 2)).reshape(-1, 2)
    for pair in rest:
        low, high = threefry((low, high), *pair)
    return low, high


def as_threefry(rng_key: Array) -> Array:
    """From any kind of key, the one kind that all of JAX's samplers take."""
    return jax.random.wrap_key_data(jnp.stack(_two_words(rng_key)), impl=THREEFRY)


def chain_key(seed: int, chain: int) -> np.ndarray:
    """A raw key, which does not depend on the kind that JAX is set to make."""
    root = jax.random.key(seed, impl=THREEFRY)
    return np.asarray(jax.random.key_data(jax.random.fold_in(root, chain)))


class Stream(NamedTuple):
    """A source of bits, used like a JAX key: draw from it once, or split it."""

    low: Array
    high: Array

    @classmethod
    def at(cls, rng_key: Array, step: Any) -> "Stream":
        """The stream of any kind of JAX key for one step of a chain."""
        low, high = _two_words(rng_key)
        # Hashed in a loop, which XLA runs once and does not copy.
        start = (jnp.asarray(step).astype(jnp.uint32), jnp.uint32(0))
        return cls(*lax.fori_loop(0, 2, lambda _, counter: threefry((low, high), *counter), start))

    def branch(self, number: Any) -> "Stream":
        """The `number`-th substream. Odd multipliers keep different paths apart."""
        step = jnp.asarray(number + 1).astype(jnp.uint32)
        low = self.low * np.uint32(0x915F77F5) + step * np.uint32(0x7FEB352D)
        return Stream(low, self.high * np.uint32(0x93D765DD) + step * np.uint32(0x846CA68B))

    def split(self, count: int = 2) -> list["Stream"]:
        return [self.branch(number) for number in range(count)]

    def bits(self, shape: tuple[int, ...]) -> tuple[Array, Array]:
        """Two independent uint32 arrays."""
        places = lax.iota(jnp.uint32, math.prod(shape)).reshape(shape)
        return threefry((self.low, self.high), places, jnp.zeros_like(places))

    def uniforms(self, shape: tuple[int, ...]) -> tuple[Array, Array]:
        first, second = self.bits(shape)
        return uniform_of(first), uniform_of(second)

    def uniform(self, shape: tuple[int, ...]) -> Array:
        return self.uniforms(shape)[0]

    def words(self) -> Array:
        """(2,) uint32: a seed for another generator, or a raw Threefry key."""
        return jnp.stack(self.bits(()))

    def key(self) -> Array:
        """A JAX key, for `jax.random` and NumPyro's distributions."""
        return jax.random.wrap_key_data(self.words(), impl=THREEFRY)
