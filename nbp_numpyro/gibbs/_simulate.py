"""Simulating from a model by running the user's own program, and never the derived plan."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpyro
from jax import Array, random
from numpyro import handlers

from ..zoo._layers import LAYER_TAG, Layer, document_lengths
from ._program import Program
from ._terms import COUNT_FAMILIES
from ._tokens import Tokens

MAX_TOKENS = 128
MAX_COUNT = 1000


class Dataset(NamedTuple):
    """Simulated data with its topics. `fits` is false where it exceeds the limits above."""

    tokens: Tokens | None
    topics: Array
    observed: dict[str, Array]
    fits: Array


def simulate(
    run_model: Callable, program: Program, rng_key: Array, sites: Mapping[str, Array], fresh: Array
) -> tuple[dict[str, Array], Dataset]:
    """Plain values of the sites, drawn from the prior if `fresh`, and data drawn given them."""
    model_key, site_key, data_key, token_key = random.split(rng_key, 4)

    def choose(message: dict[str, Any]) -> Array | None:
        if message["type"] != "sample" or message["name"] not in sites:
            return None
        name = message["name"]
        key = random.fold_in(site_key, list(sites).index(name))
        return jnp.where(
            fresh, message["fn"].sample(key, message["kwargs"]["sample_shape"]), sites[name]
        )

    with numpyro.validation_enabled(False):
        chosen = handlers.substitute(run_model, substitute_fn=choose)
        trace = handlers.trace(handlers.seed(chosen, model_key)).get_trace()
        observed, fits = {}, jnp.asarray(True)
        for number, (name, node) in enumerate(program.observed.items()):
            fn = trace[name]["fn"]
            fn = fn.expand(
                jnp.broadcast_shapes(fn.batch_shape, node.shape[: len(node.shape) - fn.event_dim])
            )
            value = fn.sample(random.fold_in(data_key, number))
            if program.terms[name].family in COUNT_FAMILIES:
                fits &= ((value >= 0) & (value <= MAX_COUNT)).all()
            observed[name] = value.astype(node.dtype)
    tagged = [m for m in trace.values() if LAYER_TAG in (m.get("infer") or {})]
    tokens, topics = None, jnp.zeros(0, jnp.int16)
    if tagged:
        drawn = {m["infer"][LAYER_TAG][1]: m["value"] for m in tagged}
        tokens, topics = _tokens(token_key, tagged[0]["infer"][LAYER_TAG][0], drawn)
        fits &= (tokens.lengths >= 0).all() & (tokens.lengths.sum(dtype=float) <= MAX_TOKENS)
    return {name: trace[name]["value"] for name in sites}, Dataset(tokens, topics, observed, fits)


def _tokens(rng_key: Array, layer: Layer, drawn: Mapping[str, Array]) -> tuple[Tokens, Array]:
    length_key, topic_key, item_key = random.split(rng_key, 3)
    theta = jnp.broadcast_to(drawn.get("theta", layer.arguments.get("rate")), layer.shape)
    if layer.kind == "dirichlet_multinomial":
        lengths = jnp.asarray(document_lengths(layer.data))
    else:
        lengths = random.poisson(length_key, jnp.minimum(theta.sum(1), 10 * MAX_TOKENS))
    documents = jnp.repeat(jnp.arange(len(lengths)), lengths, total_repeat_length=MAX_TOKENS)
    topics = random.categorical(topic_key, jnp.log(theta)[documents])
    if "phi" in drawn:
        items = random.categorical(item_key, jnp.log(drawn["phi"])[topics]).astype(jnp.int32)
    else:
        mean, precision = drawn["atom_mean"][topics], drawn["atom_precision"][topics]
        items = mean + random.normal(item_key, mean.shape) / jnp.sqrt(precision)
    tokens = Tokens(lengths.astype(jnp.int32), documents.astype(jnp.int32), items)
    return tokens, topics.astype(jnp.int16)
