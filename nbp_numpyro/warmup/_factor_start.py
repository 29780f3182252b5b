"""Starting the factors of a model's own rate in the topics that the search finds.

The search reads a matrix. So one mode of the rate gives its rows, and each combination of the
others that has a count gives a column. A factor then starts in proportion to the counts that the
topics found would give it.
"""

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import sparse, special

from ..program import Factorised, Labels, Part, Program, is_reshape
from ._start import LEARNED_ETA
from .search import Slots, by_topic, find_topics, thinned

_SPARE = 0.2  # of a mean topic's counts, for each that the search has not used


def found_factors(
    program: Program, labels: Sequence[Labels], given: Iterable[str], num_warmup: int
) -> dict[str, NDArray]:
    """Free values of the factors of the largest factorised site, or none if it cannot be searched.

    A search that did not see what tells topics apart would put every chain's in the same wrong
    places, so they must all be exchangeable.
    """
    site = max(program.factorised.values(), key=lambda each: each.data.values.sum())
    parts = _by_mode(program, site)
    names = {str(part.node.site) for part in parts}
    is_free = any(names <= each.axes.keys() and not any(each.classes) for each in labels)
    if len(names) < max(len(parts), 2) or not is_free or not names.isdisjoint(given):
        return {}
    cells, size = site.cells, len(parts[0].columns)
    first, *others = (cells.counted.rows[site.rate.mode_of[part]] for part in parts)
    sizes = [part.num_rows for part in parts[1:]]
    combinations, columns = np.unique(np.ravel_multi_index(others, sizes), return_inverse=True)
    shape = (parts[0].num_rows, len(combinations))
    counts = sparse.csr_array((cells.counts, (first, columns)), shape)
    slots = Slots.of(size, np.full(shape[1], LEARNED_ETA))
    if not counts.sum() or (found := find_topics(thinned(counts), slots, num_warmup)) is None:
        return {}
    by_row, by_column = (_filled(each, size) for each in by_topic(found, counts, slots))
    tables = [by_row / np.prod(sizes, dtype=float)]
    for rows, length in zip(np.unravel_index(combinations, sizes), sizes, strict=True):
        table = np.full((length, size), LEARNED_ETA)
        np.add.at(table, rows, by_column)
        tables.append(table / table.mean(0))
    return {str(p.node.site): _free(program, p, x) for p, x in zip(parts, tables, strict=True)}


def _by_mode(program: Program, site: Factorised) -> list[Part]:
    """A site for each mode of the widest summand. The first can hold the sizes of the topics."""
    summand, found = max(site.rate.summands, key=lambda each: each.width), dict[int, Part]()
    for part in summand.parts:
        own = program.sites.get(part.node.site or "")
        is_table = len(part.order) == 2 and is_reshape(part.columns, summand.width)
        is_table &= part.num_rows * summand.width == np.prod(part.node.shape) and bool(part.axes)
        if own and own.scale in ("log", "log_simplex") and is_table and part.power == 1:
            found.setdefault(site.rate.mode_of[part], part)

    def sums_over_rows(part: Part) -> bool:
        return program.sites[str(part.node.site)].scale == "log_simplex" and part.order[0] == 1

    return sorted((found[mode] for mode in sorted(found)), key=sums_over_rows)


def _filled(table: NDArray, size: int) -> NDArray:
    """(row, topic) counts, in which every topic has some."""
    mean = table.mean(1, keepdims=True, dtype=float)
    return np.hstack([table, np.repeat(_SPARE * mean, size - table.shape[1], 1)]) + 1e-3 * mean


def _free(program: Program, part: Part, table: NDArray) -> NDArray:
    logs = np.log(np.maximum(table, 1e-6 * table.mean())).transpose(np.argsort(part.order))
    is_simplex = program.sites[str(part.node.site)].scale == "log_simplex"
    return special.log_softmax(logs, -1) if is_simplex else logs
