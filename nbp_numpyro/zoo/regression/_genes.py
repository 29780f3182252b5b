"""One regression for each term of a corpus, under priors that the terms share."""

from typing import Any

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from numpy.typing import NDArray
from numpyro import param, plate, sample

from ...corpus import Corpus, listing, plural
from .._errors import MetadataError
from .._prepared import Prepared, zoo_program
from ._formula import parts_of

_AT_LEAST_CAUCHY = dist.constraints.interval(1.0, 30.0)
_LEAST_GENES = 10  # from which size factors and shared priors can be learned


def median_ratios(counts: NDArray) -> NDArray:
    """(document,) each one's median ratio to the terms' geometric means (Anders and Huber 2010).

    Where few terms occur in every document, as in single cells, the totals serve instead.
    """
    logs = np.log(counts[:, (counts > 0).all(0)])
    if logs.shape[1] < max(_LEAST_GENES, 0.02 * counts.shape[1]):
        return counts.sum(1, dtype=float)
    return np.exp(np.median(logs - logs.mean(0), 1))


def _size_factors(given: Any, corpus: Corpus, counts: NDArray) -> NDArray:
    from .._covariates import Numbers

    if given is None:
        return median_ratios(counts)
    if hasattr(given, "iloc"):  # What has labels is matched by them.
        corpus, given = (
            corpus.join(given.to_frame("size factor").set_axis(given.index.astype(str))),
            "size factor",
        )
    if isinstance(given, str):
        given = Numbers.of(corpus.metadata, given).values(corpus.metadata)
    sizes = np.asarray(given, float)
    if sizes.shape != (len(counts),) or not (np.isfinite(sizes) & (sizes > 0)).all():
        raise ValueError(
            f"size_factors needs a positive number for each of the {len(counts):,} documents. Pass "
            "those, or the name of a column of the metadata."
        )
    return sizes


def _for_genes(corpus: Corpus, formula: str, *, size_factors: Any = None) -> Prepared:
    from ._predictor import Predictor

    if not isinstance(corpus, Corpus):
        raise TypeError("nb_genes takes a Corpus, and then a formula. Make one with read_corpus.")
    if corpus.num_terms < _LEAST_GENES:
        raise ValueError(
            f"The corpus has {plural(corpus.num_terms, 'term')}, too few to share priors. Check "
            "that the genes are its terms (documents_in=), or use nb_regression."
        )
    counts, frame = corpus.counts.toarray(), corpus.metadata
    if empty := [corpus.document_ids[row] for row in np.flatnonzero(~counts.any(1))]:
        raise MetadataError(f"{listing(empty)} has no count. Leave it out with corpus.subset.")
    parts = parts_of(formula, has_response=False)
    predictor = Predictor(parts, frame)
    fixed, arrays = predictor.fixed, predictor.arrays(frame)
    if not fixed.has_intercept or len(fixed.names) < 2:
        raise ValueError(
            f"The formula {formula!r} needs its intercept and a covariate. Write it like "
            "'~ condition'."
        )
    has_own = bool(parts.offsets) and size_factors is None
    offset = arrays["offset"] + (
        0 if has_own else np.log(_size_factors(size_factors, corpus, counts))
    )
    return Prepared(
        {
            "counts": counts,
            "offset": offset - offset.mean(),
            "design": (fixed.matrix - fixed.centre)[:, 1:],
            "spreads": fixed.spread[1:],
            "groups": arrays["groups"],
        },
        {
            "gene": corpus.vocabulary,
            "document": corpus.document_ids,
            "coefficient": fixed.names[1:],
        },
        {"formula": formula},
    )


@zoo_program(_for_genes, result="genes")
def nb_genes(counts: Any, offset: Any, design: Any, spreads: Any, groups: list[dict]) -> None:
    """Differential expression: each term of a corpus regressed on the documents' metadata.

        y_jg ~ NB(mean s_j exp(level_g + x_j . effects_g), dispersion r_g)

    The genes share their priors. A coefficient's effects follow Student's t around 0, so that noise
    is shrunk and large changes are not. Its scale and freedom are fitted in the warm-up, by
    empirical Bayes. log r_g is normal around a trend, 1 / r = a + b / mean, whose parameters are
    sampled, as is each group effect's one scale. The levels' prior has the mean and about the
    spread of the genes' log mean counts.

    Parameters
    ----------
    corpus
        Raw counts, with the samples as documents.
    formula
        Over its metadata, such as "~ batch + condition".
    size_factors
        s_j: numbers, or a column's name. By default the median of ratios, unless the formula has
        an offset.

    Examples
    --------
    >>> result = nbp.sample(nbp.zoo.nb_genes, corpus, "~ condition")
    >>> result.fold_changes().sort_values("false_sign_rate")
    """
    rough = np.log(0.2 + (counts / np.exp(offset)[:, None]).mean(0))
    trend = sample("log_trend", dist.Normal(np.array([-3.0, 0.0]), 2.0).to_event(1))
    dispersion_sd = sample("dispersion_sd", dist.HalfNormal(1.0))
    genes = plate("gene", counts.shape[1], dim=-1)
    scale = param("effect_scale", 0.2 / spreads[:, None], constraint=dist.constraints.positive)
    freedom = param("effect_freedom", np.full(scale.shape, 3.0), constraint=_AT_LEAST_CAUCHY)
    with plate("coefficient", len(spreads), dim=-2), genes:
        effects = sample("effects", dist.StudentT(freedom, 0.0, scale))
    with genes:
        level = sample("level", dist.Normal(rough.mean(), rough.std() + 0.5))
        usual = -jnp.logaddexp(trend[0], trend[1] - level)
        log_r = sample("log_dispersion", dist.Normal(usual, dispersion_sd))
    log_mean = offset[:, None] + level + design @ effects
    for group in groups:
        for number, column in enumerate(group["design"].T):
            name = group["name"] + f"_slope{number}" * (number > 0)
            sd = sample(f"{name}_sd", dist.HalfNormal(1.0))
            with plate(f"{name}_level", group["size"], dim=-2), genes:
                own = sample(f"{name}_effects", dist.Normal(0.0, sd))
            log_mean += column[:, None] * own[group["codes"]]
    with plate("document", len(counts), dim=-2), genes:
        sample("counts", dist.NegativeBinomial2(jnp.exp(log_mean), jnp.exp(log_r)), obs=counts)
