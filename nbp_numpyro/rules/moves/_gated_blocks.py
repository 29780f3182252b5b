"""An extra move of the tokens where each topic count has a gate of its own.

Such a model prefers a large R, so that a count is either 0 or about R. A single token then all but
never enters a topic, nor is the last to leave one, and no topic is born or dies. The move redraws
the topic of all of a document's tokens in one topic, with the gates summed out, and then the gates.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import jax
from jax import Array

from ...distributions import Stream
from ...engines import Weights, move_blocks
from ...program import TOPIC_COUNTS, Values, with_rank
from .._draft import Draft
from .._update import Changes, Step, TokenMove, Update
from ..conjugate._gate import Gate, product_of, silence_parts


def chance_open(gate: Gate, values: Values) -> Array:
    """pi (1 - P)^R : 1 - pi, as a probability."""
    silence = product_of(silence_parts(gate.uses[0], values))
    return with_rank(jax.nn.sigmoid(gate.prior.logit(values) - silence), 2)


@dataclass(frozen=True, eq=False)
class GatedBlocks(TokenMove):
    gate: Gate

    @property
    def moves(self) -> tuple[str, ...]:
        return self.gate.sites

    def steps(self) -> list[Step]:
        move = f"a document's tokens in one topic at once, with {self.gate.prior.name} summed out"
        return [Step("tokens", move, "an extra move, by which topics are born and die")]

    def move(
        self,
        stream: Stream,
        values: Values,
        engine: Any,
        tokens: Any,
        topics: Array,
        weights: Weights,
    ) -> tuple[Changes, Array]:
        dispersion = with_rank(product_of(values.parts(self.gate.uses[0].rest)), 2)
        topics, gates = move_blocks(
            stream, engine, tokens, topics, weights, dispersion, chance_open(self.gate, values)
        )
        return {self.gate.prior.name: gates}, topics


def gated_blocks(draft: Draft) -> Iterator[Update]:
    if "theta" in draft.program.kept:
        return
    for gate in [update for update in draft.updates if isinstance(update, Gate)]:
        if gate.is_one_for_each_count and gate.uses[0].term.name == TOPIC_COUNTS:
            yield GatedBlocks(gate)
