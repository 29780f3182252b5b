"""A negative binomial's density where NumPyro's own would be read: masked, scaled or inflated.

NumPyro takes r log(1 + mean / r), which is 0 once r is 2^24 times the mean. The likelihood then
rises with the mean for ever, and a chain that comes by under a vague prior stays there.
"""

from copy import copy

import jax
import jax.numpy as jnp
import numpyro.distributions as dist
from jax import Array

from ..algebra._counts import log_rising
from ..algebra._index import safe_log

_SPELLINGS = (dist.GammaPoisson, dist.NegativeBinomial2, dist.NegativeBinomialProbs)


class _Steady(dist.GammaPoisson):
    def log_prob(self, value: Array) -> Array:  # type: ignore[override]
        n, r = jnp.asarray(value, float), jnp.asarray(self.concentration, float)
        logit = -jnp.log(jnp.asarray(self.rate, float))
        kernel = n * jax.nn.log_sigmoid(jnp.where(n > 0, logit, 0.0)) - r * jax.nn.softplus(logit)
        return log_rising(safe_log(r), n) + kernel - jax.lax.lgamma(n + 1)


def steadied(fn: dist.Distribution) -> dist.Distribution:
    """The same law, with any negative binomial that it wraps accurate at every dispersion."""
    if type(fn) in _SPELLINGS:
        return _Steady(fn.concentration, fn.rate)  # type: ignore[attr-defined]
    base = vars(fn).get("base_dist")
    if not isinstance(base, dist.Distribution) or (steady := steadied(base)) is base:
        return fn
    fn = copy(fn)
    fn.base_dist = steady  # type: ignore[attr-defined]
    return fn
