"""A term whose rate is a sum, over one axis, of products of factors."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..zoo import GaussianGroups, Layer, Scales
from .algebra._values import Site
from .factors._factorised import Factorised

_THETA_LAWS = {"negative_binomial": "gamma", "dirichlet_multinomial": "dirichlet"}
_SITE_LAWS = {"log": "gamma", "log_simplex": "dirichlet"}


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

    @classmethod
    def of_rate(
        cls,
        name: str,
        found: Factorised,
        dims: Mapping[str, tuple[str | None, ...]],
        sites: Mapping[str, Site],
    ) -> "Factorisation":
        """Of an observed site in the model's own code. `dims` holds each site's plates."""
        rate, plates = found.rate, (*dims[name], None)
        names = [plates[axis] or f"{name}_dim_{axis}" for axis in range(len(rate.shape))]
        factors = {
            site: FactorLaw(
                site,
                (
                    *(names[axis] for axis in sorted(part.axes)),
                    *["topic"] * (len(part.columns) > 1),
                ),
                _SITE_LAWS.get(sites[site].scale, "given"),
                site,
            )
            for part in rate.parts
            for site in sorted(part.node.sites)
        }
        axes, width = dict(zip(names, rate.shape, strict=True)), max(s.width for s in rate.summands)
        exposure = found.multipliers + found.masks or found.missing
        return cls(name, axes, width, tuple(factors.values()), found, exposure)

    def keeping(self, role: str, site: str | None) -> "Factorisation":
        """With one factor held by `site`, or integrated out if that is None."""
        factors = (each._replace(site=site) if each.role == role else each for each in self.factors)
        return replace(self, factors=tuple(factors))

    @property
    def kept(self) -> dict[str, str]:
        """The sites of a layer's theta and phi, where they have any."""
        return {role: site for role in ("theta", "phi") if (site := self.site_of(role))}

    def site_of(self, role: str) -> str | None:
        return next((each.site for each in self.factors if each.role == role), None)

    @property
    def scales(self) -> Scales | None:
        """A layer's batches, content and exposure. Its counts are then a factorised site."""
        return self.layer.scales if self.layer else None

    @property
    def searched(self) -> Any:
        """The (document, term) counts in which to search for a layer's topics."""
        return self.scales.evened(self.data.counts) if self.scales else self.data.counts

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
