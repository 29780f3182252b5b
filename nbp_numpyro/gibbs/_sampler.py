"""A model's derived sampler, as pure functions: the token step, then the plan's updates."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..distributions import Stream
from ..engines import (
    Assigned,
    Weights,
    default_platform,
    dispersion_of,
    is_factored,
    make_engine,
    term_counts,
    tokens_of,
    topic_counts,
    weights_of,
)
from ..program import (
    COUNT_FAMILIES,
    TERM_COUNTS,
    TOPIC_COUNTS,
    Counts,
    Dense,
    Observed,
    Program,
    UnsupportedModelError,
    Values,
    log_density,
    log_sum_along,
    read_model,
)
from ._plan import make_plan
from ._start import Start, initial_sites, initial_topics, resolve_start
from .rules import RULES, Context, Gate

# A documents x topics site with more entries than this is not stored with every draw.
_LARGEST_STORED_TABLE = 10_000


class NBGibbsState(NamedTuple):
    """The state of `NBGibbs`. Any field can be collected through `extra_fields`."""

    i: Array  # sweeps done
    z: dict[str, Array]  # the draw: sites as the model sees them
    free: dict[str, Array]  # every latent site, on the log or logit scale where it has one
    assignments: Array  # (token,) topics, in the order of `corpus.counts.data`
    active_topics: Array
    token_log_likelihood: Array  # log p(terms | assignments, eta)
    total_dispersion: Array  # sum of R over topics, averaged over documents
    tuning: tuple
    rng_key: Array


class Inputs(NamedTuple):
    """The data that a sweep takes as an argument, so that it is not compiled in."""

    tokens: Any = None
    # Replacements for observed sites, with which `check` tests the sampler.
    observed: dict[str, Any] = {}


class Sampler:
    """The plan and engine for one model and its arguments. Deriving it compiles nothing."""

    def __init__(
        self,
        model: Callable,
        args: tuple,
        kwargs: Mapping[str, Any],
        *,
        engine: str = "auto",
        start: str | Start = "auto",
        optimizer: Any = None,
        num_warmup: int = 0,
        rules: Sequence[Callable] = RULES,
        platform: str | None = None,
    ) -> None:
        self.start, self.num_warmup = resolve_start(start), num_warmup
        with jax.core.eval_context():  # A kernel's `init` may itself be under `pmap`.
            self.program: Program = read_model(model, args, kwargs)
            self.plan = make_plan(self.program, optimizer, rules)
        self.layer = layer = self.program.layer
        if layer is None and not self.program.sites:
            raise UnsupportedModelError(
                "The model has no latent site, so there is nothing to sample."
            )
        platform = platform or default_platform()
        self.engine: Any = None if layer is None else make_engine(layer, engine, platform)

    def inputs(self) -> Inputs:
        """The model's own data."""
        return Inputs(self.layer and self.engine.layout(tokens_of(self.layer.data)))

    def values(self, free: Mapping[str, Array], inputs: Inputs) -> Values:
        nodes = self.program.observed
        observed = {nodes[name]: value for name, value in inputs.observed.items()}
        return Values(self.program.sites, free, observed)

    def weights(self, free: Mapping[str, Array], inputs: Inputs) -> Weights:
        """The prior on theta and the topics, at the sites `free`."""
        values, terms = self.values(free, inputs), self.program.terms
        log_eta = jnp.zeros(1)
        if TERM_COUNTS in terms:
            log_eta = values.log(terms[TERM_COUNTS].arguments["concentration"])[0]
        return weights_of(terms[TOPIC_COUNTS], inputs.tokens.lengths, log_eta, values)

    def has_factored_weights(self, inputs: Inputs) -> bool:
        free = jax.eval_shape(lambda: initial_sites(self.program, {}))
        return is_factored(jax.eval_shape(self.weights, free, inputs))

    @jax.default_matmul_precision("highest")
    def init(self, rng_key: Array, inputs: Inputs, given: Mapping[str, Any]) -> NBGibbsState:
        stream = Stream.at(rng_key, 0)
        free, assigned = initial_sites(self.program, given), None
        if self.layer is not None:
            weights = self.weights(free, inputs)
            topics = initial_topics(stream, inputs.tokens.documents, weights)
            # No sweep has run, so the tables and the atoms are placeholders of the right shape.
            shapes = jax.eval_shape(self.engine.step, stream, inputs.tokens, topics, weights)
            blank = jax.tree.map(lambda s: jnp.zeros(s.shape, s.dtype), shapes)
            assigned = blank._replace(topics=topics)
        context = Context(
            self.values(free, inputs), self._counts(inputs, assigned), jnp.int32(0), self.num_warmup
        )
        tuning = tuple(update.init(context) for update in self.plan)
        return self._state(context, assigned, tuning, rng_key)

    @jax.default_matmul_precision("highest")
    def sweep(self, state: NBGibbsState, inputs: Inputs) -> NBGibbsState:
        rng_key = state.rng_key
        token_stream, *streams = Stream.at(rng_key, state.i + 1).split(1 + len(self.plan))
        holding, assigned = jnp.asarray(False), None
        if self.layer is not None:
            holding = state.i < min(self.start.sweeps, self.num_warmup // 2)
            eta = self.program.terms.get(TERM_COUNTS)
            weights = self.start.hold(
                holding, self.weights(state.free, inputs), bool(eta and eta.parents)
            )
            assigned = self.engine.step(token_stream, inputs.tokens, state.assignments, weights)
        context = Context(
            self.values(state.free, inputs),
            self._counts(inputs, assigned),
            state.i,
            self.num_warmup,
        )
        tuning = []
        for stream, update, tuned in zip(streams, self.plan, state.tuning, strict=True):
            changes, tuned = update(stream, context, tuned)
            if isinstance(update, Gate):  # A gate that closed now would cut the start short.
                changes = {name: value | holding for name, value in changes.items()}
            context = context._replace(values=context.values.updated(changes))
            tuning.append(tuned)
        return self._state(context._replace(sweep=state.i + 1), assigned, tuple(tuning), rng_key)

    def observed_counts(self, inputs: Inputs) -> dict[str, Counts]:
        counts: dict[str, Counts] = {}
        for name, node in self.program.observed.items():
            term = self.program.terms[name]
            if term.family in COUNT_FAMILIES and name in inputs.observed:
                counts[name] = Dense(
                    jnp.broadcast_to(inputs.observed[name], term.shape).astype(jnp.int32)
                )
            elif term.family in COUNT_FAMILIES:
                counts[name] = Observed(np.broadcast_to(node.constant, term.shape).astype(np.int32))
        return counts

    def _counts(self, inputs: Inputs, assigned: Assigned | None) -> dict[str, Counts]:
        counts = self.observed_counts(inputs)
        if assigned is not None:
            counts[TOPIC_COUNTS] = topic_counts(assigned, inputs.tokens.lengths)
            if assigned.by_term is not None:
                counts[TERM_COUNTS] = term_counts(assigned, self.engine.num_terms)
        return counts

    def _state(
        self, context: Context, assigned: Assigned | None, tuning: tuple, rng_key: Array
    ) -> NBGibbsState:
        values, terms = context.values, self.program.terms
        z = {name: values.plain(node) for name, node in self.stored.items()}
        topics, active = jnp.zeros(0, jnp.int16), jnp.int32(0)
        likelihood = dispersion = jnp.zeros(())
        if assigned is not None:
            z.update(assigned.atoms)
            topics, active = assigned.topics, (assigned.topic_totals > 0).sum(dtype=jnp.int32)
            term = terms[TOPIC_COUNTS]
            total = log_sum_along(values.parts(dispersion_of(term)), term.shape, [1, 0])
            dispersion = jnp.exp(jnp.minimum(total[0, 0] - math.log(term.shape[0]), 87.0))
        if TERM_COUNTS in terms:
            pieces = log_density(terms[TERM_COUNTS], values, context.counts[TERM_COUNTS], (1, 1))
            likelihood = sum((piece.total() for piece in pieces), likelihood)
        state = (context.sweep, z, values.free, topics, active, likelihood, dispersion, tuning)
        # Weak types would differ between the first state and the rest, and force a second compile.
        strong = jax.tree.map(lambda x: lax.convert_element_type(x, jnp.result_type(x)), state)
        return NBGibbsState._make((*strong, rng_key))

    @cached_property
    def stored(self) -> dict[str, Any]:
        """The node of each site that is stored with every draw."""
        nodes = {name: site.node for name, site in self.program.sites.items()}
        nodes |= self.program.deterministic
        table = None if self.layer is None else self.layer.shape
        return {
            name: node
            for name, node in nodes.items()
            if node.shape[-2:] != table or math.prod(node.shape) <= _LARGEST_STORED_TABLE
        }
