"""The places that a model has for topics, and what tells them apart.

Slots that are alike form a *kind*, named by the first of them. The search only knows its topics'
kinds, so it can hold more topics of one kind than the model has room for.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ...engines import Weights

# No corpus comes near so many tokens, so a topic with a heavier prior does not move.
_FIXED = 2.0**40


def _is_open(weight: NDArray) -> NDArray:
    return weight if weight.dtype == bool else weight > -np.inf


@dataclass(frozen=True, eq=False)
class Slots:
    """The leading slots may have their own eta, and any may be closed to some documents."""

    kinds: NDArray  # (slot,)
    plain: int | None  # the kind that has the shared eta and is open to all
    shared_eta: NDArray  # (term,)
    own_eta: NDArray  # (term, leading slot)
    opened: NDArray | None  # (document, slot)

    @classmethod
    def of(
        cls,
        size: int,
        eta: NDArray,
        own_eta: NDArray | None = None,
        opened: NDArray | None = None,
    ) -> "Slots":
        """From (term,) `eta`, (leading slot, term) `own_eta` and (document, slot) `opened`."""
        own_eta = np.zeros((0, len(eta))) if own_eta is None else own_eta
        opened = None if opened is None or opened.all() else opened
        kinds, first = np.arange(size), dict[bytes, int]()
        for slot in range(len(own_eta), size):
            closed = b"" if opened is None else np.flatnonzero(~opened[:, slot]).tobytes()
            kinds[slot] = first.setdefault(closed, slot)
        return cls(kinds, first.get(b""), np.maximum(eta, 1e-6), own_eta.T, opened)

    @classmethod
    def of_weights(cls, weights: Weights, num_terms: int, eta: float | None = None) -> "Slots":
        """From one draw's `weights`, in NumPy. `eta` takes the place of the shared one."""
        shared = np.broadcast_to(np.exp(weights.log_eta.astype(float)), num_terms)
        own = None if weights.own_eta is None else np.exp(weights.own_eta.astype(float))
        if eta is not None:
            own = None if own is None else np.maximum(own - shared, 0) + eta
            shared = np.full(num_terms, eta)
        opened = None if weights.cell is None else _is_open(weights.cell)
        if not (is_used := _is_open(weights.log_topic)).all():
            everywhere = np.ones(weights.log_document.shape, bool)
            opened = is_used & (everywhere if opened is None else opened)
        return cls.of(weights.log_topic.size, shared, own, opened)

    def of_documents(self, rows: NDArray | slice) -> "Slots":
        return self if self.opened is None else replace(self, opened=self.opened[rows])

    def has_own_eta(self, kinds: NDArray) -> NDArray:
        return kinds < self.own_eta.shape[1]

    def is_fixed(self, kinds: NDArray) -> NDArray:
        return np.isin(kinds, self._fixed)

    @cached_property
    def _fixed(self) -> NDArray:
        return np.flatnonzero(self.own_eta.sum(0) > _FIXED)

    def eta(self, kinds: NDArray) -> NDArray:
        """(term, topic)."""
        eta, own = np.repeat(self.shared_eta[:, None], len(kinds), 1), self.has_own_eta(kinds)
        eta[:, own] = self.own_eta[:, kinds[own]]
        return eta

    def seeds(self, kinds: NDArray) -> NDArray:
        """(term, topic) what each adds to the shared eta. A fixed topic has no seeds."""
        boost = self.eta(kinds) - self.shared_eta[:, None]
        return boost * (boost > 1e-3 * self.shared_eta[:, None]) * ~self.is_fixed(kinds)

    def is_open(self, kinds: NDArray) -> NDArray:
        """(document, topic), or (1, topic) where nothing is closed."""
        return np.ones((1, len(kinds)), bool) if self.opened is None else self.opened[:, kinds]

    def room(self, kinds: NDArray) -> NDArray:
        """For each kind, the slots that topics of `kinds` leave. Negative if they overflow."""
        size = len(self.kinds)
        return np.bincount(self.kinds, minlength=size) - np.bincount(kinds, minlength=size)

    def places(self, kinds: NDArray) -> NDArray:
        """(topic,) a slot for each. Earlier topics get earlier slots."""
        places = np.empty(len(kinds), int)
        for kind in np.unique(kinds):
            places[kinds == kind] = np.flatnonzero(self.kinds == kind)[: np.sum(kinds == kind)]
        return places
