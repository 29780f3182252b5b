"""A gamma site whose shape reads its own earlier rows: counts go backward, and draws forward.

Each pass is one loop over the rows, so the compiled sweep does not grow with their number.
"""

import math
from dataclasses import dataclass
from functools import reduce
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ...distributions import Stream
from ...program import Index, Values, identity, log_hazard, log_sum_along
from .._evidence import Evidence, log_prior
from .._uses import NoRule
from ..conjugate._hierarchy import draw_gamma
from ._split import Share, Split, log_contraction, outer, parts_of


class Link(NamedTuple):
    """A summand of row t that reads the entries `columns` of row t - `lag`."""

    share: Share
    lag: int
    columns: Index


def links_of(split: Split) -> tuple[Link, ...]:
    term, links = split.term, []
    for share in (share for share in split.shares if share.factor.node.site == term.name):
        index, mask = np.broadcast_arrays(share.factor.index, share.summand.mask)
        rows, columns = np.divmod(index, math.prod(term.shape[1:]))
        lags = np.arange(term.shape[0]).reshape(-1, *[1] * (index.ndim - 1)) - rows
        lags, last = np.unique(lags[np.broadcast_to(mask, lags.shape)]), columns[-1:]
        if len(lags) != 1 or lags[0] < 1 or not (columns == last)[mask].all():
            raise NoRule(f"the rows of {term.name} do not all read an earlier row in the same way")
        links.append(Link(share, int(lags[0]), last.astype(np.int32)))
    return tuple(links)


def _row(part: Array, number: Array) -> Array:
    return lax.dynamic_slice_in_dim(part, number, 1) if len(part) > 1 else part


@dataclass(frozen=True, eq=False)
class Chain:
    """The prior of a gamma site that is integrated out. Without `links`, its rows are no chain."""

    split: Split
    links: tuple[Link, ...]

    @property
    def _table(self) -> tuple[int, int]:
        return self.split.term.shape[0], math.prod(self.split.term.shape[1:])

    def of_customers(
        self, stream: Stream, values: Values, counts: Array, table: Any = None
    ) -> list[Array]:
        """The tallies of CRT(count, shape). A row's counts include those from later rows.

        With `table`, which wraps counts, the tables are drawn first, and no customer is listed.
        """
        split, parts = self.split, self.split.parts(values)
        log_shape = log_prior(split.term, "shape", values) if table else None

        def deal(stream: Stream, counts: Array, tallies: list[Array], first: Any) -> list[Array]:
            if log_shape is not None:
                (seat_stream, stream), size = stream.split(), len(counts)
                logs = [lax.dynamic_slice_in_dim(log_shape, first, size)]
                counts = table(counts).tables(seat_stream, logs, identity((size,)), size)
            return split.deal(
                stream, parts, counts, tallies, as_customers=not table, first_cell=first
            )

        if not self.links:
            return deal(stream, counts, split.blank(), 0)
        length, width = self._table
        own = [n for n, s in enumerate(split.shares) if any(s is k.share for k in self.links)]

        def step(done: Array, tallies: list[Array]) -> list[Array]:
            first = (length - 1 - done) * width
            sources = (counts, *(tallies[number] for number in own))
            row = reduce(jnp.add, (lax.dynamic_slice_in_dim(x, first, width) for x in sources))
            return deal(stream.branch(done), row, tallies, first)

        return lax.fori_loop(0, length, step, split.blank())

    def whole_rate(self, values: Values, log_rate: Array) -> Array:
        """The log of each entry's rate q, with the sum of c log(1 + q / d) over later rows."""
        if not self.links:
            return log_rate
        (length, width), row = self._table, (1, *self.split.term.shape[1:])
        log_d = log_prior(self.split.term, "rate", values).reshape(length, width)
        rests = [link.share.rest(values) for link in self.links]

        def step(done: Array, rates: Array) -> Array:
            t = length - 1 - done
            exposure = log_hazard(rates[t] - log_d[t]).reshape(row)
            for (share, lag, columns), rest in zip(self.links, rests, strict=True):
                parts = [*(_row(part, t) for part in rest), outer(exposure, share.summand)]
                added = log_contraction(parts, row + share.summand.inner, columns, width)
                earlier = jnp.maximum(t - lag, 0)  # The mask keeps the first rows from adding.
                rates = rates.at[earlier].set(jnp.logaddexp(rates[earlier], added))
            return rates

        return lax.fori_loop(0, length, step, log_rate.reshape(length, width)).ravel()

    def draw(self, stream: Stream, values: Values, evidence: Evidence) -> Array:
        term = self.split.term
        log_d = log_prior(term, "rate", values)
        if not self.links:
            return draw_gamma(stream, jnp.exp(log_prior(term, "shape", values)), log_d, evidence)
        row, rests = (1, *term.shape[1:]), [link.share.rest(values) for link in self.links]
        log_given, log_d, power, log_rate = (
            each.reshape(self._table) for each in (self._log_given(values), log_d, *evidence)
        )

        def step(t: Array, draws: Array) -> Array:
            log_shape = log_given[t]
            for (share, lag, columns), rest in zip(self.links, rests, strict=True):
                parts = [*(_row(part, t) for part in rest), draws[jnp.maximum(t - lag, 0)][columns]]
                shape = row + share.summand.inner
                read = log_sum_along(parts, shape, range(len(row), len(shape)))
                read = jnp.broadcast_to(read, row + (1,) * len(share.summand.inner))
                log_shape = jnp.logaddexp(log_shape, read.ravel())
            own = Evidence(power[t], log_rate[t])
            return draws.at[t].set(draw_gamma(stream.branch(t), jnp.exp(log_shape), log_d[t], own))

        return lax.fori_loop(0, len(power), step, jnp.zeros(self._table))

    def _log_given(self, values: Values) -> Array:
        """The log of the part of the shape that does not read the site itself, flat."""
        term = self.split.term
        found = jnp.full(math.prod(term.shape), -jnp.inf)
        for summand in (s for s in self.split.summands if term.name not in s.product.sites):
            parts, index = parts_of(summand, values), outer(identity(term.shape), summand)
            each = log_contraction(parts, term.shape + summand.inner, index, found.size)
            found = jnp.logaddexp(found, each)
        return found
