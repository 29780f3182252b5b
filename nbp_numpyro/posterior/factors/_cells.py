"""The posterior of some cells of a factorised site."""

from collections.abc import Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray
from scipy import special

from ..._caching import caching
from ...program import Factorised, Listings, Program, Values, safe_log

_MOST_NUMBERS = 2**23  # cells times draws, at once


@caching()
def predicted(
    program: Program,
    name: str,
    draws: Mapping[str, NDArray],
    at: tuple[NDArray, ...],
    observed: NDArray | None,
    ends: Sequence[float],
) -> dict[str, NDArray]:
    """Each cell's expected value and, with `observed`, its density. `draws` is (draw, ...)."""
    site, count = program.factorised[name], len(next(iter(draws.values())))
    listing, size = site.listing(at, masked=False), len(at[0])
    whole = site.unmasked().cells if site.law == "normalised" else None

    def at_draw(plain: Mapping[str, Array], listing: Any, whole: Any) -> tuple[Array, Array]:
        values = Values(program.sites, {n: program.sites[n].free(x) for n, x in plain.items()})
        logs = site.rate.logs(values)
        log_m = site.log_rates(logs, listing, Listings())
        if whole is not None:
            log_m -= safe_log(site.group_rates(logs, whole, Listings())).ravel()[listing.groups]
        return log_m, site.linked(values).ravel()[listing.groups] if site.link else jnp.zeros(1)

    at_draws = jax.jit(lambda draws, *given: jax.lax.map(lambda x: at_draw(x, *given), draws))
    width, on_device = min(max(_MOST_NUMBERS // count, 1), size), jax.device_put(dict(draws))
    names = ["estimate", "low", "high", *["log_density"] * (observed is not None)]
    found = {column: np.empty(size) for column in names}
    for first in range(0, size, width):
        # The last batch overlaps the one before, so that all have one shape.
        rows = slice(min(first, size - width), min(first + width, size))
        own = jax.tree.map(lambda x, rows=rows: x[rows], listing)
        log_m, link = (np.asarray(x, float) for x in at_draws(on_device, own, whole))
        log_m = np.maximum(log_m, -700)
        means = np.exp(log_m + link * (site.law == "dispersion"))
        means = -np.expm1(-means) if site.law == "bernoulli" else means
        found["estimate"][rows] = means.mean(0)
        found["low"][rows], found["high"][rows] = np.quantile(means, ends, 0)
        if observed is not None:
            logs = log_densities(site, observed[rows], log_m, link)
            found["log_density"][rows] = special.logsumexp(logs, 0) - np.log(count)
    return found


def log_densities(site: Factorised, y: NDArray, log_m: NDArray, link: NDArray) -> NDArray:
    """(draw, cell). For a multinomial it is the chance of y outcomes in a row, all of this cell."""
    m = np.exp(log_m)
    if site.law == "poisson":
        return y * log_m - m - special.gammaln(y + 1)
    if site.law == "bernoulli":
        return np.where(y > 0, np.log(-np.expm1(-m)), -m)
    if not site.link:
        return y * log_m
    r, logit = (m, link) if site.law == "dispersion" else (np.exp(link), log_m - link)
    ways = np.where(y > 0, -special.betaln(r, np.maximum(y, 1)) - np.log(np.maximum(y, 1)), 0)
    return ways - y * np.logaddexp(0, -logit) - r * np.logaddexp(0, logit)
