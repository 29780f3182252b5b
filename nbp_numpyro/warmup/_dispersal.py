"""Starts that differ from chain to chain, for the sites that have no conjugate draw.

A fixed start is often degenerate: where all of b ~ Normal(0, s) is 0, the conditional of s is
improper. Chains that start alike also agree too easily. So each entry starts at a uniform distance
from a moderate point, on its free scale. The distance is at most 1, and is less where the prior is
narrower than that, or where a rate would move too far.
"""

from collections.abc import Collection, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..distributions import Stream
from ..program import (
    Counts,
    Node,
    Program,
    Site,
    Term,
    Values,
    ancestors,
    initial_sites,
    log_density,
)

_WIDTHS = 4.0 ** -np.arange(10)
_PLAUSIBLE = 2.0  # how much of its prior's log density an entry may lose
_GROWTH = 3.0  # of the size of the largest argument of an exponential
_HALVINGS = 20


def dispersed_sites(
    program: Program,
    given: Mapping[str, Any],
    names: Collection[str],
    stream: Stream,
    counts: Mapping[str, Counts],
    observed: Mapping[Node, Array],
) -> dict[str, Array]:
    """`initial_sites`, with those in `names` at a random point of finite density."""
    fixed = initial_sites(program, given)
    if not (names := [name for name in program.sites if name in names and name not in given]):
        return fixed
    terms = [term for term in program.terms.values() if any(map(term.involves, names))]
    sources = ancestors(node for term in terms for node in term.nodes)
    exponents = [node.inputs[0] for node in sources if node.name == "exp" and node.sites]

    def attempt(carry: tuple) -> tuple:
        # The first turn measures the centre, which is also the start if no other will do.
        turn, _, best, limits = carry
        free = _placed(program, given, names, stream, jnp.where(turn > 0, 2.0 ** (1.0 - turn), 0))
        values = Values(program.sites, free, observed)
        peaks = jnp.array([_largest(values.plain(node)) for node in exponents], float)
        limits = jnp.where(turn == 0, peaks + _GROWTH, limits)
        is_fit = jnp.array([_is_finite(term, values, counts) for term in terms]).all()
        is_fit &= ~(peaks > limits).any()
        best = jax.tree.map(lambda new, old: jnp.where(is_fit, new, old), free, best)
        return turn + 1, is_fit & (turn > 0), best, limits

    start = (jnp.int32(0), jnp.asarray(False), fixed, jnp.zeros(len(exponents)))
    found = lax.while_loop(lambda carry: (carry[0] <= _HALVINGS) & ~carry[1], attempt, start)[2]
    return {name: found[name] for name in fixed}


def _largest(logs: Array) -> Array:
    """Of either sign: a chain finds its way back from neither e^1000 nor e^-1000."""
    return jnp.where(logs == -jnp.inf, 0, abs(logs)).max(initial=0)


def _placed(
    program: Program, given: Mapping[str, Any], names: list[str], stream: Stream, reach: Array
) -> dict[str, Array]:
    def place(site: Site, earlier: Values, moderate: Array) -> Array:
        if site.name not in names:
            return moderate
        # In a loop, a prior may read a site that comes later.
        values = Values(program.sites, initial_sites(program, given) | earlier.free)
        noise = 2 * stream.branch(names.index(site.name)).uniform(moderate.shape) - 1
        return _near(program.terms[site.name], site, values, moderate, noise, reach)

    return initial_sites(program, given, place)


def _near(
    prior: Term, site: Site, values: Values, moderate: Array, noise: Array, reach: Array
) -> Array:
    def tidy(free: Array) -> Array:
        return jax.nn.log_softmax(free) if site.scale == "log_simplex" else free

    def height(free: Array) -> Array:
        pieces = log_density(prior, values.updated({site.name: tidy(free)}), None, prior.shape)
        total = sum((piece.total() for piece in pieces), jnp.zeros(())) / max(free.size, 1)
        return jnp.where(jnp.isnan(total), -jnp.inf, total)

    centre = moderate
    if site.mean is not None and site.name not in site.mean.sites:
        mean = site.free(values.plain(site.mean)).astype(moderate.dtype)
        both = jnp.stack([moderate, jnp.where(jnp.isfinite(mean), mean, moderate)])
        heights = jax.vmap(height)(both)
        centre = jnp.where(heights[1] > heights[0] + _PLAUSIBLE, both[1], moderate)
    widths = jnp.asarray([0.0, *_WIDTHS], moderate.dtype)
    heights = jax.vmap(lambda width: height(centre + width * noise))(widths)
    width = jnp.where(heights >= heights[0] - _PLAUSIBLE, widths, 0).max()
    return tidy(centre + reach * width * noise)


def _is_finite(term: Term, values: Values, counts: Mapping[str, Counts]) -> Array:
    if term.value is None:  # A layer's table, which has no counts yet.
        arguments = term.arguments.items()
        logs = (values.value(p) if role == "logits" else values.log(p) for role, p in arguments)
        return jnp.array([(each < jnp.inf).all() for each in logs]).all()
    pieces = log_density(term, values, counts.get(term.name), (1,) * len(term.shape))
    return jnp.isfinite(sum(piece.total() for piece in pieces))
