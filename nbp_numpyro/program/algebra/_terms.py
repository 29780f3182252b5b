"""The factors of the joint density, with theta and phi integrated out."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ...distributions import LOG_FLOOR
from ._counts import Bursts, Counts, Piece, log_rising
from ._forms import Form
from ._graph import Node, ancestors, common_index
from ._index import Index, Shape, identity, log_sum_along, spread, with_rank
from ._large import Large, log_rising_excess
from ._product import Product
from ._values import Values

Family = Literal[
    "gamma",
    "beta",
    "dirichlet",
    "bernoulli",
    "poisson",
    "negative_binomial",
    "dirichlet_multinomial",
    "multinomial",  # counts of outcomes, in a program that has been written out
    "logarithmic",  # the repeats: each fresh token stands for Logarithmic(p) tokens
    "other",
]
COUNT_FAMILIES = ("poisson", "negative_binomial", "dirichlet_multinomial")
# The three ways to give the probability of a negative binomial or a Bernoulli.
LINKS = ("probs", "logits", "odds")
_LOG_LARGE_SHAPE = 5.0


@dataclass(frozen=True, eq=False)
class Term:
    """The density of one site, or of one table of counts, given its parents.

    `arguments` maps each role (such as "dispersion") to its product. A term of the family "other"
    has only nodes: `log_prob` and, if its support depends on a site, `inside`.
    """

    name: str
    family: Family
    shape: Shape
    label: str
    arguments: Mapping[str, Product] = field(default_factory=dict)
    value: Node | None = None
    log_prob: Node | None = None
    inside: Node | None = None
    # A factor, or a scaled or masked site: a weight on the density that no simulation reflects.
    is_weighted: bool = False
    # The nodes that `arguments` were read from.
    sources: tuple[Node, ...] = ()
    # Whether an argument may be 0, which keeps a topic out of a document.
    may_be_closed: bool = False
    # How a term of the family "other" is put together, where it can be written out.
    form: Form | None = None
    # The distribution's own arguments, by NumPyro's names for them.
    parameters: Mapping[str, Node] = field(default_factory=dict)
    # Of an observed site: its scale times its masks, which broadcasts to its value.
    weights: Node | None = None
    # The `Factorised` reading of a term of the family "other", which then has no `log_prob`.
    factorised: Any = None

    @property
    def parents(self) -> frozenset[str]:
        if self.family == "other":
            return frozenset().union(*(node.sites for node in self.nodes)) - {self.name}
        return frozenset().union(*(p.sites for p in self.arguments.values())) - {self.name}

    @property
    def is_chain(self) -> bool:
        """Whether it is a gamma whose arguments read its own site, as in a `scan`."""
        return any(self.name in product.sites for product in self.arguments.values())

    @property
    def nodes(self) -> list[Node]:
        """All that the density is computed from, but for a plain term's own value."""
        return [node for node in (self.log_prob, self.inside, *self.sources) if node is not None]

    def involves(self, site: str) -> bool:
        return site == self.name or site in self.parents

    def reach(self, site: str, rows: bool = False) -> Index | None:
        """The one entry, or row, of `site` behind each summand of the density; None if they mix."""
        if self.factorised:
            is_scalar = any(
                n.site == site and math.prod(n.shape) == 1 for n in ancestors(self.nodes)
            )
            return identity((1,) * len(self.shape)) if is_scalar else None
        if self.family == "other":
            found = [node.reach(site, rows) for node in self.nodes if site in node.sites]
        else:
            found = [p.reach(site, rows) for p in self.arguments.values() if site in p.sites]
            found += [identity(self.shape)] if site == self.name else []
        index = common_index(found)
        by_row = self.family in ("dirichlet", "dirichlet_multinomial")
        return None if index is None or (by_row and index.shape[-1] > 1) else index

    def logit(self, values: Values) -> Array:
        """The logit of a negative binomial's or a Bernoulli's probability."""
        if "logits" in self.arguments:
            return values.value(self.arguments["logits"])
        if "odds" in self.arguments:
            return values.log(self.arguments["odds"])
        probs = self.arguments["probs"]
        for name in (name for name in probs.sites if values.sites[name].scale == "logit"):
            found = probs.split(name)
            if found and found[0].power == 1 and found[0].view != "odds" and found[1].is_one():
                logit = spread(values.free[name], found[0].index)
                return logit if found[0].view == "value" else -logit
        log_p = values.log(probs)
        return log_p - jnp.log(-jnp.expm1(log_p))

    def log_value(self, values: Values) -> Array:
        """The log of a gamma term's own value."""
        assert self.value is not None
        return values.free[self.name] if self.value.site else jnp.log(values.plain(self.value))

    def outcomes(self, values: Values) -> Array:
        """A Bernoulli term's own value, as booleans."""
        assert self.value is not None
        return values.free[self.name] if self.value.site else values.plain(self.value) != 0


def log_hazard(logit: Array) -> Array:
    """log(-log(1 - p))."""
    return jnp.where(logit < -20, logit, jnp.log(jax.nn.softplus(jnp.maximum(logit, -20))))


def log_density(term: Term, values: Values, counts: Counts | None, keep: Shape) -> list[Piece]:
    """A term's log density up to a constant, on the free scale of its own site.

    The pieces are resolved at least along the axes where `keep` is longer than 1.
    """
    if term.family in COUNT_FAMILIES:
        assert counts is not None
        return _count_density(term, values, counts, keep)
    if term.family == "logarithmic":
        assert isinstance(counts, Bursts)
        # p^n / q^l, in a form that stays accurate as p nears 0, where q is p.
        logit = term.logit(values)
        log_p, repeats = jax.nn.log_sigmoid(logit), counts.counts - counts.fresh
        return [Piece(repeats * log_p + counts.fresh * (log_p - log_hazard(logit)))]
    if term.family == "multinomial":
        assert counts is not None
        return [counts.times(values.parts(term.arguments["probs"]))]
    if term.factorised:
        return term.factorised.log_density(values, counts or term.factorised.cells)
    if term.family == "other":
        return [Piece(_other_density(term, values))]
    if term.family == "bernoulli":
        logit = term.logit(values)
        return [
            Piece(jax.nn.log_sigmoid(jnp.where(term.outcomes(values), logit, -logit)), term.shape)
        ]
    logs = {role: values.log(product) for role, product in term.arguments.items()}
    if term.family == "gamma":
        log_shape, scaled = logs["shape"], term.log_value(values) + logs["rate"]
        is_open = log_shape != -jnp.inf if term.may_be_closed else True
        log_shape, scaled = jnp.where(is_open, log_shape, 0.0), jnp.where(is_open, scaled, 0.0)
        density = _gamma_density(log_shape, scaled)
        # A draw at the floor stands for all that are smaller, so it has their chance.
        is_floor = (scaled < 0.999 * LOG_FLOOR) & (scaled > -jnp.inf)
        below = jnp.exp(jnp.minimum(log_shape, 0.0)) * LOG_FLOOR
        return [Piece(jnp.where(is_floor, below, density), term.shape)]
    free = values.free[term.name]
    if term.family == "beta":
        a, b = logs["a"], logs["b"]
        kernel = jnp.exp(a) * jax.nn.log_sigmoid(free) + jnp.exp(b) * jax.nn.log_sigmoid(-free)
        return [Piece(kernel + _log_gamma(jnp.logaddexp(a, b)) - _log_gamma(a) - _log_gamma(b))]
    log_s = jnp.broadcast_to(logs["concentration"], term.shape)
    total = jax.nn.logsumexp(log_s, -1, keepdims=True)
    if term.may_be_closed:
        log_s, free = (jnp.where(log_s != -jnp.inf, x, 0.0) for x in (log_s, free))
    return [Piece(jnp.exp(log_s) * free - _log_gamma(log_s)), Piece(_log_gamma(total))]


def _gamma_density(log_shape: Array, scaled: Array) -> Array:
    """a s - exp(s) - log Gamma(a), with the terms near a log a cancelled by hand at large a."""
    is_large = log_shape > _LOG_LARGE_SHAPE
    shift, a = jnp.where(is_large, log_shape, 0.0), jnp.exp(log_shape)
    stirling = (shift - math.log(2 * math.pi)) / 2 - jnp.exp(-shift) / 12
    constant = jnp.where(is_large, stirling, -_log_gamma(log_shape - shift) - 1)
    u = scaled - shift
    return a * u - jnp.exp(shift) * jnp.expm1(u) + constant


def _log_gamma(log_x: Array) -> Array:
    """log Gamma(x), finite even where x underflows."""
    return jax.lax.lgamma(jnp.exp(log_x) + 1) - log_x


def _other_density(term: Term, values: Values) -> Array:
    assert term.log_prob is not None
    density = values.plain(term.log_prob)
    if term.inside is not None:
        density = jnp.where(values.plain(term.inside), density, -jnp.inf)
    return density


def row_totals(counts: Counts) -> Array:
    """The table summed along its last axis, which is kept."""
    rows = identity((*counts.shape[:-1], 1))
    return counts.sum_by(rows, rows.size).reshape(rows.shape)


def _concentrations(term: Term, values: Values) -> tuple[list[Array], Array]:
    """The parts of a Dirichlet-multinomial's concentration, and the log of each row's sum."""
    product, shape = term.arguments["concentration"], term.shape
    own = product.num_own_rows() if len(shape) == 2 and not term.parents else 0
    if not own:
        parts = values.parts(product)
        return parts, log_sum_along(parts, shape, [len(shape) - 1])
    # With seed words most rows are alike. XLA would take a minute to fold a table of them all.
    logs = jax.lax.optimization_barrier(values.log(product.rows(slice(own + 1))))
    rows = np.minimum(np.arange(shape[0]), own)
    return [logs[rows]], log_sum_along([logs], (own + 1, shape[1]), [1])[rows]


def _count_density(term: Term, values: Values, counts: Counts, keep: Shape) -> list[Piece]:
    ndim = len(term.shape)
    if term.family == "dirichlet_multinomial":
        parts, log_total = _concentrations(term, values)
        rising = log_rising_excess if isinstance(counts, Large) else log_rising
        return [counts.log_rising(parts), Piece(-rising(log_total, row_totals(counts)))]
    summed = [axis for axis, n in enumerate(keep) if n == 1]
    left = tuple(np.where(np.array(keep) == 1, 1, term.shape).astype(int).tolist())
    if term.family == "poisson":
        parts = values.parts(term.arguments["rate"])
        return [
            counts.times(parts),
            Piece(-jnp.exp(log_sum_along(parts, term.shape, summed)), left),
        ]
    parts, logit = values.parts(term.arguments["dispersion"]), term.logit(values)
    zeros = log_sum_along([*parts, log_hazard(logit)], term.shape, summed)
    log_p = with_rank(jax.nn.log_sigmoid(logit), ndim)
    return [counts.log_rising(parts), counts.times([log_p]), Piece(-jnp.exp(zeros), left)]
