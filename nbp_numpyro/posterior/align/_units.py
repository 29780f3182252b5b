"""The layers above the topics, with one numbering of their units over all chains and draws.

A unit is matched as a topic is, by the terms of the tokens that it accounts for. So two chains'
units can match even where their topics do not.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ...runs import Record
from ._matching import Tables
from ._means import by_topic
from ._topics import Alignment, align_tables

_TINY = 1e-300


@dataclass(frozen=True, eq=False, repr=False)
class UnitLayer:
    """The units of one layer, largest first. Each is averaged over the draws that have it.

    Attributes
    ----------
    below : (unit, unit below) array
        Each unit's weights on the layer below, which for the first is `fit.topics`. Rows sum to 1.
    topics, terms : (unit, topic) and (unit, term) arrays
        The same, carried down to `fit.topics` and to their terms.
    shares : (unit,) array
        The fraction of the tokens that each accounts for.
    stability : (unit,) array
        From 0 to 1, the mean similarity to it of its match in each draw of each chain.
    """

    below: NDArray
    topics: NDArray
    terms: NDArray
    shares: NDArray
    stability: NDArray

    @property
    def parents(self) -> NDArray:
        """(unit below,) the unit of this layer that accounts for the most of each."""
        return (self.shares[:, None] * self.below).argmax(0)

    def __repr__(self) -> str:
        return "UnitLayer({} units over {} below)".format(*self.below.shape)


def _rows_to_one(table: NDArray) -> NDArray:
    table = np.maximum(table, _TINY)
    return table / table.sum(-1, keepdims=True)


def _links(record: Record, layer: int, chain: int, number: int) -> tuple[NDArray, NDArray]:
    """(unit, slot below) weights in a kept draw, and (unit,) how much each is used."""
    units, draw = record.units[layer], (chain, number)
    links, activity = (
        np.moveaxis(record.kept_sites[name][draw].astype(float), units.axes[name][0], 0)
        for name in (units.links, units.activity)
    )
    return links.reshape(len(links), -1), activity.reshape(len(links), -1).mean(1)


class _UnitTables(Tables):
    """The (term, unit) counts of one layer: each topic's, shared out among the units above it."""

    def __init__(self, record: Record, layer: int) -> None:
        self._of_topics, self._layer = Tables(record), layer
        self.record = replace(record, classes=np.zeros(len(_links(record, layer, 0, 0)[0]), int))
        self.frequencies = self._of_topics.frequencies

    def __call__(self, chain: int, number: int) -> sparse.csr_array:
        table = self._of_topics(chain, number)
        for layer in range(self._layer + 1):
            links, activity = _links(self.record, layer, chain, number)
            table = table @ _rows_to_one(links.T * activity)
        return sparse.csr_array((table * (table.sum(0) >= 1)).astype(np.float32))


def align_units(record: Record) -> list[Alignment]:
    """From the bottom up. Their draws are those of the topics' alignment."""
    return [align_tables(_UnitTables(record, layer)) for layer in range(len(record.units))]


def unit_layers(
    of_topics: Alignment, of_units: list[Alignment], topics: NDArray
) -> tuple[UnitLayer, ...]:
    found = []
    for layer, (lower, own) in enumerate(zip([of_topics, *of_units], of_units, strict=False)):
        below, on_topics = (np.zeros((own.num_topics, a.num_topics)) for a in (lower, of_topics))
        for chain, draw in np.ndindex(own.slots.shape[:2]):
            at, slots = (chain, own.numbers[draw]), own.slots[chain, draw]
            links = _rows_to_one(_links(own.record, layer, *at)[0])[slots] * (slots >= 0)[:, None]
            below += by_topic(links, lower.slots[chain, draw])
            for under in reversed(range(layer)):
                links = links @ _rows_to_one(_links(own.record, under, *at)[0])
            on_topics += by_topic(links, of_topics.slots[chain, draw])
        below, on_topics = _rows_to_one(below), _rows_to_one(on_topics)
        arrays = (below, on_topics, on_topics @ topics, own.shares.mean((0, 1)), own.stability)
        for array in arrays:
            array.flags.writeable = False
        found.append(UnitLayer(*arrays))
    return tuple(found)
