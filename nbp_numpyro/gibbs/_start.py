"""Where a chain starts."""

from dataclasses import dataclass, field

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..distributions import Stream
from ..engines import Weights
from ..program import pick

LEARNED_ETA = 0.05  # what a start takes a learned eta to be


@dataclass(frozen=True)
class Start:
    """How a topic model's chain starts: from random topics, then some sweeps of plain LDA.

    For those sweeps the tokens see R = `mass` / K and P = 0.5, whatever the sites say, and a
    learned eta as 0.05. They take at most half of the warm-up, so no kept draw is affected.

    With `search`, every chain starts instead from the topics that a search of the corpus finds,
    and for those sweeps the tokens wait while the sites adapt to them. The start stays random for
    Gaussian atoms, where the model tells topics apart by more than eta and closed documents, and
    where over 128 topics are allowed and the corpus has no definite number of them.
    """

    mass: float
    sweeps: int = 50
    search: bool = field(default=False, kw_only=True)

    def __post_init__(self) -> None:
        if not 0 < self.mass < np.inf or self.sweeps < 0:
            raise ValueError(f"{self} needs a positive mass and no fewer than 0 sweeps.")

    def hold(self, holding: Array, weights: Weights, learns_eta: bool) -> Weights:
        def held(logs: Array, value: float) -> Array:
            # A topic that the model keeps out of a document stays out.
            return jnp.where(holding & (logs > -jnp.inf), value, logs)

        cell = weights.cell
        return Weights(
            held(weights.log_document, 0.0),
            held(weights.log_topic, np.log(self.mass / weights.log_topic.size).item()),
            cell if cell is None or cell.dtype == bool else held(cell, 0.0),
            held(weights.log_scale, 0.0),
            held(weights.log_eta, np.log(LEARNED_ETA).item()) if learns_eta else weights.log_eta,
            weights.own_eta,
            weights.burstiness,
        )


STARTS = {"auto": Start(10.0, search=True), "random": Start(10.0), "paper": Start(50.0)}


def resolve_start(start: str | Start) -> Start:
    if not isinstance(start, Start) and start not in STARTS:
        raise ValueError(f"start is {start!r}. Pass 'auto', 'random', 'paper' or a Start.")
    return start if isinstance(start, Start) else STARTS[start]


def initial_topics(stream: Stream, documents: Array, weights: Weights) -> Array:
    """(token,) topics, uniform over those that the model opens to each document."""
    parts = [part for part in (weights.log_topic, weights.cell) if part is not None]

    def closed(topics: Array) -> Array:
        picked = (pick(part, (documents, topics)) for part in parts)
        return jnp.stack([~p if p.dtype == bool else p == -jnp.inf for p in picked]).any(0)

    def redraw(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        attempt, topics, waiting = carry
        bits = stream.branch(attempt).bits(topics.shape)[0]
        drawn = (bits % weights.log_topic.size).astype(jnp.int32)
        return attempt + 1, jnp.where(waiting, drawn, topics), waiting & closed(drawn)

    start = (jnp.int32(0), jnp.zeros(documents.shape, jnp.int32), jnp.ones(documents.shape, bool))
    limit = 50 * weights.log_topic.size
    return lax.while_loop(lambda c: c[2].any() & (c[0] < limit), redraw, start)[1].astype(jnp.int16)
