"""The models of Zhou and Carin, as NumPyro programs."""

from ._catalog import CATALOG, Model, model_name, resolve_model
from ._groups import GaussianGroups
from ._layers import (
    LAYER_TAG,
    Data,
    Layer,
    dirichlet_factors,
    document_lengths,
    poisson_factors,
    rate_factors,
)
from ._likelihoods import GatedGamma
from ._models import (
    beta_geometric,
    beta_nb,
    crf_hdp,
    gamma_nb,
    lda,
    marked_beta_nb,
    marked_gamma_nb,
    nb_ftm,
    nb_hdp,
    nb_lda,
    nb_process,
    zero_inflated_nb,
)

__all__ = [
    "beta_geometric",
    "beta_nb",
    "crf_hdp",
    "gamma_nb",
    "lda",
    "marked_beta_nb",
    "marked_gamma_nb",
    "nb_ftm",
    "nb_hdp",
    "nb_lda",
    "nb_process",
    "zero_inflated_nb",
]
