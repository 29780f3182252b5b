"""The models of Zhou and Carin, as NumPyro programs."""

from typing import TYPE_CHECKING, Any

from ._catalog import CATALOG, PROGRAMS, Model, model_name, resolve_model
from ._deep import belief_net, checked_widths
from ._dynamic import dynamic_nb
from ._errors import MetadataError
from ._fixed import checked_topics, topics_in_rows
from ._formula import parse_formula
from ._groups import GaussianGroups
from ._layer import IS_LATER, WATCHER, Data, Layer, document_lengths, layer_tag
from ._layers import dirichlet_factors, poisson_factors, rate_factors
from ._likelihoods import GatedGamma, PartlyFixedTopics, with_fixed
from ._models import (
    beta_geometric,
    beta_nb,
    bursty_nb,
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
from ._prepared import Prepared, prepared_for, zoo_program
from ._scales import SCALE_TAG, Scales
from ._seeds import checked_seeds
from .factors import as_dense, cells_of, edge_partition, hpf, pgds, poisson_tensor, values_at
from .regression import lognormal_nb, nb_genes, nb_regression

if TYPE_CHECKING:
    from ._design import Categories, Design, Numbers, covariate
    from ._periods import Periods
    from .regression._preparing import in_rows, predictors_of

__all__ = [
    "belief_net",
    "beta_geometric",
    "beta_nb",
    "bursty_nb",
    "crf_hdp",
    "dynamic_nb",
    "edge_partition",
    "gamma_nb",
    "hpf",
    "lda",
    "lognormal_nb",
    "marked_beta_nb",
    "marked_gamma_nb",
    "nb_ftm",
    "nb_genes",
    "nb_hdp",
    "nb_lda",
    "nb_process",
    "nb_regression",
    "pgds",
    "poisson_tensor",
    "zero_inflated_nb",
]


def __getattr__(name: str) -> Any:
    # Formulas load on use, so that a model without one does not wait for pandas.
    if name == "Periods":
        from ._periods import Periods

        return Periods
    if name in ("in_rows", "predictors_of"):
        from .regression import _preparing

        return getattr(_preparing, name)
    if name not in ("Categories", "Design", "Numbers", "covariate"):
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from . import _design

    return getattr(_design, name)
