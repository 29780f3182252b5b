"""The density of observed counts whose mean differs from cell to cell, as in a regression.

It is the density at a mean equal to the count, less half the deviance (Loader 2000). In that form
nothing large cancels, so float32 serves for counts in the millions. A cell costs one exponential
and one logarithm, and the first part is taken only of the distinct counts.

The values are exact. The two parts are differentiated as log Gamma(r + y) - log Gamma(r) and
y log p + r log(1 - p), which have the same sum, and to three digits, which serves proposals.
"""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ._counts import Counts, Dense, Piece
from ._graph import Node
from ._index import Shape, identity, with_rank
from ._product import Product
from ._terms import Term, log_density
from ._values import Values

_LARGE_COUNTS = 3e4  # a norm, times which float32's rounding is 0.002
_LOG_POISSON = 30.0


def is_cellwise(term: Term) -> bool:
    """Whether `cell_density` has its own form for the term."""
    if term.family not in ("poisson", "negative_binomial") or term.value is None or not term.shape:
        return False
    return np.broadcast_shapes(*(each.shape for each in term.arguments.values())) == term.shape


def cell_density(term: Term, values: Values, counts: Counts | None, keep: Shape) -> list[Piece]:
    """`log_density`, up to another constant."""
    if not is_cellwise(term):
        return log_density(term, values, counts, keep)
    assert isinstance(counts, Dense)
    y = counts.counts.astype(jnp.result_type(float))
    log_y = (np if isinstance(y, np.ndarray) else jnp).log(y + (y == 0))
    is_large = not isinstance(y, np.ndarray) or bool(np.linalg.norm(y) > _LARGE_COUNTS)
    if term.family == "poisson":
        gap = values.log(term.arguments["rate"]) - log_y
        ratio = jnp.exp(gap)
        return [
            Piece(
                jnp.where(
                    y > 0, y * (jnp.maximum(gap, -1e30) - _less_one(gap, ratio, is_large)), -ratio
                )
            )
        ]
    log_r = values.log(term.arguments["dispersion"])
    logit = with_rank(_logit(term, values), len(term.shape))
    # Beyond this the counts are Poisson, and r times a tiny hazard would overflow or vanish.
    excess = jnp.maximum(log_r - _LOG_POISSON, 0)
    log_r, logit = log_r - excess, logit + excess
    return [Piece(_kernel(is_large, y, log_y, log_r, logit)), _rising(log_r, y)]


def _logit(term: Term, values: Values) -> Array:
    nodes = dict(zip(term.arguments, term.sources, strict=False))
    if "logits" in nodes and nodes["logits"].name == "log":
        return values.log(Product.of(nodes["logits"].inputs[0], len(term.shape)))
    found = _spelt_logit(nodes["probs"], values) if "probs" in nodes else None
    return term.logit(values) if found is None else found


def _spelt_logit(p: Node, values: Values) -> Array | None:
    """Of sigmoid(x), a / (a + b), or 1 minus either, without the rounding of p itself."""

    def log(node: Node) -> Array:
        return values.log(Product.of(node, len(p.shape)))

    if p.name in ("convert_element_type", "copy"):
        return _spelt_logit(p.inputs[0], values)
    if p.name == "logistic":
        return values.plain(p.inputs[0])
    if p.name == "sub" and Product.of(p.inputs[0], len(p.shape)).is_one():
        found = _spelt_logit(p.inputs[1], values)
        return None if found is None else -found
    if p.name == "div" and p.inputs[1].name == "add":
        inverse = Product.of(p.inputs[0], len(p.shape))
        for own, other in (p.inputs[1].inputs, p.inputs[1].inputs[::-1]):
            if _same(inverse, Product.of(own, len(p.shape))):
                return log(own) - log(other)
    return None


def _same(first: Product, second: Product) -> bool:
    if first.is_one() and second.is_one():
        return True
    return len(first.factors) == len(second.factors) and all(
        a.shares_entries(b) and (a.power, a.view) == (b.power, b.view)
        for a, b in zip(first.factors, second.factors, strict=True)
    )


def _log_one_plus(x: Array) -> Array:
    """With the rounding of 1 + x made good, which takes half the time of XLA's `log1p`."""
    whole = jnp.maximum(1 + x, 1e-30)  # The maximum also keeps XLA from cancelling the ones.
    return jnp.log(whole) + (x - (whole - 1)) / whole


def _less_one(x: Array, exponential: Array, is_fine: bool) -> Array:
    """exp(x) - 1, given exp(x). Only large counts need it `is_fine` near 0."""
    if not is_fine:
        return exponential - 1
    small = jnp.clip(x, -0.2, 0.2)
    series: Any = 1.0
    for order in range(6 if exponential.dtype == np.float32 else 12, 1, -1):
        series = 1 + series * (small * (1 / order))
    return jnp.where(abs(x) < 0.2, small * series, exponential - 1)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _kernel(is_large: bool, y: Any, log_y: Any, log_r: Array, logit: Array) -> Array:
    """Minus half the deviance: m z - (y + r) log(1 + m (exp(z) - 1) / (y + r)).

    m is the lesser of y and r, and z is log(mean / y) where that is y, and its negative otherwise.
    """
    r, gap = jnp.exp(log_r), logit + (log_r - log_y)
    least, z = jnp.minimum(y, r), jnp.where(y > 0, jnp.where(y > r, -gap, gap), logit)
    ratio = jnp.exp(jnp.minimum(z, 80.0))
    inner = jnp.where(y > 0, least / (y + r) * _less_one(z, ratio, is_large), ratio)
    logs = _log_one_plus(inner) + jnp.maximum(z - 80, 0)
    return least * jnp.maximum(z, -1e30) - (y + r) * logs


@_kernel.defjvp
def _kernel_change(is_large: bool, primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    (y, _, log_r, logit), (*_, of_log_r, of_logit) = primals, tangents
    r, (p, q, hazard) = jnp.exp(log_r), _chances(logit)
    return _kernel(is_large, *primals), (y * q - r * p) * of_logit - r * hazard * of_log_r


@jax.custom_jvp
def _chances(logit: Array) -> tuple[Array, Array, Array]:
    """p, 1 - p and -log(1 - p)."""
    small, is_high = jnp.exp(-jnp.abs(logit)), logit > 0
    larger = 1 / (1 + small)
    p, q = jnp.where(is_high, 1, small) * larger, jnp.where(is_high, small, 1) * larger
    return p, q, jnp.log1p(small) + jnp.maximum(logit, 0)


@_chances.defjvp
def _chances_change(primals: tuple, tangents: tuple) -> tuple[tuple, tuple]:
    p, q, hazard = _chances(*primals)
    return (p, q, hazard), (p * q * tangents[0], -p * q * tangents[0], p * tangents[0])


def _rising(log_r: Array, y: Any) -> Piece:
    if isinstance(y, np.ndarray) and log_r.size < y.size / 8:
        cells = np.broadcast_to(identity(log_r.shape), y.shape)[y > 0]
        (cell, count), repeats = np.unique([cells, y[y > 0]], axis=1, return_counts=True)
        if 0 < len(repeats) < y.size / 3:
            places = np.unravel_index(cell.astype(int), log_r.shape)
            logs = log_r.ravel()[cell.astype(int)] if log_r.size > 1 else log_r.ravel()
            weights, count = repeats.astype(y.dtype), count.astype(y.dtype)
            if log_r.size == 1:
                return Piece(_summed(logs, count, weights).reshape(log_r.shape))
            return Piece(_summed(logs, count, weights), positions=places)
    return Piece(_summed(log_r, y, np.ones((), y.dtype)))


def _shared(x: Array, log_r: Array) -> Array:
    return x.sum([axis for axis, n in enumerate(log_r.shape) if n == 1], keepdims=True)


@jax.custom_jvp
def _summed(log_r: Array, y: Any, weights: Any) -> Array:
    """The log density at a mean of y, as far as r changes it, summed over counts that share r."""
    r = jnp.exp(log_r)
    # Stirling's remainder at r, from that at r + 1. Below 1 it leaves out -log(r) / 2.
    own = (
        _remainder(r + 1)
        - 1
        + jnp.where(r < 1, (r + 0.5) * jnp.log1p(r) - r * log_r, (r + 0.5) * jnp.log1p(1 / r))
    )
    logs = _remainder(jnp.maximum(y + r, 1)) - own - jnp.log((y + r) / jnp.maximum(r, 1)) / 2
    return _shared(weights * jnp.where(y > 0, logs + jnp.minimum(log_r, 0), 0), log_r)


def _remainder(x: Array) -> Array:
    """What Stirling's formula lacks of log Gamma(x), to five decimals from x = 1 on."""
    tail = x + 1.01152 / (x + 1.51747 / (x + 1.33))
    return (1 / 12) / (x + (1 / 30) / (x + (53 / 210) / (x + (195 / 371) / tail)))


@_summed.defjvp
def _summed_change(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    return _summed(*primals), _slope(*primals) * tangents[0]


def _digammas(log_r: Array, y: Any, weights: Any) -> Array:
    """r (digamma(r + y) - digamma(r)): two terms, and de Moivre's series for the rest."""
    r = jnp.exp(jnp.minimum(log_r, 40.0))
    rest, near = jnp.maximum(y - 2, 0), 1 / (r + 1.5)
    series = jnp.log1p(rest * near) + ((1 / (r + 1.5 + rest)) ** 2 - near**2) / 24
    return _shared(weights * ((y > 0) + (y > 1) * (r / (r + 1)) + r * series), log_r)


_slope = jax.custom_jvp(_digammas)


@_slope.defjvp
def _slope_change(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    log_r, *data = primals
    slope, curvature = jax.jvp(lambda x: _digammas(x, *data), (log_r,), (jnp.ones_like(log_r),))
    return slope, curvature * tangents[0]
