"""The rates of a layer that has batches, content or exposures.

Documents with the same levels form a *group*, which has its own (topic, term) table of weights.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._compiling import compiled
from ...runs import Snapshot
from ...zoo import Scales
from ..align._topics import Alignment

Levels = Mapping[str, int]
_DRAWS = 40  # of which a group's mean table is taken


@compiled(nogil=True, fastmath=True)
def rates_at(theta: NDArray, by_term: NDArray, documents: NDArray, terms: NDArray) -> NDArray:
    """(entry,) theta phi, from (document, topic) and (term, topic) tables."""
    rates = np.zeros(len(documents))
    for entry in range(len(documents)):
        for topic in range(theta.shape[1]):
            rates[entry] += theta[documents[entry], topic] * by_term[terms[entry], topic]
    return rates


@dataclass(frozen=True)
class Scaled:
    scales: Scales
    table: Callable[[Levels], NDArray]

    @classmethod
    def of(cls, snapshot: Snapshot) -> "Scaled":
        """At one draw, over its slots."""
        assert snapshot.scales is not None
        phi, drawn = snapshot.phi(), snapshot.multipliers

        def table(levels: Levels) -> NDArray:
            return phi * np.prod(
                np.broadcast_arrays(1, *(drawn[r][x] for r, x in levels.items())), 0
            )

        return cls(snapshot.scales, table)

    @classmethod
    def mean(cls, alignment: Alignment, scales: Scales) -> "Scaled":
        """Over the aligned topics, each averaged over the draws that have it."""

        def table(levels: Levels) -> NDArray:
            total: Any = 0
            found = np.zeros(alignment.num_topics)
            for snapshot, slots in alignment.draws(_DRAWS):
                total += cls.of(snapshot).table(levels)[slots] * (slots >= 0)[:, None]
                found += slots >= 0
            return np.where(found[:, None] > 0, total / np.maximum(found, 1)[:, None], 1e-30)

        return cls(scales, table)

    def groups(self, documents: NDArray) -> Iterator[tuple[NDArray, NDArray]]:
        """Each group's places among `documents`, and its table."""
        codes, numbers = self.scales.codes, np.zeros(len(documents), int)
        for role, each in codes.items():
            numbers = numbers * len(self.scales.columns[role].levels) + each[documents]
        for number in np.flatnonzero(np.bincount(numbers)):
            places = np.flatnonzero(numbers == number)
            yield places, self.table({r: int(x[documents[places[0]]]) for r, x in codes.items()})

    def exposure(self, documents: NDArray) -> NDArray:
        """Broadcasts to (document, term)."""
        table = np.ones((1, 1)) if self.scales.exposure is None else self.scales.exposure
        return table[documents] if len(table) > 1 else table

    def masses_of(self, table: NDArray, documents: NDArray) -> NDArray:
        """(document, topic) the tokens that a theta of 1 gives in one group."""
        exposure = self.exposure(documents)
        masses = exposure * table.sum(1) if exposure.shape[1] == 1 else exposure @ table.T
        return np.broadcast_to(masses, (len(documents), len(table)))

    def masses(self, documents: NDArray) -> NDArray:
        found = [(at, self.masses_of(table, documents[at])) for at, table in self.groups(documents)]
        return _joined(found)

    def rates(self, theta: NDArray, documents: NDArray) -> NDArray:
        """(document, term), where `theta` has a row for each of `documents`."""
        found = [(places, theta[places] @ table) for places, table in self.groups(documents)]
        return _joined(found) * self.exposure(documents)

    def rates_at(self, theta: NDArray, documents: NDArray, terms: NDArray) -> NDArray:
        """(entry,), where `theta` has a row for every document."""
        found = [
            (at, rates_at(theta, table.T.copy(), documents[at], terms[at]))
            for at, table in self.groups(documents)
        ]
        return _joined(found) * self.scales.exposure_at(documents, terms)


def _joined(found: list[tuple[NDArray, NDArray]]) -> NDArray:
    places, parts = zip(*found, strict=True)
    whole = np.concatenate(parts)
    whole[np.concatenate(places)] = whole.copy()
    return whole
