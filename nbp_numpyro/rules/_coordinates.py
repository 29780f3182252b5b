"""Several sites as one vector on the real line."""

from collections.abc import Mapping
from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jax import Array
from jax.flatten_util import ravel_pytree

from ..program import Site
from ._context import Changes


@dataclass(frozen=True, eq=False)
class Coordinates:
    """All entries of `sites`, and for each of `shifted` one number that moves its entries alike.

    A simplex moves by its log ratios to the last entry, whose Jacobian is the product of all
    entries: the very factor that puts `log_density` on the free scale.
    """

    sites: tuple[Site, ...]
    shifted: tuple[Site, ...] = ()

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(site.name for site in (*self.sites, *self.shifted))

    def _parts(self, free: Mapping[str, Array]) -> dict[str, Array]:
        parts = {site.name: free[site.name].mean() for site in self.shifted}
        for site in self.sites:
            x = free[site.name]
            parts[site.name] = x[..., :-1] - x[..., -1:] if site.scale == "log_simplex" else x
        return parts

    def position(self, free: Mapping[str, Array]) -> Array:
        return ravel_pytree(self._parts(free))[0].astype(float)

    def changes(self, free: Mapping[str, Array], position: Array) -> Changes:
        """The free values at `position`, in place of `free`."""
        present = self._parts(free)
        moved = ravel_pytree(present)[1](position)
        for name in (site.name for site in self.sites if site.scale == "log_simplex"):
            ratios = jnp.insert(moved[name], moved[name].shape[-1], 0.0, axis=-1)
            moved[name] = jax.nn.log_softmax(ratios)
        for name in (site.name for site in self.shifted):
            moved[name] = free[name] + (moved[name] - present[name])
        return moved
