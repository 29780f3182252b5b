"""The part of a sweep that assigns a layer's tokens to topics."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from ..distributions import Stream
from ..engines import (
    Assigned,
    Engine,
    ScaledEngine,
    Weights,
    bursts,
    dispersion_of,
    of_learned_topics,
    term_counts,
    token_log_likelihood,
    topic_counts,
    weights_of,
)
from ..program import REPEATS, TERM_COUNTS, TOPIC_COUNTS, Counts, Program, log_sum_along
from ..rules import Context, Stage, TokenMove
from ..warmup import Start
from ._state import Inputs, NBGibbsState


@dataclass(frozen=True)
class TokenStep:
    """An engine on the factorisation `program.topics`, with the start that its chains get."""

    program: Program
    engine: Engine
    start: Start

    def weights(self, free: Mapping[str, Array], inputs: Inputs) -> Weights:
        return weights_of(self.program, inputs.tokens.lengths, inputs.values(self.program, free))

    def init(self, stream: Stream, free: Mapping[str, Array], inputs: Inputs) -> Assigned:
        weights = self.weights(free, inputs)
        topics = self.engine.start(stream, inputs.tokens, weights)
        # No sweep has run, so the tables and the atoms are placeholders of the right shape.
        shapes = jax.eval_shape(self.engine.step, stream, inputs.tokens, topics, weights)
        return jax.tree.map(lambda s: jnp.zeros(s.shape, s.dtype), shapes)._replace(topics=topics)

    def __call__(
        self,
        stream: Stream,
        stages: Sequence[tuple[Stream, Stage]],
        state: NBGibbsState,
        inputs: Inputs,
        num_warmup: Any,
    ) -> tuple[dict[str, Array], Assigned, Array]:
        """The sites and tokens after any `TokenMove`s and the step, and whether the start holds."""
        if self.program.scales:
            return state.free, self._counted(stream, state, inputs), jnp.asarray(False)
        holding = state.i < jnp.minimum(self.start.sweeps, num_warmup // 2)
        for own, stage in stages:
            if isinstance(stage, TokenMove):
                state = self._moved(own, stage, state, inputs, holding)
        waiting = False if inputs.searched is None else holding & inputs.searched
        weights = self._started(state, inputs, holding ^ waiting, state.i < num_warmup // 2)
        assigned = self.engine.step(stream, inputs.tokens, state.assignments, weights)
        if inputs.searched is not None:
            # The sites see a step from the topics found, which is then undone.
            topics = jnp.where(waiting, state.assignments, assigned.topics)
            assigned = assigned._replace(topics=topics)
        return state.free, assigned, holding

    def _counted(self, stream: Stream, state: NBGibbsState, inputs: Inputs) -> Assigned:
        """Under scales, where the tokens only follow the sites."""
        content = state.free.get(self.program.topics.site_of("content") or "")
        entries, weights = inputs.tokens._replace(content=content), self.weights(state.free, inputs)
        return self.engine.step(stream, entries, state.assignments, weights)

    def _started(
        self, state: NBGibbsState, inputs: Inputs, holding: Array, is_early: Array
    ) -> Weights:
        """The weights that the tokens see, which the start changes early in the warm-up."""
        eta = self.program.terms.get(TERM_COUNTS)
        learns_eta = bool(eta and eta.parents)
        weights = self.start.hold(holding, self.weights(state.free, inputs), learns_eta)
        if learns_eta or not self.program.topics.is_truncated:
            return weights
        is_random = True if inputs.searched is None else jnp.logical_not(inputs.searched)
        return self.start.thin(is_early & is_random, weights)

    def _moved(
        self, stream: Stream, update: TokenMove, state: NBGibbsState, inputs: Inputs, holding: Array
    ) -> NBGibbsState:
        values, weights = inputs.values(self.program, state.free), self.weights(state.free, inputs)
        changes, topics = update.move(
            stream, values, self.engine, inputs.tokens, state.assignments, weights
        )
        free = {
            name: jnp.where(holding, state.free[name], value.reshape(state.free[name].shape))
            for name, value in changes.items()
        }
        topics = jnp.where(holding, state.assignments, topics)
        return state._replace(free=state.free | free, assignments=topics)

    def counts(self, assigned: Assigned, inputs: Inputs) -> dict[str, Counts]:
        """The tables that the updates read."""
        lengths, counts = inputs.tokens.lengths, {}
        counts[TOPIC_COUNTS] = topic_counts(assigned, lengths)
        if assigned.by_term is not None:
            by_term = term_counts(assigned, self.engine.num_terms)
            counts[TERM_COUNTS] = of_learned_topics(self.program, by_term)
        if assigned.repeats is not None:
            counts[REPEATS] = bursts(assigned, lengths, self.engine.num_terms)
        return counts

    def describe(self, state: NBGibbsState, assigned: Assigned, context: Context) -> NBGibbsState:
        """`state` with the fields that tell of the tokens."""
        term, values = self.program.terms[TOPIC_COUNTS], context.values
        total = log_sum_along(values.parts(dispersion_of(term)), term.shape, [1, 0])
        if isinstance(self.engine, ScaledEngine):  # Phi alone says little, so it is of the counts.
            pieces = (
                piece.total()
                for name, site in self.program.factorised.items()
                for piece in site.log_density(values, context.counts[name], self.engine.steps)  # type: ignore[arg-type]
            )
            state = state._replace(token_log_likelihood=sum(pieces, jnp.zeros(())))
        elif assigned.by_term is not None:
            counts = term_counts(assigned, self.engine.num_terms, whole=True)
            likelihood = token_log_likelihood(self.program, values, counts)
            state = state._replace(token_log_likelihood=likelihood)
        return state._replace(
            z=state.z | assigned.atoms,
            info=state.info | assigned.info,
            assignments=assigned.topics,
            active_topics=(assigned.topic_totals > 0).sum(dtype=jnp.int32),
            total_dispersion=jnp.exp(jnp.minimum(total[0, 0] - math.log(term.shape[0]), 87.0)),
            topic_sizes=assigned.topic_totals.astype(jnp.int32),
        )
