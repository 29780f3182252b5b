"""Where a chain starts."""

from dataclasses import dataclass, field

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..engines import Weights

LEARNED_ETA = 0.05  # what a start takes a learned eta to be


@dataclass(frozen=True)
class Start:
    """How a topic model's chain starts: from random topics, then some sweeps of plain LDA.

    For those sweeps the tokens see R = `mass` / K and P = 0.5, whatever the sites say, and a
    learned eta as 0.05. They take at most half of the warm-up, so no kept draw is affected.

    With `search`, every chain starts instead from the topics that a search of the corpus finds,
    and for those sweeps the tokens wait while the sites adapt to them. The start stays random for
    Gaussian atoms, where the model tells topics apart by more than eta and closed documents, and
    where over 128 topics are allowed and the corpus has no definite number of them. A random
    start fills every topic, and a bursty model's surplus ones then take many thousands of sweeps to
    die. So where such a model infers their number, its tokens see a fixed eta doubled for half of
    the warm-up.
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

    def thin(self, thinning: Array, weights: Weights) -> Weights:
        """The weights under which a chain sheds surplus topics, while `thinning`."""
        if not self.search or weights.burstiness is None:
            return weights
        return weights._replace(log_eta=weights.log_eta + thinning * np.log(2.0).item())


STARTS = {"auto": Start(10.0, search=True), "random": Start(10.0), "paper": Start(50.0)}


def resolve_start(start: str | Start) -> Start:
    if not isinstance(start, Start) and start not in STARTS:
        raise ValueError(f"start is {start!r}. Pass 'auto', 'random', 'paper' or a Start.")
    return start if isinstance(start, Start) else STARTS[start]
