"""One numbering of the topics over all chains and draws.

A *slot* is a topic's place in the sampler's arrays. It means nothing across chains, and little
across draws, since topics die and others are born in their slots. So the topics that last in each
chain are pooled into a reference, and every draw is matched to that afresh. A slot that resembles
no topic of the reference gets no number, and enters no average.

Slots are matched only within a class of topics that the model cannot tell apart. A topic that is
alone in its class keeps its slot, and is always listed.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ...runs import Record, Snapshot
from ._matching import Reference, Tables, Topics, pool, totals

_SCOUTS = 9  # draws of each chain from which the reference is built
_TOKEN_BUDGET = 10e6  # tokens x draws to align, unless that leaves fewer than _MIN_DRAWS
_MIN_DRAWS = 60  # over all chains
_LASTING = 0.5  # the share of a chain's draws that must have a topic


@dataclass(frozen=True, eq=False)
class Alignment:
    """Where each topic is, in evenly spaced kept draws. Topics are numbered largest first."""

    record: Record
    numbers: NDArray  # (draw,) places in `record.kept`
    slots: NDArray  # (chain, draw, topic), or -1 where a draw lacks the topic
    similarity: NDArray  # (chain, draw, topic) to the reference, or 0 likewise
    slot_sizes: NDArray  # (chain, draw, slot) tokens

    @property
    def num_topics(self) -> int:
        return self.slots.shape[-1]

    @property
    def sizes(self) -> NDArray:
        """(chain, draw, topic) tokens."""
        return np.where(self.slots >= 0, np.take_along_axis(self.slot_sizes, self.slots, -1), 0)

    @property
    def shares(self) -> NDArray:
        """(chain, draw, topic) fractions of all tokens that have a topic, as repeats do not."""
        return self.sizes / self.slot_sizes.sum(-1, keepdims=True)

    @property
    def presence(self) -> NDArray:
        """(chain, topic) the share of draws that have the topic."""
        return (self.slots >= 0).mean(1)

    @property
    def stability(self) -> NDArray:
        """(topic,)."""
        return self.similarity.mean((0, 1))

    @property
    def classes(self) -> NDArray:
        """(topic,) as in `Record.topic_classes`."""
        return self.record.topic_classes[self.slots.max((0, 1))]

    @property
    def indices(self) -> NDArray:
        """(topic,) its index in the model, or -1 where all topics are exchangeable.

        The topics of one class take its indices in order of size, and -1 when those run out.
        """
        classes, indices = self.record.topic_classes, np.full(self.num_topics, -1)
        for first in np.unique(classes) if is_told_apart(self.record) else ():
            rows, own = np.flatnonzero(self.classes == first), np.flatnonzero(classes == first)
            indices[rows[: len(own)]] = own[: len(rows)]
        return indices

    def draws(self, most: float = np.inf) -> Iterator[tuple[Snapshot, NDArray]]:
        """About `most` draws or all, each with the (topic,) slots of its topics."""
        num_chains = self.record.num_chains
        for chain in range(num_chains):
            for draw in spaced(len(self.numbers), most / num_chains):
                yield self.record.snapshot(chain, self.numbers[draw]), self.slots[chain, draw]


def nearest(places: NDArray, count: int) -> NDArray:
    """For each of `count` draws, the index of the nearest of the rising `places`."""
    return np.searchsorted((places[1:] + places[:-1]) / 2, np.arange(count))


def spaced(length: int, most: float) -> NDArray:
    """At least one and at most `most` evenly spaced numbers below `length`."""
    count = int(np.clip(most, 1, length))
    return (2 * np.arange(count) + 1) * length // (2 * count)


def is_told_apart(record: Record) -> bool:
    return bool(record.topic_classes.any() or record.topic_names)


def align(record: Record) -> Alignment:
    return align_tables(Tables(record))


def align_tables(tables: Tables) -> Alignment:
    record = tables.record
    cost = tables.frequencies.sum()
    cost = min(cost, 4 * record.assignments[0, 0].size) if record.is_tallied else cost
    affordable = max(_TOKEN_BUDGET / cost, _MIN_DRAWS)
    numbers = spaced(len(record.kept), max(affordable / record.num_chains, _SCOUTS))
    scouts = numbers[spaced(len(numbers), _SCOUTS)]
    lasting = (_lasting_topics(tables, chain, scouts) for chain in range(record.num_chains))
    found = _locate(tables, pool(lasting, tables.frequencies)[0], numbers)
    if not found.presence.any():
        # Without any structure, every draw can be far from every average. It is near itself.
        found = _locate(tables, tables.topics(0, numbers[0]), numbers)
    chosen = _reported(found)
    return replace(found, slots=found.slots[..., chosen], similarity=found.similarity[..., chosen])


def _locate(tables: Tables, topics: Topics, numbers: NDArray) -> Alignment:
    """Look for `topics` in the kept draws `numbers` of each chain."""
    record, reference = tables.record, Reference(topics, tables.frequencies)
    shape = (record.num_chains, len(numbers))
    slots = np.full((*shape, reference.num_topics), -1)
    similarity, slot_sizes = np.zeros(slots.shape), np.zeros((*shape, len(record.topic_classes)))
    for chain, draw in np.ndindex(shape):
        drawn = tables.topics(chain, numbers[draw])
        labels, cosines = reference.match(drawn)
        matched = np.flatnonzero(labels >= 0)
        slots[chain, draw, labels[matched]] = matched
        similarity[chain, draw, labels[matched]] = cosines[matched]
        slot_sizes[chain, draw] = totals(drawn.table)
    return Alignment(record, numbers, slots, similarity, slot_sizes)


def _lasts(presence: NDArray) -> NDArray:
    """Which topics last. If none does, as in a chain that has found no structure, the best do."""
    return presence >= min(_LASTING, presence.max())


def _lasting_topics(tables: Tables, chain: int, numbers: NDArray) -> Topics:
    sums, found = pool((tables.topics(chain, number) for number in numbers), tables.frequencies)
    return sums.take(np.flatnonzero(_lasts(found / len(numbers))))


def _reported(candidates: Alignment) -> NDArray:
    """The topics that last in some chain, largest first.

    Of each class there are no more than any one draw has, but at least one.
    """
    order = np.argsort(-candidates.sizes.mean((0, 1)), kind="stable")
    order = order[_lasts(candidates.presence.max(0))[order]]
    classes, is_kept = candidates.classes[order], np.ones(len(order), bool)
    for first in np.unique(classes):
        sizes = candidates.slot_sizes[..., candidates.record.topic_classes == first]
        most = max(np.count_nonzero(sizes, axis=-1).max(), 1)
        is_kept[np.flatnonzero(classes == first)[most:]] = False
    return order[is_kept]
