"""Likelihood layers: the part of a topic model below the user's priors.

A layer declares real sample sites, so NumPyro's tools see a whole generative program. It also tags
them, so that the sampler can integrate them out.
"""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array
from jax.typing import ArrayLike
from scipy import sparse

from ..corpus import Corpus, Outline
from ._fixed import fixed_rows
from ._groups import GaussianGroups
from ._layer import Data, Factors, Layer, check_data, check_num_topics, document_lengths
from ._learned import learned_burstiness, learned_eta
from ._likelihoods import FactorCounts, GatedGamma, PartlyFixedTopics, with_fixed
from ._options import Options
from ._prevalence import prevalence_factor
from ._seeds import checked_seeds, seed_counts, seeded_eta
from .factors import as_dense


def poisson_factors(
    corpus: Data,
    num_topics: int,
    *,
    dispersion: ArrayLike,
    probs: ArrayLike | None = None,
    logits: ArrayLike | None = None,
    **options: Any,
) -> Factors:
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
        The topics' concentration: a number, a (term,) or (topic, term) array, a sampled value, or a
        distribution from which to sample the site `eta`. The default is 0.05. "term" learns one
        for each term, under a shared gamma prior whose `eta_shape` and `eta_rate` are learned too.
    burstiness
        The probability p with which `counts` ~ NB(theta phi / q, p), for q = -log(1 - p), takes the
        Poisson's place (Zhou 2018). Each token that a topic gives then brings repeats of its term,
        Logarithmic(p) tokens in all, and n counts only the first. It is a number, a (document, 1)
        or (term,) array, a sampled value, or a distribution for the site `burstiness`. "corpus",
        "document" or "term" learns one for each such unit, the last two under a learned prior.
    prevalence
        A formula over `corpus.metadata`, such as "~ party + bs(year, df=5) + (1 | speaker)". R is
        multiplied by exp(x_j . beta_k), and beta is the site `prevalence`.
    seed_words
        A list of terms for each topic's name, where * stands for any letters. These topics follow
        any fixed ones. A seed adds to its topic's eta as many tokens as the corpus has of it, but
        a topic's seeds together add no more than the square root of a usual topic's tokens.
        The dictionary may also be nested, a table or a file.
    fixed_topics
        Topics that are known and not learned, which become the first of the K. A (topic, term)
        array; or a table, Series or file, whose terms run either way and are matched by label.
        Each is scaled to sum to 1.
    fixed_num_topics
        True says that K is chosen on purpose, and is no truncation to warn of. So does seeding or
        fixing all K topics.
    batch
        A column of `corpus.metadata`. Each of its levels scales each term, alike in all topics, by
        the site `batch` ~ Gamma(a, a), where a is the site `batch_shape` ~ Gamma(4, 1).
    content
        A column whose levels each word each topic in their own way. The site `content` has the
        same prior, with an entry for each level, topic and term.
    exposure
        Known multipliers of the rates, where 0 leaves a cell out: an array that broadcasts to
        (document, term), or a DataFrame that is matched by name. With any of these three options,
        theta and phi are sampled as sites, which takes time in proportion to `num_topics`.

    Returns
    -------
    Factors
        `theta`, `proportions` and `phi`, for later sites to use.
    """
    if (probs is None) == (logits is None):
        raise ValueError("poisson_factors needs one of `probs` and `logits`, and not both.")
    link = {"logits": logits} if probs is None else {"probs": probs}
    layer = _layer("negative_binomial", corpus, num_topics, options, dispersion=dispersion, **link)
    given = layer.arguments
    rate = jnp.exp(-given["logits"]) if probs is None else (1 - given["probs"]) / given["probs"]
    shape = jnp.broadcast_to(given["dispersion"], layer.shape)
    return _observe(layer, layer.sample("theta", GatedGamma(shape, rate).to_event(2)))


def dirichlet_factors(
    corpus: Data, num_topics: int, *, concentration: ArrayLike, **options: Any
) -> Factors:
    """Declare mixed membership given the documents' lengths, as in LDA and the HDP.

    The sites are `theta` ~ Dirichlet(concentration) for each document, `phi` ~ Dirichlet(eta) and
    `counts` ~ Multinomial(length, theta phi). `concentration` broadcasts to (document, topic); the
    rest is as in `poisson_factors`.
    """
    layer = _layer(
        "dirichlet_multinomial", corpus, num_topics, options, concentration=concentration
    )
    shape = jnp.broadcast_to(layer.arguments["concentration"], layer.shape)
    return _observe(
        layer, layer.sample("theta", dist.Dirichlet(shape, validate_args=False).to_event(1))
    )


def rate_factors(corpus: Data, num_topics: int, *, rates: ArrayLike, **options: Any) -> Factors:
    """Declare Poisson factor analysis with the model's own theta, so n_jk ~ Poisson(rates_jk).

    The sites are `phi` ~ Dirichlet(eta) and `counts` ~ Poisson(rates phi). `rates` broadcasts to
    (document, topic); the rest is as in `poisson_factors`.
    """
    layer = _layer("poisson", corpus, num_topics, options, rate=rates)
    return _observe(layer, jnp.broadcast_to(layer.arguments["rate"], layer.shape))


def _layer(kind: Any, data: Data, num_topics: int, keywords: dict[str, Any], **given: Any) -> Layer:
    check_data(data)
    check_num_topics(num_topics)
    shape = (data.num_documents, int(num_topics))
    advice = "Sample per-document sites in a plate with dim=-2, or index them with [:, None]."
    arguments = {name: _fitting(name, value, shape, advice) for name, value in given.items()}
    options, fixed = Options.of(keywords), None
    names: tuple[str | None, ...] = ()
    if not isinstance(data, Corpus):
        _require_plain(options)
        return Layer(kind, data, shape[1], arguments, is_truncated=not options.fixed_num_topics)
    if options.scales:
        _require_scalable(options, data)
    if options.prevalence is not None:
        weights = next(iter(given))
        arguments[weights] *= prevalence_factor(options.prevalence, data, shape[1])
    arguments["eta"] = _eta(options.eta, data, shape[1])
    if options.burstiness is not None:
        arguments["burstiness"] = _burstiness(options.burstiness, kind, data)
    if options.fixed_topics is not None:
        fixed, names = fixed_rows(options.fixed_topics, data, shape[1])
    if options.seed_words is not None:
        words = checked_seeds(options.seed_words)
        seeds = seed_counts(words, data, names, shape[1])
        arguments["eta"] = seeded_eta(arguments["eta"], seeds, len(names), shape[1])
        names = (*names, *words)
    is_truncated = not options.fixed_num_topics and len(names) < shape[1]
    return Layer(
        kind,
        data,
        shape[1],
        arguments,
        fixed,
        names,
        is_truncated,
        options.prevalence,
        scaling=options.scales,
    )


def _require_scalable(options: Options, corpus: Corpus) -> None:
    name = next(iter(options.scales))
    if options.burstiness is not None:
        raise ValueError(f"{name} does not combine with burstiness. Leave one of them out.")
    if isinstance(corpus, Outline):
        raise ValueError(f"A layer with {name} runs on one device. Leave devices out.")


def _require_plain(options: Options) -> None:
    given = (options.burstiness, options.prevalence, options.seed_words, options.fixed_topics)
    given += tuple(options.scales.values())  # type: ignore[assignment]
    if isinstance(options.eta, dist.Distribution | str) or any(each is not None for each in given):
        raise ValueError(
            "Gaussian atoms have no eta to learn, no terms to repeat, seed or fix, and no "
            "metadata. Set their prior in GaussianGroups."
        )


def _burstiness(given: Any, kind: str, corpus: Corpus) -> Array:
    if kind == "dirichlet_multinomial":
        raise ValueError(
            "Repeats add to a document's length, which a Dirichlet layer takes as given. For "
            "burstiness, use nb_lda in place of lda, bursty_nb in place of crf_hdp, or "
            "poisson_factors in place of dirichlet_factors."
        )
    _require_terms_in_order("burstiness", given, corpus)
    advice = "Give one number, one a term, or a column with one a document, as by [:, None]."
    value = learned_burstiness("burstiness", given, corpus)
    array = _fitting("burstiness", value, (corpus.num_documents, corpus.num_terms), advice)
    if array.size > max(array.shape, default=1):
        raise ValueError(f"burstiness varies over both documents and terms. {advice}")
    return array


def _require_terms_in_order(name: str, given: Any, corpus: Corpus) -> None:
    """Of a DataFrame's columns, or a Series's index."""
    axes = getattr(given, "axes", [()])
    labels = tuple(map(str, axes[-1]))
    if len(labels) > 1 and labels not in (corpus.vocabulary, tuple(map(str, range(len(labels))))):
        raise ValueError(
            f"The labels of {name} are not the corpus's terms in their order. Pass "
            f"{name}.reindex({'columns=' * (len(axes) > 1)}corpus.vocabulary, fill_value=0.05)."
        )


def _eta(eta: Any, corpus: Corpus, num_topics: int) -> Array:
    _require_terms_in_order("eta", eta, corpus)
    advice = "Give one number, one a term, or one for each topic and term."
    return _fitting("eta", learned_eta(eta, corpus), (num_topics, corpus.num_terms), advice)


def _fitting(name: str, value: Any, shape: tuple[int, ...], advice: str) -> Array:
    array = jnp.asarray(value if isinstance(value, jax.Array) else np.asarray(value), float)
    sizes = zip(array.shape[::-1], shape[::-1], strict=False)
    if array.ndim > len(shape) or any(size not in (1, wanted) for size, wanted in sizes):
        raise ValueError(f"{name} has shape {array.shape} but must broadcast to {shape}. {advice}")
    return array


def _observe(layer: Layer, theta: Array) -> Factors:
    # Predictive runs the model under mask(False), which is how a program can tell it to simulate.
    simulate = numpyro.get_mask() is False
    if isinstance(layer.data, GaussianGroups):
        _observe_values(layer, layer.data, theta, simulate)
        return Factors(theta, None)
    return Factors(theta, _observe_counts(layer, layer.data, theta, simulate))


def _observe_counts(layer: Layer, corpus: Corpus, theta: Array, simulate: bool) -> Array:
    eta = jnp.broadcast_to(layer.arguments["eta"], (layer.num_topics, corpus.num_terms))
    prior = (
        dist.Dirichlet(eta, validate_args=False)
        if layer.fixed is None
        else PartlyFixedTopics(eta, layer.fixed)
    )
    phi = layer.sample("phi", prior.to_event(1))
    if layer.scales or layer.is_later:
        phi = with_fixed(phi, layer.fixed) if layer.is_later else phi
        _observe_rate(layer, corpus, theta, phi, simulate)
        return phi
    lengths = document_lengths(corpus) if layer.kind == "dirichlet_multinomial" else None
    # Only the sampler is given an outline, and it reads the counts from its own shards.
    counts = (
        sparse.coo_array((1, 1)) if isinstance(corpus, Outline) else corpus.counts.tocoo(copy=False)
    )
    entries, observed = (None, None) if simulate else (counts.coords, counts.data)
    burstiness = layer.arguments.get("burstiness")
    layer.sample("counts", FactorCounts(theta, phi, entries, lengths, burstiness), observed)
    return phi


def _observe_rate(layer: Layer, corpus: Corpus, theta: Array, phi: Array, simulate: bool) -> None:
    """The counts in plain NumPyro, where the sampler finds their factorisation."""
    if "burstiness" in layer.arguments:
        raise ValueError("Only a model's first layer can have burstiness. Call this one first.")
    scales = layer.scales
    rate = scales.rate(theta, phi) if scales else theta @ phi
    counts, law = scales.seen(corpus.counts) if scales else corpus.counts, dist.Poisson
    if layer.kind == "dirichlet_multinomial":
        lengths = counts.sum(axis=1)
        rate = rate / rate.sum(-1, keepdims=True) if scales else rate
        law = partial(dist.Multinomial, lengths, total_count_max=int(lengths.max()))  # type: ignore[assignment]
    numpyro.sample(
        "counts", law(rate, validate_args=False).to_event(), None if simulate else as_dense(counts)
    )


def _observe_values(layer: Layer, data: GaussianGroups, theta: Array, simulate: bool) -> None:
    if layer.is_later:
        raise ValueError("Only a model's first layer can have Gaussian atoms. Call this one first.")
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
