"""Changes in the log density, which are all that a fallback needs."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..program import Index, Piece, Program, Shape, Term, Values, common_index, log_density
from ._context import Changes, Context
from ._update import Update


def longest_axis(term: Term) -> Shape:
    """Where to keep a sum resolved, so that its summands stay small enough for float32."""
    longest = np.argmax(term.shape) if term.shape else None
    return tuple(n if axis == longest else 1 for axis, n in enumerate(term.shape))


def density_change(
    context: Context, terms: Sequence[Term], keeps: Sequence[Shape]
) -> Callable[[Values], list[list[Piece]]]:
    """For each term, how its pieces differ from those at the present values.

    Subtracting before summing keeps a sum over millions of tokens accurate in float32.
    """

    def pieces(values: Values) -> list[list[Piece]]:
        return [
            log_density(term, values, context.counts.get(term.name), keep)
            for term, keep in zip(terms, keeps, strict=True)
        ]

    def minus(new: Piece, old: Piece) -> Piece:
        return new._replace(values=new.values - jnp.where(jnp.isfinite(old.values), old.values, 0))

    present = pieces(context.values)
    return lambda values: [
        list(map(minus, new, old)) for new, old in zip(pieces(values), present, strict=True)
    ]


def log_jacobian(values: Values, name: str) -> Array:
    """`log_density` is already on the free scale for every site but a transformed one."""
    site, free = values.sites[name], values.free[name]
    if site.scale != "transformed" or site.is_parameter:
        return jnp.zeros(free.shape)
    return site.transform.log_abs_det_jacobian(free, site.plain(free))


def joint_change(context: Context, terms: Sequence[Term]) -> Callable[[Changes], Array]:
    """How the log density of `terms` changes when sites take new free values."""
    change = density_change(context, terms, [longest_axis(term) for term in terms])

    def total(changes: Changes) -> Array:
        values = context.values.updated(changes)
        jacobian = sum(log_jacobian(values, name).sum() for name in changes)
        return (
            sum((piece.total() for pieces in change(values) for piece in pieces), jnp.zeros(()))
            + jacobian
        )

    return total


@dataclass(frozen=True, eq=False)
class Entrywise(Update):
    """An update of a site whose entries are independent given all else, so all move at once."""

    site: str
    reaches: Mapping[Term, Index]
    reason: str

    @property
    def sites(self) -> tuple[str, ...]:
        return (self.site,)

    def change(self, context: Context) -> Callable[[Changes], Array]:
        """How the log density that belongs to each entry changes with new free values."""
        keeps = [i.shape if i.size > 1 else longest_axis(t) for t, i in self.reaches.items()]
        change = density_change(context, list(self.reaches), keeps)
        present = log_jacobian(context.values, self.site)

        def by_entry(changes: Changes) -> Array:
            values = context.values.updated(changes)
            total = (log_jacobian(values, self.site) - present).ravel()
            for index, pieces in zip(self.reaches.values(), change(values), strict=True):
                total += sum(piece.sum_by(index, total.size) for piece in pieces)
            return total

        return by_entry


def terms_of(program: Program, sites: Iterable[str]) -> tuple[Term, ...]:
    return tuple(term for term in program.terms.values() if any(map(term.involves, sites)))


def linked(program: Program, names: Sequence[str]) -> list[list[str]]:
    """The sites, in groups that share no term."""
    groups = {name: {name} for name in names}
    for term in program.terms.values():
        joined = set().union(*(groups[name] for name in names if term.involves(name)))
        groups.update(dict.fromkeys(joined, joined))
    distinct = dict.fromkeys(tuple(n for n in names if n in group) for group in groups.values())
    return list(map(list, distinct))


def reaches_of(program: Program, *names: str) -> dict[Term, Index] | None:
    """For each term of the sites, the one entry behind each summand; None if any mixes entries."""
    found = {}
    for term in terms_of(program, names):
        index = common_index([term.reach(name) for name in names if term.involves(name)])
        if index is None:
            return None
        found[term] = index
    return found


def entry_reaches(program: Program, name: str) -> dict[Term, Index] | None:
    """`reaches_of` one site, or None if its own transform mixes its entries."""
    transform = program.sites[name].transform
    is_mixed = transform is not None and transform.domain.event_dim > 0
    return None if is_mixed else reaches_of(program, name)
