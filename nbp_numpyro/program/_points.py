"""Values of a program's sites at which it can be evaluated before any draw."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from ..distributions import Stream, log_gamma
from ._program import Program
from .algebra._terms import Term
from .algebra._values import Site, Values
from .discrete._finite import starting_value


def initial_sites(
    program: Program,
    given: Mapping[str, Any],
    place: Callable[[Site, Values, Array], Array] = lambda site, earlier, moderate: moderate,
) -> dict[str, Array]:
    """Moderate free values, never a draw from a vague prior. `given` holds plain ones.

    `place` may move each other site from there, before the later ones read it.
    """
    if unknown := sorted(set(given) - set(program.sites)):
        raise ValueError(f"init_params has {unknown}, but the sites are {list(program.sites)}.")
    free: dict[str, Array] = {}
    for name, site in program.sites.items():
        if name in given:
            value = site.free(jnp.broadcast_to(jnp.asarray(given[name], float), site.node.shape))
        else:
            earlier = Values(program.sites, free)
            value = place(site, earlier, _moderate(program, site, earlier))
        free[name] = value.astype(bool if site.scale == "binary" else float)
    return free


def _moderate(program: Program, site: Site, values: Values) -> Array:
    shape = site.node.shape
    if site.start is not None:
        return site.free(values.plain(site.start))
    if site.scale == "transformed":
        return jnp.zeros(site.transform.inverse_shape(shape))
    if site.scale == "binary":
        return jnp.ones(shape, bool)
    if site.scale == "finite":
        return starting_value(program, site, values)
    term = program.terms[site.name]
    if site.scale == "log_simplex":
        if not term.may_be_closed:  # XLA would normalise a large table while compiling.
            return jnp.full(shape, -math.log(shape[-1]), float)
        is_out = values.log(term.arguments["concentration"]) == -jnp.inf
        return jax.nn.log_softmax(jnp.where(is_out, -jnp.inf, jnp.zeros(shape)))
    if term.is_chain:
        values = Values(program.sites, {**values.free, site.name: jnp.zeros(shape)})
    # The prior's mean: shape / rate for a gamma, and odds of a : b for a beta.
    roles = ("shape", "rate") if site.scale == "log" else ("a", "b")
    top, bottom = (values.log(term.arguments[role]) for role in roles)
    is_closed = term.may_be_closed and top == -jnp.inf
    return jnp.broadcast_to(jnp.where(is_closed, top, jnp.clip(top - bottom, -10.0, 10.0)), shape)


def at_prior_mean(site: Site, values: Values) -> Array:
    """The free value of a site's prior mean, where that exists; elsewhere its present value.

    For a Bernoulli site it is the probability.
    """
    present = values.free[site.name]
    if site.mean is None or site.name in site.mean.sites:
        return present
    mean = values.plain(site.mean)
    if site.scale == "binary":
        return mean
    free = site.free(mean)
    return jnp.where(jnp.isfinite(free), free, present)


def carried_on(term: Term, values: Values, first: int, stream: Stream | None) -> Array:
    """A gamma site's free value, with its rows from `first` drawn in turn from its prior.

    Without a `stream`, each row is its prior's mean.
    """

    def step(row: Array, free: Array) -> Array:
        given = values.updated({term.name: free})
        log_shape, log_rate = (
            jnp.broadcast_to(given.log(term.arguments[role]), term.shape).reshape(free.shape)[row]
            for role in ("shape", "rate")
        )
        drawn = log_shape if stream is None else log_gamma(stream.branch(row), jnp.exp(log_shape))
        return free.at[row].set(drawn - log_rate)

    free = values.free[term.name]
    free = free if term.is_chain else free[None]
    return jax.lax.fori_loop(first, len(free), step, free)
