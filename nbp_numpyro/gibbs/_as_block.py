"""The sampler as one block of NumPyro's `Gibbs`, which holds the other blocks' sites for it."""

import warnings
from collections.abc import Mapping
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro.infer.gibbs import GIBBS_SITES_KWARG

from ..program import REPEATS, Program, Values, initial_sites, refusal
from ._sampler import Sampler
from ._state import Inputs, NBGibbsState

_MODERATE = 10.0  # on a site's free scale


def parted(kwargs: Mapping[str, Any] | None) -> tuple[dict[str, Any], dict[str, Any] | None]:
    """The model's own keywords, and the other blocks' values; those are None outside `Gibbs`."""
    own = dict(kwargs or {})
    return own, own.pop(GIBBS_SITES_KWARG, None)


def block_start(
    sampler: Sampler, given: Mapping[str, Any], held: Mapping[str, Any]
) -> dict[str, Any]:
    """Where the block starts. `Gibbs` offers draws from the prior, which a vague one makes wild."""
    program = sampler.program
    _require_own_layer(program, held)
    usual, start = Values(program.sites, initial_sites(program, {})), dict(held)
    for name, value in given.items():
        site = program.sites[name]
        is_moderate = (jnp.abs(site.free(jnp.asarray(value, float))) < _MODERATE).all()
        start[name] = jnp.where(is_moderate, value, usual.plain(site.node))
    return start


def _require_own_layer(program: Program, held: Mapping[str, Any]) -> None:
    """Another block does not see the tokens' topics, which must not depend on what it moves."""
    repeats = program.terms[REPEATS].parents if REPEATS in program.terms else ()
    if taken := sorted(held.keys() & {*program.kept.values(), *repeats}):
        raise refusal(
            taken[0],
            "is part of the likelihood layer, but belongs to another block of Gibbs",
            "Give it to the block of NBGibbs.",
        )


def block_sweep(
    sampler: Sampler, state: NBGibbsState, inputs: Inputs, held: Mapping[str, Any]
) -> NBGibbsState:
    """One sweep, given the other blocks' present values."""
    program, free = sampler.program, dict(state.free)
    for name, value in held.items():
        free[name] = program.sites[name].free(jnp.asarray(value)).astype(free[name].dtype)
    state = sampler.sweep(state._replace(free=free), inputs)
    least = np.log(jnp.finfo(float).tiny)
    for name, site in program.sites.items():
        above = sorted(program.terms[name].parents & held.keys()) if name in program.terms else []
        if above and name not in held and site.scale in ("log", "log_simplex"):
            is_lost: Array = (state.free[name] < least).any() & (state.i > sampler.num_warmup)
            warn = partial(jax.debug.callback, partial(_warn_of_underflow, name, above[0]), is_lost)
            jax.lax.cond(is_lost, warn, lambda: None)
    return state


def _warn_of_underflow(name: str, above: str, is_lost: Any) -> None:
    if np.any(is_lost):
        warnings.warn(
            f"Some draws of {name} are too small for a float, so another block of Gibbs sees a "
            f"wrong density for {above}. Give {above} to NBGibbs, which works in logs.",
            stacklevel=1,
        )
