"""A topic model's sites, with its topics in one order throughout."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...runs import Record, require_memory
from ..align._proportion_draws import drawn_proportions
from ..align._topics import Alignment, nearest
from ._groups import Group, inference_data, observed_data, sample_stats
from ._no_loo import with_advice


def posterior(
    alignment: Alignment, of_units: Sequence[Alignment]
) -> tuple[dict[str, NDArray], dict[str, list[str]]]:
    """The draws of each site that can be aligned, and the names of its axes."""
    record = alignment.record
    draws, dims = dict(record.stats), {}
    orders = {"topic": (record.topic_axes, _slots_of_every_draw(alignment))}
    for layer, (units, aligned) in enumerate(zip(record.units, of_units, strict=True), 2):
        orders[f"unit{layer}"] = units.axes, _slots_of_every_draw(aligned)
    for name in (name for name in record.kept_sites if name not in record.unaligned):
        draws[name], dims[name] = _labelled(record, name, orders)
    return draws, dims


def to_arviz(
    alignment: Alignment,
    topic_names: tuple[str | None, ...],
    of_units: Sequence[Alignment] = (),
    factors: bool = False,
) -> Any:
    record, corpus = alignment.record, alignment.record.corpus
    _warn_of_unaligned(record)
    groups = {"posterior": Group(*posterior(alignment, of_units))}
    groups |= {"sample_stats": sample_stats(record), "observed_data": observed_data(record)}
    if factors:
        numbers = record.kept[alignment.numbers]
        for name in ("posterior", "sample_stats"):
            arrays = {key: draws[:, numbers] for key, draws in groups[name].arrays.items()}
            groups[name] = Group(arrays, groups[name].dims, numbers)
        _add_factors(groups["posterior"], alignment)
    elif record.thinned:
        is_kept = np.isin(np.arange(record.num_draws), record.kept)
        groups["sample_stats"].arrays["is_kept"] = np.tile(is_kept, (record.num_chains, 1))
    # A host's sites cover the documents of all hosts, and its ids then do not fit.
    draws = inference_data(groups, {"document": corpus._ids, "term": corpus._terms})
    found = draws.posterior
    if any(topic_names) and "topic" in found.dims and "topic_name" not in found.variables:
        found.coords["topic_name"] = ("topic", [name or "" for name in topic_names])
    return with_advice(draws)


def _add_factors(group: Group, alignment: Alignment) -> None:
    """A topic that a draw lacks has no proportion, and the terms of an unused one."""
    record, rng, slots = alignment.record, np.random.default_rng(0), _filled_slots(alignment)
    (num_documents, num_terms), size = record.corpus.counts.shape, alignment.num_topics
    needed = 8 * slots.size * (num_documents + num_terms)
    require_memory(needed, "for the draws of the factors: use exposures(rows=...) and markers()")
    proportions = np.empty((*slots.shape[:2], num_documents, size), np.float32)
    topics = np.empty((*slots.shape, num_terms), np.float32)
    for draw, (snapshot, own) in zip(np.ndindex(slots.shape[:2]), alignment.draws(), strict=True):
        proportions[draw] = drawn_proportions(alignment, snapshot, own, slice(None), rng)
        topics[draw] = snapshot.draw_phi(rng)[slots[draw]]
    for name, draws, dims in (
        ("proportions", proportions, ["document", "topic"]),
        ("topics", topics, ["topic", "term"]),
    ):
        while name in group.arrays:  # The model may have a site of this name.
            name += "_"
        group.arrays[name], group.dims[name] = draws, dims


def _warn_of_unaligned(record: Record) -> None:
    if record.unaligned:
        causes = "; ".join(f"{name!r}, since {cause}" for name, cause in record.unaligned.items())
        warnings.warn(
            f"The aligned posterior leaves out {causes}. To get a quantity for each topic, record "
            "it with numpyro.deterministic, as the array that goes on to the layer or as "
            "root @ root.T. NBGibbs under MCMC gives the raw draws.",
            stacklevel=4,
        )
    if record.guessed:
        warnings.warn(
            f"The release that saved this fit took the last axis of {', '.join(record.guessed)} "
            "for topics because of its length. To have it proved, call "
            "fit.extend(1, model=...) with the model.",
            stacklevel=4,
        )


def _slots_of_every_draw(alignment: Alignment) -> NDArray:
    """(chain, draw, topic), taken from the nearest aligned draw."""
    aligned = alignment.record.kept[alignment.numbers]
    return _filled_slots(alignment)[:, nearest(aligned, alignment.record.num_draws)]


def _filled_slots(alignment: Alignment) -> NDArray:
    """(chain, aligned draw, topic).

    A topic that a draw lacks takes the smallest slot of its class left over, which is unused unless
    the truncation is full. Its sites then have the values of a topic with no tokens.
    """
    slots = alignment.slots.astype(np.int16)
    of_slots, of_topics = alignment.record.topic_classes, alignment.classes
    for draw in np.ndindex(slots.shape[:2]):
        spare = np.argsort(alignment.slot_sizes[draw], kind="stable")
        spare = spare[~np.isin(spare, slots[draw])]
        for first in np.unique(of_topics[slots[draw] < 0]):
            lacking = (slots[draw] < 0) & (of_topics == first)
            slots[draw][lacking] = spare[of_slots[spare] == first][: lacking.sum()]
    return slots


def _labelled(
    record: Record, name: str, orders: dict[str, tuple[dict[str, tuple[int, ...]], NDArray]]
) -> tuple[NDArray, list[str]]:
    """A site's draws, aligned and squeezed, with the names of its own axes.

    For the topics and each layer of units, `orders` has the sites' axes and the draws' slots.
    """
    if name in record.thinned:
        draws = record.thinned[name][:, nearest(record.kept, record.num_draws)]
    else:
        draws = record.sites[name]
    names = [None] * (draws.ndim - 2 - len(record.dims[name])) + list(record.dims[name])
    # The name "topic" is for the axis in the order of `fit.topics`.
    names, axes = [f"model_{dim}" if dim in orders else dim for dim in names], []
    for dim, (by_site, slots) in orders.items():
        for number, axis in enumerate(by_site.get(name, ())):
            shape = [*slots.shape[:2], *[1] * len(names)]
            shape[axis], names[axis] = slots.shape[-1], f"{dim}_{number + 1}" if number else dim
            draws = np.take_along_axis(draws, slots.reshape(shape), axis)
            axes.append(axis)
    kept = [
        (names[axis], draws.shape[axis])
        for axis in range(-len(names), 0)
        if draws.shape[axis] > 1 or axis in axes
    ]
    draws = draws.reshape(*draws.shape[:2], *(size for _, size in kept))
    return draws, [dim or f"{name}_dim_{place}" for place, (dim, _) in enumerate(kept)]
