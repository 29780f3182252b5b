"""A model's derived sampler, as pure functions: the token step, then the plan's updates."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..distributions import Stream
from ..engines import (
    Assigned,
    Weights,
    bursts,
    default_platform,
    dispersion_of,
    is_factored,
    make_engine,
    of_learned_topics,
    term_counts,
    token_log_likelihood,
    topic_counts,
    weights_of,
)
from ..program import (
    REPEATS,
    TERM_COUNTS,
    TOPIC_COUNTS,
    Counts,
    Program,
    Symmetry,
    Units,
    UnsupportedModelError,
    Values,
    initial_sites,
    log_sum_along,
    read_model,
    reads_documents,
    symmetry_of,
    with_mean_activities,
)
from ..rules import Context, Gate, Network, TokenMove, sums_and_chains
from ..warmup import Slots, Start, resolve_start, slots_of
from ._plan import RULES, make_plan

# A documents x topics site, or phi, with more entries than this is not stored with every draw.
_LARGEST_STORED_TABLE = 10_000


class NBGibbsState(NamedTuple):
    """The state of `NBGibbs`. Any field can be collected through `extra_fields`."""

    i: Array  # sweeps done
    z: dict[str, Array]  # the draw: sites as the model sees them
    free: dict[str, Array]  # every latent site, on the log or logit scale where it has one
    assignments: Array  # (token,) topics, in the order of `corpus.counts.data`; -1 for a repeat
    active_topics: Array
    token_log_likelihood: Array  # log p(terms | assignments, eta)
    total_dispersion: Array  # sum of R over topics, averaged over documents
    tuning: tuple
    rng_key: Array
    topic_sizes: Array  # (topic,) tokens


class Inputs(NamedTuple):
    """The data that a sweep takes as an argument, so that it is not compiled in."""

    tokens: Any = None
    # Replacements for observed sites, with which `check` tests the sampler.
    observed: dict[str, Any] = {}
    # Whether the chain began in topics that a search found, or None where there is no search.
    searched: Any = None
    # The sampler's own, given so that runs of any length can share their compiled code.
    num_warmup: Any = None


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
        by_token: bool = False,
        cores: int = 1,
    ) -> None:
        self.start, self.num_warmup = resolve_start(start), num_warmup
        with jax.core.eval_context():  # A kernel's `init` may itself be under `pmap`.
            self.program: Program = read_model(
                model, args, kwargs, opens_loops=sums_and_chains in rules
            )
            self.plan = make_plan(self.program, optimizer, rules)
        self.layer = layer = self.program.layer
        if layer is None and not self.program.sites:
            raise UnsupportedModelError(
                "The model has no latent site, so there is nothing to sample."
            )
        platform = platform or default_platform()
        self.engine: Any = None
        if layer is not None:
            # A theta that the sampler keeps is given to the token step, like a model's own rates.
            seen = replace(layer, kind="poisson") if "theta" in self.program.kept else layer
            self.engine = make_engine(seen, engine, platform, by_token, cores)
            if self.engine.name != "collapsed":
                self.plan = [update for update in self.plan if not isinstance(update, TokenMove)]

    def inputs(self) -> Inputs:
        """The model's own data."""
        return Inputs(self.layer and self.engine.read(self.layer.data))

    @property
    def tunes_slowly(self) -> bool:
        return any(update.tunes_slowly for update in self.plan)

    def values(self, free: Mapping[str, Array], inputs: Inputs) -> Values:
        nodes = self.program.observed
        observed = {nodes[name]: value for name, value in inputs.observed.items()}
        return Values(self.program.sites, free, observed)

    def weights(self, free: Mapping[str, Array], inputs: Inputs) -> Weights:
        """The prior on theta and the topics, at the sites `free`."""
        return weights_of(self.program, inputs.tokens.lengths, self.values(free, inputs))

    def has_factored_weights(self, inputs: Inputs) -> bool:
        free = jax.eval_shape(lambda: initial_sites(self.program, {}))
        return is_factored(jax.eval_shape(self.weights, free, inputs))

    @jax.default_matmul_precision("highest")
    def init(self, rng_key: Array, inputs: Inputs, given: Mapping[str, Any]) -> NBGibbsState:
        stream = Stream.at(rng_key, 0)
        free, assigned = initial_sites(self.program, given), None
        if self.layer is not None:
            weights = self.weights(free, inputs)
            topics = self.engine.start(stream, inputs.tokens, weights)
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
        num_warmup = self.num_warmup if inputs.num_warmup is None else inputs.num_warmup
        token_stream, *streams = Stream.at(rng_key, state.i + 1).split(1 + len(self.plan))
        holding, assigned = jnp.asarray(False), None
        if self.layer is not None:
            holding = state.i < jnp.minimum(self.start.sweeps, num_warmup // 2)
            for stream, update in zip(streams, self.plan, strict=True):
                if isinstance(update, TokenMove):
                    state = self._moved(stream, update, state, inputs, holding)
            waiting = False if inputs.searched is None else holding & inputs.searched
            weights = self._started(state, inputs, holding ^ waiting, state.i < num_warmup // 2)
            assigned = self.engine.step(token_stream, inputs.tokens, state.assignments, weights)
            if inputs.searched is not None:
                # The sites see a step from the topics found, which is then undone.
                topics = jnp.where(waiting, state.assignments, assigned.topics)
                assigned = assigned._replace(topics=topics)
        context = Context(
            self.values(state.free, inputs),
            self._counts(inputs, assigned),
            state.i,
            num_warmup,
        )
        tuning = []
        for stream, update, tuned in zip(streams, self.plan, state.tuning, strict=True):
            changes, tuned = update(stream, context, tuned)
            if isinstance(update, Gate):  # A gate that closed now would cut the start short.
                changes = {
                    name: value | holding if name in update.sites else value
                    for name, value in changes.items()
                }
            context = context._replace(values=context.values.updated(changes))
            tuning.append(tuned)
        return self._state(context._replace(sweep=state.i + 1), assigned, tuple(tuning), rng_key)

    def _started(
        self, state: NBGibbsState, inputs: Inputs, holding: Array, is_early: Array
    ) -> Weights:
        """The weights that the tokens see, which the start changes early in the warm-up."""
        assert self.layer is not None
        eta = self.program.terms.get(TERM_COUNTS)
        learns_eta = bool(eta and eta.parents)
        weights = self.start.hold(holding, self.weights(state.free, inputs), learns_eta)
        if learns_eta or not self.layer.is_truncated:
            return weights
        is_random = True if inputs.searched is None else jnp.logical_not(inputs.searched)
        return self.start.thin(is_early & is_random, weights)

    def _moved(
        self, stream: Stream, update: TokenMove, state: NBGibbsState, inputs: Inputs, holding: Array
    ) -> NBGibbsState:
        values, weights = self.values(state.free, inputs), self.weights(state.free, inputs)
        changes, topics = update.move(
            stream, values, self.engine, inputs.tokens, state.assignments, weights
        )
        free = {
            name: jnp.where(holding, state.free[name], value.reshape(state.free[name].shape))
            for name, value in changes.items()
        }
        topics = jnp.where(holding, state.assignments, topics)
        return state._replace(free=state.free | free, assignments=topics)

    def observed_counts(self, inputs: Inputs) -> dict[str, Counts]:
        return self.program.observed_counts(inputs.observed)

    def _counts(self, inputs: Inputs, assigned: Assigned | None) -> dict[str, Counts]:
        counts = self.observed_counts(inputs)
        if assigned is not None:
            counts[TOPIC_COUNTS] = topic_counts(assigned, inputs.tokens.lengths)
            if assigned.by_term is not None:
                by_term = term_counts(assigned, self.engine.num_terms)
                counts[TERM_COUNTS] = of_learned_topics(self.program, by_term)
            if assigned.repeats is not None:
                counts[REPEATS] = bursts(assigned, inputs.tokens.lengths, self.engine.num_terms)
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
        if assigned is not None and assigned.by_term is not None:
            counts = term_counts(assigned, self.engine.num_terms, whole=True)
            likelihood = token_log_likelihood(self.program, values, counts)
        state = (context.sweep, z, values.free, topics, active, likelihood, dispersion, tuning)
        # Weak types would differ between the first state and the rest, and force a second compile.
        strong = jax.tree.map(lambda x: lax.convert_element_type(x, jnp.result_type(x)), state)
        sizes = jnp.zeros(0) if assigned is None else assigned.topic_totals
        return NBGibbsState._make((*strong, rng_key, sizes.astype(jnp.int32)))

    @cached_property
    def stored(self) -> dict[str, Any]:
        """The node of each site that is stored with every draw."""
        table = None if self.layer is None else self.layer.shape

        def is_large_table(name: str, shape: tuple[int, ...]) -> bool:
            is_table = shape[-2:] == table or name in self.program.kept.values()
            is_table |= f"{name}_mean" in self._units[1]
            return is_table and math.prod(shape) > _LARGEST_STORED_TABLE

        nodes = self.program.nodes.items()
        kept = {name: node for name, node in nodes if not is_large_table(name, node.shape)}
        return kept | self._units[1]

    @cached_property
    def _units(self) -> tuple[tuple[Units, ...], dict[str, Any]]:
        """The layers above the topics, and the nodes that sum up their units' activity."""
        if self.layer is None or not any(isinstance(update, Network) for update in self.plan):
            return (), {}
        return with_mean_activities(self.program, self.symmetry.units)

    @cached_property
    def symmetry(self) -> Symmetry:
        """Which topics are exchangeable, and which axes of the sites run over topics."""
        return symmetry_of(self.program)

    @cached_property
    def searches(self) -> bool:
        """Whether the warm-up opens with a search for topics."""
        if not (self.start.search and self.num_warmup and TERM_COUNTS in self.program.terms):
            return False
        # A search that did not see all that tells topics apart would put every chain's in the same
        # wrong slots, and the chains would agree.
        classes = self.symmetry.classes
        return not classes.any() or bool((classes[self._slots.kinds] == classes).all())

    @cached_property
    def _slots(self) -> Slots:
        return slots_of(self.program, {})

    def slots(self, given: Mapping[str, Any]) -> Slots:
        """What the search must respect, where the chains start from the sites `given`."""
        return slots_of(self.program, given) if given else self._slots

    @cached_property
    def description(self) -> dict[str, Any]:
        """What a `Record` says of the model, by its field's name."""
        assert self.layer is not None

        def of_stored(by_site: Mapping[str, Any]) -> dict[str, Any]:
            return {name: value for name, value in by_site.items() if name in self.stored}

        return {
            "dims": dict.fromkeys(self._units[1], (None,)) | of_stored(self.program.dims),
            "units": tuple(each._replace(axes=of_stored(each.axes)) for each in self._units[0]),
            "topic_axes": of_stored(self.symmetry.topic_axes),
            "unaligned": of_stored(self.symmetry.unaligned),
            "classes": self.symmetry.classes,
            "topic_names": self.layer.names,
            "reads_documents": reads_documents(self.program),
            "coupled": self.engine.coupled,
        }
