"""The one step for every factorisation in a model's own code.

A rate that is a sum of products of indexed factors needs only the non-zero counts. Each is split
among the summands, which makes every factor's likelihood Poisson, and the factors are then drawn in
turn. One that several sites share gets the counts and the exposures of them all.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp

from ...distributions import Stream
from ...engines import CellSteps
from .._draft import Draft, reading
from .._update import Changes, Context, Moved, Stage, Step, Update
from ..conjugate._proposal import require_steady_gates
from ._pairs import Pairs, pairs_of
from ._tallies import Shared, shared_out
from ._views import View, view_of

_SPLITS = {
    "bernoulli": "a truncated Poisson count for each 1, split",
    "dispersion": "CRT tables of each non-zero count, split",
    "mean": "a gamma for every cell, and each non-zero count split",
    "normalised": "a gamma for each row's total, and each non-zero count split",
}


@dataclass(frozen=True, eq=False)
class Sharing(Update):
    """`laws` names the factorised sites. The `views` that need no tallies come first."""

    laws: dict[str, str]
    views: tuple[View | Pairs, ...]
    cell_steps: CellSteps

    @property
    def _updates(self) -> list[Stage]:
        return [update for view in self.views for update in view.updates]

    @property
    def is_conjugate(self) -> bool:  # type: ignore[override]
        return all(update.is_conjugate for update in self._updates)

    @property
    def sites(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for update in self._updates for name in update.sites))

    def steps(self) -> list[Step]:
        rows = [
            Step(
                f"{name} (observed)", f"{_SPLITS.get(law, 'each non-zero count split')} by its rate"
            )
            for name, law in self.laws.items()
        ]
        before, after = (
            [step for view in self.views if view.needs_tallies == late for step in view.steps()]
            for late in (False, True)
        )
        return list(dict.fromkeys([*before, *rows, *after]))

    def init(self, context: Context) -> Any:
        return tuple(tuple(each.init(context) for each in view.updates) for view in self.views)

    def __call__(self, stream: Stream, context: Context, tuning: Any) -> Moved:
        count_stream, *streams = stream.split(1 + len(self.views))
        shared: dict[str, Shared] = {}
        changes: Changes = {}
        tuned = []
        for view, own_stream, own in zip(self.views, streams, tuning, strict=True):
            if view.needs_tallies and not shared:
                shared = self._shared(count_stream, context)
            moved = view(own_stream, view.entered(context, shared, self.cell_steps), own)
            free = context.values.free
            changes |= {name: jnp.asarray(x, free[name].dtype) for name, x in moved.changes.items()}
            context = context._replace(values=context.values.updated(changes))
            tuned.append(moved.tuning)
        return Moved(changes, tuple(tuned))

    def _shared(self, stream: Stream, context: Context) -> dict[str, Shared]:
        sites, counts = context.program.factorised, context.counts
        return {
            name: shared_out(own, sites[name], context.values, counts[name], self.cell_steps)  # type: ignore[arg-type]
            for name, own in zip(self.laws, stream.split(len(self.laws)), strict=True)
        }


@reading("finds_factors")
def factorisations(draft: Draft) -> Iterator[Update]:
    program, views = draft.program, list[View | Pairs]()
    read = {site for name in program.factorised for site in program.terms[name].parents}
    if (theta := program.kept.get("theta")) in read:
        require_steady_gates(program, program.terms[str(theta)])
    for name in [prior.name for prior in draft.open_priors() if prior.name in read]:
        with draft.trying(name, final=True):
            earlier = [update for view in views for update in view.updates]
            views.append(pairs_of(program, name) or view_of(draft, name, earlier))
    if views:
        laws = {name: str(site.law) for name, site in program.factorised.items()}
        width = max(site.rate.width for site in program.factorised.values())
        views.sort(key=lambda view: view.needs_tallies)
        yield Sharing(laws, tuple(views), draft.cell_steps(width))
