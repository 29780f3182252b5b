"""What a regression's draws say of the counts of some rows."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

_BLOCK = 2_000_000  # numbers
_NODES = 16


class Law(NamedTuple):
    """Arrays that broadcast to (draw, row)."""

    log_mean: NDArray  # of the counts that are no structural zeros
    r: NDArray
    zero: NDArray  # the chance of a structural zero
    noise_sd: NDArray

    @property
    def mean(self) -> NDArray:
        return (1 - self.zero) * np.exp(self.log_mean)

    def counts(self, rng: np.random.Generator) -> NDArray:
        noise = self.noise_sd * rng.standard_normal(self.log_mean.shape) - self.noise_sd**2 / 2
        rates = np.exp(self.log_mean + noise) * rng.gamma(self.r, 1 / self.r, noise.shape)
        return rng.poisson(np.minimum(rates, 1e18)) * (rng.random(noise.shape) >= self.zero)

    def log_likelihood(self, y: NDArray) -> NDArray:
        """With the lognormal noise integrated out, by Gauss and Hermite's rule around its mode."""
        r, variance = self.r, self.noise_sd**2
        centre = self.log_mean - variance / 2 - np.log(r)
        logit = np.where(y > 0, np.log((y + 0.5) / r), centre)
        for _ in range(8):
            p = special.expit(logit)
            curvature = (y + r) * p * (1 - p) + 1 / variance
            logit += np.clip((y - (y + r) * p - (logit - centre) / variance) / curvature, -2, 2)
        total, width = np.array(-np.inf), curvature**-0.5
        for node, weight in zip(*np.polynomial.hermite_e.hermegauss(_NODES), strict=True):
            at = logit + width * node
            height = y * at - (y + r) * np.logaddexp(0, at) - (at - centre) ** 2 / (2 * variance)
            total = np.logaddexp(total, height + node**2 / 2 + np.log(weight))
        choices = special.gammaln(y + r) - special.gammaln(r) - special.gammaln(y + 1)
        return total + choices + np.log(width) - np.log(2 * np.pi * variance) / 2


def laws(
    arrays: Mapping[str, Any], draws: Callable[[str], Any], rng: np.random.Generator
) -> Iterator[tuple[slice, Law]]:
    """A few rows at a time. `draws` gives a site's (draw, ...) values, or None if there is none."""
    num_rows, num_draws = len(arrays["mean"]["offset"]), len(draws("coefficients_raw"))
    width = max(_BLOCK // num_draws, 1)
    for rows in (slice(first, first + width) for first in range(0, num_rows, width)):
        parts = {name: _linear(part, rows, draws, rng) for name, part in arrays.items()}
        r = np.exp(parts["dispersion"]) if "dispersion" in parts else draws("r")[:, None]
        zero = special.expit(parts.get("zero_inflation", np.array(-np.inf)))
        sd = np.zeros(()) if "dispersion" in parts else draws("noise_sd")[:, None]
        yield rows, Law(parts["mean"], r, zero, sd)


def _linear(
    part: Mapping[str, Any], rows: slice, draws: Callable[[str], Any], rng: np.random.Generator
) -> NDArray:
    total = (
        draws(f"{part['prefix']}coefficients_raw") @ part["design"][rows].T + part["offset"][rows]
    )
    for group in part["groups"]:
        name, codes = part["prefix"] + group["name"], group["codes"][rows]
        scores = draws(f"{name}_effects_raw")[:, codes]
        scores[:, codes < 0] = rng.standard_normal(scores[:, codes < 0].shape)
        if (root := draws(f"{name}_correlation_raw")) is not None:
            scores = scores @ root.swapaxes(1, 2)
        total += (scores * draws(f"{name}_sd_raw")[:, None] * group["design"][rows]).sum(2)
    return total
