"""Latent sites with finitely many values."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._program import Program
from ..algebra._graph import ancestors
from ..algebra._selections import steering_sites
from ..algebra._terms import Term
from ..algebra._values import Site, Values


def chooses_entries(term: Term) -> frozenset[str]:
    """The discrete sites that a term uses as an index, or as the condition of a `where`."""
    nodes = ancestors(term.nodes)
    discrete = {n.site for n in nodes if n.site and not jnp.issubdtype(n.dtype, jnp.floating)}
    return frozenset().union(*map(steering_sites, nodes)) & discrete


def starting_value(program: Program, site: Site, values: Values) -> Array:
    """For each entry, the greatest value that its own prior allows.

    That is the safe end for a number of trials, or for a factor of a rate.
    """
    low, high = (np.broadcast_to(bound, site.node.shape) for bound in site.bounds)
    prior, top = program.terms[site.name], jnp.asarray(high, float)
    assert prior.log_prob is not None
    is_known = prior.log_prob.sites <= {site.name, *values.free}
    if prior.label != "CategoricalProbs" or prior.shape != site.node.shape or not is_known:
        return top

    def is_allowed(value: Array) -> Array:
        trial = Values(program.sites, {**values.free, site.name: jnp.full(top.shape, value)})
        return trial.plain(prior.log_prob) > -jnp.inf  # type: ignore[arg-type]

    allowed = jax.vmap(is_allowed)(jnp.arange(high.max(), low.min() - 1, -1, dtype=float))
    return top - allowed.argmax(0)
