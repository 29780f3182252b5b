"""What the sampler may need of each site, as outputs of the model's trace."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from numpyro.distributions import constraints

from ...zoo import GatedGamma, PartlyFixedTopics, as_dense, layer_tag
from .._program import refusal
from ..algebra._terms import Family
from ._forms import COMPOUNDS, form_of
from ._steady import steadied
from ._wide import unwrappable

_GAMMA = {"shape": "concentration", "rate": "rate"}
_GAMMA_POISSON = {"dispersion": "concentration", "inverse odds": "rate"}
# By exact type, since a subclass may change the density. Each role names its attribute.
_FAMILIES: dict[type, tuple[Family, dict[str, str]]] = {
    dist.Gamma: ("gamma", _GAMMA),
    GatedGamma: ("gamma", _GAMMA),
    dist.Chi2: ("gamma", _GAMMA),
    dist.Exponential: ("gamma", {"shape": "", "rate": "rate"}),
    dist.Beta: ("beta", {"a": "concentration1", "b": "concentration0"}),
    dist.Dirichlet: ("dirichlet", {"concentration": "concentration"}),
    PartlyFixedTopics: ("dirichlet", {"concentration": "concentration"}),
    dist.BernoulliProbs: ("bernoulli", {"probs": "probs"}),
    dist.BernoulliLogits: ("bernoulli", {"logits": "logits"}),
    dist.Poisson: ("poisson", {"rate": "rate"}),
    dist.NegativeBinomialProbs: (
        "negative_binomial",
        {"dispersion": "total_count", "probs": "probs"},
    ),
    dist.NegativeBinomialLogits: (
        "negative_binomial",
        {"dispersion": "total_count", "logits": "logits"},
    ),
    dist.NegativeBinomial2: ("negative_binomial", _GAMMA_POISSON),
    dist.GammaPoisson: ("negative_binomial", _GAMMA_POISSON),
}


def unwrapped(fn: dist.Distribution) -> dist.Distribution:
    while type(fn) in (dist.Independent, dist.ExpandedDistribution):
        fn = fn.base_dist
    return fn


def support_of(message: dict[str, Any]) -> Any:
    if message["type"] == "param":
        return message["kwargs"].get("constraint", constraints.real)
    return unwrapped(message["fn"]).support


def family_of(message: dict[str, Any]) -> Family:
    return _FAMILIES.get(type(unwrapped(message["fn"])), ("other", {}))[0]


def is_scanned(message: dict[str, Any]) -> bool:
    """Whether a site is sampled in the body of a `scan`."""
    return message["type"] == "sample" and "_scan_current_index" in (message.get("infer") or {})


def traced_parts(message: dict[str, Any]) -> dict[str, Any]:
    if message["type"] not in ("sample", "param", "deterministic"):
        raise refusal(message["name"], f"is a {message['type']} site", "Remove it.")
    if message["type"] == "deterministic":
        return {"value": message["value"]}
    if (layer := layer_tag(message)[0]) is not None:
        own = {} if message["is_observed"] else {"value": message["value"], **_of_prior(message)}
        return {"arguments": dict(layer.arguments), **own}
    value, support = jnp.asarray(unwrappable(as_dense(message["value"]))), support_of(message)
    parts = {"value": value, "bounds": jax.tree.leaves(support)}
    if message["type"] == "param":
        start = message["args"][0]
        if start is None or callable(start):
            raise refusal(message["name"], "has no initial value", "Give the param an array.")
        return {**parts, "start": jnp.asarray(start, float)}
    if message["is_observed"]:
        value = parts["value"] = jax.lax.optimization_barrier(value)
    fn, scale = message["fn"], 1 if message["scale"] is None else message["scale"]
    whole = jnp.broadcast_to(value, np.broadcast_shapes(value.shape, fn.shape()))
    parts["log_prob"] = steadied(unwrapped(fn)).log_prob(whole) * scale
    if message["is_observed"] and not constraints.is_dependent(support) and not support.event_dim:
        parts["possible"] = _is_possible(unwrapped(fn), whole) | (jnp.asarray(scale) == 0)
    if message["is_observed"]:
        parts["weights"] = _weights(fn, scale)
        base, _, attributes = unmasked(fn)
        roles = {role: key for role, key in attributes.items() if key and role != "total"}
        parts["unmasked"] = {
            role: jnp.asarray(getattr(base, k), float) for role, k in roles.items()
        }
    if type(unwrapped(fn)) in COMPOUNDS:
        parts["form"] = form_of(fn, whole, _kind_of)
    if parts["bounds"]:
        parts["inside"] = support(whole)
        parts["feasible"] = None if message["is_observed"] else support.feasible_like(value)
    return parts | _of_prior(message) | {"parameters": _parameters(unwrapped(fn))}


def _parameters(fn: dist.Distribution) -> dict[str, Any]:
    held = {name: value for name, value in vars(fn).items() if name in fn.arg_constraints}
    kinds = (jax.Array, np.ndarray, np.generic, int, float)
    return {name: value for name, value in held.items() if isinstance(value, kinds)}


def _weights(fn: Any, scale: Any) -> jax.Array:
    """The product of a site's scale and masks, with axes of length 1 for its event."""
    weights = jnp.asarray(scale, float)[(..., *[None] * fn.event_dim)]
    while fn is not None:
        if isinstance(fn, dist.MaskedDistribution):
            weights *= jnp.asarray(fn._mask)[(..., *[None] * fn.event_dim)]
        fn = vars(fn).get("base_dist")
    return weights


def _kind_of(fn: dist.Distribution) -> tuple[dist.Distribution, str, dict[str, str]]:
    base = unwrapped(fn)
    return base, *(_FAMILIES | COMPOUNDS).get(type(base), ("other", {}))


def unmasked(fn: dist.Distribution) -> tuple[dist.Distribution, str, dict[str, str]]:
    """The distribution beneath any masks, its kind, and the attribute behind each role."""
    while type(fn := unwrapped(fn)) is dist.MaskedDistribution:
        fn = fn.base_dist
    return fn, *(COMPOUNDS | _FAMILIES).get(type(fn), ("other", {}))


def is_finite(message: dict[str, Any]) -> bool:
    """Whether each entry of a sample site takes the whole numbers between two bounds."""
    support = support_of(message)
    while isinstance(support, constraints.independent):
        support = support.base_constraint
    return isinstance(support, (constraints.integer_interval, type(constraints.boolean)))


def _is_possible(fn: dist.Distribution, value: jax.Array) -> jax.Array:
    """Whether each value is in the support or on its edge, or is masked."""
    if isinstance(fn, dist.MaskedDistribution):
        mask = jnp.expand_dims(fn._mask, tuple(range(-fn.event_dim, 0)))
        return _is_possible(unwrapped(fn.base_dist), value) | ~mask.astype(bool)
    slack = 0 if fn.support.is_discrete else 1e-6 * (1 + jnp.abs(value))
    return fn.support(value + slack) | fn.support(value - slack) | fn.support(value)


def _of_prior(message: dict[str, Any]) -> dict[str, Any]:
    base = unwrapped(message["fn"])
    _, attributes = _FAMILIES.get(type(base), ("other", {}))
    roles = {role: jnp.asarray(getattr(base, key, 1.0), float) for role, key in attributes.items()}
    if message["is_observed"]:
        return {"roles": roles}
    try:
        mean = jnp.broadcast_to(jnp.asarray(base.mean, float), jnp.shape(message["value"]))
    except (NotImplementedError, TypeError, ValueError):
        mean = None
    return {"roles": roles, "mean": mean}
