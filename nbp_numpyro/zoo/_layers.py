"""Likelihood layers: the part of a topic model below the user's priors.

A layer declares real sample sites, so NumPyro's tools see a whole generative program. It also tags
them, so that the sampler can integrate them out.
"""

from dataclasses import dataclass
from numbers import Integral
from typing import Any, Literal, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array
from jax.typing import ArrayLike
from scipy import sparse

from ..corpus import Corpus, Outline
from ._groups import GaussianGroups
from ._likelihoods import FactorCounts, GatedGamma

Data = Corpus | GaussianGroups
Eta: TypeAlias = ArrayLike | dist.Distribution
LAYER_TAG = "nbp_layer"
MAX_TOPICS = 32767  # Token assignments are 16-bit.


@dataclass(frozen=True, eq=False)
class Layer:
    """What a layer was given. `kind` is the law of the topic counts n with theta integrated out."""

    kind: Literal["negative_binomial", "dirichlet_multinomial", "poisson"]
    data: Data
    num_topics: int
    arguments: dict[str, Any]

    def sample(self, role: str, fn: dist.Distribution, obs: Any = None) -> Array:
        return numpyro.sample(role, fn, obs=obs, infer={LAYER_TAG: (self, role)})

    @property
    def shape(self) -> tuple[int, int]:
        return self.data.num_documents, self.num_topics


def poisson_factors(
    corpus: Data,
    num_topics: int,
    *,
    dispersion: ArrayLike,
    probs: ArrayLike | None = None,
    logits: ArrayLike | None = None,
    eta: Eta = 0.05,
) -> None:
    """Declare Poisson factor analysis, in which topic counts are n_jk ~ NB(R_jk, P_jk).

    The sites are `theta` ~ Gamma(R, scale P / (1 - P)), `phi` ~ Dirichlet(eta) and
    `counts` ~ Poisson(theta phi). `Predictive` draws `counts` as a dense (document, term) array;
    otherwise it is observed, as `corpus.counts.data`.

    Parameters
    ----------
    corpus
        The data. With `GaussianGroups`, Gaussian atoms take the place of `phi`.
    num_topics
        The truncation K.
    dispersion
        R, broadcast to (document, topic). A 0 keeps the topic out of the document.
    probs, logits
        P or its logit, broadcast to (document, topic). Give one of the two.
    eta
        The topics' concentration: a number, a (term,) array, a sampled value, or a distribution
        from which to sample the site `eta`.
    """
    if (probs is None) == (logits is None):
        raise ValueError("poisson_factors needs one of `probs` and `logits`, and not both.")
    link = {"logits": logits} if probs is None else {"probs": probs}
    layer = _layer("negative_binomial", corpus, num_topics, eta, dispersion=dispersion, **link)
    given = layer.arguments
    rate = jnp.exp(-given["logits"]) if probs is None else (1 - given["probs"]) / given["probs"]
    shape = jnp.broadcast_to(given["dispersion"], layer.shape)
    _observe(layer, layer.sample("theta", GatedGamma(shape, rate).to_event(2)))


def dirichlet_factors(
    corpus: Data, num_topics: int, *, concentration: ArrayLike, eta: Eta = 0.05
) -> None:
    """Declare mixed membership given the documents' lengths, as in LDA and the HDP.

    The sites are `theta` ~ Dirichlet(concentration) for each document, `phi` ~ Dirichlet(eta) and
    `counts` ~ Multinomial(length, theta phi). `concentration` broadcasts to (document, topic); the
    rest is as in `poisson_factors`.
    """
    layer = _layer("dirichlet_multinomial", corpus, num_topics, eta, concentration=concentration)
    shape = jnp.broadcast_to(layer.arguments["concentration"], layer.shape)
    _observe(layer, layer.sample("theta", dist.Dirichlet(shape, validate_args=False).to_event(1)))


def rate_factors(corpus: Data, num_topics: int, *, rates: ArrayLike, eta: Eta = 0.05) -> None:
    """Declare Poisson factor analysis with the model's own theta, so n_jk ~ Poisson(rates_jk).

    The sites are `phi` ~ Dirichlet(eta) and `counts` ~ Poisson(rates phi). `rates` broadcasts to
    (document, topic); the rest is as in `poisson_factors`.
    """
    layer = _layer("poisson", corpus, num_topics, eta, rate=rates)
    _observe(layer, jnp.broadcast_to(layer.arguments["rate"], layer.shape))


def check_num_topics(num_topics: Any) -> None:
    if not isinstance(num_topics, Integral) or not 1 <= int(num_topics) <= MAX_TOPICS:
        raise ValueError(f"num_topics is {num_topics!r}. Pass an integer from 1 to {MAX_TOPICS}.")


def document_lengths(data: Data) -> np.ndarray:
    """(document,) tokens, or observations, in each."""
    return data._lengths if isinstance(data, GaussianGroups | Outline) else data.counts.sum(axis=1)


def check_data(data: Any) -> None:
    if not isinstance(data, Data):
        raise TypeError(
            f"A topic model needs a Corpus, not {type(data).__name__}. "
            "Build one with Corpus.from_counts, Corpus.from_texts or read_corpus."
        )


def _layer(kind: Any, data: Data, num_topics: int, eta: Eta, **given: Any) -> Layer:
    check_data(data)
    check_num_topics(num_topics)
    shape = (data.num_documents, int(num_topics))
    advice = "Sample per-document sites in a plate with dim=-2, or index them with [:, None]."
    arguments = {name: _fitting(name, value, shape, advice) for name, value in given.items()}
    if isinstance(data, Corpus):
        eta = numpyro.sample("eta", eta) if isinstance(eta, dist.Distribution) else eta
        arguments["eta"] = _fitting("eta", eta, (data.num_terms,), "Give one, or one a term.")
    elif isinstance(eta, dist.Distribution):
        raise ValueError("Gaussian atoms have no eta to learn. Set their prior in GaussianGroups.")
    return Layer(kind, data, shape[1], arguments)


def _fitting(name: str, value: Any, shape: tuple[int, ...], advice: str) -> Array:
    array = jnp.asarray(value if isinstance(value, jax.Array) else np.asarray(value), float)
    sizes = zip(array.shape[::-1], shape[::-1], strict=False)
    if array.ndim > len(shape) or any(size not in (1, wanted) for size, wanted in sizes):
        raise ValueError(f"{name} has shape {array.shape} but must broadcast to {shape}. {advice}")
    return array


def _observe(layer: Layer, theta: Array) -> None:
    # Predictive runs the model under mask(False), which is how a program can tell it to simulate.
    simulate = numpyro.get_mask() is False
    if isinstance(layer.data, GaussianGroups):
        _observe_values(layer, layer.data, theta, simulate)
    else:
        _observe_counts(layer, layer.data, theta, simulate)


def _observe_counts(layer: Layer, corpus: Corpus, theta: Array, simulate: bool) -> None:
    eta = jnp.broadcast_to(layer.arguments["eta"], (layer.num_topics, corpus.num_terms))
    phi = layer.sample("phi", dist.Dirichlet(eta, validate_args=False).to_event(1))
    lengths = document_lengths(corpus) if layer.kind == "dirichlet_multinomial" else None
    # Only the sampler is given an outline, and it reads the counts from its own shards.
    counts = (
        sparse.coo_array((1, 1)) if isinstance(corpus, Outline) else corpus.counts.tocoo(copy=False)
    )
    entries, observed = (None, None) if simulate else (counts.coords, counts.data)
    layer.sample("counts", FactorCounts(theta, phi, entries, lengths), observed)


def _observe_values(layer: Layer, data: GaussianGroups, theta: Array, simulate: bool) -> None:
    mean, strength, shape, rate = data._prior
    atoms = (layer.num_topics, len(mean))
    precision = layer.sample("atom_precision", dist.Gamma(shape, rate).expand(atoms).to_event(2))
    centre = layer.sample(
        "atom_mean", dist.Normal(mean, (strength * precision) ** -0.5).to_event(2)
    )
    if layer.kind != "dirichlet_multinomial":
        layer.sample("sizes", dist.Poisson(theta.sum(1)).to_event(1), data._lengths)
    weights = (theta / theta.sum(1, keepdims=True))[data._groups]
    mixture = dist.MixtureSameFamily(
        dist.Categorical(weights, validate_args=False),
        dist.Normal(centre, precision**-0.5).to_event(1),
    )
    layer.sample("values", mixture.to_event(1), None if simulate else data._values)
