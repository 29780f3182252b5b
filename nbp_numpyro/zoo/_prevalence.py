"""`prevalence=`: a regression of the topics' prior weights on the documents' metadata."""

from typing import Any

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array
from numpy.typing import NDArray

from ..corpus import Corpus

_LARGEST = 3.0  # entry of the basis


def prevalence_factor(formula: str, corpus: Corpus, num_topics: int) -> Array:
    """(document, topic) exp(x_j . beta_k + u_gk), for document j in group g.

    beta ~ Normal(0, 1) is the site `prevalence`, on the basis of `_whitening`. For each
    ``(1 | column)``, u_gk ~ Normal(0, scale_k) and scale_k ~ HalfNormal(1).
    """
    from ._design import Design

    fitted = getattr(corpus, "_fitted", corpus)
    # New documents follow the fitted ones here, so their rows would mean nothing in a message.
    frame = corpus.metadata if fitted is corpus else corpus.metadata.set_axis(corpus.document_ids)
    design = Design(formula, fitted.metadata)
    centre, rotation = _whitening(design.matrix, design.terms)
    basis = (design(frame) - centre) @ rotation
    parts = []
    if basis.size:
        beta = _by_topic("prevalence", dist.Normal(0.0, 1.0), "basis", basis.shape[1], num_topics)
        parts.append(jnp.asarray(basis, float) @ beta)
    for group in design.groups:
        name = f"prevalence_{group.name}"
        prior = dist.HalfNormal(jnp.ones(num_topics)).to_event(1)
        scale = numpyro.sample(f"{name}_scale", prior, infer={"event_dims": ["topic"]})
        effects = _by_topic(name, dist.Normal(0.0, scale), "level", len(group.levels), num_topics)
        parts.append(effects[group.codes(frame)])
    return jnp.exp(sum(parts[1:], parts[0]))


def _by_topic(name: str, prior: dist.Distribution, rows: str, size: int, num_topics: int) -> Any:
    dims = {"event_dims": [f"{name}_{rows}", "topic"]}
    return numpyro.sample(name, prior.expand((size, num_topics)).to_event(2), infer=dims)


def _whitening(matrix: NDArray, terms: NDArray) -> tuple[NDArray, NDArray]:
    """The centre and (coefficient, basis) rotation that make a design's columns uncorrelated.

    Each term of the formula then has variance 1 in all, so that no covariate's unit or origin
    matters. A column that sets a few documents far apart is shrunk: their prior would be wild.
    """
    centre = matrix.mean(0)
    # The model has its own intercept. One column of a design spans it, or else none.
    weights = np.linalg.lstsq(matrix / _sizes(matrix), np.ones(len(matrix)))[0]
    kept = np.arange(matrix.shape[1])
    if np.allclose(matrix / _sizes(matrix) @ weights, 1, rtol=0, atol=1e-9):
        kept = np.delete(kept, np.flatnonzero(np.abs(weights) > 1e-3 * np.abs(weights).max())[0])
    basis, triangle = np.linalg.qr((matrix - centre)[:, kept])
    scales = np.sqrt(len(matrix) / np.bincount(terms[kept])[terms[kept]])
    scales = np.minimum(scales, _LARGEST / np.abs(basis).max(0)) * np.sign(triangle.diagonal())
    rotation = np.zeros((len(centre), len(kept)))
    rotation[kept] = np.linalg.inv(triangle) * scales
    return centre, rotation


def _sizes(matrix: NDArray) -> NDArray:
    return np.linalg.norm(matrix, axis=0)
