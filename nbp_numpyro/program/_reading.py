"""Reading a NumPyro model into sites and terms, and refusing what cannot be sampled exactly."""

from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro import handlers
from numpyro.distributions import biject_to, constraints
from numpyro.distributions.transforms import IdentityTransform

from ..corpus import Corpus
from ..zoo import LAYER_TAG
from ._graph import Node, build
from ._product import Product
from ._program import TERM_COUNTS, TOPIC_COUNTS, Program, UnsupportedModelError, refusal
from ._ranges import check_observed, in_range
from ._terms import Family, Term
from ._values import Scale, Site

_SCALES: dict[Family, Scale] = {
    "gamma": "log",
    "beta": "logit",
    "dirichlet": "log_simplex",
    "bernoulli": "binary",
}
_WEIGHTS = (dist.Unit, dist.MaskedDistribution)
_GAMMA = {"shape": "concentration", "rate": "rate"}
_GAMMA_POISSON = {"dispersion": "concentration", "inverse odds": "rate"}
# By exact type, since a subclass may change the density. Each role names its attribute.
_FAMILIES: dict[type, tuple[Family, dict[str, str]]] = {
    dist.Gamma: ("gamma", _GAMMA),
    dist.Chi2: ("gamma", _GAMMA),
    dist.Exponential: ("gamma", {"shape": "", "rate": "rate"}),
    dist.Beta: ("beta", {"a": "concentration1", "b": "concentration0"}),
    dist.Dirichlet: ("dirichlet", {"concentration": "concentration"}),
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


def placeholder(message: dict[str, Any]) -> Any:
    """Zeros of the right shape for a latent site, which spares tracing its sampler."""
    if message["type"] != "sample" or message["is_observed"]:
        return None
    fn = message["fn"]
    shape = fn.shape(message["kwargs"].get("sample_shape", ()))
    return jnp.zeros(shape, int if fn.support.is_discrete else float)


# A traced product keeps its precision, and a GPU's default is below float32.
@jax.default_matmul_precision("highest")
def read_model(model: Callable, args: tuple, kwargs: Mapping[str, Any]) -> Program:
    """Trace `model` without running it, and describe each of its sites."""
    messages: dict[str, Any] = {}

    def run(wrapped: Callable) -> None:
        with numpyro.validation_enabled(False):
            trace = handlers.trace(handlers.seed(wrapped, 0)).get_trace(*args, **kwargs)
        messages.update({name: m for name, m in trace.items() if m["type"] != "plate"})
        for name, message in trace.items():
            if message["type"] == "plate" and message["args"][1] not in (None, message["args"][0]):
                raise refusal(name, "subsamples the data", "Drop subsample_size.")

    def unknowns() -> dict[str, Any]:
        run(handlers.substitute(model, substitute_fn=placeholder))
        return {name: jnp.asarray(m["value"]) for name, m in messages.items() if _is_unknown(m)}

    def described(values: dict[str, Any]) -> dict[str, Any]:
        run(handlers.substitute(model, data=values))
        with numpyro.validation_enabled(False):
            return {name: _traced_parts(message) for name, message in messages.items()}

    try:
        shapes = jax.eval_shape(unknowns)
    except (jax.errors.ConcretizationTypeError, jax.errors.TracerArrayConversionError) as error:
        raise UnsupportedModelError(
            "The model uses a sampled value in Python control flow or in NumPy, so it cannot be "
            "traced. Use jax.numpy, and jnp.where in place of `if`."
        ) from error
    closed, outputs = jax.make_jaxpr(described, return_shape=True)(shapes)
    inputs = {name: Node(s.shape, s.dtype, site=name) for name, s in sorted(shapes.items())}
    nodes = jax.tree.unflatten(jax.tree.structure(outputs), build(closed, list(inputs.values())))
    program = Program()
    for name, message in messages.items():
        _add(program, name, message, nodes[name], inputs.get(name))
    return program


def _tag(message: dict[str, Any]) -> Any:
    return (message.get("infer") or {}).get(LAYER_TAG)


def _is_unknown(message: dict[str, Any]) -> bool:
    if message["type"] == "sample":
        return not message["is_observed"] and not _tag(message)
    if message["type"] == "param" and not hasattr(
        jax.tree.map(jnp.asarray, message["value"]), "shape"
    ):
        raise refusal(message["name"], "is not one array", "Declare a param for each array.")
    return message["type"] == "param"


def unwrapped(fn: dist.Distribution) -> dist.Distribution:
    while type(fn) in (dist.Independent, dist.ExpandedDistribution):
        fn = fn.base_dist
    return fn


def _support(message: dict[str, Any]) -> Any:
    if message["type"] == "param":
        return message["kwargs"].get("constraint", constraints.real)
    return unwrapped(message["fn"]).support


def _traced_parts(message: dict[str, Any]) -> dict[str, Any]:
    """Everything of a site that the sampler may need, as outputs of the trace."""
    if tag := _tag(message):
        return dict(tag[0].arguments)
    if message["type"] not in ("sample", "param", "deterministic"):
        raise refusal(message["name"], f"is a {message['type']} site", "Remove it.")
    if message["type"] == "deterministic":
        return {"value": message["value"]}
    value, support = jnp.asarray(message["value"]), _support(message)
    parts = {"value": value, "bounds": jax.tree.leaves(support)}
    if message["type"] == "param":
        start = message["args"][0]
        if start is None or callable(start):
            raise refusal(message["name"], "has no initial value", "Give the param an array.")
        return {**parts, "start": jnp.asarray(start, float)}
    if message["is_observed"]:
        value = parts["value"] = jax.lax.optimization_barrier(value)
    fn, base = message["fn"], unwrapped(message["fn"])
    _, roles = _FAMILIES.get(type(base), ("other", {}))
    parts["roles"] = {
        role: jnp.asarray(getattr(base, key, 1.0), float) for role, key in roles.items()
    }
    whole = jnp.broadcast_to(value, np.broadcast_shapes(value.shape, fn.shape()))
    parts["log_prob"] = base.log_prob(whole) * (1 if message["scale"] is None else message["scale"])
    if parts["bounds"]:
        parts["inside"] = support(whole)
        parts["feasible"] = None if message["is_observed"] else support.feasible_like(value)
    return parts


def _add(program: Program, name: str, message: dict, nodes: dict, own: Node | None) -> None:
    if _tag(message):
        _add_layer(program, name, message, nodes)
        return
    if message["type"] == "sample":
        program.terms[name] = _term(name, message, nodes)
    if message["type"] == "deterministic" and isinstance(nodes["value"], Node):
        program.deterministic[name] = nodes["value"]
    if own is not None:
        program.sites[name] = _site(name, message, nodes, own, program.terms.get(name))
    if isinstance(nodes["value"], Node):
        program.dims[name] = _dims(message, len(nodes["value"].shape))


def _dims(message: dict, ndim: int) -> tuple[str | None, ...]:
    num_event = message["fn"].event_dim if message["type"] == "sample" else 0
    named = {frame.dim - num_event: frame.name for frame in message["cond_indep_stack"]}
    event = (message.get("infer") or {}).get("event_dims", [])
    named.update(zip(range(-len(event), 0), event, strict=True))
    return tuple(named.get(axis) for axis in range(-ndim, 0))


def _term(name: str, message: dict, nodes: dict) -> Term:
    base, value = unwrapped(message["fn"]), nodes["value"]
    family, _ = _FAMILIES.get(type(base), ("other", {}))
    label, observed = type(base).__name__, message["is_observed"]
    if observed and not value.sites:
        check_observed(name, family, value.constant)
    if not observed and base.support.is_discrete and family != "bernoulli":
        raise refusal(
            name,
            f"is a latent {label} site, and Bernoulli is the only discrete prior with an update",
            "Observe it, sum it out, or use a continuous prior.",
        )
    is_plain = (
        message["scale"] is None
        and not any(name in node.sites for node in nodes["roles"].values())
        and not (observed and (value.sites or family in ("beta", "dirichlet")))
        and (observed or value.shape == np.broadcast_shapes(value.shape, message["fn"].shape()))
    )
    if family == "other" or not is_plain:
        moves = any(bound.sites for bound in nodes["bounds"]) or (observed and value.sites)
        inside = nodes.get("inside") if moves else None
        log_prob = nodes["log_prob"]
        is_weighted = message["scale"] is not None or type(base) in _WEIGHTS
        return Term(name, "other", log_prob.shape, label, {}, value, log_prob, inside, is_weighted)
    shape = np.broadcast_shapes(value.shape, message["fn"].shape())
    return in_range(Term(name, family, shape, label, _products(nodes["roles"], len(shape)), value))


def _products(nodes: Mapping[str, Node], ndim: int) -> dict[str, Product]:
    return {
        role.removeprefix("inverse "): Product.of(node, ndim, -1 if "inverse" in role else 1)
        for role, node in nodes.items()
    }


def _site(name: str, message: dict, nodes: dict, node: Node, term: Term | None) -> Site:
    if term is not None and term.family != "other":
        return Site(name, node, _SCALES[term.family])
    support = _support(message)
    if support.is_discrete:
        raise refusal(
            name, "is discrete and is scaled, masked or depends on itself", "Simplify it."
        )
    if any(bound.sites for bound in nodes["bounds"]):
        if term is None:
            raise refusal(name, "has a constraint that depends on a site", "Use fixed bounds.")
        return Site(name, node, "transformed", IdentityTransform(), nodes["feasible"])
    bounds = [bound.constant for bound in nodes["bounds"]]
    try:
        transform = biject_to(jax.tree.unflatten(jax.tree.structure(support), bounds))
    except NotImplementedError:
        cause = f"has the support {support}, which no transform maps to the real line"
        raise refusal(name, cause, "Reparameterise it.") from None
    return Site(name, node, "transformed", transform, nodes.get("start"), term is None)


def _add_layer(program: Program, name: str, message: dict, nodes: dict) -> None:
    layer, role = _tag(message)
    if program.layer not in (None, layer):
        raise refusal(name, "belongs to a second likelihood layer", "Use one layer a model.")
    is_data = role in ("counts", "sizes", "values")
    changed = message["scale"] is not None or isinstance(message["fn"], dist.MaskedDistribution)
    if changed or message["cond_indep_stack"] or message["is_observed"] != is_data:
        raise refusal(
            name,
            "belongs to the likelihood layer but is conditioned, masked, scaled or in a plate",
            "Call the layer outside all plates and handlers.",
        )
    if program.layer is not None:
        return
    program.layer, nodes = layer, dict(nodes)
    if isinstance(layer.data, Corpus):
        eta = _products({"concentration": nodes.pop("eta")}, 2)
        shape = (layer.num_topics, layer.data.num_terms)
        term = Term(TERM_COUNTS, "dirichlet_multinomial", shape, "Dirichlet", eta)
        program.terms[TERM_COUNTS] = in_range(term)
    term = Term(TOPIC_COUNTS, layer.kind, layer.shape, layer.kind, _products(nodes, 2))
    program.terms[TOPIC_COUNTS] = in_range(term)
