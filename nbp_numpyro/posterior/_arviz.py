"""The draws in ArviZ's terms, on both its 0.x and its 1.x interface."""

import warnings
from collections.abc import Sequence
from importlib import import_module
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._threads import ignoring
from ..runs import Record
from ._no_loo import with_advice
from .align._topics import Alignment, nearest


def _arviz() -> Any:
    with ignoring(FutureWarning):
        # 0.23 announces 1.0 on import, which is no concern of someone who asked for a summary.
        return import_module("arviz")


def to_arviz(
    alignment: Alignment, topic_names: tuple[str | None, ...], of_units: Sequence[Alignment] = ()
) -> Any:
    record = alignment.record
    posterior, dims = dict(record.stats), {}
    orders = {"topic": (record.topic_axes, _slots_of_every_draw(alignment))}
    for layer, (units, aligned) in enumerate(zip(record.units, of_units, strict=True), 2):
        orders[f"unit{layer}"] = units.axes, _slots_of_every_draw(aligned)
    _warn_of_unaligned(record)
    for name in (name for name in record.sites if name not in record.unaligned):
        label = _label(name, record)
        posterior[label], dims[label] = _labelled(record, name, orders)
    dims = _without_clashes(dims, posterior)
    coords: dict[str, Any] = {
        dim: np.arange(size)
        for name, names in dims.items()
        for dim, size in zip(names, posterior[name].shape[2:], strict=True)
    }
    corpus = record.corpus
    for dim, labels in (("document", corpus._ids), ("term", corpus._terms)):
        # A host's sites cover the documents of all hosts, whose ids it does not have.
        if dim in coords and labels and len(labels) == len(set(labels)) == len(coords[dim]):
            coords[dim] = list(labels)
    az = _arviz()
    with ignoring(pattern="More chains|chain dimension to be longer"):
        is_old = az.__version__.startswith("0.")
        groups = posterior if is_old else {"posterior": posterior}
        draws = az.from_dict(groups, coords=coords, dims=dims)
    if any(topic_names) and "topic" in coords and "topic_name" not in (*posterior, *coords):
        draws.posterior.coords["topic_name"] = ("topic", [name or "" for name in topic_names])
    return with_advice(draws)


def _label(name: str, record: Record) -> str:
    """A site's name among the draws. ArviZ would drop one that is named like its own dimensions."""
    label = name
    while label in ("chain", "draw") or (label != name and label in record.sites):
        label += "_"
    if label != name:
        warnings.warn(f"The site {name!r} is {label!r} here: ArviZ needs its name.", stacklevel=4)
    return label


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
    """(chain, draw, topic), taken from the nearest aligned draw.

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
    aligned = alignment.record.kept[alignment.numbers]
    return slots[:, nearest(aligned, alignment.record.num_draws)]


def _labelled(
    record: Record, name: str, orders: dict[str, tuple[dict[str, tuple[int, ...]], NDArray]]
) -> tuple[NDArray, list[str]]:
    """A site's draws, aligned and squeezed, with the names of its own axes.

    For the topics and each layer of units, `orders` has the sites' axes and the draws' slots.
    """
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
    # ArviZ cannot take the quantiles of booleans.
    draws = draws.astype(np.int8) if draws.dtype == bool else draws
    return draws, [dim or f"{name}_dim_{place}" for place, (dim, _) in enumerate(kept)]


def _without_clashes(
    dims: dict[str, list[str]], posterior: dict[str, NDArray]
) -> dict[str, list[str]]:
    """Rename the dimensions that xarray would confuse with a variable or with ArviZ's own."""
    taken = {"chain", "draw", *posterior}
    return {
        name: [f"{dim}_dim" if dim in taken else dim for dim in names]
        for name, names in dims.items()
    }
