"""The quantities by which a run's sites are judged, and the limits that they must meet."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ._draws import SiteRecord
from ._mixing import Mixing, blocks, mixing
from ._record import Record

SMALL_SITE = 8  # entries, of which a topic model's summary lists each


class Limits(NamedTuple):
    r_hat: float
    effective_draws: int

    def are_missed(self, found: Mixing) -> NDArray:
        """(quantity,) for the figures as they are printed."""
        least = np.fmin(found.ess_bulk, found.ess_tail).round()
        return (found.r_hat.round(3) > self.r_hat) | (least < self.effective_draws)


# Those of Vehtari and others (2021), and looser ones for draws that had to be aligned.
USUAL, WITH_LABELS = Limits(1.01, 400), Limits(1.05, 100)


def limits_of(record: SiteRecord) -> Limits:
    return WITH_LABELS if record.labels or record.stats else USUAL


class Traces(NamedTuple):
    """The entries of one site, or one statistic, that are known at every draw."""

    name: str
    kind: str  # as in `SiteRecord.kinds`
    shape: tuple[int, ...]  # of the site
    entries: NDArray  # (entry,) their places in the flattened site
    draws: NDArray  # (chain, draw, entry)

    def mixing(self, draws: NDArray | None = None) -> Mixing:
        """NaN for what is not sampled: a parameter, or a function of parameters alone."""
        draws = self.draws if draws is None else draws
        found = np.array(mixing(draws, tails=self.kind != "discrete"))
        if self.kind in ("parameter", "deterministic"):
            found[:, (draws == draws[:, :1]).all((0, 1))] = np.nan
        return Mixing(*found)


def traces_of(record: SiteRecord) -> Iterator[Traces]:
    """Of a record whose labels have been aligned."""
    for name, draws in record.stats.items():
        yield Traces(name, "deterministic", (), np.arange(1), draws[..., None])
    for name, kind in record.kinds.items():
        if name in record.unaligned:
            continue
        if site := record.thinned.get(name):
            shape, entries, draws = site.mean.shape[1:], site.entries.ravel(), site.traces
        else:
            draws = record.sites[name]
            shape, entries = draws.shape[2:], np.arange(np.prod(draws.shape[2:], dtype=int))
        yield Traces(name, kind, shape, entries, draws.reshape(*draws.shape[:2], len(entries)))
        if record.has_loose_scale(name):  # A scale that mixes well would hide what does not.
            label = draws.ndim + (-1 if site else record.label_axes(name)[0])
            totals = draws.sum(tuple(set(range(2, draws.ndim)) - {label}), float, keepdims=True)
            shares = (draws / totals).astype(draws.dtype).reshape(*draws.shape[:2], len(entries))
            yield Traces(f"share of {name}", "deterministic", shape, entries, shares)


def meets_limits(record: SiteRecord) -> bool:
    limits = limits_of(record)
    return not any(
        limits.are_missed(traces.mixing(block)).any()
        for traces in traces_of(record)
        for block in blocks(traces.draws)
    )


def small_sites_mix(record: Record) -> bool:
    """Whether those that a topic model's summary lists meet its limits."""
    found = [x for name, x in record.sites.items() if record.is_label_free(name)]
    flat = (x.reshape(*x.shape[:2], -1) for x in found if x[0, 0].size <= SMALL_SITE)
    return not any(WITH_LABELS.are_missed(mixing(x, tails=False)).any() for x in flat)
