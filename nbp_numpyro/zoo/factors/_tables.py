"""From the forms in which users hold counts to a list of cells, and on to an observed site."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpy.typing import NDArray

from ...corpus import Corpus, listing
from ._arrays import is_sparse, stored_cells

Cells = tuple[NDArray, ...]
COUNT = "count"  # the column of a table of cells that is no axis
_TAKEN = ("topic", "chain", "draw", "estimate", "low", "high", "observed", "log_density", "sizes")


class Table(NamedTuple):
    """An array that is 0 but in its `cells`."""

    axes: dict[str, int]
    cells: Cells
    counts: NDArray
    labels: dict[str, list] = {}


def _is_frame(value: Any) -> bool:
    return hasattr(value, "columns")


def table_of(given: Any, names: Sequence[str], is_square: bool = False) -> Table:
    """`names` are for an array's axes. With `is_square`, a table's first two share their labels."""
    if isinstance(given, Corpus):
        found = table_of(given.counts, names)
        return found._replace(labels={names[1]: list(given.vocabulary)})
    if _is_frame(given):
        return _checked(_of_frame(given, is_square))
    array = given if is_sparse(given) else np.asarray(given)
    if array.dtype.kind not in "biuf" or array.ndim < 2:
        raise TypeError(
            f"The counts are a {type(given).__name__} of shape {array.shape}. Pass an array of "
            "numbers with two axes or more, dense or sparse, or a table with a row for each cell."
        )
    if is_square and array.shape[0] != array.shape[1]:
        raise ValueError(
            f"The counts have shape {array.shape}. Their first two axes must be equal."
        )
    cells, counts = stored_cells(array) if is_sparse(array) else (at := array.nonzero(), array[at])
    axes = names if len(names) == array.ndim else [f"axis{n}" for n in range(array.ndim)]
    return _checked(Table(dict(zip(axes, array.shape, strict=True)), cells, counts))


def _of_frame(frame: Any, is_square: bool) -> Table:
    import pandas as pd

    names = [name for name in frame.columns if name != COUNT]
    columns = [np.asarray(frame[name]) for name in names]
    if len(names) < 2 or not all(isinstance(name, str) for name in names) or len(names) > 8:
        raise ValueError(
            f"The table has the columns {listing(list(map(str, frame.columns)))}. A table of cells "
            f"has a column for each axis, and one named {COUNT!r} unless each row is one event. "
            "For a matrix, pass table.to_numpy()."
        )
    for name, column in zip(names, columns, strict=True):
        if name.lower() in (COUNT, "counts", "n", "freq", "value", "weight"):
            raise ValueError(
                f"The column {name!r} would be an axis. If it holds the counts, name it {COUNT!r}. "
                "Otherwise give it another name."
            )
        if name in _TAKEN or pd.isna(column).any():
            cause = "has a name that results use" if name in _TAKEN else "has missing values"
            raise ValueError(f"The column {name!r} {cause}. Rename it, or drop those rows.")
    pooled = [np.concatenate(columns[:2])] * 2 + columns[2:] if is_square else columns
    labels = {
        name: pd.Index(x).unique().sort_values() for name, x in zip(names, pooled, strict=True)
    }
    cells = tuple(labels[name].get_indexer(x) for name, x in zip(names, columns, strict=True))
    counts = np.asarray(frame[COUNT]) if COUNT in frame.columns else np.ones(len(cells[0]), int)
    plain = {
        n: [x if isinstance(x, int | float) else str(x) for x in own] for n, own in labels.items()
    }
    return Table({name: len(own) for name, own in labels.items()}, cells, counts, plain)


def _checked(table: Table) -> Table:
    """NaN stays, and stands for a missing cell."""
    if table.counts.dtype.kind not in "biuf":
        raise ValueError(f"The column {COUNT!r} holds text. Pass whole numbers of 0 or more.")
    counts = table.counts.astype(float)
    if (is_wrong := (counts < 0) | (counts % 1 > 0) | np.isinf(counts)).any():
        cell = tuple(int(each[is_wrong.argmax()]) for each in table.cells)
        raise ValueError(
            f"The count at {cell} is {counts[is_wrong.argmax()]:g}. Pass raw counts: whole numbers "
            "of 0 or more, with NaN or missing= for those that are not known."
        )
    if not 0 < (total := np.nansum(counts)) < 2**30:
        raise ValueError(f"The counts add up to {total:,.0f}. Pass from 1 to 2^30 in all.")
    return table._replace(counts=counts)


def cells_of(
    given: Any, axes: Mapping[str, int], labels: Mapping[str, Sequence], what: str
) -> tuple[Cells, NDArray | None]:
    """The cells that a user names in the argument `what`, and any counts that come with them."""
    shape, counts = tuple(axes.values()), None
    if is_sparse(given) and given.shape == shape:
        return stored_cells(given)
    if _is_frame(given):
        cells = tuple(_places(given, name, labels.get(name), what) for name in axes)
        counts = np.asarray(given[COUNT]) if COUNT in given.columns else None
    elif isinstance(given, tuple):
        cells = tuple(map(np.asarray, given))
    elif not is_sparse(given) and (mask := np.asarray(given)).dtype == bool and fits(mask, shape):
        return np.broadcast_to(mask, shape).nonzero(), None
    else:
        cells = ()
    is_list = all(x.dtype.kind in "iu" and x.shape == (cells[0].size,) for x in cells)
    if len(cells) != len(shape) or not is_list:
        raise ValueError(
            f"{what} names no cells of an array of shape {shape}. Pass a boolean or a sparse array "
            f"of that shape, a tuple of {len(shape)} arrays of whole numbers, or a table with the "
            f"columns {listing(list(axes))}."
        )
    for (name, size), places in zip(axes.items(), cells, strict=True):
        if (wrong := places[(places < 0) | (places >= size)]).size:
            raise ValueError(f"{what} has {wrong[0]} for {name}. Number it from 0 to {size - 1}.")
    return cells, counts


def fits(mask: NDArray, shape: tuple[int, ...]) -> bool:
    return mask.ndim == len(shape) and all(
        n in (1, m) for n, m in zip(mask.shape, shape, strict=True)
    )


def _places(frame: Any, name: str, labels: Sequence | None, what: str) -> NDArray:
    import pandas as pd

    if name not in frame.columns:
        raise ValueError(f"{what} has no column {name!r}. Give it one for each axis.")
    column = pd.Index(np.asarray(frame[name]))
    if labels is None:
        return column.to_numpy()
    column = column.map(str) if isinstance(labels[0], str) else column
    if ((places := pd.Index(labels).get_indexer(column)) < 0).any():
        raise ValueError(
            f"{what} has {column[int(places.argmin())]!r} for {name}, which the counts lack. "
            "To give it a place, list a cell of it among them, with the count NaN."
        )
    return places


def observable(table: Table, missing: Any = None, masks: Sequence[NDArray] = ()) -> dict[str, Any]:
    """What `observe` takes, as plain arrays that a file can hold."""
    is_known, shape = ~np.isnan(table.counts), tuple(table.axes.values())
    unknown = [tuple(each[~is_known] for each in table.cells)]
    is_mask = isinstance(missing, np.ndarray) and missing.dtype == bool and fits(missing, shape)
    if is_mask and missing.shape != shape:
        masks = (*masks, ~missing)
    elif missing is not None:
        unknown.append(cells_of(missing, table.axes, table.labels, "missing")[0])
    return {
        "axes": table.axes,
        "cells": tuple(each[is_known].astype(np.int32) for each in table.cells),
        "counts": table.counts[is_known].astype(np.int32),
        "missing": tuple(
            np.concatenate(each).astype(np.int32) for each in zip(*unknown, strict=True)
        ),
        "masks": tuple(masks),
    }


def observe(name: str, law: dist.Distribution, data: Mapping[str, Any]) -> None:
    """Sample a site with the `data` as its value. The sampler builds neither array."""
    shape, masks = tuple(data["axes"].values()), list(data["masks"])
    if len(data["missing"][0]):
        masks.append(jnp.ones(shape, bool).at[data["missing"]].set(False))
    with ExitStack() as stack:
        for dim, (axis, size) in enumerate(data["axes"].items(), -len(shape)):
            stack.enter_context(numpyro.plate(axis, size, dim=dim))
        for mask in masks:
            stack.enter_context(numpyro.handlers.mask(mask=mask))
        numpyro.sample(name, law, obs=jnp.zeros(shape, int).at[data["cells"]].add(data["counts"]))
