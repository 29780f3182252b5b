"""An observed site whose rate is factorised: its cells, its exposures and its density.

For the rate m of a cell, times any known multiplier, the laws are:

| Law | A count is | Its `link`, which varies along some axes |
|---|---|---|
| "poisson" | Poisson(m) | |
| "bernoulli" | whether Poisson(m) > 0 | |
| "dispersion" | NB(m, p) | p |
| "mean" | NB with mean m | the dispersion |
| "multinomial" | of outcomes with the probabilities m | |
| "normalised" | the same for m over its row's total | |
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from ..algebra._counts import Piece, log_rising
from ..algebra._index import Shape, identity, safe_log, with_rank
from ..algebra._terms import Term, log_hazard
from ..algebra._values import Values
from ._constants import Coordinates, Listed, at_cells
from ._rate import Listings, Logs, Part, Rate, sums_by

Law = Literal["poisson", "bernoulli", "dispersion", "mean", "multinomial", "normalised"]
_BLOCK_CELLS, _MOST_BLOCKS, _COUNT_CLASSES = 2**15, 2**10, 2**6
_IN_JAX = Listings()


class Listing(NamedTuple):
    """Some cells. Each array is (cell,)."""

    rows: tuple[Any, ...]  # in each mode
    groups: Any  # their places among the groups of cells that share a link
    amounts: Any  # their known multipliers


class Cells(NamedTuple):
    """All of a factorised site that is as large as its data, which a sweep takes as an argument."""

    counts: Any  # (cell,)
    counted: Listing  # the cells of `counts`, outside which all are 0
    weights: tuple[Any, ...]  # known multipliers and masks, each over some of the axes
    # All the cells of a table that has one axis, or else the missing ones that no weight covers.
    others: Listing | None


@dataclass(frozen=True, eq=False)
class Factorised:
    law: Law
    rate: Rate
    data: Listed  # the counts that are seen and not 0
    multipliers: tuple[NDArray, ...]  # of the rate, each over some of the axes
    masks: tuple[NDArray, ...]
    # Cells that count for nothing, though no mask says so: they are subtracted from the sums.
    missing: Coordinates | None = None
    link: Term | None = None  # a negative binomial that has the link as its only argument
    is_categorical: bool = False  # whether the site's values are outcomes, and not their counts

    @property
    def is_table(self) -> bool:
        return len(self.rate.shape) == 1

    @property
    def has_exposure(self) -> bool:
        """A multinomial's density has no term in the sum of its rates."""
        return self.law != "multinomial"

    @cached_property
    def groups(self) -> Shape:
        """The shape of the link. Without one, it keeps a sum's terms small enough for float32."""
        shape = self.rate.shape
        if self.law == "dispersion" and self.link:
            return self.link.shape
        if self.law in ("mean", "normalised"):
            return shape if self.law == "mean" else (*shape[:-1], 1)
        return (shape[0], *[1] * (len(shape) - 1))

    def listing(self, at: Coordinates, masked: bool = True) -> Listing:
        amounts = np.ones(len(at[0]), np.float32)
        for each in self.multipliers + self.masks * masked:
            amounts = amounts * at_cells(each, at).astype(np.float32)
        indices = (
            *(mode.rows_at(at) for mode in self.rate.modes),
            at_cells(identity(self.groups), at),
        )
        *rows, groups = (np.ascontiguousarray(each, np.int32) for each in indices)
        return Listing(tuple(rows), groups, amounts)

    @cached_property
    def cells(self) -> Cells:
        """By blocks of rows that fit the cache, and then by count, which makes branches sure."""
        at, counts, last = self.data.at, self.data.values.astype(np.int32), self.rate.modes[-1]
        block = max(_BLOCK_CELLS // self.rate.width, -(-last.num_rows // _MOST_BLOCKS))
        keys = last.rows_at(at) // block * _COUNT_CLASSES
        keys = (keys + np.minimum(counts, _COUNT_CLASSES - 1)).astype(np.uint16)
        order, shape = np.argsort(keys, kind="stable"), self.rate.shape
        counted = self.listing(tuple(each[order] for each in at))
        if self.is_table:
            return Cells(counts[order], counted, (), self.listing((np.arange(shape[0]),)))
        weights = tuple(each.astype(np.float32) for each in self.multipliers + self.masks)
        missing = self.listing(self.missing) if self.missing else None
        return Cells(counts[order], counted, weights, missing)

    def holding(self, value: Array) -> Cells:
        """Every cell, with the counts of another value of the site, which may be traced."""
        shape = self.rate.shape
        counts = jax.nn.one_hot(value, shape[-1]) if self.is_categorical else value
        counts = jnp.where(self.seen(), counts, 0).astype(jnp.int32).ravel()
        every = tuple(np.indices(shape).reshape(len(shape), -1))
        return self.cells._replace(counts=counts, counted=self.listing(every))

    def seen(self) -> NDArray:
        """Whether each cell counts, as a dense array."""
        seen = np.ones(self.rate.shape, bool)
        for mask in self.masks:
            seen &= mask != 0
        if self.missing:
            seen[self.missing] = False
        return seen

    def missing_cells(self) -> Coordinates:
        """Those that do not count, in order."""
        if self.masks or not self.missing:
            return np.nonzero(~self.seen())
        return self.missing

    def unmasked(self) -> "Factorised":
        return replace(self, masks=(), missing=None)

    def log_rates(self, logs: Logs, listing: Listing, listings: Listings) -> Array:
        return self.rate.log_at(logs, listing.rows, listings) + safe_log(listing.amounts)

    def exposure(
        self, logs: Logs, part: Part, cells: Cells, scale: Array | None, listings: Listings
    ) -> Array:
        """For each entry of a part's node, the rest of the rate summed over the cells that count.

        `scale` multiplies the rate, and has the shape `groups`.
        """
        found = jnp.zeros(())
        if (others := cells.others) is not None:
            amounts = others.amounts * (1 if scale is None else scale.ravel()[others.groups])
            found = self.rate.exposure_in(logs, part, others.rows, amounts, listings.sums)
        if not self.is_table:
            weights = cells.weights if scale is None else (*cells.weights, scale)
            found = jnp.maximum(self.rate.exposure(logs, part, weights) - found, 0.0)
        return part.collected(found)

    def group_rates(self, logs: Logs, cells: Cells, listings: Listings) -> Array:
        """The rate, summed over each group's cells that count."""
        found = jnp.zeros(())
        if (others := cells.others) is not None:
            rates = jnp.exp(self.log_rates(logs, others, listings))
            found = sums_by(rates, others.groups, math.prod(self.groups)).reshape(self.groups)
        if self.is_table:
            return found
        kept = {axis for axis, n in enumerate(self.groups) if n > 1}
        each = (self.rate.contracted(logs, s, cells.weights, kept) for s in self.rate.summands)
        return jnp.maximum(sum(each, jnp.zeros(()))[..., 0] - found, 0.0)

    def group_counts(self, cells: Cells) -> Array:
        size, counts = math.prod(self.groups), jnp.asarray(cells.counts)
        return jax.ops.segment_sum(counts, cells.counted.groups, size).reshape(self.groups)

    def linked(self, values: Values) -> Array:
        """For each group: the logit of p, or the log of the dispersion."""
        assert self.link is not None
        roles: Mapping[str, Any] = self.link.arguments
        found = values.log(roles["dispersion"]) if self.law == "mean" else self.link.logit(values)
        return jnp.broadcast_to(with_rank(found, len(self.groups)), self.groups)

    def log_density(
        self, values: Values, cells: Cells, listings: Listings = _IN_JAX
    ) -> list[Piece]:
        """Up to a constant: a piece for the listed cells, and one for the groups."""
        cells = jax.lax.optimization_barrier(cells)  # or XLA would work on them while compiling
        logs, n = self.rate.logs(values), jnp.asarray(cells.counts, float)
        log_m = jnp.where(n > 0, self.log_rates(logs, cells.counted, listings), 0.0)
        # No summand belongs to one entry of a site, so all stand at the first cell.
        own, at = n * log_m, (np.zeros((), int),) * (len(self.rate.shape) - self.is_categorical)
        if self.law == "multinomial":
            return [Piece(own, positions=at)]
        total, counts = self.group_rates(logs, cells, listings), self.group_counts(cells)
        if self.law == "poisson":
            shared = -total
        elif self.law == "bernoulli":
            m = jnp.exp(jnp.clip(log_m, -20.0, 80.0))
            own, shared = n * jnp.where(log_m < -20, log_m, m + jnp.log(-jnp.expm1(-m))), -total
        elif self.law == "normalised":
            shared = -counts * jnp.log(jnp.where(counts > 0, total, 1.0))
        elif self.law == "dispersion":
            own, logit = log_rising(log_m, n), self.linked(values)
            shared = counts * jax.nn.log_sigmoid(logit) - total * jnp.exp(log_hazard(logit))
        else:
            log_r = self.linked(values)
            shared = log_rising(log_r, counts) - counts * log_r
            shared -= (counts + jnp.exp(log_r)) * jnp.log1p(total * jnp.exp(-log_r))
        return [Piece(own, positions=at), Piece(shared.ravel(), positions=at)]
