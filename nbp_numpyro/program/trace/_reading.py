"""Reading a NumPyro model into sites and terms, and refusing what cannot be sampled exactly."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import numpy as np
import numpyro.distributions as dist
from numpyro.distributions import biject_to, constraints
from numpyro.distributions.transforms import IdentityTransform

from ...zoo import SCALE_TAG, Layer, layer_tag
from .._factorisation import Factorisation, FactorLaw
from .._program import REPEATS, TERM_COUNTS, TOPIC_COUNTS, Program, refusal
from ..algebra._graph import Node
from ..algebra._index import identity, same
from ..algebra._product import Product, products_of
from ..algebra._terms import Family, Term
from ..algebra._values import Scale, Site
from ..factors._recognising import Written, recognised
from ._bounds import check_chosen_indices, check_indices
from ._parts import family_of, is_finite, is_scanned, support_of, unmasked, unwrapped
from ._ranges import check_observed, check_possible, in_range, warn_if_repeated
from ._tracing import RANDOM_KEY, Traced, trace_model
from ._wide import unwrappable, with_arrays

_SCALES: dict[Family, Scale] = {
    "gamma": "log",
    "beta": "logit",
    "dirichlet": "log_simplex",
    "bernoulli": "binary",
}
_WEIGHTS = (dist.Unit, dist.MaskedDistribution)


_AXES = {"theta": ("document", "topic"), "phi": ("topic", "term")}
_CHOLESKY = (
    type(constraints.corr_cholesky),
    type(constraints.lower_cholesky),
    type(constraints.softplus_lower_cholesky),
)


def read_model(
    model: Callable,
    args: tuple,
    kwargs: Mapping[str, Any],
    until_layer: bool = False,
    opens_loops: bool = True,
    keeps_factors: bool = False,
    finds_factors: bool = False,
) -> Program:
    """Trace `model` without running it, and describe each of its sites.

    With `until_layer`, the model is left at its layer, and what follows that is not read.
    With `opens_loops`, a `scan` that samples gammas or states is read on whole arrays.
    With `keeps_factors`, a layer's theta and phi are sites even if no other site reads them.
    With `finds_factors`, an observed site whose rate is factorised is read as its non-zero cells.
    """
    args, kwargs = with_arrays(unwrappable, (args, dict(kwargs)))
    traced = trace_model(partial(model, *args, **kwargs), until_layer, opens_loops)
    program = Program()
    check_indices(traced.parts | ({"": {"arguments": traced.reached[1]}} if traced.reached else {}))
    read = _read_by_own_sites(traced)
    for name, message in traced.messages.items():
        nodes, (layer, role) = traced.parts[name], layer_tag(message)
        if layer is None and finds_factors and _add_factorised(program, name, message, nodes):
            continue
        if layer is None:
            _add(program, name, message, nodes, traced.unknowns.get(name))
            if scale := (message.get("infer") or {}).get(SCALE_TAG):
                _add_scale(program, FactorLaw(scale[0], scale[1], "gamma", name))
            continue
        if not program.has_topics:
            _add_layer(program, layer, nodes["arguments"])
        if name in read or (keeps_factors and name in traced.unknowns):
            _keep(program, name, role, message, nodes, traced.unknowns[name])
    if traced.reached:
        _add_layer(program, *traced.reached)
    check_chosen_indices(program)
    return program


def _read_by_own_sites(traced: Traced) -> set[str]:
    """The unknowns on which the model's own sites depend. None may be the random key."""
    read: set[str] = set()
    for name, parts in traced.parts.items():
        is_layer = layer_tag(traced.messages[name])[0] is not None
        used = parts["arguments"] if is_layer else {**parts, "start": None}
        sites = {site for node in jax.tree.leaves(used) for site in node.sites}
        if RANDOM_KEY in sites:
            raise refusal(
                name,
                "depends on a random value that is no site of the model, such as one that "
                "handlers.block hides or that comes from numpyro.prng_key()",
                "Leave that site visible, or fix its value with handlers.condition.",
            )
        read |= sites
    return read


def _add(program: Program, name: str, message: dict, nodes: dict, own: Node | None) -> None:
    if message["type"] == "sample":
        term = _term(name, message, nodes, set(program.sites))
        form = nodes.get("form") if term.family == "other" else None
        program.terms[name] = replace(
            term, parameters=nodes["parameters"], weights=nodes.get("weights"), form=form
        )
    if message["type"] == "deterministic" and isinstance(nodes["value"], Node):
        program.deterministic[name] = nodes["value"]
    if own is not None:
        site = _site(name, message, nodes, own, program.terms.get(name))
        program.sites[name] = (
            site if site.scale == "finite" else replace(site, mean=nodes.get("mean"))
        )
        if isinstance(support_of(message), _CHOLESKY):
            program.triangular.add(name)
    if isinstance(nodes["value"], Node):
        program.dims[name] = _dims(message, len(nodes["value"].shape))


def _add_factorised(program: Program, name: str, message: dict, nodes: dict) -> bool:
    if not nodes.get("unmasked"):
        return False
    (base, kind, _), roles, value = unmasked(message["fn"]), nodes["unmasked"], nodes["value"]
    if np.broadcast_shapes(value.shape, message["fn"].shape()) != value.shape:
        return False
    found = recognised(Written(name, kind, roles, value, nodes["weights"]), program.sites)
    if found is None:
        return False
    if found.link:
        in_range(found.link)
    sources = (found.rate.source, *(found.link.sources if found.link else ()))
    term = Term(name, "other", value.shape, type(base).__name__, value=value, sources=sources)
    program.terms[name] = replace(
        term, parameters=nodes["parameters"], weights=nodes["weights"], factorised=found
    )
    program.dims[name] = _dims(message, len(value.shape))
    program.factorisations += (Factorisation.of_rate(name, found, program.dims, program.sites),)
    return True


def _dims(message: dict, ndim: int) -> tuple[str | None, ...]:
    num_event = message["fn"].event_dim if message["type"] == "sample" else 0
    named = {frame.dim - num_event: frame.name for frame in message["cond_indep_stack"]}
    event = (message.get("infer") or {}).get("event_dims", [])
    named.update(zip(range(-len(event), 0), event, strict=True))
    return tuple(named.get(axis) for axis in range(-ndim, 0))


def _term(name: str, message: dict, nodes: dict, earlier: set[str]) -> Term:
    base, value = unwrapped(message["fn"]), nodes["value"]
    family = family_of(message)
    label, observed = type(base).__name__, message["is_observed"]
    if observed and not value.sites:
        check_observed(name, family, value.constant)
        warn_if_repeated(name, message["fn"], value.constant, nodes["weights"])
        if "possible" in nodes and not nodes["possible"].sites:
            check_possible(name, value.constant, nodes["possible"].constant)
    if not observed and base.support.is_discrete and not is_finite(message):
        if name.endswith("_unobserved"):
            cause = "holds the discrete values that obs_mask leaves out, which have no update"
            remedy = "Drop obs_mask, and observe the site under `with handlers.mask(mask=seen):`."
            raise refusal(name, cause, remedy)
        raise refusal(
            name,
            f"is a latent {label} site, and a discrete site needs a finite range of values",
            "Observe it, sum it out, cut it off as a Categorical, or use a continuous prior.",
        )
    is_looped = is_scanned(message) and not observed
    value = _as_site(value, name) if is_looped else value
    read = {site for node in nodes["roles"].values() for site in node.sites}
    is_plain = (
        message["scale"] is None
        # In a loop, a site may also read one that comes after it in the step before.
        and (not is_looped or (value.site == name and read <= {*earlier, name}))
        and (name not in read or (is_looped and family == "gamma"))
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
    return _plain_term(name, family, shape, label, nodes["roles"], value)


def _as_site(value: Node, name: str) -> Node:
    """The site itself, if `value` is provably that, entry for entry."""
    found = Product.of(value, len(value.shape)).split(name)
    if not found or found[1].factors or (found[0].power, found[0].view) != (1, "value"):
        return value
    site = found[0].node
    return (
        site if site.shape == value.shape and same(found[0].index, identity(site.shape)) else value
    )


def _plain_term(
    name: str,
    family: Family,
    shape: tuple[int, ...],
    label: str,
    roles: Mapping[str, Node],
    value: Node | None = None,
    **changes: Any,
) -> Term:
    products = products_of(roles, len(shape))
    term = Term(name, family, shape, label, products, value, sources=tuple(roles.values()))
    return in_range(replace(term, **changes))


def _site(name: str, message: dict, nodes: dict, node: Node, term: Term | None) -> Site:
    if term is not None and term.family != "other":
        return Site(name, node, _SCALES[term.family])
    support = support_of(message)
    if support.is_discrete:
        return _finite_site(name, node, nodes["bounds"], term)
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


def _finite_site(name: str, node: Node, bounds: list[Node], term: Term | None) -> Site:
    if term is None:
        raise refusal(name, "is a discrete param", "Sample it, or make it continuous.")
    if any(bound.sites for bound in bounds):
        remedy = "Give it fixed bounds, and rule values out with numpyro.factor."
        raise refusal(name, "is discrete, and its range depends on a site", remedy)
    low, high = (bound.constant for bound in bounds) if bounds else (np.array(0), np.array(1))
    if not ((low % 1 == 0) & (low <= high) & (np.maximum(-low, high) < 2**24)).all():
        raise refusal(name, "has no range of whole numbers within 2^24", "Check its bounds.")
    return Site(name, node, "finite", bounds=(low.astype(np.int32), high.astype(np.int32)))


def _add_layer(program: Program, layer: Layer, arguments: Mapping[str, Node]) -> None:
    program.factorisations += (Factorisation.of_layer(layer),)
    roles = dict(arguments)
    if "eta" in roles:
        shape, eta = (layer.num_topics, layer.data.num_terms), {"concentration": roles.pop("eta")}  # type: ignore[union-attr]
        program.terms[TERM_COUNTS] = _plain_term(
            TERM_COUNTS, "dirichlet_multinomial", shape, "Dirichlet", eta
        )
    if (p := roles.pop("burstiness", None)) is not None:
        shape = (1, p.shape[-1]) if p.shape[-1:] > (1,) else (layer.shape[0], 1)
        program.terms[REPEATS] = _plain_term(REPEATS, "logarithmic", shape, "bursts", {"probs": p})
    program.terms[TOPIC_COUNTS] = _plain_term(
        TOPIC_COUNTS, layer.kind, layer.shape, layer.kind, roles, may_be_closed=True
    )


def _add_scale(program: Program, law: FactorLaw) -> None:
    """To the first layer, unless it is that of a later one."""
    own = program.topics
    if own.scales and law.role in own.scales.columns and not own.site_of(law.role):
        added = replace(own, factors=(*own.factors, law))
        program.factorisations = tuple(added if x is own else x for x in program.factorisations)


def _keep(program: Program, name: str, role: str, message: dict, nodes: dict, own: Node) -> None:
    """Make theta or phi an ordinary site, of which the layer's counts are Poisson children.

    A Dirichlet's rows sum to 1, so for it that is the multinomial's density too.
    """
    if role not in _AXES:
        raise refusal(name, "is a Gaussian atom that another site reads", "Use theta alone.")
    family, table = family_of(message), TOPIC_COUNTS if role == "theta" else TERM_COUNTS
    program.terms[name] = _plain_term(
        name, family, own.shape, family.title(), nodes["roles"], own, may_be_closed=role == "theta"
    )
    program.terms[table] = _plain_term(table, "poisson", own.shape, "poisson", {"rate": own})
    program.sites[name] = Site(name, own, _SCALES[family], mean=nodes["mean"])
    program.dims[name] = _AXES[role]
    program.factorisations = tuple(
        each.keeping(role, name) if each.layer else each for each in program.factorisations
    )
    if nodes["value"] is not own:  # The rows of fixed topics are drawn, but never used.
        program.deterministic[name] = nodes["value"]
