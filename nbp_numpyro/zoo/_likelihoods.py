"""The distributions that the likelihood layers declare."""

from typing import Any

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array, lax, random
from jax.scipy.special import betaln, gammaln
from numpyro.distributions import constraints

from ..distributions import as_threefry

_CHUNK = 4096


class GatedGamma(dist.Gamma):
    """A gamma distribution that is a point mass at 0 where its shape is 0, as a gate makes it."""

    arg_constraints: dict[str, Any] = {}
    pytree_data_fields = ("concentration", "rate")
    support = constraints.nonnegative

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Array:
        # A draw that underflowed to 0 would have an infinite log density.
        draws = jnp.maximum(super().sample(key, sample_shape), jnp.finfo(float).tiny)
        return jnp.where(self.concentration > 0, draws, 0.0)

    def log_prob(self, value: Any) -> Array:
        is_open = self.concentration > 0
        gamma = dist.Gamma(jnp.where(is_open, self.concentration, 1.0), self.rate)
        closed = jnp.where(value == 0, 0.0, -jnp.inf)
        return jnp.where(is_open, gamma.log_prob(jnp.where(is_open, value, 1.0)), closed)


class FactorCounts(dist.Distribution):
    """Counts with mean `theta @ phi`: Poisson, or multinomial by row when `lengths` is given.

    With `burstiness` p they are NB(theta @ phi / q, p), for q = -log(1 - p): a Poisson number of
    logarithmic counts.

    A value is a dense (document, term) matrix or, when `entries` holds the (document, term)
    positions of a corpus's non-zero counts, the vector of those counts. Draws are dense.
    """

    support = constraints.nonnegative_integer
    pytree_data_fields = ("theta", "phi", "entries", "lengths", "burstiness")

    def __init__(
        self, theta: Array, phi: Array, entries: Any, lengths: Any = None, burstiness: Any = None
    ) -> None:
        self.theta, self.phi, self.entries, self.lengths = theta, phi, entries, lengths
        self.burstiness = burstiness
        dense = (theta.shape[0], phi.shape[1])
        super().__init__(event_shape=dense if entries is None else entries[0].shape)

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Array:
        key, mean = as_threefry(key), self.theta @ self.phi
        shape = (*sample_shape, *mean.shape)
        if (p := self.burstiness) is not None:
            key, gamma_key = random.split(key)
            mean = random.gamma(gamma_key, mean / -jnp.log1p(-p), shape) * p / (1 - p)
        if self.lengths is None:
            return random.poisson(key, mean, shape)
        lengths = jnp.broadcast_to(self.lengths, (*sample_shape, len(mean)))
        probs = jnp.broadcast_to(mean, shape)
        return random.multinomial(key, lengths, probs).astype(int)

    def log_prob(self, value: Any) -> Array:
        theta, by_term = jnp.asarray(self.theta), jnp.asarray(self.phi).T
        if np.ndim(value) == 1:
            means = lax.map(
                lambda at: theta[at[0]] @ by_term[at[1]], self.entries, batch_size=_CHUNK
            )
        else:
            means = theta @ by_term.T
        value = jnp.asarray(value, float)
        means = jnp.where(value > 0, means, 1.0)
        if self.burstiness is None:
            entries = value * jnp.log(means) - gammaln(value + 1)
        else:
            p = jnp.broadcast_to(self.burstiness, (len(theta), len(by_term)))
            p, n = p[self.entries] if value.ndim == 1 else p, jnp.maximum(value, 1)
            logs = n * jnp.log(p) - betaln(means / -jnp.log1p(-p), n) - jnp.log(n)
            entries = jnp.where(value > 0, logs, 0.0)
        total = entries.sum(-1 if value.ndim == 1 else (-2, -1))
        if self.lengths is None:
            return total - theta.sum(0) @ by_term.sum(0)
        return total + gammaln(self.lengths + 1.0).sum()


def with_fixed(phi: Array, fixed: np.ndarray | None) -> Array:
    """(..., topic, term) `phi`, with `fixed` in place of its leading rows."""
    if fixed is None:
        return phi
    num_topics = phi.shape[-2]
    padded = jnp.pad(jnp.asarray(fixed, float), ((0, num_topics - len(fixed)), (0, 0)))
    return jnp.where(np.arange(num_topics)[:, None] < len(fixed), padded, phi)


class PartlyFixedTopics(dist.Dirichlet):
    """A Dirichlet for each topic, but a point mass at `fixed` for the leading ones."""

    pytree_data_fields = ("fixed",)

    def __init__(self, concentration: Array, fixed: np.ndarray) -> None:
        self.fixed = fixed
        super().__init__(concentration, validate_args=False)

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Array:
        return with_fixed(super().sample(key, sample_shape), self.fixed)

    def log_prob(self, value: Any) -> Array:
        is_free = np.arange(self.batch_shape[-1]) >= len(self.fixed)
        density = super().log_prob(jnp.where(is_free[:, None], value, 1 / value.shape[-1]))
        return jnp.where(is_free, density, 0.0)
