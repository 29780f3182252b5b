"""Moving all of a document's tokens in one topic at once, on a CPU."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from ..._native.calls import call
from ...distributions import Stream
from .._engine import Engine
from .._tokens import Weights
from .loops import block_sweep


def move_blocks(
    stream: Stream,
    engine: Engine,
    tokens: Any,
    topics: Array,
    weights: Weights,
    dispersion: Array,
    chance_open: Array,
) -> tuple[Array, Array]:
    """New topics, and (document, topic) gates that fit them. The engine is one that `moves_blocks`.

    `dispersion` is R behind an open gate, and `chance_open` the chance that a gate is open given
    that no token is behind it. Both broadcast to (document, topic).
    """

    def rows(table: Array) -> Array:
        return jnp.broadcast_to(table, (len(table), engine.num_topics)).astype(jnp.float32)

    lengths, log_scale = jnp.asarray(tokens.lengths, jnp.int32), weights.log_scale
    # Only ratios between a document's topics matter.
    scale = jnp.exp(log_scale - log_scale.max(1, keepdims=True))
    eta = weights.eta_table(engine.num_terms)
    results = (topics.shape, jnp.int16), ((len(lengths), engine.num_topics), jnp.bool)
    topics, gates = call(
        block_sweep,
        [jax.ShapeDtypeStruct(*each) for each in results],
        stream.words(),
        lengths,
        jnp.where(jnp.arange(len(topics)) < lengths.sum(), tokens.items, -1).astype(jnp.int32),
        topics.astype(jnp.int16),
        jnp.int32(engine.coupled),
        rows(chance_open),
        rows(dispersion),
        rows(scale if scale.shape[1] > 1 else jnp.ones((1, 1))),
        rows(eta),
        rows(eta.sum(0, keepdims=True) * (engine.num_terms / len(eta))),
    )
    return topics, gates
