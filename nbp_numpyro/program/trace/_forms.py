"""The arguments of the distributions that `augmented` can write out."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpyro.distributions as dist
from jax import Array
from numpyro.distributions.discrete import ZeroInflatedLogits, ZeroInflatedProbs

from ..algebra._forms import Form
from ..algebra._index import with_rank

_TOTAL = {"total": "total_count"}
# By exact type, since a subclass may change the density. Each role names its attribute.
COMPOUNDS: dict[type, tuple[str, dict[str, str]]] = {
    dist.CategoricalProbs: ("categorical", {"probs": "probs"}),
    dist.CategoricalLogits: ("categorical", {"logits": "logits"}),
    dist.BernoulliProbs: ("binomial", {"probs": "probs", "total": ""}),
    dist.BinomialProbs: ("binomial", {"probs": "probs", **_TOTAL}),
    dist.MultinomialProbs: ("multinomial", {"probs": "probs"}),
    dist.BetaBinomial: ("beta_binomial", {"a": "concentration1", "b": "concentration0", **_TOTAL}),
    dist.DirichletMultinomial: ("dirichlet_multinomial", {"concentration": "concentration"}),
    dist.ZeroInflatedPoisson: ("zero_inflated", {"probs": "gate"}),
    ZeroInflatedProbs: ("zero_inflated", {"probs": "gate"}),
    ZeroInflatedLogits: ("zero_inflated", {"logits": "gate_logits"}),
    dist.MixtureSameFamily: ("mixture", {}),
}


def form_of(fn: Any, value: Array, kind_of: Callable[[Any], tuple[Any, str, dict]]) -> Form:
    """`value` has all of the distribution's axes. `kind_of` unwraps one, and names its roles."""
    base, kind, attributes = kind_of(fn)
    log_prob, owner, inner, ndim = base.log_prob(value), base, None, value.ndim
    if kind == "zero_inflated":
        inner = form_of(base.base_dist, value, kind_of)
    if kind == "mixture":
        owner, _, attributes = kind_of(base.mixing_distribution)
        ndim, shape = log_prob.ndim, (*log_prob.shape, base.mixture_size, *base.event_shape)
        each = jnp.broadcast_to(jnp.expand_dims(value, ndim), shape)
        inner = form_of(base.component_distribution, each, kind_of)
    ndim += kind in ("categorical", "mixture")
    roles = {
        role: with_rank(
            jnp.asarray(getattr(owner, key, 1), int if role == "total" else float), ndim
        )
        for role, key in attributes.items()
    }
    return Form(kind, roles, log_prob, inner)
