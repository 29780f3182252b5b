"""The groups of a run without topics."""

import warnings
from collections.abc import Mapping
from typing import Any

from numpy.typing import NDArray

from ...runs import Call, Saved, SiteRecord, check_integer, require_same_model
from ..predict._pointwise import pointwise
from ._groups import Group, as_observed, axis_names, inference_data, observed_data
from ._no_loo import refuse_pointwise


def to_arviz(
    saved: Saved,
    record: SiteRecord,
    labels: Mapping[str, Any],
    call: Call | None,
    log_likelihood: bool,
    predictive: bool,
    seed: int,
) -> Any:
    """`record` is that of `saved`, with its labels aligned."""
    whole, stats, numbers = record.stats | record.sites, record.info, None
    thinned = {name: site.kept for name, site in record.thinned.items()}
    groups = {"observed_data": observed_data(record)}
    if call is not None:
        check_integer("seed", seed, 0)
        if any(each["is_layer"] for each in record.factorisations):
            refuse_pointwise(log_likelihood, predictive)
        if large := [x["name"] for x in record.factorisations if x["name"] not in record.observed]:
            raise ValueError(
                f"{large[0]!r} has too many cells to hold a value of each for every draw. To "
                "compare models, hold some out and score them with result.predict(observed=...)."
            )
        if not record.observed:
            raise ValueError("The model observes no data. Pass them to a site, with obs=.")
        require_same_model(saved, call)
        if any(record.kinds[name] != "deterministic" for name in thinned):
            numbers = record.kept
            whole, stats = ({n: x[:, numbers] for n, x in each.items()} for each in (whole, stats))
            whole, thinned = whole | thinned, {}
        groups |= _of_observations(saved.record, call, numbers, log_likelihood, predictive, seed)
    if record.unaligned:
        causes = "; ".join(f"{name!r}, since {cause}" for name, cause in record.unaligned.items())
        warnings.warn(
            f"The aligned posterior leaves out {causes}. result.draws has the raw draws.",
            stacklevel=3,
        )
    return inference_data(
        {
            "posterior": _sites(record, whole, numbers),
            "posterior_thinned": _sites(record, thinned, record.kept),
            "sample_stats": Group(dict(stats), {}, numbers),
            **groups,
        },
        labels,
    )


def site_axes(record: SiteRecord, name: str, ndim: int) -> list[str]:
    """The names of a site's axes: its plates, or else the labels over which an axis runs."""
    plates = [*[None] * ndim, *record.dims.get(name, ())][len(record.dims.get(name, ())) :]
    for labels in record.labels:
        for axis in labels.axes.get(name, ()):
            plates[axis] = plates[axis] or labels.name
    return axis_names(name, plates, ndim)


def _sites(record: SiteRecord, draws: dict[str, NDArray], numbers: NDArray | None) -> Group:
    draws = {name: x for name, x in draws.items() if name not in record.unaligned}
    ordered = {name: draws[name] for name in (*record.kinds, *record.stats) if name in draws}
    return Group(ordered, {n: site_axes(record, n, x.ndim - 2) for n, x in draws.items()}, numbers)


def _of_observations(
    record: SiteRecord,
    call: Call,
    numbers: NDArray | None,
    log_likelihood: bool,
    predictive: bool,
    seed: int,
) -> dict[str, Group]:
    """From the draws as they were sampled, since some sites may not follow an alignment."""
    chosen = slice(None) if numbers is None else numbers
    draws = {
        name: record.thinned[name].kept if name in record.thinned else record.sites[name][:, chosen]
        for name, kind in record.kinds.items()
        if kind != "deterministic"
    }
    densities, replicates, events = pointwise(
        call, draws, list(record.observed), log_likelihood, seed if predictive else None
    )
    groups = {name: Group({}, {}, numbers) for name in ("log_likelihood", "posterior_predictive")}
    for group, found in zip(groups.values(), (densities, replicates), strict=True):
        for name, x in found.items():
            num_event = events[name] if found is densities else 0
            group.arrays[name], group.dims[name] = as_observed(
                record, name, x, x.ndim - 2, num_event
            )
    return groups
