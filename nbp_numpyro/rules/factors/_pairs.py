"""A gamma site that gives both ends of a pair their factors, as a network's nodes do.

Where the rate of (i, j) holds x_ik c_kl x_jl, and no node is paired with itself, row i of x is
conjugate given the other rows. So the rows are drawn in turn (Zhou 2015).
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import reduce
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ...distributions import Stream, log_gamma
from ...engines import CellSteps
from ...program import Factorised, Part, Program, Term, is_reshape, safe_log
from .._evidence import log_prior
from .._update import Context, Moved, Step, Update
from .._uses import NoRule
from ._tallies import Shared


@dataclass(frozen=True, eq=False)
class Pairs(Update):
    """`ends` are the site's two parts in the factorised site `of`."""

    is_conjugate = True
    needs_tallies = True
    prior: Term
    of: str
    ends: tuple[Part, Part]

    @property
    def sites(self) -> tuple[str, ...]:
        return (self.prior.name,)

    @property
    def updates(self) -> tuple[Update, ...]:
        return (self,)

    def steps(self) -> list[Step]:
        return [Step(self.prior.name, f"Gamma, row by row, from Poisson {self.of}")]

    def entered(self, context: Context, shared: Mapping[str, Shared], steps: CellSteps) -> Context:
        own: Any = shared[self.of]
        return context._replace(counts={**context.counts, self.prior.name: own})

    def __call__(self, stream: Stream, context: Context, tuning: Any) -> Moved:
        (first, second), values, name = self.ends, context.values, self.prior.name
        shared: Any = context.counts[name]

        def by_row(array: Array) -> Array:
            whole = array.reshape(self.prior.shape).transpose(first.order)
            return whole.reshape(first.num_rows, -1)

        log_shape, log_d = (by_row(log_prior(self.prior, r, values)) for r in ("shape", "rate"))
        counts = by_row(shared.tallies[first] + shared.tallies[second])
        draws = log_gamma(stream, jnp.exp(log_shape) + counts)
        pairs, between = self._weights(context, shared.scale, draws.shape[1])

        def draw(x: Array, row: tuple) -> tuple[Array, Array]:
            number, as_first, as_second, drawn, log_rate = row
            exposure = between @ (as_first @ x) + (as_second @ x) @ between
            drawn -= jnp.logaddexp(log_rate, safe_log(exposure))
            return x.at[number].set(jnp.exp(drawn)), drawn

        rows = (jnp.arange(len(draws)), pairs, pairs.T, draws, log_d)
        found = lax.scan(draw, jnp.exp(by_row(values.free[name])), rows)[1]
        found = found.reshape([self.prior.shape[axis] for axis in first.order])
        return Moved({name: found.transpose(np.argsort(first.order).tolist())}, tuning)

    def _weights(self, context: Context, scale: Array | None, size: int) -> tuple[Array, Array]:
        """The (i, j) multipliers of the pairs, and (k, l) c summed over any other axes."""
        site: Factorised = context.program.terms[self.of].factorised
        cells: Any = context.counts[self.of]
        (first, second), rate = self.ends, site.rate
        weights = cells.weights if scale is None else (*cells.weights, scale)
        own = [each for each in weights if _varies(each.shape, first.axes | second.axes)]
        shape = np.broadcast_shapes(first.rows.shape, second.rows.shape)
        pairs = reduce(jnp.multiply, own, jnp.ones(shape)).reshape(first.num_rows, -1)
        if site.missing:
            pairs = pairs.at[tuple(cells.others.rows[rate.mode_of[end]] for end in self.ends)].set(
                0
            )
        rest = rate.summands[rate.parts[first]].without(first, second)
        others = [each for each in weights if not any(each is one for one in own)]
        kept = {*first.axes, *second.axes, len(shape)}
        c = rate.contracted(rate.logs(context.values), rest, others, kept)[(0,) * len(shape)]
        columns = tuple(np.broadcast_to(end.columns, c.shape) for end in self.ends)
        return pairs, jnp.zeros((size, size)).at[columns].add(c)


def _varies(shape: tuple[int, ...], axes: set[int]) -> bool:
    return any(shape[axis] > 1 for axis in axes)


def pairs_of(program: Program, name: str) -> Pairs | None:
    """None for a site that no summand holds twice."""
    found = [
        (of, site, [part for part in summand.parts if name in part.node.sites], summand)
        for of, site in program.factorised.items()
        for summand in site.rate.summands
    ]
    if not (found := [each for each in found if each[2]]) or max(len(x[2]) for x in found) < 2:
        return None
    (of, site, ends, summand), prior = found[0], program.terms[name]
    cause = f"it multiplies itself in the rate of {of}"
    is_plain = len(found) == len(program.children(name)) == 1 and len(ends) == 2
    is_plain &= prior.family == "gamma" and not prior.is_chain and not prior.may_be_closed
    if not is_plain or not all(_is_end(end, name) for end in ends) or not site.has_exposure:
        raise NoRule(cause)
    first, second = sorted(ends, key=lambda end: min(end.axes))
    axes, size = first.axes | second.axes, first.num_rows
    others = set(range(len(site.rate.shape))) - axes
    shapes = [each.shape for each in site.multipliers + site.masks]
    shapes += [site.groups] * (site.law not in ("poisson", "bernoulli"))
    shapes += [site.rate.shape] * (site.missing is not None)
    is_apart = not any(_varies(each, axes) and _varies(each, others) for each in shapes)
    is_apart &= not any(part.axes & axes for part in summand.without(*ends).parts)
    if len(axes) != 2 or first.order != second.order or not is_apart:
        raise NoRule(cause)
    is_paired = np.ones(size, bool)
    for each in (x for x in site.multipliers + site.masks if _varies(x.shape, axes)):
        table = each.reshape([each.shape[axis] for axis in sorted(axes)])
        is_paired &= np.broadcast_to(table, (size, size)).diagonal() != 0
    if site.missing:
        i, j = (site.missing[axis] for axis in sorted(axes))
        is_paired[i[i == j]] = False
    if is_paired.any():
        raise NoRule(f"{cause}, whose diagonal is not masked")
    return Pairs(prior, of, (first, second))


def _is_end(part: Part, name: str) -> bool:
    is_whole = len(part.axes) == 1 and is_reshape(part.rows, part.num_rows)
    return part.node.site == name and part.power == 1 and is_whole
