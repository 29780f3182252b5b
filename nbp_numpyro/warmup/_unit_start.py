"""A start for the layers above the topics, once in the warm-up.

Gibbs steps cannot part a unit that holds two groups of topics, or merge two copies of one. So when
the topics have formed, they are clustered by the documents that they share, and those clusters
again for the next layer. Each chain weights the documents at random, so chains can still disagree.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..distributions import Stream
from ..program import TOPIC_COUNTS, Units, identity, symmetry_of
from ..rules import Changes, Context, Draft, Step
from ._aid import Aid

_LATEST = 100  # sweep at which it is done
_SPREAD = 0.05  # of a unit's weight, and of a document's, over all the others


def clusters(table: Array, weights: Array, count: int) -> Array:
    """(column, count) memberships, by Ward's method on the chi-square distances of the columns."""
    sizes = weights @ table
    gram = table.T @ (table * (weights / jnp.maximum(table.sum(1), 1e-6))[:, None])
    places = jnp.arange(len(sizes))

    def merge(_: Array, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        labels, sizes, gram = carry
        own, is_left = gram.diagonal(), labels == places
        together = (own[:, None] + own + 2 * gram) / (sizes[:, None] + sizes)
        loss = (own / sizes)[:, None] + own / sizes - together
        loss = jnp.where(is_left[:, None] & is_left & (places[:, None] < places), loss, jnp.inf)
        kept, gone = jnp.divmod(loss.argmin(), len(sizes))
        gram = gram.at[kept].add(gram[gone])
        gram = gram.at[:, kept].add(gram[:, gone])
        return jnp.where(labels == gone, kept, labels), sizes.at[kept].add(sizes[gone]), gram

    # Its length is left open, since an exported sweep has no long loop of fixed length.
    merges = jnp.maximum(jnp.count_nonzero(sizes >= 0) - count, 0)
    labels = lax.fori_loop(0, merges, merge, (places, jnp.maximum(sizes, 1e-6), gram))[0]
    return jax.nn.one_hot(jnp.cumsum(labels == places)[labels] - 1, count)


def _log_shares(table: Array) -> Array:
    shares = table / jnp.maximum(table.sum(1, keepdims=True), 1e-6) + _SPREAD / table.shape[1]
    return jnp.log(shares / shares.sum(1, keepdims=True))


@dataclass(frozen=True, eq=False)
class UnitStart(Aid):
    """Each layer's links are (unit, unit below), or that turned over, and so its activity."""

    layers: tuple[Units, ...]

    @property
    def moves(self) -> tuple[str, ...]:
        return tuple(name for units in self.layers for name in (units.links, units.activity))

    def steps(self) -> list[Step]:
        return []

    def act(self, stream: Stream, context: Context, tuning: Any) -> tuple[Changes, Any]:
        values, counts = context.values, context.counts[TOPIC_COUNTS]
        if not context.num_warmup:
            return {}, tuning

        def reshared(name: str, table: Array, is_turned: bool) -> Array:
            free = values.free[name].T if is_turned else values.free[name]
            free = jax.nn.logsumexp(free, 1, keepdims=True) + _log_shares(table)
            free = free.T if is_turned else free
            return jax.nn.log_softmax(free) if values.sites[name].scale == "log_simplex" else free

        def start(carry: tuple[Array, Changes]) -> tuple[Array, Changes]:
            whole = counts.sum_by(identity(counts.shape), math.prod(counts.shape))
            table, changes = jnp.log1p(whole * carry[0]).reshape(counts.shape), {}
            weights = 0.5 + stream.uniform((len(table),))
            for links, activity, axes in self.layers:
                members = clusters(table, weights, values.free[links].shape[axes[links][0]])
                changes[links] = reshared(links, members.T * table.sum(0), axes[links] == (-1,))
                table = table @ members
                changes[activity] = reshared(activity, table, axes[activity] == (-2,))
            return jnp.asarray(False), changes

        # A loop and no branch, which under `vmap` would run in every sweep.
        is_due = context.sweep == min(_LATEST, context.num_warmup // 4)
        present = {name: values.free[name] for name in self.moves}
        return lax.while_loop(lambda carry: carry[0], start, (is_due, present))[1], tuning


def unit_starts(draft: Draft) -> Iterator[Aid]:
    program, layers = draft.program, []
    taken = {name for each in draft.updates if each.holds_units for name in each.sites}
    if not program.has_topics or not taken:
        return
    symmetry = symmetry_of(program)
    for units in symmetry.units:
        names = (units.links, units.activity)
        are_tables = all(
            name in taken and len(program.sites[name].node.shape) == 2 for name in names
        )
        if not (are_tables and units.activity in symmetry.document_axes):
            break
        layers.append(units)
    if layers:
        yield UnitStart(tuple(layers))
