"""The verdict on each topic."""

from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...engines import FIXED_MASS
from ...runs import SIZES, Record, diagnose, search_length, usable_cores
from ...warmup import LEARNED_ETA, MOST_TOPICS, NUM_SEARCHES, Refit, Replication, Slots, replicate
from ..align._topics import Alignment, nearest

MIN_STABILITY = 0.7
MIN_REPLICATION = 0.7
_MIN_IN_RIVALS = 0.8  # A topic and its blend with another as large have a similarity of 0.71.
_MIN_Z = 2.0  # for the median over the searches, which in noise varies far less than one z
_CLEAR_Z = 4.0
# A share is known so exactly that chains can have a large R-hat and differ by nothing that matters.
_MAX_R_HAT, _MAX_SHARE_GAP = 1.1, 0.25
_MOST_THREADS = 4  # Each holds a search's tables.

NOISE = "could be noise"
DOUBTS = (NOISE, "not found again", "has a rival", "chains differ")


@dataclass(frozen=True, eq=False)
class Reliability:
    """Arrays are (topic,)."""

    shared_start: bool
    could_search: bool  # whether the default start was declined, and would have been shared
    stability: NDArray
    replication: NDArray
    r_hat: NDArray
    ess_bulk: NDArray
    doubts: NDArray  # the first of `DOUBTS` that applies, or ""
    found_in: NDArray
    refits: tuple[Refit, ...]
    shares: NDArray  # (chain, draw, topic) in as many draws as have them

    @property
    def reliable(self) -> NDArray:
        return self.doubts == ""


def judge_topics(
    alignment: Alignment, term_sums: NDArray, settings: Mapping[str, Any]
) -> Reliability:
    shares, shared_start = _share_traces(alignment), settings.get("shared_start", False)
    length = search_length(settings.get("num_warmup", 0), settings.get("warmup_stop"))
    found = _replication(alignment, term_sums, length)
    r_hat, ess = np.array([diagnose(trace) for trace in np.moveaxis(shares, -1, 0)]).T
    means = shares.mean(1)
    is_apart = (r_hat > _MAX_R_HAT) & (np.ptp(means, axis=0) > _MAX_SHARE_GAP * means.mean(0))
    is_stable, recurs = alignment.stability >= MIN_STABILITY, found.similarity >= MIN_REPLICATION
    # Chains that start apart are independent searches too, and see smaller topics.
    is_found = recurs | is_stable & (not shared_start and alignment.record.num_chains > 1)
    # A fixed topic was not sought, so it is enough that the draws leave no doubt of its presence.
    is_given = np.isin(alignment.indices, np.arange(alignment.record.layer.get("num_fixed", 0)))
    is_given &= np.quantile(shares, 0.05, (0, 1)) > means.mean(0) / 2
    is_found, is_faint = is_found | is_given, (found.median_z < _MIN_Z) & ~is_given
    faults = [
        # A topic that is plain in the few searches that find it has another fault than noise.
        is_faint & (recurs | (found.largest_z < _CLEAR_Z)),
        is_faint | ~is_found,
        found.in_rivals < _MIN_IN_RIVALS,
        ~is_stable | is_apart,
    ]
    # Chains that share a start agree by construction.
    stability = np.minimum(alignment.stability, found.similarity if shared_start else 1)
    doubts = np.select(faults, DOUBTS, "").astype(object)
    was_sought = settings.get("start", {}).get("search", True)
    could_search = not was_sought and alignment.record.num_topics <= MOST_TOPICS
    figures = (stability, found.similarity, r_hat, ess)
    return Reliability(
        shared_start, could_search, *figures, doubts, found.found_in, found.refits, shares
    )


def _share_traces(alignment: Alignment) -> NDArray:
    """(chain, draw, topic). A draw that is not aligned takes the nearest one's matching.

    Before format version 3, only the kept draws have shares.
    """
    record, numbers = alignment.record, alignment.numbers
    if SIZES in record.series:
        slots = alignment.slots[:, nearest(record.kept[numbers], record.num_draws)]
        sizes = np.pad(record.series[SIZES], ((0, 0), (0, 0), (0, 1)))  # -1 reads a 0.
        return np.take_along_axis(sizes, slots, -1) / sizes.sum(-1, keepdims=True)
    if len(numbers) == len(record.kept) or record.elsewhere is not None:
        return alignment.shares
    slots = alignment.slots[:, nearest(numbers, len(record.kept))]
    sizes = np.zeros((record.num_chains, len(record.kept), record.num_topics + 1))  # -1 reads a 0.
    for draw in np.ndindex(sizes.shape[:2]):
        sizes[draw][:-1] = record.snapshot(*draw).topic_sizes()
    return np.take_along_axis(sizes, slots, -1) / sizes.sum(-1, keepdims=True)


def _replication(alignment: Alignment, term_sums: NDArray, num_warmup: int) -> Replication:
    counts, slots = alignment.record.corpus.counts, _slots(alignment.record)
    kinds, by_term = slots.kinds[alignment.classes], term_sums / alignment.slots[..., 0].size
    if scales := alignment.record.scales:
        counts = scales.evened(counts)
        by_term *= (counts.sum(axis=0) / np.maximum(by_term.sum(1), 1e-30))[:, None]
    with ThreadPoolExecutor(min(usable_cores(), NUM_SEARCHES, _MOST_THREADS)) as pool:
        return replicate(counts, slots, kinds, by_term, num_warmup, pool.map)


def _kept_topics(record: Record, own_eta: NDArray) -> NDArray:
    """(leading topic,) whether it is a row of a phi that the chains keep, and not a fixed one."""
    if layer := record.layer:
        is_kept = any(each["role"] == "phi" and each["site"] for each in layer["factors"])
        return is_kept & (np.arange(own_eta.shape[2]) >= layer["num_fixed"])
    # Files before format version 3 do not say.
    first = own_eta[0, 0]
    return (own_eta != first).any((0, 1, 3)) & (first.max(1) > np.log(FIXED_MASS) / 2)


def _slots(record: Record) -> Slots:
    """What the model lays down for its topics, without what the chains have learned."""
    weights, classes = record.weights, record.topic_classes
    is_learned = (weights.log_eta != weights.log_eta[0, 0]).any()
    first = record.snapshot(0, 0).weights._replace(log_topic=np.zeros((1, len(classes))), cell=None)
    if (own := weights.own_eta) is not None:
        # A phi that the chains keep is recorded as fixed topics that change, and without its prior.
        is_kept = _kept_topics(record, own)
        first, is_learned = first._replace(own_eta=own[0, 0, ~is_kept]), is_learned or is_kept.any()
    if weights.cell is not None and classes.any():
        # A class is closed to a document if no draw opens any of its slots.
        most = weights.cell.max((0, 1))
        is_open = most if most.dtype == bool else most > -np.inf
        first = first._replace(cell=is_open.astype(float) @ (classes[:, None] == classes) > 0)
    return Slots.of_weights(first, record.corpus.num_terms, LEARNED_ETA if is_learned else None)
