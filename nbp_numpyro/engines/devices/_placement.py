"""Where a run's arrays live. This is the case of one device; `_mesh` has the case of several."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from ...corpus import Corpus
from .._choice import default_platform, needs_cpu
from .._engine import Engine
from .._tokens import Weights

# A chain's state: a named tuple of arrays, of which only `assignments` runs over tokens.
State = Any


class Placement:
    """All documents on one device."""

    num_hosts = 1
    host = 0

    def __init__(self, corpus: Corpus | None, engine: str) -> None:
        self.corpus: Any = corpus  # None where the model has no layer
        self.platform = "cpu" if needs_cpu(engine) else default_platform()
        chosen = jax.config.values["jax_default_device"]
        is_usable = getattr(chosen, "platform", None) == self.platform
        self.devices = [chosen if is_usable else jax.local_devices(backend=self.platform)[0]]
        self._x64 = jax.config.values["jax_enable_x64"]

    @property
    def allows_threads(self) -> bool:
        """Whether chains gain from running on separate threads."""
        return self.platform == "cpu"

    @property
    def model_corpus(self) -> Corpus:
        """The corpus that the model is given."""
        return self.corpus

    def engine_for(self, engine: Engine) -> Engine:
        """The engine that takes what `tokens` gives."""
        return engine

    def tokens(self, engine: Engine) -> Any:
        """The corpus on the devices, as the engine's step takes it."""
        return jax.device_put(engine.read(self.corpus), self.devices[0])

    def jit(self, function: Callable) -> Any:
        """Compile a function that returns a state, alone or first in a tuple."""
        return jax.jit(function)

    def in_context(self, function: Callable) -> Callable:
        """Carry JAX's settings, which are local to a thread, over to the one that runs a chain."""

        def wrapped(*args: Any) -> Any:
            with jax.enable_x64(self._x64):
                return function(*args)

        return wrapped

    def agree(self, number: int) -> int:
        """The least of the numbers that the hosts propose."""
        return number

    def require_same(self, settings: dict[str, Any]) -> None:
        """Refuse hosts that were given different settings."""

    def own_rows(self, array: Any, axis: int) -> Any:
        """This host's part of an array whose `axis` runs over the documents."""
        return array

    def local_shapes(self, topics: Any, weights: Weights) -> tuple[Any, Weights]:
        """The shapes of what `snapshot` returns."""
        return topics, weights

    def snapshot(self, state: State, weights: Weights) -> tuple[np.ndarray, Weights, Any]:
        """This host's assignments and weights, and the other hosts' (topic, term) counts."""
        return np.asarray(state.assignments), jax.tree.map(np.asarray, weights), None

    def fetch_state(self, state: State) -> State:
        """A state in NumPy, with the assignments of this host's tokens."""
        return jax.tree.map(np.asarray, state)

    def place_state(self, state: State) -> State:
        """The inverse of `fetch_state`."""
        return jax.device_put(state, self.devices[0])
