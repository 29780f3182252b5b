"""Which engine runs a layer's token step."""

from typing import Any

import jax

from ..corpus import Corpus
from ..zoo import Layer
from ._blocked import BlockedEngine
from ._gaussian import GaussianEngine

ENGINES = ("auto", "blocked", "collapsed")


def default_platform() -> str:
    device = jax.config.values["jax_default_device"]
    return jax.default_backend() if device is None else getattr(device, "platform", device)


def check_engine(engine: str) -> None:
    if engine not in ENGINES:
        raise ValueError(f"engine is {engine!r}. Pass one of {', '.join(ENGINES)}.")


def make_engine(layer: Layer, name: str, platform: str) -> Any:
    check_engine(name)
    data, coupled = layer.data, layer.kind != "poisson"
    if not isinstance(data, Corpus):
        if name == "collapsed":
            raise ValueError("Gaussian atoms have no collapsed engine. Use engine='blocked'.")
        return GaussianEngine(layer.num_topics, 0, coupled, platform, data._prior)
    if name == "blocked" or (name == "auto" and platform != "cpu"):
        return BlockedEngine(layer.num_topics, data.num_terms, coupled, platform)
    if platform != "cpu":
        raise ValueError(
            f"The collapsed engine runs on a CPU, but the default device is a {platform}. "
            "Use engine='blocked', or run inside `with jax.default_device('cpu'):`."
        )
    from ._collapsed import CollapsedEngine

    return CollapsedEngine(layer.num_topics, data.num_terms, coupled)
