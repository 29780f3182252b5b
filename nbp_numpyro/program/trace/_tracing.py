"""Tracing a model, without running it, into messages and a graph."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from numpyro import handlers
from numpyro.primitives import Messenger

from ..._threads import ignoring, running_model
from ...distributions import THREEFRY
from ...zoo import Layer
from .._program import UnsupportedModelError, refusal
from ..algebra._graph import Node, build
from ._handlers import LayerReached, supplying, watching_layers
from ._loops import opened
from ._parts import family_of, is_finite, is_scanned, traced_parts

# Stands among the sites for the key with which the model is traced.
RANDOM_KEY = "the random key"


class Traced(NamedTuple):
    messages: dict[str, Any]
    parts: dict[str, dict[str, Any]]  # the nodes of each message, as `traced_parts` names them
    unknowns: dict[str, Node]
    # With `until_layer`: the layer at which the run ended, and the nodes of its arguments.
    reached: tuple[Layer, dict[str, Node]] | None


def _placeholder(message: dict[str, Any]) -> Any:
    """Zeros of the right shape for a latent site, which spares tracing its sampler."""
    if message["type"] == "param":
        return None
    fn = message["fn"]
    shape = fn.shape(message["kwargs"].get("sample_shape", ()))
    return jnp.zeros(shape, int if fn.support.is_discrete else float)


class _Run(Messenger):
    """One run of the model, with its messages."""

    def __init__(self, model: Callable[[], Any], until_layer: bool) -> None:
        super().__init__()
        self._model, self._until_layer = model, until_layer
        self.messages: dict[str, Any] = {}
        self.layer: Layer | None = None
        self.takes_key = False

    def process_message(self, msg: dict[str, Any]) -> None:
        self.takes_key |= msg["type"] == "prng_key"

    def go(self, value_of: Callable[[dict[str, Any]], Any], key: Any) -> None:
        with (
            running_model(),
            watching_layers(self._until_layer),
            handlers.trace() as trace,
            handlers.seed(rng_seed=key),
            self,
            handlers.substitute(substitute_fn=supplying(value_of)),
        ):
            try:
                self._model()
            except LayerReached as end:
                self.layer = end.layer
        for name, message in trace.items():
            if message["type"] == "plate" and message["args"][1] not in (None, message["args"][0]):
                raise refusal(name, "subsamples the data", "Drop subsample_size.")
            # A param that the user has substituted is a constant.
            if message["type"] != "plate" and not (
                message["type"] == "param" and message.get("is_observed")
            ):
                self.messages[name] = message


def _is_unknown(message: dict[str, Any]) -> bool:
    if message["type"] == "param" and not hasattr(
        jax.tree.map(jnp.asarray, message["value"]), "shape"
    ):
        raise refusal(message["name"], "is not one array", "Declare a param for each array.")
    return message["type"] in ("sample", "param") and not message.get("is_observed")


# A traced product keeps its precision, and a GPU's default is below float32.
@jax.default_matmul_precision("highest")
def trace_model(model: Callable[[], Any], until_layer: bool, opens_loops: bool) -> Traced:
    run = _Run(model, until_layer)

    def unknowns() -> dict[str, Any]:
        run.go(_placeholder, 0)
        found = {n: jnp.asarray(m["value"]) for n, m in run.messages.items() if _is_unknown(m)}
        return found | ({RANDOM_KEY: jnp.zeros(2, jnp.uint32)} if run.takes_key else {})

    def described(values: dict[str, Any]) -> tuple:
        key = values.get(RANDOM_KEY)
        key = 0 if key is None else jax.random.wrap_key_data(key, impl=THREEFRY)
        run.go(lambda message: values[message["name"]], key)
        with running_model():
            parts = {name: traced_parts(message) for name, message in run.messages.items()}
        return parts, run.layer and run.layer.arguments

    try:
        shapes = jax.eval_shape(unknowns)
    except (jax.errors.ConcretizationTypeError, jax.errors.TracerArrayConversionError) as error:
        raise UnsupportedModelError(
            "The model uses a sampled value in Python control flow or in NumPy, so it cannot be "
            "traced. Use jax.numpy, and jnp.where in place of `if`."
        ) from error
    with ignoring():  # The first run has given them.
        closed, outputs = jax.make_jaxpr(described, return_shape=True)(shapes)
    inputs = {name: Node(s.shape, s.dtype, site=name) for name, s in sorted(shapes.items())}
    if RANDOM_KEY in inputs:  # A param's initial value may use it.
        inputs[RANDOM_KEY].literal = jnp.zeros(2, jnp.uint32)
    opens_loops &= any(
        is_scanned(m) and _is_unknown(m) and (family_of(m) == "gamma" or is_finite(m))
        for m in run.messages.values()
    )
    nodes = build(closed, list(inputs.values()), opened if opens_loops else None)
    parts, arguments = jax.tree.unflatten(jax.tree.structure(outputs), nodes)
    return Traced(run.messages, parts, inputs, (run.layer, arguments) if run.layer else None)
