"""A model as the sampler sees it: sites, and the terms of their joint density."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import jax.numpy as jnp
import numpy as np

from ..zoo import Scales
from ._factorisation import Factorisation
from .algebra._counts import Counts, Dense, Observed
from .algebra._graph import Node
from .algebra._terms import COUNT_FAMILIES, Term
from .algebra._values import Site
from .factors._factorised import Factorised

TOPIC_COUNTS, TERM_COUNTS, REPEATS = "topic counts", "term counts", "repeats"


class UnsupportedModelError(ValueError):
    """The model has a site for which no exact update exists."""


def refusal(name: str, cause: str, remedy: str) -> UnsupportedModelError:
    return UnsupportedModelError(f"Cannot sample this model exactly: {name!r} {cause}. {remedy}")


@dataclass
class Program:
    """Every mapping is in the model's own order."""

    sites: dict[str, Site] = field(default_factory=dict)
    terms: dict[str, Term] = field(default_factory=dict)
    deterministic: dict[str, Node] = field(default_factory=dict)
    # For each site, the plate's name along each axis, or None.
    dims: dict[str, tuple[str | None, ...]] = field(default_factory=dict)
    factorisations: tuple[Factorisation, ...] = ()
    triangular: set[str] = field(default_factory=set)  # sites that are Cholesky factors
    # Whether a site may be conjugate through an index that depends on other sites, as in r[z].
    reads_choices: bool = False

    @property
    def has_topics(self) -> bool:
        """Whether a layer declared a factorisation, whose tokens an engine assigns to topics."""
        return any(each.layer for each in self.factorisations)

    @property
    def topics(self) -> Factorisation:
        """That factorisation. The terms of the topic counts and the term counts are its own."""
        return next(each for each in self.factorisations if each.layer)

    @property
    def kept(self) -> dict[str, str]:
        """The sites of its "theta" and "phi", where they are not integrated out."""
        return self.topics.kept if self.has_topics else {}

    @property
    def scales(self) -> Scales | None:
        return self.topics.scales if self.has_topics else None

    def joint(self) -> "Program":
        """With only the terms of the joint density. Under scales the layer's tables are none."""
        tables = (TOPIC_COUNTS, TERM_COUNTS) if self.scales else ()
        return replace(self, terms={n: term for n, term in self.terms.items() if n not in tables})

    @property
    def factorised(self) -> dict[str, Factorised]:
        """The observed sites whose rates the model's own code factorises."""
        return {name: term.factorised for name, term in self.terms.items() if term.factorised}

    def children(self, site: str) -> list[Term]:
        return [term for term in self.terms.values() if site in term.parents]

    @property
    def nodes(self) -> dict[str, Node]:
        """The value of each site that a draw can hold, as the model sees it."""
        return {name: site.node for name, site in self.sites.items()} | self.deterministic

    @property
    def observed(self) -> dict[str, Node]:
        """The node that holds the data of each observed site, the layer's aside."""
        terms = self.terms.values()
        return {t.name: t.value for t in terms if t.value is not None and t.name not in self.sites}

    def observed_counts(self, replaced: Mapping[str, Any]) -> dict[str, Counts]:
        """The table of each observed count site, or its entry in `replaced`."""
        counts: dict[str, Any] = {
            name: each.holding(replaced[name]) if name in replaced else each.cells
            for name, each in self.factorised.items()
        }
        for name, node in self.observed.items():
            term = self.terms[name]
            if term.family in COUNT_FAMILIES and name in replaced:
                counts[name] = Dense(jnp.broadcast_to(replaced[name], term.shape).astype(jnp.int32))
            elif term.family in COUNT_FAMILIES:
                counts[name] = Observed(_whole(np.broadcast_to(node.constant, term.shape)))
        return counts


def _whole(counts: np.ndarray) -> np.ndarray:
    """Counts as int32 where they fit. Without 64 bits the others are floats, for checks alone."""
    if counts.max(initial=0) < 2**30:
        return counts.astype(np.int32)
    return counts.astype(np.int64 if jnp.result_type(int) == np.int64 else np.float32)
