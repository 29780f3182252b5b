"""Conjugate rules for the sites above a label, a gate or a table of outcomes.

The rules are the usual ones, offered the program with its compound distributions written out. The
gates and labels that this adds are drawn afresh each time and then forgotten, so a site that is not
conjugate keeps the density with them summed out, which mixes better.
"""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import Any

from ...distributions import Stream
from ...program import Augmented, Auxiliary, Program, augmented, chooses_entries
from .._draft import Draft
from .._update import Changes, Context, Moved, Stage, Step, Update
from .._uses import use_in
from ..conjugate._gate import Gate
from ..conjugate._hierarchy import hierarchies
from ..conjugate._probability import probabilities
from ..moves._summed_gate import summed_gates
from ..networks._sums import networks
from ._enumeration import Enumeration
from ._labels import Labels
from ._shifts import shifts


@dataclass(frozen=True, eq=False)
class Augmentation(Update):
    """`draws` are of the auxiliary sites, and `updates` are given those."""

    written_out: Augmented
    draws: tuple[Update, ...]
    updates: tuple[Stage, ...]

    @property
    def sites(self) -> tuple[str, ...]:
        return tuple(name for name in self.moves if any(name in u.sites for u in self.updates))

    @property
    def moves(self) -> tuple[str, ...]:
        hidden = {name for draw in self.draws for name in draw.sites}
        return tuple(
            dict.fromkeys(n for each in self.updates for n in each.moves if n not in hidden)
        )

    def steps(self) -> list[Step]:
        steps = [step for update in (*self.draws, *self.updates) for step in update.steps()]
        return list(dict.fromkeys(steps))

    def reports(self, context: Context) -> tuple[str, ...]:
        return tuple(dict.fromkeys(key for each in self.updates for key in each.reports(context)))

    def init(self, context: Context) -> Any:
        context = entered(self.written_out, context)
        return tuple(update.init(context) for update in self.updates)

    def __call__(self, stream: Stream, context: Context, tuning: Any) -> Moved:
        inner, tuned = entered(self.written_out, context), []
        changes: Changes = {}
        info: dict[str, Any] = {}

        def after(moved: Moved) -> Context:
            changes.update(moved.changes)
            info.update(moved.info)
            return inner._replace(values=inner.values.updated(moved.changes))

        streams = iter(stream.split(len(self.draws) + len(self.updates)))
        for draw in self.draws:
            inner = after(draw(next(streams), inner, ()))
        inner = inner._replace(counts={**context.counts, **self.written_out.counts(inner.values)})
        for update, own in zip(self.updates, tuning, strict=True):
            inner = after(moved := update(next(streams), inner, own))
            tuned.append(moved.tuning)
        return Moved({name: changes[name] for name in self.moves}, tuple(tuned), info)


def entered(written_out: Augmented, context: Context) -> Context:
    """The context of the program as written out, before its auxiliary sites are drawn."""
    values = written_out.values(context.values)
    counts = {**context.counts, **written_out.counts(values)}
    return context._replace(values=values, counts=counts, program=written_out.program)


def augmentations(draft: Draft) -> Iterator[Update]:
    program = draft.program
    if not any(term.form or chooses_entries(term) for term in program.terms.values()):
        return
    # A term is written out only if some site gains by it.
    taken = set(_planned(draft, program.terms).sites)
    found = _planned(draft, [name for name, term in program.terms.items() if term.parents & taken])
    if found.sites:
        yield found


def _planned(draft: Draft, names: Collection[str]) -> Augmentation:
    written_out = augmented(draft.program, names)
    program = written_out.program
    draws = tuple(map(_draw, written_out.auxiliaries))
    touched = _touched(program, written_out)
    inner = Draft(program, held=draft.held, updates=[*draft.updates, *draws])
    first = len(inner.updates)
    # The sampler describes the units above a layer's topics only from a network of its own plan.
    for rule in (probabilities, hierarchies, *([] if program.has_topics else [networks]), shifts):
        for update in rule(inner):
            if touched.intersection(update.moves) and draft.held.isdisjoint(update.moves):
                inner.updates.append(update)
    hidden = {each.site.name for each in written_out.auxiliaries}
    extra = (
        move
        for move in summed_gates(Draft(program))
        if hidden.issuperset(move.sites) and draft.held.isdisjoint(move.moves)
    )
    updates = inner.updates[first:]
    return Augmentation(written_out, draws, (*extra, *updates) if updates else ())


def _touched(program: Program, written_out: Augmented) -> set[str]:
    """The sites that the usual rules could not have read in the program as written."""
    new = {*written_out.written_as, *(each.site.name for each in written_out.auxiliaries)}
    terms = (t for t in program.terms.values() if t.name in new or chooses_entries(t))
    return {name for term in terms for name in term.parents}


def _draw(auxiliary: Auxiliary) -> Update:
    site, prior, child = auxiliary.site, auxiliary.prior, auxiliary.child
    if site.scale == "binary" and child.family != "other":
        return Gate(prior, (use_in(child, site.name),))
    return Labels(Enumeration.of(site, [prior, child]))
