"""A Dirichlet site whose entries are factors of Poisson rates."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from ...distributions import Stream, log_gamma

_NEWTON_STEPS = 8


def log_weight(log_w: Array, rates: Array, mass: Array) -> Array:
    """The log of the target over the proposal: A log S - S for S = sum b w, up to a constant."""
    excess = (rates * jnp.exp(log_w)).sum(-1, keepdims=True) / mass - 1
    return mass * (jnp.log1p(excess) - excess)


def draw_simplex(stream: Stream, log_w: Array, shapes: Array, log_rates: Array) -> Array:
    """Move each row w, of density Dirichlet(w; a) exp(-sum q w), for `shapes` a and rates q.

    Normalised Gamma(a, b) draws are proposed, where b = q + t and sum a / b = 1. Where q is the
    same along the row, that is the exact Dirichlet, and is always accepted.
    """
    draw_stream, accept_stream = stream.split()
    rates = jnp.exp(jnp.minimum(log_rates, 40.0))
    rates -= rates.min(-1, keepdims=True)

    def improve(_: Array, shift: Array) -> Array:
        means = shapes / (rates + shift)
        total, slope = (x.sum(-1, keepdims=True) for x in (means, means / (rates + shift)))
        return shift + jnp.fmax(total * (total - 1) / slope, 0.0)

    # Any shift that does not depend on w is exact.
    least = jnp.maximum((shapes - rates).max(-1, keepdims=True), 1e-6)
    rates += lax.fori_loop(0, _NEWTON_STEPS, improve, least)
    proposed = jax.nn.log_softmax(log_gamma(draw_stream, shapes) - jnp.log(rates))
    mass = shapes.sum(-1, keepdims=True)
    change = log_weight(proposed, rates, mass) - log_weight(log_w, rates, mass)
    return jnp.where(jnp.log(accept_stream.uniform(change.shape)) < change, proposed, log_w)
