"""All that an update conditions on."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from ..program import Counts, Dense, Program, Values, identity

Changes = dict[str, Array]


class Context(NamedTuple):
    """The chain's present values, and how far it has come.

    Attributes
    ----------
    values
        Evaluates the program. `values.free` holds each latent site on its free scale: the log of a
        gamma or a Dirichlet, the logit of a beta, and otherwise NumPyro's unconstrained one.
    counts
        The tables of counts: each observed count site's, and a layer's "topic counts" and
        "term counts".
    sweep
        The number of sweeps done.
    num_warmup
        Tuning must stop when `sweep` reaches it. It may be traced, unless an update `tunes_slowly`.
    program
        The model's sites and terms.
    is_starting
        Whether a topic model's start still holds the tokens, early in the warm-up.
    table
        Wraps an array of counts that an update has made, as those in `counts` are.
    """

    values: Values
    counts: Mapping[str, Counts]
    sweep: Array
    num_warmup: Any
    program: Any = None
    is_starting: Any = False
    table: Any = Dense

    def value(self, name: str) -> Array:
        """A latent, observed or deterministic site as the model sees it, or a layer's table."""
        program: Program = self.program
        if name in (nodes := program.nodes | program.observed):
            return self.values.plain(nodes[name])
        if name not in self.counts:
            known = ", ".join(map(repr, {**nodes, **self.counts}))
            raise KeyError(f"The model has no value {name!r}. It has {known}.")
        table = self.counts[name]
        return table.sum_by(identity(table.shape), math.prod(table.shape)).reshape(table.shape)

    def parameter(self, site: str, name: str) -> Array:
        """An argument of a site's distribution by NumPyro's name, such as "loc", for each entry."""
        term = self.program.terms[site]
        if name not in term.parameters:
            known = ", ".join(term.parameters) or "none that can be read"
            raise KeyError(f"{site} ({term.label}) has no parameter {name!r}. It has {known}.")
        value = self.values.plain(term.parameters[name])
        is_entrywise = value.ndim <= len(term.shape) and all(
            n in (1, m) for n, m in zip(value.shape[::-1], term.shape[::-1], strict=False)
        )
        return jnp.broadcast_to(value, term.shape) if is_entrywise else value

    def to_free(self, values: Mapping[str, Any]) -> Changes:
        """New values of latent sites, from the model's scale to the free one."""
        sites, changes = self.values.sites, {}
        for name, value in values.items():
            if name not in sites:
                raise KeyError(f"{name!r} is no latent site. They are {', '.join(sites)}.")
            if jnp.shape(value) != (shape := sites[name].node.shape):
                raise ValueError(f"{name} has shape {shape}, but was given {jnp.shape(value)}.")
            free = sites[name].free(jnp.asarray(value))
            changes[name] = free.astype(self.values.free[name].dtype)
        return changes
