"""A program with its compound distributions written out, so that conjugate rules can read them.

| Written as | Read as |
|---|---|
| Zero-inflated | A Bernoulli gate for each count, as a factor of its rate or dispersion |
| A mixture of one family | A categorical label, which indexes the components' arguments |
| Categorical, binomial, multinomial | Counts of each outcome |
| Beta-binomial, Dirichlet-multinomial | The same, with the probabilities integrated out |

Summing the gates and labels out gives the program as written, which everything else goes on using.
"""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._program import Program
from ..algebra._counts import Counts, Dense, Seats
from ..algebra._forms import Form
from ..algebra._graph import Node
from ..algebra._index import identity
from ..algebra._product import Factor, Product, products_of
from ..algebra._rewriting import applied
from ..algebra._terms import COUNT_FAMILIES, Family, Term
from ..algebra._values import Site, Values

_GATED_ROLES = {"poisson": "rate", "negative_binomial": "dispersion"}
_MOST_COUNT = 2**30


@dataclass(frozen=True, eq=False)
class Auxiliary:
    """A gate or a label, with the two terms from which it is drawn given those before it."""

    site: Site
    prior: Term
    child: Term


@dataclass
class Augmented:
    """`program` is the one written out. The mappings have a key for each term that was."""

    program: Program
    auxiliaries: list[Auxiliary] = field(default_factory=list)
    written_as: dict[str, Term] = field(default_factory=dict)
    # Of each multinomial term: its counts, or the outcomes of which they are the indicators.
    outcomes: dict[str, Node] = field(default_factory=dict)

    def values(self, values: Values) -> Values:
        """`values`, with a placeholder for each auxiliary site."""
        blank = {
            site.name: jnp.zeros(site.node.shape, bool if site.scale == "binary" else float)
            for site in (each.site for each in self.auxiliaries)
        }
        return Values(self.program.sites, values.free | blank, values.observed)

    def counts(self, values: Values) -> dict[str, Counts]:
        """The tables of the terms that were written out."""
        terms = {name: self.program.terms[name] for name in self.written_as}
        own = Program(sites=self.program.sites, terms=terms)
        replaced = {n: values.plain(node) for n, node in own.observed.items() if values.observed}
        counts = own.observed_counts(replaced)
        for name, node in self.outcomes.items():
            shape, value = self.program.terms[name].shape, values.plain(node).astype(jnp.int32)
            if len(node.shape) == len(shape):
                counts[name] = Dense(value)
            else:
                cells = (axis.ravel() for axis in jnp.indices(node.shape))
                counts[name] = Seats(shape, (*cells, value.ravel()), np.zeros(value.size, np.int32))
        return counts


def augmented(program: Program, names: Collection[str]) -> Augmented:
    """`program` with the terms `names` written out, as far as each can be."""
    whole = replace(program, sites=dict(program.sites), terms={}, reads_choices=True)
    found = Augmented(whole)
    for name, term in program.terms.items():
        if name in names and _can_be_written_out(program, term):
            assert term.form is not None
            found.written_as[name] = term
            term = _written_out(found, term, term.form)
        whole.terms[name] = term
    return found


def _can_be_written_out(program: Program, term: Term) -> bool:
    if term.form is None or term.value is None or term.is_weighted:
        return False
    if term.form.kind in ("categorical", "binomial", "multinomial"):
        # The counts must stay as they are while a continuous site moves.
        total = term.form.roles.get("total", term.value)
        sites = term.value.sites | total.sites
        return all(program.sites[name].is_discrete for name in sites) and (
            bool(term.value.sites) or _is_counts(term.value)
        )
    return not term.value.sites


def _is_counts(node: Node) -> bool:
    if node.sites:
        return False
    data = node.constant.astype(float)
    return bool(((data >= 0) & (data <= _MOST_COUNT) & (data % 1 == 0)).all())


def _written_out(found: Augmented, term: Term, form: Form) -> Term:
    """The term that takes the place of `term`, whose distribution is `form`."""
    value, roles = term.value, form.roles
    assert value is not None
    if form.kind == "mixture":
        return _labelled(found, term, form)
    if form.kind == "zero_inflated":
        return _gated(found, term, form)
    if "probs" in roles and form.kind == "categorical":
        found.outcomes[term.name] = applied(_like(form.log_prob), value)
        shape = (*form.log_prob.shape, roles["probs"].shape[-1])
        return _plain(term, "multinomial", shape, {"probs": roles["probs"]})
    if "total" in roles:
        value = applied(lambda n, y: _pair(y, n - y, form.log_prob), roles["total"], value)
    if form.kind == "binomial":
        roles = {"probs": applied(lambda p: jnp.stack([p, 1 - p], -1), roles["probs"])}
    if form.kind == "beta_binomial":
        stacked = applied(
            lambda *ab: jnp.stack(jnp.broadcast_arrays(*ab), -1), roles["a"], roles["b"]
        )
        roles = {"concentration": stacked}
    if form.kind in ("binomial", "multinomial"):
        shape = (*form.log_prob.shape, value.shape[-1])
        found.outcomes[term.name] = applied(partial(jnp.broadcast_to, shape=shape), value)
        return _plain(term, "multinomial", shape, roles)
    if form.kind in ("beta_binomial", "dirichlet_multinomial") and _is_counts(value):
        shape = (*form.log_prob.shape, value.shape[-1])
        return _plain(replace(term, value=value), "dirichlet_multinomial", shape, roles)
    if form.kind in _GATED_ROLES and _is_counts(value):
        return _plain(term, form.kind, form.log_prob.shape, roles)  # type: ignore[arg-type]
    if form.kind in ("gamma", "bernoulli"):
        return _plain(term, form.kind, form.log_prob.shape, roles)  # type: ignore[arg-type]
    return _opaque(term, form.log_prob)


def _like(node: Node) -> partial:
    return partial(jnp.broadcast_to, shape=node.shape)


def _pair(first: Array, second: Array, like: Node) -> Array:
    return jnp.stack(
        [jnp.broadcast_to(x, like.shape).astype(jnp.int32) for x in (first, second)], -1
    )


def _plain(term: Term, family: Family, shape: tuple[int, ...], roles: dict[str, Node]) -> Term:
    arguments, sources = products_of(roles, len(shape)), tuple(roles.values())
    return Term(term.name, family, shape, term.label, arguments, term.value, sources=sources)


def _opaque(term: Term, log_prob: Node) -> Term:
    return replace(term, shape=log_prob.shape, log_prob=log_prob, form=None)


def _gated(found: Augmented, term: Term, form: Form) -> Term:
    assert form.inner is not None and term.value is not None
    name, shape = f"gates of {term.name}", form.log_prob.shape
    gate = Node(shape, np.dtype(np.int32), site=name)
    ((role, shut),) = form.roles.items()
    chance = applied(lambda x: 1 - x if role == "probs" else -x, shut)
    prior = _plain(
        Term(name, "bernoulli", shape, "Bernoulli", value=gate), "bernoulli", shape, {role: chance}
    )
    if form.inner.kind in _GATED_ROLES and _is_counts(term.value):
        child, scaled = _written_out(found, term, form.inner), _GATED_ROLES[form.inner.kind]
        factors = (*child.arguments[scaled].factors, Factor(gate, identity(shape)))
        arguments = {**child.arguments, scaled: Product(factors, len(shape))}
        child = replace(child, arguments=arguments, sources=(*child.sources, gate))
    else:
        child = _opaque(term, applied(_behind_gate, gate, term.value, form.inner.log_prob))
    _add(found, Auxiliary(Site(name, gate, "binary"), prior, child), prior)
    return child


def _behind_gate(gate: Array, value: Array, log_prob: Array) -> Array:
    return jnp.where(gate, log_prob, jnp.where(value == 0, 0.0, -jnp.inf))


def _labelled(found: Augmented, term: Term, form: Form) -> Term:
    assert form.inner is not None
    name, shape = f"labels of {term.name}", form.log_prob.shape
    label = Node(shape, np.dtype(np.int32), site=name)
    ((role, weights),) = form.roles.items()
    log_weights = applied(jnp.log if role == "probs" else lambda x: x, weights)
    log_prob = applied(lambda x, z: _of_label(jax.nn.log_softmax(x), z), log_weights, label)
    prior = Term(name, "other", shape, "Categorical", value=label, log_prob=log_prob)
    inner = form.inner.mapped(lambda node: applied(_of_label, node, label))
    site = Site(name, label, "finite", bounds=(np.array(0), np.array(weights.shape[-1] - 1)))
    # NumPyro normalises a mixture's weights, so a site times something else is not conjugate.
    factors = Product.of(weights, len(weights.shape)).factors
    place = len(found.auxiliaries)
    counted = Form("categorical", form.roles if len(factors) == 1 else {}, log_prob)
    _add(
        found,
        Auxiliary(site, prior, _opaque(term, inner.log_prob)),
        _written_out(found, prior, counted),
    )
    child = _written_out(found, term, inner)
    if child.family in COUNT_FAMILIES and len(found.auxiliaries) == place + 1:
        # Its own density keeps more digits at large counts than NumPyro's.
        found.auxiliaries[place] = Auxiliary(site, prior, child)
    return child


def _of_label(array: Array, label: Array) -> Array:
    """The component that each label names. Components are along the axis after the labels' own."""
    axis = label.ndim
    if array.shape[axis] == 1:
        return array.squeeze(axis)
    places = (
        np.arange(n).reshape(-1, *[1] * (axis - a - 1)) for a, n in enumerate(array.shape[:axis])
    )
    return array[(*(each if each.size > 1 else 0 for each in places), label)]


def _add(found: Augmented, auxiliary: Auxiliary, prior: Term) -> None:
    found.auxiliaries.append(auxiliary)
    found.program.sites[prior.name], found.program.terms[prior.name] = auxiliary.site, prior
