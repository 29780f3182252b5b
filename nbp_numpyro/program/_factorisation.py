"""A term whose rate is a sum, over one axis, of products of factors."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..zoo import GaussianGroups, Layer

_THETA_LAWS = {"negative_binomial": "gamma", "dirichlet_multinomial": "dirichlet"}


class FactorLaw(NamedTuple):
    """One factor. `site` holds its value, and is None where the sampler integrates it out."""

    role: str
    axes: tuple[str, ...]
    law: str  # "gamma", "dirichlet", "gaussian", or "given" by the model's own sites
    site: str | None = None


@dataclass(frozen=True, eq=False)
class Factorisation:
    """`data` ~ Poisson(`exposure` x the sum over `num_topics` of the product of `factors`).

    `axes` holds the length of each of the data's axes. `layer` is the call that declared it.
    """

    name: str
    axes: Mapping[str, int]
    num_topics: int
    factors: tuple[FactorLaw, ...]
    data: Any
    exposure: Any = None  # None is 1 in every cell
    layer: Layer | None = None

    @classmethod
    def of_layer(cls, layer: Layer) -> "Factorisation":
        data, axes = layer.data, {"document": layer.data.num_documents}
        theta = FactorLaw("theta", ("document", "topic"), _THETA_LAWS.get(layer.kind, "given"))
        if isinstance(data, GaussianGroups):
            name, atoms = "values", FactorLaw("atoms", ("topic",), "gaussian")
        else:
            name, atoms = "counts", FactorLaw("phi", ("topic", "term"), "dirichlet")
            axes["term"] = data.num_terms
        return cls(name, axes, layer.num_topics, (theta, atoms), data, layer=layer)

    def keeping(self, role: str, site: str | None) -> "Factorisation":
        """With one factor held by `site`, or integrated out if that is None."""
        factors = (each._replace(site=site) if each.role == role else each for each in self.factors)
        return replace(self, factors=tuple(factors))

    @property
    def kept(self) -> dict[str, str]:
        """The site of each factor that has one, by its role."""
        return {each.role: each.site for each in self.factors if each.site is not None}

    @property
    def shape(self) -> tuple[int, int]:
        """(document, topic)."""
        return next(iter(self.axes.values())), self.num_topics

    @property
    def kind(self) -> str:
        """The law of the topic counts, with theta integrated out where it has a prior."""
        return self.layer.kind if self.layer else "poisson"

    @property
    def fixed(self) -> np.ndarray | None:
        """(leading topic, term) probabilities of the topics that are not learned."""
        return self.layer.fixed if self.layer else None

    @property
    def names(self) -> tuple[str | None, ...]:
        """Of the leading topics."""
        return self.layer.names if self.layer else ()

    @property
    def is_truncated(self) -> bool:
        """Whether `num_topics` only bounds a number that the model infers."""
        return bool(self.layer and self.layer.is_truncated)
