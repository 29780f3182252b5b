"""Empirical Bayes: fitting `numpyro.param` sites during warm-up."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import optax
from jax import lax

from ..distributions import Stream
from ..program import Term
from ..rules import Changes, Context, Draft, Step, joint_change, terms_of
from ._aid import Aid


@dataclass(frozen=True, eq=False)
class Optimise(Aid):
    """One gradient step a warm-up sweep on the collapsed log density, which is stochastic EM."""

    names: tuple[str, ...]
    terms: tuple[Term, ...]
    optimizer: optax.GradientTransformation | None

    def steps(self) -> list[Step]:
        return [Step(name, "fitted in warm-up, then fixed", "it is a param") for name in self.names]

    def _optimizer(self, context: Context) -> optax.GradientTransformation:
        if self.optimizer is not None:
            return self.optimizer
        # The rate falls to 0 so that the final value averages out the sampler's noise.
        return optax.adam(optax.cosine_decay_schedule(0.05, max(context.num_warmup, 1)), b2=0.95)

    def _parameters(self, context: Context) -> Changes:
        return {name: context.values.free[name] for name in self.names}

    def init(self, context: Context) -> Any:
        return self._optimizer(context).init(self._parameters(context))

    def act(self, stream: Stream, context: Context, tuning: Any) -> tuple[Changes, Any]:
        parameters = self._parameters(context)

        def step() -> tuple[Changes, Any]:
            change = joint_change(context, self.terms)
            gradient = jax.grad(lambda trial: -change(trial))(parameters)
            gradient = jax.tree.map(lambda g: jnp.where(jnp.isfinite(g), g, 0.0), gradient)
            updates, state = self._optimizer(context).update(gradient, tuning, parameters)
            return optax.apply_updates(parameters, updates), state

        return lax.cond(context.sweep < context.num_warmup, step, lambda: (parameters, tuning))


def parameters(draft: Draft) -> Iterator[Aid]:
    if names := tuple(name for name, site in draft.program.sites.items() if site.is_parameter):
        yield Optimise(names, terms_of(draft.program, names), draft.optimizer)
