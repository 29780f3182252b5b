"""Long strides of theta and phi under the model's own priors, for the drift of a warm-up.

A glide is a Hamiltonian trajectory with the tokens summed out, after which they are dealt again. It
covers in one pass over the entries what Gibbs steps cover in about one sweep of all tokens, and
needs no other site. It is always accepted, and any repeats are held, so it is not exact.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray
from scipy import sparse

from .._native.products import LANES
from ..distributions import Stream, log_gamma
from ..engines import REPEAT, Landscape, Weights, prior_shapes
from .search import assign, expect

_STEP, _LEAPFROGS = 0.2, 100
_PARTS = 4  # of a pass, however many threads share them


class Factors(NamedTuple):
    """Where a glide has ended: an engine's `Guess`."""

    entries: tuple  # the CSR arrays of the tokens that are no repeats
    is_fresh: NDArray | None  # (token,) which those are, unless all
    theta: NDArray  # (document, topic)
    phi: NDArray  # (term, topic)

    def topics(self, rng: np.random.Generator) -> NDArray:
        drawn = assign(self.entries, self.theta, self.phi, rng.random(self.entries[0].sum()))
        if self.is_fresh is None:
            return drawn
        topics = np.full(len(self.is_fresh), REPEAT, np.int16)
        topics[self.is_fresh] = drawn
        return topics

    def tables(self) -> list[NDArray]:
        return [self.theta, self.phi, np.zeros_like(self.theta)]


def _padded(land: Landscape, x: Array) -> list[Array]:
    padding = (0, 0), (0, -x.shape[1] % LANES)
    return [jnp.pad(table.astype(jnp.float32), padding) for table in land.factors(x)]


@jax.jit
def _begun(seed: Array, tally: Array, weights: Weights) -> tuple:
    draw_stream, own_stream, momentum_stream = Stream(*seed).split(3)
    size = len(weights.log_document)
    shapes = prior_shapes(weights, len(tally) - size) + tally
    log_gammas, by_term = jnp.split(log_gamma(draw_stream, shapes), [size])
    land = Landscape.at(own_stream, log_gammas, jax.nn.log_softmax(by_term, axis=0), weights)
    return land, land.start(), land.momentum(momentum_stream), _padded(land, land.start())


@jax.jit
def _leapt(land: Landscape, x: Array, momentum: Array, sums: list, kick: Array) -> tuple:
    by_document, by_term = (table[:, : x.shape[1]] for table in sums)
    momentum += kick * land.force(x, by_document, by_term)
    x += _STEP * momentum
    return x, momentum, _padded(land, x)


def glide(
    counts: sparse.csr_array,
    state: NDArray,
    tally: NDArray,
    weights: Weights,
    rng: np.random.Generator,
    each: Callable = map,
) -> Factors | None:
    """From an engine's `state` and its `tally`; None if it ran away. `each` is a `map`."""
    data, is_fresh = counts.data.astype(np.int64), None
    if weights.burstiness is not None:
        is_fresh = state != REPEAT
        data = np.add.reduceat(is_fresh, np.cumsum(data) - data, dtype=np.int64)
    terms, starts = counts.indices.astype(np.int32), counts.indptr.astype(np.int64)
    values, ratios = data.astype(np.float32), np.empty(len(data), np.float32)
    cuts = [*np.searchsorted(starts, np.arange(_PARTS) * len(data) / _PARTS), len(starts) - 1]

    def sums(theta: NDArray, phi: NDArray) -> list[NDArray]:
        def part(first: int, last: int) -> tuple:
            return expect((values, terms, starts[first : last + 1]), theta[first:last], phi, ratios)

        by_document, by_term = zip(*each(part, cuts[:-1], cuts[1:]), strict=True)
        return [np.concatenate(by_document), sum(by_term[1:], by_term[0])]

    land, x, momentum, tables = _begun(rng.integers(2**32, size=2, dtype="u4"), tally, weights)
    for number in range(_LEAPFROGS):
        kick = np.float32(_STEP if number else _STEP / 2)
        x, momentum, tables = _leapt(land, x, momentum, sums(*map(np.array, tables)), kick)
    theta, phi = (np.array(table[:, : x.shape[1]]) for table in map(np.asarray, tables))
    is_sound = np.isfinite(theta).all() and np.isfinite(phi).all()
    return Factors((data, terms, starts), is_fresh, theta, phi) if is_sound else None
