"""Tables of how topics' proportions go with covariates."""

import warnings
from collections.abc import Sequence
from itertools import product
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...corpus import listing
from ...warmup import Refit
from ...zoo import Categories, Design, Numbers, covariate
from ..align._proportion_draws import filled_rows, proportion_draws
from ..align._topics import Alignment, spaced
from ._regression import Pooled, regress

_GRID = 40  # points of a curve
_FEW_VALUES = 12  # A number with no more is shown at each of them.
_SPLINE = "bs(`{}`, df=5)"
_AVERAGED = 5000  # documents, over which the other covariates are averaged


def effects(
    alignment: Alignment, formula: str, level: float, refits: Sequence[Refit] = ()
) -> pd.DataFrame:
    design = Design(formula, _frame(alignment))
    pooled = _pooled(alignment, design, np.eye(len(design.names)), design.names, level)
    table = _table(pd.DataFrame({"coefficient": design.names}), pooled)
    return table.assign(holds_in=_holds_in(alignment, design, pooled.estimate, refits).T.ravel())


def _holds_in(
    alignment: Alignment, design: Design, estimates: NDArray, refits: Sequence[Refit]
) -> NDArray:
    """(coefficient, topic) how often a refit that has an estimate has the fit's sign."""
    rows, same, counted = filled_rows(alignment.record.corpus), 0 * estimates, 0 * estimates
    for refit in refits:
        matrix = design.matrix[np.searchsorted(rows, refit.rows)]
        matrix = matrix / np.maximum(np.linalg.norm(matrix, axis=0), 1e-300)
        inverse = np.linalg.pinv(matrix)
        found = inverse @ refit.proportions
        # A half may lack a rare level.
        is_known = np.isfinite(found) & ((inverse * matrix.T).sum(1) > 1 - 1e-6)[:, None]
        same, counted = same + is_known * (found * estimates > 0), counted + is_known
    return np.where(counted > 0, same / np.maximum(counted, 1), np.nan)


def prevalence(
    alignment: Alignment,
    columns: list[str],
    formula: str | None,
    at: Any,
    level: float,
    groups: Sequence[str] = (),
) -> pd.DataFrame:
    """Without a `formula`, the columns stand alone, and the intervals are clustered by `groups`."""
    frame = _frame(alignment)
    clusters = "".join(f" + (1 | `{name}`)" for name in groups if name not in columns)
    alone = "" if formula else " * ".join(_alone(frame, name) for name in columns)
    design = Design(formula or alone + clusters, frame)
    if absent := [name for name in columns if name not in design.formula.columns]:
        raise ValueError(f"The formula {formula!r} has no coefficient for {absent[0]!r}. Add it.")
    grids = [_grid(frame, design.reading(name), name == columns[0]) for name in columns]
    if at is not None:
        grids[0] = list(at) if np.ndim(at) else [at]
        if not grids[0]:
            raise ValueError(f"at is empty. Pass one or more values of {columns[0]!r}.")
    points = pd.DataFrame(list(product(*grids[::-1])), columns=columns[::-1])[columns]
    others = frame.iloc[spaced(len(frame), _AVERAGED)][design.formula.columns]
    # Documents that differ only in `columns` have one row of the design between them.
    alike = others.assign(**dict.fromkeys(columns, 0)).groupby(list(others), observed=True).ngroup()
    _, firsts, sizes = np.unique(alike, return_index=True, return_counts=True)
    rows = [
        sizes @ design(others.iloc[firsts].assign(**point)) / len(others)
        for point in points.to_dict("records")
    ]
    labels = [", ".join(map(str, point)) for point in points.itertuples(index=False)]
    pooled = _pooled(alignment, design, np.array(rows), labels, level)
    # A straight line can leave the range of a proportion.
    estimate, low, high = np.clip(pooled[:3], 0, 1)
    return _table(points, pooled._replace(estimate=estimate, low=low, high=high))


def _frame(alignment: Alignment) -> pd.DataFrame:
    corpus = alignment.record.corpus
    return corpus.metadata.iloc[filled_rows(corpus)]


def _alone(frame: pd.DataFrame, name: str) -> str:
    """The factor for a column that no formula describes."""
    is_curve = isinstance(covariate(frame, name), Numbers) and frame[name].nunique() > _FEW_VALUES
    return _SPLINE.format(name) if is_curve else f"C(`{name}`)"


def _grid(frame: pd.DataFrame, reading: Categories | Numbers, is_axis: bool) -> list[Any]:
    if isinstance(reading, Categories):
        return reading.levels
    values = np.unique(reading.values(frame))
    if len(values) <= _FEW_VALUES:
        column = frame[reading.name]
        return sorted(set(column)) if column.dtype.kind in "biu" else list(reading.shown(values))
    if is_axis:
        return list(reading.shown(np.linspace(values[0], values[-1], _GRID)))
    return list(reading.shown(np.unique(np.quantile(reading.values(frame), [0.1, 0.5, 0.9]))))


def _pooled(
    alignment: Alignment, design: Design, quantities: NDArray, labels: list[str], level: float
) -> Pooled:
    if not isinstance(level, Real) or not 0 < float(level) < 1:
        raise ValueError(f"level is {level!r}. Pass the intervals' probability, such as 0.95.")
    clusterings = [group.codes(_frame(alignment)) for group in design.groups]
    draws, num_chains = proportion_draws(alignment), alignment.record.num_chains
    pooled = regress(draws, num_chains, design.matrix, quantities, clusterings, level)
    if blind := [labels[row] for row in np.flatnonzero(np.isnan(pooled.low[:, 0]))]:
        warnings.warn(
            f"There is no interval for {listing(blind)}: it rests on a single "
            f"{'group' if clusterings else 'document'}, which shows no spread. Merge rare levels.",
            stacklevel=4,
        )
    return pooled


def _table(labels: pd.DataFrame, pooled: Pooled) -> pd.DataFrame:
    """One row a topic and a row of `labels`."""
    topics, rows = np.indices(pooled.estimate.T.shape).reshape(2, -1)
    labels = labels.rename(columns=own_name).iloc[rows].reset_index(drop=True)
    figures = {name: values.T.ravel() for name, values in pooled._asdict().items()}
    return pd.concat([pd.DataFrame({"topic": topics}), labels, pd.DataFrame(figures)], axis=1)


def own_name(column: str) -> str:
    """A covariate's name in a table, which must differ from those of the table's own columns."""
    return column + "_" * (column in ("topic", "name", "reliable", "doubt", *Pooled._fields))
