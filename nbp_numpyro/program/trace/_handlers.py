"""What the user's effect handlers may do to a model.

On the model's own sites a handler is honoured, since the sampler reads the messages as the handlers
leave them. A layer's sites are integrated out, so a handler that changes one is refused.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import jax
import numpyro.distributions as dist
from numpyro.primitives import Messenger

from ...zoo import IS_LATER, WATCHER, Layer, layer_tag, with_fixed
from .._program import UnsupportedModelError, refusal

_TO_FIX = {
    "phi": "To fix topics, pass the layer fixed_topics=.",
    "theta": "To fix theta, use nbp.rate_factors(corpus, K, rates=theta).",
    "counts": "To fit other counts, pass another corpus.",
}
_MOVE_OUT = "Apply the handler to your own sites only, and call the layer outside it."


class LayerReached(Exception):
    """Ends a model's run at its layer, where only the priors above it are wanted."""

    def __init__(self, layer: Layer) -> None:
        self.layer = layer


def supplying(value_of: Callable[[dict[str, Any]], Any]) -> Callable[[dict[str, Any]], Any]:
    """A `substitute_fn` for the sites that have no value yet.

    A value that the user's `substitute` or `replay` gave stays. Its site still adds its density,
    as in `log_density`, so it counts as observed.
    """

    def supply(message: dict[str, Any]) -> Any:
        if message["type"] not in ("sample", "param") or message.get("is_observed"):
            return None
        if message["value"] is not None:
            message.update(is_observed=True, is_substituted=True)
            return None
        layer, role = layer_tag(message)
        value = value_of(message)
        return with_fixed(value, layer.fixed) if role == "phi" else value

    return supply


class _Spy(Messenger):
    """Keeps a site's message, which later handlers change, and not those that they send."""

    def process_message(self, msg: dict[str, Any]) -> None:
        self.message: dict[str, Any] = getattr(self, "message", msg)


@contextmanager
def ordering_layers() -> Iterator[None]:
    """Around one run of a model: any layer after its first is written out in plain NumPyro."""
    layers: list[Layer] = []

    def is_later(layer: Layer) -> bool:
        layers.append(layer)
        return layer is not layers[0]

    token = IS_LATER.set(is_later)
    try:
        yield
    finally:
        IS_LATER.reset(token)


@contextmanager
def watching_layers(until_layer: bool) -> Iterator[None]:
    """Refuse any handler that changes a site of the first layer."""

    @contextmanager
    def watch(layer: Layer, role: str, fn: dist.Distribution, obs: Any) -> Iterator[None]:
        if until_layer:
            raise LayerReached(layer)
        spy = _Spy()
        try:
            with spy:
                yield
        except (UnsupportedModelError, jax.errors.JAXTypeError):
            raise
        except Exception as error:
            cause = f"is the layer's, and a handler such as handlers.reparam failed on it ({error})"
            raise refusal(role, cause, _MOVE_OUT) from error
        if found := _change(spy.message, role, fn, obs):
            raise refusal(role, f"belongs to the likelihood layer, but {found[0]}", found[1])

    token = WATCHER.set(watch)
    try:
        with ordering_layers():
            yield
    except ImportError as error:
        if error.name != "funsor":
            raise
        raise UnsupportedModelError(
            "handlers.collapse needs the package funsor. Remove the handler: the sampler "
            "integrates conjugate sites out by itself."
        ) from error
    finally:
        WATCHER.reset(token)


def _change(message: dict[str, Any], role: str, fn: Any, obs: Any) -> tuple[str, str] | None:
    """What a handler has done to a layer's site, and the remedy."""
    fix = _TO_FIX.get(role, _MOVE_OUT)
    if message["type"] != "sample":
        return "handlers.reparam replaces it", _MOVE_OUT
    if message["name"].endswith("__CF"):
        return "handlers.do sets it", fix
    if message.get("stop"):
        return "handlers.block or handlers.collapse hides it", _MOVE_OUT
    if isinstance(message["fn"], dist.MaskedDistribution):
        return "handlers.mask masks it", f"{_MOVE_OUT} To hold tokens out, use corpus.split."
    if message["scale"] is not None:
        return "handlers.scale scales it", _MOVE_OUT
    if message["cond_indep_stack"]:
        return "it is in a plate", "Call the layer outside all plates."
    if message["fn"] is not fn:
        return "handlers.reparam or another handler changes its distribution", _MOVE_OUT
    if message["infer"].get("was_observed"):
        return "handlers.uncondition frees it", "To simulate counts, use Predictive."
    if message.get("is_substituted"):
        return "handlers.substitute or handlers.replay sets it", fix
    if message["is_observed"] and message["value"] is not obs:
        return "handlers.condition or handlers.substitute sets it", fix
    return None
