"""A program as one site sees it, with plain tables of counts in place of the factorised sites.

Given the tallies, a factor x has n ~ Poisson(x e) in each entry, where its exposure e is the rest
of the rate summed over the cells. The usual rules then draw x, and the sites above it with x
integrated out. That is exact while the other factors, which are in e, stay as they are.

The p or the dispersion of a negative binomial sees the sums of the counts and of the rate, over the
cells that share it, with no tally given.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from ...distributions import Stream
from ...engines import CellSteps
from ...program import (
    Factor,
    Factorised,
    Node,
    Part,
    Product,
    Program,
    Site,
    Term,
    Values,
    identity,
    safe_log,
)
from .._density import entry_reaches
from .._draft import Draft
from .._update import Changes, Context, Moved, Stage, Step
from .._uses import NoRule
from ..conjugate._hierarchy import hierarchies
from ..conjugate._probability import probabilities
from ..fallback._slice import Slice
from ..networks._sums import tallied_networks
from ._tallies import Shared

_TABLES_AN_ENTRY = 64  # about the most that a gamma's counts pass up to its shape


class Table(NamedTuple):
    """The term `name` of a view stands for one `part` of a factorised `site`, or for its link."""

    name: str
    site: str
    part: Part | None
    exposure: Node


@dataclass(frozen=True, eq=False)
class View:
    """`updates` are of `program`, in which `tables` stand for the factorised sites."""

    program: Program
    tables: tuple[Table, ...]
    updates: tuple[Stage, ...]

    @property
    def needs_tallies(self) -> bool:
        return self.tables[0].part is not None

    def steps(self) -> list[Step]:
        def named(step: Step) -> Step:
            for table in self.tables:
                step = step._replace(update=step.update.replace(table.name, table.site))
            head, _, sources = step.update.partition(", from ")
            once = "; ".join(dict.fromkeys(sources.split("; ")))
            return step._replace(update=f"{head}, from {once}") if sources else step

        return [named(step) for update in self.updates for step in update.steps()]

    def entered(self, context: Context, shared: Mapping[str, Shared], steps: CellSteps) -> Context:
        values, counts = context.values, dict(context.counts)
        free = dict(values.free)
        for name, of, part, exposure in self.tables:
            site: Factorised = context.program.terms[of].factorised
            cells: Any = context.counts[of]
            logs = site.rate.logs(values)
            if part is None:
                tally, found = site.group_counts(cells), site.group_rates(logs, cells, steps)
            else:
                tally, found = shared[of].tallies[part], jnp.zeros(part.node.shape)
                if site.has_exposure:
                    found = site.exposure(logs, part, cells, shared[of].scale, steps)
            counts[name] = steps.table(tally)
            free[str(exposure.site)] = safe_log(found[tuple(map(slice, exposure.shape))])
        values = Values(self.program.sites, free, values.observed)
        return context._replace(
            values=values, counts=counts, program=self.program, table=steps.table
        )

    def __call__(self, stream: Stream, context: Context, tuning: Any) -> Moved:
        """`context` has been `entered`."""
        changes: Changes = {}
        tuned = []
        for number, (update, own) in enumerate(zip(self.updates, tuning, strict=True)):
            moved = update(stream.branch(number), context, own)
            context = context._replace(values=context.values.updated(moved.changes))
            changes |= moved.changes
            tuned.append(moved.tuning)
        return Moved(changes, tuple(tuned))


def view_of(draft: Draft, name: str, earlier: list[Stage]) -> View:
    """Of a site that some factorised ones read. `earlier` holds the updates of the other views."""
    program = draft.program
    sites, tables = dict(program.sites), []
    terms = {key: term for key, term in program.terms.items() if not term.factorised}
    for of, site in program.factorised.items():
        for table, term in _tables(of, site, name):
            tables.append(table)
            terms[table.name] = term
            key = str(table.exposure.site)
            sites[key] = Site(key, table.exposure, "log", is_parameter=True)
    if len({table.part is None for table in tables}) > 1:
        raise NoRule("it is a factor of one site, and the dispersion or the probability of another")
    read = {site for of in program.factorised for site in program.terms[of].parents}
    view = replace(program, sites=sites, terms=terms)
    inner = Draft(view, held=draft.held | read - {name}, updates=[*draft.updates, *earlier])
    first = len(inner.updates)
    total = sum(site.data.values.sum() for site in program.factorised.values())
    num_counts = int(min(total, _TABLES_AN_ENTRY * math.prod(sites[name].node.shape)))
    for found in (
        probabilities(inner),
        tallied_networks(inner, name, num_counts),
        hierarchies(inner),
    ):
        for update in found:
            if name in update.moves and inner.held.isdisjoint(update.moves):
                inner.updates.append(update)
    if len(inner.updates) == first:
        reaches = entry_reaches(view, name)
        if reaches is None or program.terms[name].inside is not None:
            raise NoRule(inner.reason(name))
        inner.updates.append(Slice(name, reaches, inner.reason(name)))
    return View(view, tuple(tables), tuple(inner.updates[first:]))


def _tables(of: str, site: Factorised, name: str) -> Iterator[tuple[Table, Term]]:
    if site.link and name in site.link.parents:
        yield _link_table(of, site, site.link)
    for number, summand in enumerate(site.rate.summands):
        own = [part for part in summand.parts if name in part.node.sites]
        if len(own) > 1:
            raise NoRule(f"it multiplies itself in the rate of {of}")
        for part in own:
            shape, ndim = part.node.shape, len(part.node.shape)
            even = (*shape[:-1], 1) if ndim and _is_even(site, part) else shape
            table = _table(f"{of}, summand {number}", of, part, even)
            factors = Product.of(part.node, ndim, part.power).factors
            rate = Product((*factors, Factor(table.exposure, identity(even))), ndim)
            yield table, Term(table.name, "poisson", shape, "Poisson", {"rate": rate})


def _table(name: str, of: str, part: Part | None, shape: tuple[int, ...]) -> Table:
    exposure = Node(shape, np.dtype(jnp.result_type(float)), site=f"the exposure of {name}")
    return Table(name, of, part, exposure)


def _link_table(of: str, site: Factorised, link: Term) -> tuple[Table, Term]:
    table, ndim = _table(f"{of}, summed", of, None, site.groups), len(site.groups)
    total = Factor(table.exposure, identity(site.groups))
    if site.law == "dispersion":
        added = {"dispersion": Product((total,), ndim)}
    else:
        below = (replace(each, power=-each.power) for each in link.arguments["dispersion"].factors)
        added = {"odds": Product((total, *below), ndim)}
    arguments = {**link.arguments, **added}
    return table, Term(table.name, "negative_binomial", site.groups, "NB", arguments)


def _is_even(site: Factorised, part: Part) -> bool:
    """Whether the exposure is provably the same all along the last axis of the part's node."""
    if not site.has_exposure:
        return True
    last, ndim = part.at[-1], len(site.rate.shape)
    along = [axis for axis, n in enumerate(last.shape) if n > 1]
    if len(along) != 1 or not np.array_equal(last.ravel(), range(part.node.shape[-1])):
        return False
    others = [*part.at[:-1]]
    others += [
        at for p in site.rate.summands[site.rate.parts[part]].without(part).parts for at in p.at
    ]
    shapes = [each.shape for each in others]
    if along[0] < ndim:
        shapes += [each.shape for each in site.multipliers + site.masks]
        shapes += [site.groups] * (site.law not in ("poisson", "bernoulli"))
        shapes += [site.rate.shape] * (site.missing is not None)
    return all(shape[along[0]] == 1 for shape in shapes)
