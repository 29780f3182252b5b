"""Giving exchangeable labels one order in all draws of all chains.

Each draw takes the permutation that brings it nearest to a reference, which is then the mean of the
permuted draws, until nothing changes (Stephens 2000). A label is described by all the entries that
belong to it, each on the scale of its spread within a label.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ..program import Labels
from ._draws import SiteRecord, Thinned

_MOST_ROUNDS = 20


def relabelled(record: SiteRecord) -> SiteRecord:
    """The same draws, with each set of labels in one order throughout."""
    for labels in record.labels:
        if labels.axes and record.num_draws:
            record = _permuted(record, labels, _orders(record, labels))
    return record


def _orders(record: SiteRecord, labels: Labels) -> NDArray:
    """(chain, draw, label) the place that each label has in each draw."""
    names = [name for name in labels.axes if record.kinds[name] != "deterministic"]
    names = names or list(labels.axes)
    is_thinned = len(record.kept) > 0 and any(name in record.thinned for name in names)
    if not is_thinned:
        traces = [_features(record, labels, name, slice(None)) for name in names]
        return _matched(np.concatenate(traces, -1), np.array(labels.classes))
    # A few entries of a large site would tell its labels apart badly, so whole draws decide.
    whole = [_features(record, labels, name, record.kept) for name in names]
    orders = _matched(np.concatenate(whole, -1), np.array(labels.classes))
    middles = (record.kept[1:] + record.kept[:-1]) / 2
    return orders[:, np.searchsorted(middles, np.arange(record.num_draws))]


def _features(record: SiteRecord, labels: Labels, name: str, draws: slice | NDArray) -> NDArray:
    """(chain, draw, label, feature)."""
    axes = list(labels.axes[name])
    others = [axis for axis in record.label_axes(name) if axis not in axes]
    if name not in record.thinned:
        x = record.sites[name][:, draws]
    elif isinstance(draws, slice):
        x = record.thinned[name].traces
        axes, others = _in_traces(record, name, axes), _in_traces(record, name, others)
    else:
        x = record.thinned[name].kept
    x = np.nan_to_num(x.astype(np.float32), posinf=0, neginf=0)
    # Along an axis of other labels, or a second one of these, only the values count.
    for axis in (*others, *axes[1:]):
        x = np.sort(x, axis)
    x = np.moveaxis(x, axes[0], 2).reshape(*x.shape[:2], len(labels.classes), -1)
    if record.has_loose_scale(name):
        x = x / np.maximum(x.sum(-1, keepdims=True), np.finfo(x.dtype).tiny)
    return np.sqrt(x) if x.min() >= 0 else x  # which evens out the noise of rates and weights


def _in_traces(record: SiteRecord, name: str, axes: list[int] | tuple[int, ...]) -> list[int]:
    every = record.label_axes(name)
    return [every.index(axis) - len(every) for axis in axes]


def _matched(features: NDArray, classes: NDArray) -> NDArray:
    from scipy.optimize import linear_sum_assignment

    draws = features.reshape(-1, *features.shape[2:]).astype(float)
    draws -= draws.mean((0, 1))
    overall = draws.var((0, 1))
    barred = np.where(classes[:, None] == classes, 0, -np.inf)
    reference, spread, orders = draws[features.shape[1] - 1], overall, np.zeros(0, int)
    for _ in range(_MOST_ROUNDS):
        weights = 1 / np.maximum(spread + 1e-4 * overall, 1e-300)
        likeness = (reference * weights) @ draws.transpose(0, 2, 1) + barred
        before = orders
        orders = np.array([linear_sum_assignment(each, maximize=True)[1] for each in likeness])
        if before.size and (before != orders).any(1).mean() <= 1e-3:
            break
        aligned = np.take_along_axis(draws, orders[..., None], 1)
        reference, spread = aligned.mean(0), aligned.var(0).mean(0)
    return orders.reshape(*features.shape[:3])


def _permuted(record: SiteRecord, labels: Labels, orders: NDArray) -> SiteRecord:
    def moved(name: str, x: NDArray, axes: list[int] | tuple[int, ...], orders: NDArray) -> NDArray:
        for axis in axes:
            shape = [*orders.shape[:2], *[1] * (x.ndim - 2)]
            shape[axis] = orders.shape[2]
            x = np.take_along_axis(x, orders.reshape(shape), axis)
        if name in labels.mirrored:
            is_swapped = orders[..., 0].reshape(*x.shape[:2], *[1] * (x.ndim - 2)) > 0
            return np.where(is_swapped, labels.mirrored[name] - x, x).astype(x.dtype)
        if name not in labels.values:
            return x
        flat = x.reshape(*x.shape[:2], -1).astype(np.intp)
        return np.take_along_axis(orders.argsort(2).astype(x.dtype), flat, 2).reshape(x.shape)

    def of_thinned(name: str, site: Thinned) -> Thinned:
        axes = labels.axes.get(name, ())
        if not axes and name not in labels.values:
            return site
        traces = moved(name, site.traces, _in_traces(record, name, axes), orders)
        kept = moved(name, site.kept, axes, orders[:, record.kept])
        mean, variance = (
            np.array(moved("", x[:, None], axes, orders[:, :1])[:, 0])
            for x in (site.mean, site.variance)
        )
        # The running sums of a chain whose labels swapped are a blend, so its whole draws serve.
        swapped = (orders != orders[:, :1]).any((1, 2)) | (name in labels.values)
        if len(record.kept):
            mean[swapped], variance[swapped] = kept[swapped].mean(1), np.nan
        return Thinned(site.entries, traces, kept, mean, variance)

    sites = {
        name: moved(name, x, labels.axes.get(name, ()), orders) for name, x in record.sites.items()
    }
    thinned = {name: of_thinned(name, site) for name, site in record.thinned.items()}
    return replace(record, sites=sites, thinned=thinned)
