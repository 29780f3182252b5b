"""A model as the sampler sees it: sites, and the terms of their joint density."""

from dataclasses import dataclass, field

from ..zoo import Layer
from ._graph import Node
from ._terms import Term
from ._values import Site

TOPIC_COUNTS, TERM_COUNTS = "topic counts", "term counts"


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
    layer: Layer | None = None

    def children(self, site: str) -> list[Term]:
        return [term for term in self.terms.values() if site in term.parents]

    def topic_axes(self) -> dict[str, int]:
        """For each site that has one, the axis that runs over topics, counted from the end.

        That is an axis in the plate which is last in a parent of the topic counts; failing a plate,
        a last axis of length K.
        """
        size = self.terms[TOPIC_COUNTS].shape[1]
        nodes = {name: site.node for name, site in self.sites.items()} | self.deterministic
        by_topic = [p for p in self.terms[TOPIC_COUNTS].parents if nodes[p].shape[-1:] == (size,)]
        plates = {self.dims[name][-1] for name in by_topic} - {None} or {"topic"}
        axes = {}
        for name, node in nodes.items():
            named = [
                axis - len(node.shape) for axis, d in enumerate(self.dims[name]) if d in plates
            ]
            if not named and self.dims[name][-1:] == (None,):
                named = [-1]
            if named and node.shape[named[0]] == size:
                axes[name] = named[0]
        return axes

    @property
    def observed(self) -> dict[str, Node]:
        """The node that holds the data of each observed site, the layer's aside."""
        terms = self.terms.values()
        return {t.name: t.value for t in terms if t.value is not None and t.name not in self.sites}
