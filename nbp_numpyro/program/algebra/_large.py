"""Tables whose counts are so large that float32 would lose their density's dependence on r."""

import math
from collections.abc import Sequence

import jax.numpy as jnp
from jax import Array

from ._counts import Dense, Piece, log_rising
from ._index import log_product

_LARGE = 100


def log_rising_excess(log_r: Array, n: Array) -> Array:
    """`log_rising`, less log Gamma(n) where n is large. It grows as r log n, and not as n log n."""
    large = jnp.maximum(jnp.asarray(n, float), _LARGE)
    r = jnp.exp(jnp.minimum(log_r, 40.0))
    # Stirling's series, for r + n, for n and for r + 4.
    x = r + 4
    logs = (large - 0.5) * jnp.log1p(r / large) + r * jnp.log1p((large - 4) / x)
    logs += log_r - jnp.log(x) / 2 + jnp.log(math.prod((r + i) / x for i in (1, 2, 3)))
    logs += (1 / (r + large) - 1 / large - 1 / x) / 12 + (1 / x) ** 3 / 360 - (1 / x) ** 5 / 1260
    logs += 4 - math.log(2 * math.pi) / 2 + (large - 1) * jnp.maximum(log_r - 40, 0)
    return jnp.where(n < _LARGE, log_rising(log_r, jnp.minimum(n, _LARGE)), logs)


class Large(Dense):
    """Its densities lack a term in the counts alone, which no update of a site needs."""

    def log_rising(self, parts: Sequence[Array]) -> Piece:
        return Piece(log_rising_excess(log_product(parts), self.counts))
