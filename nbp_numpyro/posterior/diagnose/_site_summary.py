"""Whether the draws of a model without topics can be used, in plain words."""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...corpus import listing, plural
from ...runs import Limits, Mixing, SiteRecord, Stop, Traces, limits_of, traces_of
from ..export._site_draws import site_axes
from ._verdict import MORE_CHAINS, Summary, are_apart, trend, why_it_stopped

_COLUMNS = ["mean", "sd", "low", "high", *Mixing._fields]
_LEAST_DRAWS = 20
_SAMPLING_STOPS: dict[Any, str] = {
    Stop.MET: "when every quantity met the limits",
    Stop.CAP: "at its cap",
}
_SHARED = (
    "The chains share a start, so R-hat vouches only for mixing around it. To look for other "
    "solutions, pass start='random'."
)
_LONGEST_EXTENSION = 30  # times the run, beyond which the model should change


class _Fault(NamedTuple):
    cause: str
    advice: tuple[str, ...]


class _Quantities(NamedTuple):
    """Every entry that is judged: its row of the table, and its (chain, draw) trace."""

    table: pd.DataFrame
    sites: list[Traces]

    def trace(self, row: int) -> NDArray:
        ends = np.cumsum([len(site.entries) for site in self.sites])
        site = int(np.searchsorted(ends, row, "right"))
        return self.sites[site].draws[..., row - ends[site]].astype(float)


def summarise(
    record: SiteRecord,
    settings: Mapping[str, Any],
    labels: Mapping[str, Any],
    shows: Callable[[str, int], int],
) -> Summary:
    sites, limits = list(traces_of(record)), limits_of(record)
    names = [name for site in sites for name in _names(record, site, labels)]
    rows = np.concatenate([np.zeros((0, len(_COLUMNS))), *map(_rows, sites)])
    found = _Quantities(pd.DataFrame(rows, pd.Index(names, name="quantity"), _COLUMNS), sites)
    faults = [*_faults(record, found, limits, settings["thinning"])]
    advice = [line for fault in faults for line in fault.advice]
    causes = ", and ".join(fault.cause for fault in faults)
    if record.num_chains == 1:
        state = f"has not settled, since {causes}" if faults else "looks settled"
        verdict = f"The one chain {state}; convergence cannot be confirmed without a second."
        advice.insert(0, MORE_CHAINS.replace("Fit", "Sample"))
    elif faults:
        verdict = f"The {record.num_chains} chains have not converged: {causes}."
    else:
        verdict = (
            f"The {record.num_chains} chains have converged: every quantity has an R-hat of at "
            f"most {limits.r_hat}, and {limits.effective_draws} effective draws or more."
        )
    verdict = " ".join([verdict, *why_it_stopped(settings, _SAMPLING_STOPS)])
    counts = [shows(site.name, len(site.entries)) for site in sites]
    notes = " ".join([*_notes(record, sites, counts), *[_SHARED] * settings.get("shared_start", 0)])
    return Summary(not advice, verdict, tuple(advice), found.table, notes, _shown(found, counts))


def _names(record: SiteRecord, site: Traces, labels: Mapping[str, Any]) -> list[str]:
    if not site.shape:
        return [site.name]
    axes = site_axes(record, site.name, len(site.shape))
    parts = [
        np.array(labels[axis] if len(labels.get(axis, ())) == size else range(size), object)[places]
        for axis, size, places in zip(
            axes, site.shape, np.unravel_index(site.entries, site.shape), strict=True
        )
    ]
    return [f"{site.name}[{', '.join(map(str, entry))}]" for entry in zip(*parts, strict=True)]


def _rows(site: Traces) -> NDArray:
    pooled = site.draws.reshape(math.prod(site.draws.shape[:2]), len(site.entries))
    pooled = pooled.astype(np.int8) if pooled.dtype == bool else pooled
    with np.errstate(invalid="ignore", over="ignore"):
        moments = pooled.mean(0, dtype=float), pooled.std(0, dtype=float)
        return np.column_stack([*moments, *np.quantile(pooled, [0.05, 0.95], 0), *site.mixing()])


def _shown(found: _Quantities, counts: list[int]) -> tuple[int, ...]:
    """The slowest `counts` rows of each site."""
    rows, first = list[int](), 0
    least = found.table[["ess_bulk", "ess_tail"]].min(axis=1).fillna(np.inf).to_numpy()
    for site, count in zip(found.sites, counts, strict=True):
        own = range(first, first := first + len(site.entries))
        rows += sorted(own[int(i)] for i in least[own].argsort()[:count])
    return tuple(rows)


def _notes(record: SiteRecord, sites: list[Traces], counts: list[int]) -> Iterator[str]:
    if large := [
        s.name for s, count in zip(sites, counts, strict=True) if 0 < count < len(s.entries)
    ]:
        yield f"Of {listing(large)}, only the slowest entry is printed; the rest are in .table."
    if thinned := [name for name in record.thinned if name not in record.unaligned]:
        yield f"Too large to keep whole, and judged by a sample of entries: {listing(thinned)}."
    for labels in record.labels:
        yield f"The {len(labels.classes)} labels of {labels.name!r} are aligned across the draws."
    if record.unaligned:
        yield f"Not judged, since labels may swap in them: {listing(list(record.unaligned))}."


def _faults(
    record: SiteRecord, found: _Quantities, limits: Limits, thinning: int
) -> Iterator[_Fault]:
    if record.num_draws < _LEAST_DRAWS:
        cause = f"{plural(record.num_draws, 'draw')} a chain cannot be judged"
        yield _Fault(
            cause, ("Sample again with the defaults, num_warmup=1000 and num_samples=1500.",)
        )
        return
    if fault := _broken(found) or _poorly_mixed(record, found, limits, thinning):
        yield fault
    if count := int(record.info["diverging"].sum()):
        yield _Fault(
            f"{plural(count, 'draw')} came from a trajectory that diverged",
            (
                "Divergences mark a region that the sampler cannot enter, often where a scale is "
                "near 0. Write such a hierarchy in its other form, centred or non-centred, or "
                "tighten the prior. to_arviz().sample_stats.diverging shows where they are.",
            ),
        )


def _broken(found: _Quantities) -> _Fault | None:
    """A latent entry that is not finite, or that a chain has never moved."""
    first = 0
    for site in found.sites:
        names = found.table.index[first : (first := first + len(site.entries))]
        if site.kind not in ("continuous", "constrained"):
            continue
        if (is_lost := ~np.isfinite(site.draws).all((0, 1))).any():
            return _Fault(
                f"some draws of {names[is_lost.argmax()]} are not finite",
                (f"Give {site.name} a less vague prior, and test the model with nbp.check.",),
            )
        is_still = (site.draws == site.draws[:, :1]).all(1)  # (chain, entry)
        # A constraint can fix an entry, at one value for all chains.
        is_fixed = (site.draws == site.draws[:1, :1]).all((0, 1)) & (site.kind == "constrained")
        if (is_stuck := is_still.any(0) & ~is_fixed).any():
            value = site.draws[is_still[:, is_stuck.argmax()].argmax(), 0, is_stuck.argmax()]
            return _Fault(
                f"a chain never moved {names[is_stuck.argmax()]} from {value:.3g}",
                (
                    "Its posterior may be narrower, or nearer the edge of its range, than float32 "
                    f"can hold. Call numpyro.enable_x64() first, or give {site.name} a prior that "
                    "keeps it from extreme values.",
                ),
            )
    return None


def _poorly_mixed(
    record: SiteRecord, found: _Quantities, limits: Limits, thinning: int
) -> _Fault | None:
    table = found.table
    missed = limits.are_missed(Mixing(*table[list(Mixing._fields)].to_numpy().T))
    if not missed.any():
        return None
    r_hats = table["r_hat"].round(3).fillna(0).to_numpy()
    sizes = table[["ess_bulk", "ess_tail"]].min(axis=1).fillna(np.inf).to_numpy()
    if r_hats.max() > limits.r_hat:
        row = int(r_hats.argmax())
        cause = (
            f"R-hat is {r_hats[row]:.3f} for {table.index[row]} (at most {limits.r_hat} is good)"
        )
    else:
        row = int(sizes.argmin())
        needed = limits.effective_draws
        cause = f"{table.index[row]} has {sizes[row]:.0f} effective draws ({needed} are needed)"
    if others := int(missed.sum()) - 1:
        cause += f", with {others:,} more that {'misses' if others == 1 else 'miss'} a limit"
    times = max(1.5 * limits.effective_draws / max(sizes.min(), 1), 2)
    return _Fault(cause, (_remedy(found.trace(row), table.index[row], times, thinning),))


def _remedy(trace: NDArray, name: str, times: float, thinning: int) -> str:
    """For a run that would have to be `times` as long, by the trace of its worst quantity."""
    if drift := trend(trace):
        return (
            f"{name} was still {drift} after the warm-up. Sample again with a larger num_warmup; "
            "three times as large is a fair next try."
        )
    if are_apart(trace):
        means = ", ".join(f"{mean:.3g}" for mean in trace.mean(1))
        return (
            f"Each chain has settled, but in its own place: the means of {name} are {means}. More "
            "sweeps will not mend that. Constrain any symmetry, such as a sign that can flip. "
            "Otherwise the data allow several answers, and a tighter prior can choose."
        )
    if times > _LONGEST_EXTENSION:
        return (
            f"{name} moves very slowly, as when the data cannot tell it from another "
            "site. Plot its draws against theirs, and tighten a prior or drop one of them. "
            "nbp.explain shows its update."
        )
    sweeps = math.ceil((times - 1) * trace.shape[1] * thinning / 500) * 500
    return f"Run longer: result.extend({sweeps}) carries the same chains on, and should be enough."
