"""Named arrays as ArviZ's groups, on both its 0.x and its 1.x interface."""

import warnings
from collections.abc import Mapping, Sequence
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._threads import ignoring
from ...runs import Draws

_OWN = ("chain", "draw")


class Group(NamedTuple):
    """`dims` names the last axes of each array. Any two before those are the chain and the draw."""

    arrays: dict[str, NDArray]
    dims: dict[str, list[str]]
    draws: NDArray | None = None  # their numbers, if they are not all of the run's


def axis_names(name: str, plates: Sequence[str | None], ndim: int) -> list[str]:
    padded = [*[None] * ndim, *plates][len(plates) :]
    return [dim or f"{name}_dim_{place}" for place, dim in enumerate(padded)]


def sample_stats(record: Draws) -> Group:
    return Group(dict(record.info), {})


def observed_data(record: Draws) -> Group:
    group = Group({}, {})
    for name, data in record.observed.items():
        group.arrays[name], group.dims[name] = as_observed(record, name, data, data.ndim)
    return group


def as_observed(
    record: Draws, name: str, values: NDArray, ndim: int, num_event: int = 0
) -> tuple[NDArray, list[str]]:
    """Values whose last `ndim` axes are an observed site's, but for its last `num_event`."""
    names = axis_names(name, record.dims.get(name, ()), ndim + num_event)[:ndim]
    if (seen := record.seen.get(name)) is None:
        # ArviZ needs an axis of observations.
        return (values, names) if ndim else (values[..., None], [f"{name}_dim_0"])
    seen = np.asarray(seen.any(tuple(range(-num_event, 0))))
    values = np.broadcast_to(values, (*values.shape[: values.ndim - ndim], *seen.shape))
    return values[..., seen], [f"{name}_seen"]


def inference_data(groups: Mapping[str, Group], labels: Mapping[str, Any]) -> Any:
    """A dimension takes its `labels` if they are distinct and as many as its length."""
    import xarray

    with ignoring(FutureWarning):
        # 0.23 announces 1.0 on import, which is no concern of someone who asked for draws.
        az = import_module("arviz")
    variables = {name for group in groups.values() for name in group.arrays}
    renamed = {name: _free_name(name, variables) for name in sorted(variables)}
    sets = {
        name: xarray.Dataset(
            *_contents(group, renamed, labels), {"inference_library": "nbp-numpyro"}
        )
        for name, group in groups.items()
        if group.arrays
    }
    if az.__version__.startswith("0."):
        with ignoring(pattern="not defined in the InferenceData scheme"):
            return az.InferenceData(**sets)
    return xarray.DataTree.from_dict(sets)


def _free_name(name: str, variables: set[str]) -> str:
    """ArviZ would drop a variable that is named like its own dimensions."""
    label = name
    while label in _OWN or (label != name and label in variables):
        label += "_"
    if label != name:
        warnings.warn(f"The site {name!r} is {label!r} here: ArviZ needs its name.", stacklevel=5)
    return label


def _contents(
    group: Group, renamed: Mapping[str, str], labels: Mapping[str, Any]
) -> tuple[dict[str, Any], dict[str, Any]]:
    taken, variables, coords = {*_OWN, *renamed.values()}, {}, dict[str, Any]()
    for name, array in group.arrays.items():
        own = group.dims.get(name, [])
        dims = list(_OWN[: array.ndim - len(own)])
        coords |= {dim: np.arange(size) for dim, size in zip(dims, array.shape, strict=False)}
        for plate, size in zip(own, array.shape[len(dims) :], strict=True):
            dim = f"{plate}_dim" if plate in taken else plate
            while dim in dims or len(coords.get(dim, range(size))) != size:
                dim += "_again"
            given = list(labels.get(plate) or ())
            coords[dim] = given if len(given) == len(set(given)) == size else np.arange(size)
            dims.append(dim)
        # ArviZ cannot take the quantiles of booleans.
        is_flag = array.dtype == bool and name != "diverging"
        variables[renamed[name]] = dims, array.astype(np.int8) if is_flag else array.copy()
    if group.draws is not None:
        coords["draw"] = group.draws
    return variables, coords
