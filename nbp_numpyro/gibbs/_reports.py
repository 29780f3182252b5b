"""Holding a sweep's stages to their word, and gathering what they report."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import jax.numpy as jnp
from jax import Array

from ..rules import Context, Moved, Stage

DIVERGING = "diverging"


def checked(stage: Stage, result: Any, context: Context, held: frozenset[str]) -> Moved:
    """A stage's result, if it changes its own sites and none that another kernel holds."""
    name, free = type(stage).__name__, context.values.free
    if not isinstance(result, tuple) or not isinstance(result[0], Mapping):
        raise TypeError(f"{name} returned a {type(result).__name__}. Return an nbp.rules.Moved.")
    moved = Moved(*result)
    if missing := [site for site in stage.sites if site not in moved.changes]:
        raise ValueError(f"{name} lists {missing[0]} among its sites, but gave it no new value.")
    for site, value in moved.changes.items():
        if site not in free or site in held:
            raise ValueError(f"{name} changed {site!r}, which is not this sampler's to change.")
        if jnp.size(value) != free[site].size:
            raise ValueError(
                f"{name} gave {site} the shape {jnp.shape(value)}, and not {free[site].shape}."
            )
    return moved


def blank_infos(plan: Sequence[Stage], context: Context) -> list[dict[str, Any]]:
    """What each stage is taken to have reported before the first sweep."""
    return [dict.fromkeys(stage.reports(context), 0.0) for stage in plan]


def gathered(
    plan: Sequence[Stage], infos: Sequence[Mapping[str, Any]]
) -> tuple[Array, dict[str, Array]]:
    """Whether any stage diverged, and the other statistics under names that differ."""
    diverging, found = jnp.asarray(False), {}
    reporters = Counter(key for info in infos for key in info)
    for stage, info in zip(plan, infos, strict=True):
        diverging |= jnp.asarray(info.get(DIVERGING, False), bool).any()
        for key in sorted(info.keys() - {DIVERGING}):
            name = "_".join([key, *stage.moves[:1]]) if reporters[key] > 1 else key
            while name in found:
                name += "_again"
            found[name] = jnp.asarray(info[key], float).mean()
    return diverging, found


def require_declared(found: Mapping[str, Any], declared: Mapping[str, Any]) -> None:
    if odd := sorted(found.keys() ^ declared.keys()):
        raise ValueError(
            f"An update's info and its `reports` method differ on {odd[0]!r}. List there every "
            "name that it puts in its info."
        )
