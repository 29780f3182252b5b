"""The density at every value of a finite site, for many of its entries at once."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ...distributions import Stream
from ...program import Piece, Shape, Site, Span, Term, Values, span_of, with_rank
from .._density import density_change
from .._update import Context

# Values are tried together while their summands number at most this many.
_MOST_AT_ONCE = 2**22


@dataclass(frozen=True, eq=False)
class Enumeration:
    """A finite site, with the box of its entries behind each summand of each of its terms.

    Entries have the same *colour* if their places differ by whole box widths. No summand depends on
    two of one colour, so those are independent given the rest.
    """

    site: Site
    spans: Mapping[Term, Span]

    @classmethod
    def of(cls, site: Site, terms: Sequence[Term]) -> "Enumeration":
        involved = (term for term in terms if term.involves(site.name))
        return cls(site, {term: span_of(term, site.node) for term in involved})

    @property
    def shape(self) -> Shape:
        return self.site.node.shape

    @property
    def widths(self) -> Shape:
        return tuple(map(max, zip(*(span.widths for span in self.spans.values()), strict=True)))

    @property
    def num_colours(self) -> int:
        return math.prod(self.widths)

    @property
    def choices(self) -> np.ndarray:
        """(value,) all that some entry can be."""
        low, high = self.site.bounds
        return np.arange(low.min(), high.max() + 1, dtype=np.int32)

    def log_support(self) -> np.ndarray:
        """(value, entry) 0 where the entry can take the value, and -inf elsewhere."""
        low, high = (
            np.broadcast_to(x, self.shape).ravel() if x.size > 1 else x.ravel()
            for x in self.site.bounds
        )
        choices = self.choices[:, None]
        return np.where((low <= choices) & (choices <= high), 0, -np.inf).astype(np.float32)

    def entrywise(self) -> "Enumeration":
        """With only the terms that couple no entries."""
        return Enumeration(self.site, {t: s for t, s in self.spans.items() if s.is_entrywise})

    def flat(self, places: Sequence[Any], ndim: int) -> Any:
        """The index of the entries at `places`, which is the site's size where there is none."""
        xp = np if all(isinstance(each, np.ndarray) for each in places) else jnp
        index, is_inside = np.zeros((1,) * ndim, np.int32), np.True_
        for place, size in zip(places, self.shape, strict=True):
            index, is_inside = index * size + place, is_inside & (place < size)
        return xp.where(is_inside, index, math.prod(self.shape)).astype(np.int32)

    def owners(self, colour: Sequence[Any] | None = None) -> dict[Term, Any]:
        """For each term, the one entry of a colour on which each summand may depend."""

        def places(span: Span) -> Sequence[Any]:
            each = zip(span.starts, colour or self.widths, self.widths, strict=True)
            return [start if w == 1 else start + (c - start) % w for start, c, w in each]

        return {t: self.flat(places(span), len(t.shape)) for t, span in self.spans.items()}

    def table(
        self, context: Context, owners: Mapping[Term, Any], trial: Callable[[Any], Any], cases: Any
    ) -> Callable[[Values], Array]:
        """(case, entry) log densities, up to a constant for each entry, at the site `trial(case)`.

        Each summand counts for the entry that `owners` names. The result takes the other sites.
        """
        name, size = self.site.name, math.prod(self.shape)
        dtype = context.values.free[name].dtype
        change = owned_change(context, owners, size)

        def row(values: Values, case: Any) -> Array:
            free = jnp.broadcast_to(trial(case), self.shape).astype(dtype)
            total = change(values.updated({name: free}))
            return jnp.where(jnp.isnan(total), -jnp.inf, total)

        batch = max(_MOST_AT_ONCE // max([1, *(math.prod(term.shape) for term in owners)]), 1)
        return lambda values: lax.map(
            lambda case: row(values, case), jnp.asarray(cases), batch_size=min(batch, len(cases))
        )

    def marginals(self, context: Context) -> Callable[[Values], Array]:
        """(value, entry) log densities of a site whose entries are independent."""
        table = self.table(context, self.owners(), lambda value: value, self.choices)
        return lambda values: table(values) + self.log_support()


def owned_change(
    context: Context, owners: Mapping[Term, Any], size: int
) -> Callable[[Values], Array]:
    """(entry,) how the summands that each entry owns differ from those at the present values."""
    change = density_change(context, list(owners), [_resolved(t, i) for t, i in owners.items()])

    def by_entry(values: Values) -> Array:
        total = jnp.zeros(size)
        for index, pieces in zip(owners.values(), change(values), strict=True):
            total += sum(piece.sum_by(_as_resolved(index, piece), size) for piece in pieces)
        return total

    return by_entry


def _resolved(term: Term, index: Any) -> Shape:
    """Cell by cell where one entry owns all: a difference of two long sums keeps no digits."""
    return term.shape if index.size == 1 else index.shape


def _as_resolved(index: Any, piece: Piece) -> Any:
    """A piece that is the same along an axis has the same owner all along it, and counts once."""
    if piece.positions is not None:
        return index
    shape = piece.shape or with_rank(piece.values, index.ndim).shape
    return index[tuple(slice(n) for n in shape)]


def gumbel(stream: Stream, shape: Shape) -> Array:
    """Noise which, added to log weights, makes the largest one a draw by those weights."""
    return -jnp.log(-jnp.log(stream.uniform(shape)))
