"""Many draws of a model's sites and data. Leaving out large data sets changes no posterior."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import jax
import numpy as np
from numpy.typing import NDArray

from ..program import Program
from ._simulate import MAX_COUNT, Dataset, Simulator

_MAX_ATTEMPTS = 40
_MOST_EXTREME = 0.01


class TooVague(Exception):
    """The priors give draws on which the test cannot run."""


def choose(mask: NDArray, new: Any, old: Any) -> Any:
    return jax.tree.map(
        lambda a, b: np.where(np.expand_dims(mask, tuple(range(1, a.ndim))), a, b), new, old
    )


class Problems:
    """`count` of them, in which no observed count is above `most`."""

    def __init__(
        self, run_model: Callable, program: Program, seed: int, count: int, most: int = MAX_COUNT
    ) -> None:
        self._program, self._seed, self._count = program, seed, count
        self._latent = {n: site for n, site in self._program.sites.items() if not site.is_parameter}
        self.draw = Simulator(run_model, program, most)

    def keys(self, *path: int) -> NDArray:
        return np.random.default_rng([self._seed, *path]).integers(
            2**32, size=(self._count, 2), dtype=np.uint32
        )

    @cached_property
    def start(self) -> tuple[dict, Dataset]:
        blank = {
            n: np.zeros((self._count, *s.node.shape), s.node.dtype) for n, s in self._latent.items()
        }
        sites, data = self.draw(self.keys(0, 0), blank, True)
        self._require_moderate(sites)
        for attempt in range(1, _MAX_ATTEMPTS):
            if not data.fits.all():
                sites, data = choose(
                    data.fits, (sites, data), self.draw(self.keys(0, attempt), blank, True)
                )
        if not data.fits.all():
            raise TooVague("most simulated data sets are too large")
        if data.tokens is not None and (data.tokens.lengths.sum(1) < 2).mean() > 0.5:
            raise TooVague("most simulated corpora are empty")
        return sites, data

    def _require_moderate(self, sites: dict[str, NDArray]) -> None:
        for name, values in sites.items():
            if name in self._program.kept.values():  # They are as tame as their priors' sites.
                continue
            scale, extreme = self._latent[name].scale, ~(np.abs(values) < 1e30)
            if scale in ("log", "logit", "log_simplex"):
                extreme |= values < 1e-30
            if scale == "logit":
                extreme |= values > 1 - 1e-6
            if (share := extreme.mean()) > _MOST_EXTREME:
                raise TooVague(f"{share:.0%} of the prior's draws of {name} are beyond float32")
