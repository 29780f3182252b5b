"""The sampler as a NumPyro `MCMCKernel`."""

import copy
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
import optax
from jax import Array
from numpyro.infer.mcmc import MCMCKernel
from numpyro.primitives import Messenger

from .._threads import running_model
from ..distributions import is_one_key
from ..engines import check_engine
from ..rules import rules_of, with_rules
from ..warmup import LastSearch, Start, resolve_start, searched
from ..zoo import Model, layer_tag, resolve_model
from ._as_block import block_start, block_sweep, parted
from ._preflight import check_start, require_tokens
from ._sampler import Sampler
from ._state import Inputs, NBGibbsState


class NBGibbs(MCMCKernel):
    """An exact sampler, derived from the model's own code, for topic models and plain NB counts.

    `theta` and `phi` are integrated out or discarded, so draws hold the model's other sites.
    `explain` shows the update that each site gets. The `init_params` of `MCMC.run` are values as
    the model sees them (constrained), whereas NumPyro's own kernels take unconstrained ones.
    It can be a block of NumPyro's `Gibbs`, and then moves only the sites that it is given.

    Parameters
    ----------
    model
        A NumPyro model, a name in the zoo, or "path/to/file.py:function".
    engine
        How tokens are assigned to topics: "collapsed" (CPU), "entries" (CPU, for large counts),
        "blocked" (any device), or "auto", which picks by the default device. Under "entries" the
        state's `assignments` are the (document, topic) counts above the (term, topic) ones, so
        "auto" picks it only in `fit`.
    start
        "auto" starts every chain from the topics that a search of the corpus finds; `Start` has
        the exceptions. "random" and "paper" start each from random ones.
    optimizer
        An optax optimiser for `numpyro.param` sites. By default Adam, with a rate that falls to 0
        over the warm-up.

    Examples
    --------
    >>> mcmc = MCMC(NBGibbs(zoo.gamma_nb), num_warmup=1000, num_samples=1500)
    >>> mcmc.run(jax.random.key(0), corpus, num_topics=400)
    """

    sample_field = "z"
    # Whether the model is known to need no change before ArviZ runs it. `Gibbs` asks before `init`.
    _is_plain = False
    _last_search: "LastSearch | None" = None

    def __init__(
        self,
        model: str | Model,
        *,
        engine: str = "auto",
        start: str | Start = "auto",
        optimizer: optax.GradientTransformation | None = None,
    ) -> None:
        check_engine(engine)
        self._model = resolve_model(model)
        self._options: dict[str, Any] = {
            "engine": engine,
            "start": resolve_start(start),
            "optimizer": optimizer,
            "by_token": True,
        }
        self._sampler: Sampler | None = None
        self._inputs, self._is_plain = Inputs(), True

    @property
    def default_fields(self) -> tuple[str, ...]:
        # MCMC asks before `init`, when only the model is known, so every model gets the same.
        return ("z", "active_topics")

    @property
    def model(self) -> Callable | None:
        """The model without those of the layer's sites that draws do not hold. ArviZ runs this.

        It is None if other sites read one of them, since their densities could not be computed.
        """
        if self._is_plain:
            return self._model
        kept = set(self._sampler.program.kept.values() if self._sampler else ())
        if self._sampler and not kept <= self._sampler.stored.keys():
            return None

        def without_layer(*args: Any, **kwargs: Any) -> Any:
            with running_model(), _HideLayer(kept):
                return self._model(*args, **kwargs)

        return without_layer

    def init(
        self, rng_key: Array, num_warmup: int, init_params: Any, model_args: Any, model_kwargs: Any
    ) -> NBGibbsState:
        model_kwargs, held = parted(model_kwargs)
        require_tokens([*model_args, *model_kwargs.values()])
        sampler = Sampler(
            self._model, model_args, model_kwargs, num_warmup=num_warmup, held=held, **self._options
        )
        program, given, self._inputs = sampler.program, init_params or {}, sampler.inputs()
        has_gates = any(site.scale == "binary" for site in program.sites.values())
        self._is_plain = not (program.has_topics or has_gates)
        if held is not None:
            given = block_start(sampler, given, held)
        first: dict[str, Any] = {}
        if held is None and not _is_traced(given):
            first = given if is_one_key(rng_key) else jax.tree.map(lambda x: x[0], given)
            check_start(sampler, self._inputs, first)
        self._sampler = sampler
        init = sampler.init if is_one_key(rng_key) else jax.vmap(sampler.init, (0, None, 0))
        state = jax.jit(init)(rng_key, self._inputs, given)
        if sampler.searches:
            # MCMC calls `init` for every chain, and again for every run.
            search = self._last_search = self._last_search or LastSearch()
            if found := searched(state, sampler, self._inputs.tokens, sampler.slots(first), search):
                state, self._inputs = found, self._inputs._replace(searched=np.True_)
        return state

    def sample(self, state: NBGibbsState, model_args: Any, model_kwargs: Any) -> NBGibbsState:
        if self._sampler is None:
            raise RuntimeError("NBGibbs has not read its model yet. Call `init` before `sample`.")
        model_kwargs, held = parted(model_kwargs)
        if _is_traced((model_args, model_kwargs)):
            raise ValueError(
                "NBGibbs derives its updates from the model's concrete arguments. "
                "Run MCMC with jit_model_args=False."
            )
        sweep = self._sampler.sweep
        # The barrier stops XLA from spending seconds on folding the corpus into constants.
        inputs = jax.lax.optimization_barrier(self._inputs)
        if held is not None:
            return block_sweep(self._sampler, state, inputs, held)
        return (sweep if state.i.ndim == 0 else jax.vmap(sweep, (0, None)))(state, inputs)

    def refresh(self, state: NBGibbsState, model_args: Any, model_kwargs: Any) -> NBGibbsState:
        """`state` itself: as a block of `Gibbs`, each sweep reads the other blocks' sites anew."""
        return state

    def wrap_model(self, wrapper: Callable[[Model], Model]) -> "NBGibbs":
        """A copy of this kernel for the model `wrapper(model)`, with any rules of the user's."""
        kernel = copy.copy(self)
        kernel._model = with_rules(wrapper(self._model), *rules_of(self._model))
        return kernel

    def get_diagnostics_str(self, state: NBGibbsState) -> str:
        return f"{state.active_topics} active topics" if state.assignments.size else ""

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_sampler": None, "_inputs": Inputs(), "_last_search": None}


def _is_traced(tree: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


class _HideLayer(Messenger):
    def __init__(self, kept: set[str]) -> None:
        super().__init__()
        self._kept = kept

    def process_message(self, msg: dict[str, Any]) -> None:
        if layer_tag(msg)[0] is not None and msg["name"] not in self._kept:
            msg["value"], msg["stop"] = np.broadcast_to(np.float32(1), msg["fn"].shape()), True
