"""Simulating from a model by running the user's own program, and never the derived plan.

The common distributions are drawn by NumPy. That shares no code with the sampler under test, and
compiles in a fraction of the time that JAX's rejection samplers take.
"""

import itertools
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array
from numpy.typing import NDArray
from numpyro import handlers
from scipy import special

from .._threads import running_model
from ..distributions import Stream
from ..engines import REPEAT, Tokens
from ..program import COUNT_FAMILIES, Factorisation, Program, ordering_layers, supplying, unwrapped
from ..zoo import GatedGamma, PartlyFixedTopics, document_lengths, layer_tag

MAX_TOKENS = 96
MAX_COUNT = 1000
_MOST_RATE = 1e18


def _log_gamma(rng: np.random.Generator, shape: NDArray) -> NDArray:
    return np.log(rng.gamma(shape + 1)) - rng.exponential(size=shape.shape) / np.maximum(
        shape, 1e-300
    )


def _dirichlet(rng: np.random.Generator, concentration: NDArray) -> NDArray:
    return special.softmax(_log_gamma(rng, concentration), -1)


def _poisson(rng: np.random.Generator, rate: NDArray) -> NDArray:
    return rng.poisson(np.fmin(rate, _MOST_RATE))


_GAMMA = (lambda rng, shape, rate: rng.gamma(shape) / rate, "concentration", "rate")
_NB = (lambda rng, shape, rate: _poisson(rng, rng.gamma(shape) / rate), "concentration", "rate")
# By exact type: the NumPy sampler, and the attributes that it takes.
_BY_NUMPY: dict[type, tuple] = {
    dist.Gamma: _GAMMA,
    GatedGamma: _GAMMA,
    dist.Beta: (
        lambda rng, a, b: special.expit(_log_gamma(rng, a) - _log_gamma(rng, b)),
        "concentration1",
        "concentration0",
    ),
    dist.Dirichlet: (_dirichlet, "concentration"),
    PartlyFixedTopics: (_dirichlet, "concentration"),
    dist.Poisson: (_poisson, "rate"),
    dist.NegativeBinomialProbs: _NB,
    dist.NegativeBinomialLogits: _NB,
    dist.NegativeBinomial2: _NB,
}


def simulate(stream: Stream, fn: dist.Distribution, shape: tuple[int, ...]) -> Array:
    base = unwrapped(fn)
    if isinstance(base, dist.MaskedDistribution):
        return simulate(stream, base.base_dist, shape)
    if type(base) not in _BY_NUMPY:
        return base.expand(shape[: len(shape) - base.event_dim]).sample(stream.key())
    draw, *attributes = _BY_NUMPY[type(base)]
    result = jax.ShapeDtypeStruct(shape, jnp.result_type(int if base.is_discrete else float))

    def by_numpy(seed: Any, *arguments: Any) -> NDArray:
        rng = np.random.default_rng(np.asarray(seed).ravel()[:4])
        with np.errstate(all="ignore"):
            drawn = draw(rng, *(np.asarray(x).astype(float) for x in arguments))
            most = np.iinfo(result.dtype).max // 2 if base.is_discrete else np.inf
            return np.minimum(drawn, most).astype(result.dtype)

    arguments = (jnp.broadcast_to(getattr(base, name), shape) for name in attributes)
    return jax.pure_callback(
        by_numpy, result, stream.words(), *arguments, vmap_method="broadcast_all"
    )


class Dataset(NamedTuple):
    """Simulated data with its topics, by chain. `fits` is false where it exceeds the limits."""

    tokens: Tokens | None
    topics: NDArray
    observed: dict[str, NDArray]
    fits: NDArray


class Simulator:
    """Draws many independent copies of a model's sites and data."""

    def __init__(self, run_model: Callable, program: Program, most: int = MAX_COUNT) -> None:
        self._run_model, self._program, self._most = run_model, program, most
        self._batched = jax.jit(jax.vmap(self._trace, (0, 0, None)))

    def __call__(
        self, keys: NDArray, sites: Mapping[str, NDArray], fresh: bool
    ) -> tuple[dict, Dataset]:
        """The sites, redrawn from the prior if `fresh`, and data given them: one of each a key."""
        sites, observed, of_layer = jax.device_get(self._batched(keys, sites, fresh))
        fits = np.ones(len(keys), bool)
        for name, value in observed.items():
            if self._program.terms[name].family in COUNT_FAMILIES or value.dtype.kind == "i":
                fits &= (value <= self._most).reshape(len(keys), -1).all(1)
        tokens, topics = None, np.zeros((len(keys), 0), np.int16)
        if self._program.has_topics and not self._program.scales:
            tokens, topics = _tokens(np.random.default_rng(keys[0]), self._program.topics, of_layer)
            fits &= tokens.lengths.sum(1, dtype=float) <= MAX_TOKENS
        return dict(sites), Dataset(tokens, topics, observed, fits)

    def _trace(
        self, key: Array, sites: Mapping[str, Array], fresh: Array
    ) -> tuple[dict, dict, dict]:
        streams = map(Stream(*key).branch, itertools.count())

        def choose(message: dict[str, Any]) -> Array | None:
            if message["type"] != "sample":
                return None
            fn, step = message["fn"], message["infer"].get("_scan_current_index")
            # A loop's body is traced once, and its steps must not share their random bits.
            stream = next(streams) if step is None else next(streams).branch(step)
            value = simulate(stream, fn, fn.shape(message["kwargs"]["sample_shape"]))
            if message["name"] not in sites:
                return value
            given = sites[message["name"]]
            return jnp.where(
                fresh, value, given if step is None else given[step].reshape(value.shape)
            )

        with running_model(), ordering_layers():
            chosen = handlers.substitute(self._run_model, substitute_fn=supplying(choose))
            trace = handlers.trace(handlers.seed(chosen, 0)).get_trace()
            observed = {
                name: simulate(
                    next(streams),
                    trace[name]["fn"],
                    np.broadcast_shapes(node.shape, trace[name]["fn"].shape()),
                ).astype(node.dtype)
                for name, node in self._program.observed.items()
            }
        of_layer = {}
        for message in trace.values():
            layer, role = layer_tag(message)
            if layer is not None and layer.kind == "poisson":
                of_layer["theta"] = jnp.broadcast_to(layer.arguments["rate"], layer.shape)
            if layer is not None and "burstiness" in layer.arguments:
                of_layer["burstiness"] = jnp.atleast_2d(layer.arguments["burstiness"])
            if layer is not None and not message["is_observed"]:
                of_layer[role] = message["value"]
        return {name: trace[name]["value"] for name in sites}, observed, of_layer


def _categorical(rng: np.random.Generator, weights: NDArray) -> NDArray:
    running = weights.cumsum(-1, dtype=float)
    targets = rng.random((*running.shape[:-1], 1)) * running[..., -1:]
    return (running < targets).sum(-1, dtype=np.int32)


def _bursty_tokens(
    rng: np.random.Generator, theta: NDArray, phi: NDArray, burstiness: NDArray
) -> tuple[Tokens, NDArray]:
    """Negative binomial counts, and then each token's source given theta and phi."""
    p = np.clip(burstiness.astype(float), 1e-30, 1 - 1e-9)
    shares = theta[:, :, None] * phi.swapaxes(1, 2)[:, None] / -np.log1p(-p)[..., None]
    counts = np.minimum(_poisson(rng, rng.gamma(shares.sum(3)) * p / (1 - p)), MAX_TOKENS + 1)
    chains, places = np.arange(len(theta))[:, None], np.arange(MAX_TOKENS)
    flat = counts.reshape(len(counts), -1)
    entries = (places[:, None] >= flat.cumsum(1)[:, None, :-1]).sum(2, dtype=np.int32)
    earlier = places - (flat.cumsum(1) - flat)[chains, entries]
    documents, terms = np.divmod(entries, np.int32(phi.shape[2]))
    sources = _categorical(rng, np.dstack([shares[chains, documents, terms], earlier]))
    topics = np.where(sources == theta.shape[2], REPEAT, sources).astype(np.int16)
    return Tokens(counts.sum(2, dtype=np.int32), documents, terms), topics


def _tokens(
    rng: np.random.Generator, layer: Factorisation, drawn: Mapping[str, NDArray]
) -> tuple[Tokens, NDArray]:
    if "burstiness" in drawn:
        return _bursty_tokens(rng, drawn["theta"], drawn["phi"], drawn["burstiness"])
    theta = drawn["theta"]
    if layer.kind == "dirichlet_multinomial":
        lengths = np.broadcast_to(document_lengths(layer.data), theta.shape[:2])
    else:
        lengths = _poisson(rng, theta.sum(2, dtype=float))
    chains, ends = np.arange(len(theta))[:, None], lengths.cumsum(1)[:, None, :-1]
    documents = (np.arange(MAX_TOKENS)[:, None] >= ends).sum(2, dtype=np.int32)
    topics = _categorical(rng, theta[chains, documents])
    if "phi" in drawn:
        items = _categorical(rng, drawn["phi"][chains, topics])
    else:
        mean, precision = (drawn[name][chains, topics] for name in ("atom_mean", "atom_precision"))
        items = rng.normal(mean, precision**-0.5).astype(mean.dtype)
    return Tokens(lengths.astype(np.int32), documents, items), topics.astype(np.int16)
