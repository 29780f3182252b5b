"""The fallback for continuous sites whose entries are coupled."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import jax
import jax.numpy as jnp
from jax import Array
from jax.flatten_util import ravel_pytree
from numpyro.infer.hmc import hmc

from ...distributions import Stream
from ...program import Term
from .._density import joint_change, terms_of
from .._draft import Draft
from .._update import Changes, Context, Moved, Step, Update


@dataclass(frozen=True, eq=False)
class Nuts(Update):
    """One NUTS transition for all the sites whose entries are coupled."""

    tunes_slowly = True
    reasons: Mapping[str, str]
    terms: tuple[Term, ...]
    max_depth: int = 6

    @property
    def sites(self) -> tuple[str, ...]:
        return tuple(self.reasons)

    def steps(self) -> list[Step]:
        return [Step(site, "NUTS", reason) for site, reason in self.reasons.items()]

    def _kernel(self, stream: Stream, context: Context) -> tuple[Any, Callable, Callable]:
        values = context.values
        simplices = {name for name in self.reasons if values.sites[name].scale == "log_simplex"}
        # A simplex moves by its log ratios to the last entry, whose Jacobian is the product of
        # all entries: the very factor that puts `log_density` on the free scale.
        position, unravel = ravel_pytree(
            {
                name: free[..., :-1] - free[..., -1:] if name in simplices else free
                for name, free in values.free.items()
                if name in self.reasons
            }
        )

        def changes(position: Array) -> Changes:
            moved = unravel(position)
            for name in simplices:
                ratios = jnp.insert(moved[name], moved[name].shape[-1], 0.0, axis=-1)
                moved[name] = jax.nn.log_softmax(ratios)
            return moved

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
    names = [prior.name for prior in draft.open_priors()]
    if names:
        reasons = {name: f"{draft.reason(name)}, and its entries are coupled" for name in names}
        yield Nuts(reasons, terms_of(draft.program, names))
