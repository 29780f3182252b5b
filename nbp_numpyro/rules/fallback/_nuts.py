"""The fallback for continuous sites whose entries are coupled."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import jax.numpy as jnp
from numpyro.infer.hmc import hmc

from ...distributions import Stream
from ...program import Program, Term
from .._coordinates import Coordinates
from .._density import entry_reaches, joint_change, terms_of
from .._draft import Draft
from .._update import Context, Moved, Step, Update


@dataclass(frozen=True, eq=False)
class Nuts(Update):
    """One NUTS transition for all the sites whose entries are coupled."""

    tunes_slowly = True
    reasons: Mapping[str, str]
    terms: tuple[Term, ...]
    max_depth: int

    @property
    def sites(self) -> tuple[str, ...]:
        return tuple(self.reasons)

    def steps(self) -> list[Step]:
        return [Step(site, "NUTS", reason) for site, reason in self.reasons.items()]

    def _kernel(self, stream: Stream, context: Context) -> tuple[Any, Callable, Callable]:
        free = context.values.free
        coordinates = Coordinates(tuple(context.values.sites[name] for name in self.reasons))
        position, changes = coordinates.position(free), partial(coordinates.changes, free)
        change = joint_change(context, self.terms)
        init, sample = hmc(lambda position: -change(changes(position)), algo="NUTS")
        state = init(
            position,
            context.num_warmup,
            step_size=0.2,
            max_tree_depth=self.max_depth,
            rng_key=stream.words(),
        )
        return state, sample, changes

    def init(self, context: Context) -> Any:
        return self._kernel(Stream(jnp.uint32(0), jnp.uint32(0)), context)[0].adapt_state

    def reports(self, context: Context) -> tuple[str, ...]:
        return ("acceptance_rate", "n_steps", "step_size", "tree_depth")

    def brief(self) -> Self:
        # Any depth is exact, and under `vmap` every chain would wait for the deepest tree.
        return replace(self, max_depth=3)

    def __call__(self, stream: Stream, context: Context, tuning: Any) -> Moved:
        state, sample, changes = self._kernel(stream, context)
        state = sample(state._replace(i=context.sweep, adapt_state=tuning))
        info = {
            "acceptance_rate": state.accept_prob,
            "diverging": state.diverging,
            "n_steps": state.num_steps,
            "step_size": tuning.step_size,
            "tree_depth": jnp.ceil(jnp.log2(state.num_steps + 0.5)),
        }
        return Moved(changes(state.z), state.adapt_state, info)


def nuts(draft: Draft) -> Iterator[Update]:
    program, names = draft.program, [prior.name for prior in draft.open_priors()]
    if names:
        reasons = {
            name: draft.reason(name) + ", and its entries are coupled" * _is_coupled(program, name)
            for name in names
        }
        # Beside a layer, the tokens change the target after every trajectory.
        yield Nuts(reasons, terms_of(program, names), 6 if program.has_topics else 10)


def _is_coupled(program: Program, name: str) -> bool:
    return entry_reaches(program, name) is None
