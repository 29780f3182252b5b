"""Each observation's log likelihood and replicates, by running the user's model at each draw."""

import gc
import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray
from numpyro import handlers

from ..._caching import caching
from ..._threads import ignoring, running_model
from ...checking import simulate
from ...distributions import THREEFRY, Stream
from ...program import steadied, supplying, unwrapped, with_arrays
from ...runs import Call, require_memory
from ...zoo import as_dense, resolve_model

_BATCH = 2_000_000  # numbers of the results
Arrays = dict[str, NDArray]


@caching()
def pointwise(
    call: Call, draws: Arrays, names: Sequence[str], log_likelihood: bool, seed: int | None
) -> tuple[Arrays, Arrays, dict[str, int]]:
    """(chain, draw, ...) densities and, with a seed, replicates; and each site's axes of an event.

    The density of a large count is a small difference of large terms, so this takes 64 bits
    wherever the model allows.
    """
    try:
        gc.collect()  # JAX reuses the 32-bit copy of a NumPy array while anything holds that copy.
        with jax.enable_x64(True):
            return _pointwise(call, draws, names, log_likelihood, seed)
    except TypeError:
        return _pointwise(call, draws, names, log_likelihood, seed)


@jax.default_matmul_precision("highest")
@jax.default_prng_impl(THREEFRY)
def _pointwise(
    call: Call, draws: Arrays, names: Sequence[str], log_likelihood: bool, seed: int | None
) -> tuple[Arrays, Arrays, dict[str, int]]:
    model, (args, kwargs) = resolve_model(call.model), with_arrays(np.copy, call.given())
    events: dict[str, int] = {}

    def at_draw(key: Array, sites: Mapping[str, Array]) -> tuple[dict, dict]:
        streams, densities, replicates = map(Stream(*key).branch, itertools.count()), {}, {}
        with running_model(), ignoring():
            given = handlers.substitute(model, substitute_fn=supplying(_reader(sites)))
            trace = handlers.trace(handlers.seed(given, 0)).get_trace(*args, **kwargs)
            for name in names:
                fn, value, scale = (trace[name][part] for part in ("fn", "value", "scale"))
                value = jnp.asarray(as_dense(value))
                shape, base = np.broadcast_shapes(value.shape, fn.shape()), unwrapped(fn)
                events[name] = base.event_dim
                if log_likelihood:
                    # `to_event` only groups observations, which are still left out one by one.
                    density = steadied(base).log_prob(jnp.broadcast_to(value, shape))
                    grouped = (..., *[None] * (fn.event_dim - base.event_dim))
                    weights = 1 if scale is None else jnp.asarray(scale)[grouped]
                    densities[name] = density * weights
                if seed is not None:
                    replicates[name] = simulate(next(streams), fn, shape)
        return densities, replicates

    lengths = next(iter(draws.values())).shape[:2]
    keys = np.random.default_rng(seed or 0).integers(2**32, size=(*lengths, 2), dtype=np.uint32)
    flat = jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:]), (keys, draws))
    return *_in_batches(at_draw, flat, lengths), events


def _reader(sites: Mapping[str, Array]) -> Any:
    def value_of(message: dict[str, Any]) -> Array:
        value = sites[message["name"]]
        value = value.astype(float) if value.dtype.kind == "f" else value
        step = (message.get("infer") or {}).get("_scan_current_index")
        if step is None:
            return value
        return value[step].reshape(message["fn"].shape(message["kwargs"]["sample_shape"]))

    return value_of


def _in_batches(function: Any, flat: Any, lengths: tuple[int, ...]) -> tuple[Arrays, Arrays]:
    count = lengths[0] * lengths[1]
    shapes = jax.eval_shape(function, *jax.tree.map(lambda x: x[0], flat))
    size = sum(leaf.size for leaf in jax.tree.leaves(shapes))
    require_memory(16 * size * count, "for the observations' draws: sample again with thinning=")
    found = jax.tree.map(lambda s: np.empty((count, *s.shape), s.dtype), shapes)
    width, batched = int(np.clip(_BATCH // size, 1, count)), jax.jit(jax.vmap(function))
    for first in range(0, count, width):
        # The last batch overlaps the one before, so that all have one shape.
        rows = slice(min(first, count - width), min(first + width, count))
        parts = batched(*jax.tree.map(lambda x, rows=rows: x[rows], flat))
        for whole, part in zip(*map(jax.tree.leaves, (found, parts)), strict=True):
            whole[rows] = part
    return jax.tree.map(lambda x: x.reshape(*lengths, *x.shape[1:]), found)
