"""A model's derived sampler, as pure functions: any token step, then the plan's stages."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..distributions import THREEFRY, Stream
from ..engines import Assigned, Weights, cell_steps, default_platform, is_factored, make_engine
from ..program import (
    TERM_COUNTS,
    Counts,
    Program,
    Symmetry,
    Units,
    UnsupportedModelError,
    Values,
    initial_sites,
    read_model,
    reads_documents,
    symmetry_of,
    with_mean_activities,
)
from ..rules import Context, Rule, TokenMove, requiring_rules_of
from ..warmup import Slots, Start, dispersed_sites, resolve_start, slots_of
from ._plan import make_plan, readings, rules_for
from ._precision import Doubled, needs_double, warn_if_pinned
from ._reports import blank_infos, checked, gathered, require_declared
from ._state import Inputs, NBGibbsState
from ._token_step import TokenStep

# A documents x topics site, or phi, with more entries than this is not stored with every draw.
_LARGEST_STORED_TABLE = 10_000
_DISPERSAL = 1000  # the branch of the first stream that places the sites


class Sampler:
    """The plan, and any engine, for one model and its arguments. Deriving it compiles nothing.

    `held` names the sites that another kernel moves, which then needs to see all the others.
    """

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
        rules: Sequence[Rule] | None = None,
        platform: str | None = None,
        by_token: bool = False,
        cores: int = 1,
        held: Collection[str] | None = None,
    ) -> None:
        self.start, self.num_warmup = resolve_start(start), num_warmup
        self.held, self._shows_all = frozenset(held or ()), held is not None
        rules = rules_for(model) if rules is None else rules
        platform = platform or default_platform()
        with jax.core.eval_context():  # A kernel's `init` may itself be under `pmap`.
            with requiring_rules_of(model):
                self.program: Program = read_model(
                    model, args, kwargs, keeps_factors=self._shows_all, **readings(rules)
                )
            steps = partial(cell_steps, engine, platform, cores)
            self.plan, self.origins = make_plan(
                self.program.joint(), optimizer, rules, self.held, cell_steps=steps
            )
        program = self.program
        if not program.has_topics and not program.sites:
            raise UnsupportedModelError(
                "The model has no latent site, so there is nothing to sample."
            )
        self.engine: Any = None
        if layer := program.has_topics and program.topics.layer:
            # A theta that the sampler keeps is given to the token step, like a model's own rates.
            seen = replace(layer, kind="poisson") if "theta" in program.kept else layer
            others = [stage for stage in self.plan if not isinstance(stage, TokenMove)]
            wants_blocks = len(others) < len(self.plan)
            self.engine = make_engine(seen, engine, platform, by_token, cores, wants_blocks)
            self.plan = self.plan if self.engine.moves_blocks else others
        self._doubled = None
        if needs_double(program, self.plan):
            warn_if_pinned(program)
            options: dict[str, Any] = {"engine": engine, "start": start, "optimizer": optimizer}
            options |= {"rules": rules, "platform": platform, "by_token": by_token, "held": held}
            self._doubled = Doubled(partial(Sampler, model, **options), args, kwargs)

    @property
    def _token_step(self) -> TokenStep | None:
        return TokenStep(self.program, self.engine, self.start) if self.engine else None

    def inputs(self) -> Inputs:
        """The model's own data."""
        cells = {name: site.cells for name, site in self.program.factorised.items()}
        return Inputs(self.engine and self.engine.read(self.program.topics.data), cells=cells)

    @property
    def tunes_slowly(self) -> bool:
        return any(stage.tunes_slowly for stage in self.plan)

    def values(self, free: Mapping[str, Array], inputs: Inputs) -> Values:
        return inputs.values(self.program, free)

    def weights(self, free: Mapping[str, Array], inputs: Inputs) -> Weights:
        """The prior on theta and the topics, at the sites `free`."""
        return TokenStep(self.program, self.engine, self.start).weights(free, inputs)

    def has_factored_weights(self, inputs: Inputs) -> bool:
        free = jax.eval_shape(lambda: initial_sites(self.program, {}))
        return is_factored(jax.eval_shape(self.weights, free, inputs))

    def first_sites(self, stream: Stream, inputs: Inputs, given: Mapping[str, Any]) -> dict:
        """The free values at which a chain starts."""
        program = self.program
        drawn = {name for stage in self.plan if stage.is_conjugate for name in stage.sites}
        names = {
            name
            for name, site in program.sites.items()
            if site.scale == "transformed"
            or (site.scale in ("log", "logit", "log_simplex") and name not in drawn)
            if not site.is_parameter and name not in program.kept.values()
        }
        counts, observed = self.observed_counts(inputs), self.values({}, inputs).observed
        return dispersed_sites(program, given, names, stream, counts, observed)

    @jax.default_matmul_precision("highest")
    @jax.default_prng_impl(THREEFRY)
    def init(self, rng_key: Array, inputs: Inputs, given: Mapping[str, Any]) -> NBGibbsState:
        if self._doubled:
            return self._doubled.init(self, rng_key, inputs, given)
        stream, step = Stream.at(rng_key, 0), self._token_step
        free = self.first_sites(stream.branch(_DISPERSAL), inputs, given)
        assigned = step.init(stream, free, inputs) if step and inputs.tokens is not None else None
        context = self._context(free, inputs, assigned, jnp.int32(0), self.num_warmup)
        tuning = [stage.init(context) for stage in self.plan]
        return self._state(context, assigned, tuning, blank_infos(self.plan, context), rng_key)

    @jax.default_matmul_precision("highest")
    @jax.default_prng_impl(THREEFRY)
    def sweep(self, state: NBGibbsState, inputs: Inputs) -> NBGibbsState:
        if self._doubled:
            return self._doubled.sweep(self, state, inputs)
        num_warmup = self.num_warmup if inputs.num_warmup is None else inputs.num_warmup
        token_stream, *streams = Stream.at(state.rng_key, state.i + 1).split(1 + len(self.plan))
        stages = list(zip(streams, self.plan, strict=True))
        free, assigned, is_starting = state.free, None, jnp.asarray(False)
        if inputs.tokens is not None and (step := self._token_step):
            free, assigned, is_starting = step(token_stream, stages, state, inputs, num_warmup)
        context = self._context(free, inputs, assigned, state.i, num_warmup)
        context, tuning, infos = context._replace(is_starting=is_starting), [], []
        for (stream, stage), tuned in zip(stages, state.tuning, strict=True):
            moved = checked(stage, stage(stream, context, tuned), context, self.held)
            context = context._replace(values=context.values.updated(moved.changes))
            tuning.append(moved.tuning)
            infos.append(moved.info)
        context = context._replace(sweep=state.i + 1)
        after = self._state(context, assigned, tuning, infos, state.rng_key)
        require_declared(after.info, state.info)
        return after

    def observed_counts(self, inputs: Inputs) -> dict[str, Counts]:
        given = {name: x for name, x in inputs.cells.items() if name not in inputs.observed}
        return self.program.observed_counts(inputs.observed) | given

    def _context(
        self,
        free: Mapping[str, Array],
        inputs: Inputs,
        assigned: Assigned | None,
        sweep: Array,
        num_warmup: Any,
    ) -> Context:
        counts = self.observed_counts(inputs)
        if (step := self._token_step) and assigned is not None:
            counts |= step.counts(assigned, inputs)
        return Context(self.values(free, inputs), counts, sweep, num_warmup, self.program)

    def _state(
        self, context: Context, assigned: Assigned | None, tuning: list, infos: list, rng_key: Array
    ) -> NBGibbsState:
        values, (diverging, info) = context.values, gathered(self.plan, infos)
        state = NBGibbsState(
            i=context.sweep,
            z={name: values.plain(node) for name, node in self.stored.items()},
            free=values.free,
            assignments=jnp.zeros(0, jnp.int16),
            active_topics=jnp.int32(0),
            token_log_likelihood=jnp.zeros(()),
            total_dispersion=jnp.zeros(()),
            tuning=tuple(tuning),
            rng_key=jnp.zeros(()),
            topic_sizes=jnp.zeros(0, jnp.int32),
            diverging=diverging,
            info=info,
        )
        if (step := self._token_step) and assigned is not None:
            state = step.describe(state, assigned, context)
        # Weak types would differ between the first state and the rest, and force a second compile.
        strong = jax.tree.map(lambda x: lax.convert_element_type(x, jnp.result_type(x)), state)
        return strong._replace(rng_key=rng_key)

    @cached_property
    def stored(self) -> dict[str, Any]:
        """The node of each site that is stored with every draw."""
        if self._shows_all:
            return self.program.nodes
        table = self.program.topics.shape if self.program.has_topics else None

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
        if not self.program.has_topics or not any(stage.holds_units for stage in self.plan):
            return (), {}
        return with_mean_activities(self.program, self.symmetry.units)

    @cached_property
    def symmetry(self) -> Symmetry:
        """Which topics are exchangeable, and which axes of the sites run over topics."""
        has_topics = self.program.has_topics
        return symmetry_of(self.program) if has_topics else Symmetry(np.zeros(0, int))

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
        has_topics = self.program.has_topics

        def of_stored(by_site: Mapping[str, Any]) -> dict[str, Any]:
            return {name: value for name, value in by_site.items() if name in self.stored}

        return {
            "dims": dict.fromkeys(self._units[1], (None,)) | of_stored(self.program.dims),
            "units": tuple(each._replace(axes=of_stored(each.axes)) for each in self._units[0]),
            "topic_axes": of_stored(self.symmetry.topic_axes),
            "unaligned": of_stored(self.symmetry.unaligned),
            "classes": self.symmetry.classes,
            "topic_names": self.program.topics.names if has_topics else (),
            "reads_documents": has_topics and reads_documents(self.program),
            "coupled": has_topics and self.engine.coupled,
        }
