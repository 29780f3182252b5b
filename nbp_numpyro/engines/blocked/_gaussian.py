"""The blocked engine with Gaussian atoms in place of topics."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from ...distributions import Stream, log_gamma, normal_of
from .._tokens import Assigned, Tokens, Weights
from ._engine import BlockedEngine

_RUN = 2**14  # points that are added one after another


@dataclass(frozen=True)
class GaussianEngine(BlockedEngine):
    """`prior` is the atoms' normal-gamma prior: (dimension,) mean, strength, shape and rate."""

    prior: Any

    def step(self, stream: Stream, tokens: Any, topics: Array, weights: Weights) -> Assigned:
        theta_stream, atom_stream, token_stream = stream.split(3)
        theta, _ = self.draw_theta(theta_stream, tokens, topics, weights, slice(None))
        mean, log_precision = self.draw_atoms(atom_stream, tokens, topics)
        precision = jnp.exp(log_precision)

        def likelihood(values: Array) -> Array:
            logs = (log_precision - precision * (values[:, None] - mean) ** 2).sum(-1) / 2
            return jnp.exp(logs - logs.max(1, keepdims=True))

        assigned = self.summarise(
            tokens, self.assign(token_stream, tokens, topics, theta, likelihood)
        )
        return assigned._replace(atoms={"atom_mean": mean, "atom_precision": precision})

    def draw_atoms(self, stream: Stream, tokens: Tokens, topics: Array) -> tuple[Array, Array]:
        """(topic, dimension) means and log precisions, from their normal-gamma posterior."""
        centre, strength, shape, rate = self.prior
        precision_stream, mean_stream = stream.split()

        def by_topic(values: Array) -> Array:
            kept = jnp.where(tokens.valid[:, None], values, 0)
            return _sum_by_topic(kept, topics.astype(jnp.int32), self.num_topics)

        offsets = jnp.asarray(tokens.items - centre)
        size = by_topic(jnp.ones(offsets.shape, jnp.int32))
        average = by_topic(offsets) / jnp.maximum(size, 1)
        scatter = by_topic((offsets - average[topics]) ** 2)
        pull = size / (strength + size)
        posterior_rate = rate + (scatter + strength * pull * average**2) / 2
        log_precision = log_gamma(precision_stream, shape + size / 2) - jnp.log(posterior_rate)
        log_precision = jnp.maximum(log_precision, -80.0)
        spread = jnp.exp(-log_precision / 2) / jnp.sqrt(strength + size)
        return centre + pull * average + spread * normal_of(
            mean_stream.bits(size.shape)[0]
        ), log_precision


def _sum_by_topic(values: Array, topics: Array, num_topics: int) -> Array:
    """In runs, since one running sum in float32 would round away what the later points add."""
    run = max(_RUN, num_topics)
    num_runs = max(-(-len(topics) // run), 1)
    cells = jnp.arange(len(topics)) // run * num_topics + topics
    sums = jax.ops.segment_sum(values, cells, num_runs * num_topics)
    return sums.reshape(num_runs, num_topics, -1).sum(0, dtype=values.dtype)
