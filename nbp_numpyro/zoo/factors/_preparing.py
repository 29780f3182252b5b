"""The signatures of the factorisations in the zoo, and the arrays that their programs read."""

from numbers import Integral, Real
from typing import Any

import numpy as np

from .._layer import check_num_topics
from .._prepared import Prepared
from ._tables import Table, observable, table_of


def _prepared(table: Table, data: dict[str, Any], num_topics: int, **numbers: Any) -> Prepared:
    check_num_topics(num_topics)
    for name, value in numbers.items():
        if not isinstance(value, Real) or not 0 < float(value) < np.inf:
            raise ValueError(f"{name} is {value!r}. Pass a positive number.")
    keywords = {name: float(value) for name, value in numbers.items()}
    return Prepared({"data": data, "num_topics": int(num_topics), **keywords}, table.labels)


def _matrix(model: str, counts: Any, names: tuple[str, str], is_square: bool = False) -> Table:
    table = table_of(counts, names, is_square)
    if len(table.axes) != 2:
        raise ValueError(
            f"{model} takes a matrix, but the counts have the axes {', '.join(table.axes)}. Sum "
            "over the others or join them, or use poisson_tensor."
        )
    return table


def for_hpf(
    counts: Any, num_topics: int = 30, *, missing: Any = None, a: float = 0.3, a0: float = 0.3
) -> Prepared:
    table = _matrix("hpf", counts, ("row", "column"))
    return _prepared(table, observable(table, missing), num_topics, a=a, a0=a0)


def for_tensor(
    counts: Any,
    num_topics: int = 30,
    *,
    missing: Any = None,
    diagonal: bool = True,
    a: float = 0.1,
    a0: float = 1.0,
) -> Prepared:
    table = table_of(counts, (), is_square=not diagonal)
    size, _, *others = table.axes.values()
    masks = [] if diagonal else [~np.eye(size, dtype=bool).reshape(size, size, *[1] * len(others))]
    return _prepared(table, observable(table, missing, masks), num_topics, a=a, a0=a0)


def for_network(
    links: Any, num_topics: int = 50, *, missing: Any = None, a: float = 0.1, a0: float = 1.0
) -> Prepared:
    table = _matrix("edge_partition", links, ("node", "partner"), is_square=True)
    size = next(iter(table.axes.values()))
    if isinstance(missing, np.ndarray) and missing.dtype == bool and missing.ndim == 2:
        missing = missing | np.zeros((size, size), bool) if size in missing.shape else missing
    data = observable(table, missing, [~np.tri(size, dtype=bool)])

    def pairs(cells: Any) -> tuple[np.ndarray, ...]:
        return tuple(np.unique(np.sort(cells, 0), axis=1))

    cells = pairs([each[data["counts"] > 0] for each in data["cells"]])
    data |= {"cells": cells, "counts": np.ones_like(cells[0]), "missing": pairs(data["missing"])}
    return _prepared(table, data, num_topics, a=a, a0=a0)


def for_series(
    counts: Any,
    num_topics: int = 20,
    *,
    missing: Any = None,
    forecast: int = 0,
    eta: float = 0.1,
    steadiness: float = 10.0,
    a0: float = 1.0,
) -> Prepared:
    if not isinstance(forecast, Integral) or int(forecast) < 0:
        raise ValueError(f"forecast is {forecast!r}. Pass a number of periods, 0 or more.")
    table = _matrix("pgds", counts, ("period", "feature"))
    data, ((time, length), _) = observable(table, missing), table.axes.items()
    if length < 2:
        raise ValueError("The counts have one period. Put time first, as the rows of a matrix.")
    ahead = [(0, int(forecast)), (0, 0)]
    masks = [np.pad(x, ahead) if len(x) > 1 else x for x in data["masks"]]
    data["masks"] = (*masks, np.pad(np.ones((length, 1), bool), ahead))
    data["axes"] = {**table.axes, time: length + int(forecast)}
    if time in table.labels:
        table.labels[time] += _following(table.labels[time], int(forecast))
    level = data["counts"].sum() / length
    return _prepared(table, data, num_topics, eta=eta, steadiness=steadiness, a0=a0, level=level)


def _following(labels: list, count: int) -> list:
    if isinstance(labels[0], str):
        return [f"+{number + 1}" for number in range(count)]
    steps = np.diff(labels)
    if not np.allclose(steps, steps.min()):
        gap = int(np.argmax(steps))
        raise ValueError(
            f"The periods are not evenly spaced: {labels[gap]} is followed by {labels[gap + 1]}. "
            "Put time in the first column, and list a cell of each period, as 0 or NaN."
        )
    return [labels[-1] + (labels[1] - labels[0]) * (number + 1) for number in range(count)]
