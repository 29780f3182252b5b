"""The result of a model with a factorised rate."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ...corpus import listing
from ...program import Program, read_model
from ...runs import require_same_model
from ...zoo import Model, cells_of, resolve_model, values_at
from .._intervals import ends
from .._result import Result
from ._cells import predicted

if TYPE_CHECKING:
    import pandas as pd

_MOST_DRAWS = 1000  # from which a cell is predicted


class Factorisations(Result, kind="factors"):
    """The posterior of a model whose own code factorises a rate. Its topics are aligned."""

    def predict(
        self,
        cells: Any = None,
        observed: Any = None,
        *,
        site: str | None = None,
        level: float = 0.9,
        model: str | Model | None = None,
        **keywords: Any,
    ) -> pd.DataFrame:
        """The expected value of some cells of an observed site, by default those that are missing.

        For a Poisson or a negative binomial that is the mean count, for a Bernoulli the chance of a
        1, and for a multinomial the cell's share of its row. With `observed`, each cell also gets
        log (1 / S) sum_s p(y | draw s), whose sum scores a model on held-out cells.

        Parameters
        ----------
        cells
            A boolean array, the cells that a sparse array stores, a tuple of index arrays, or a
            table with a column for each axis.
        observed
            The cells' values: one for each, or an array of the site's whole shape. A sparse array
            of cells, or a table with the column "count", brings its own.
        site
            Its name, where several observed sites are factorised.
        level
            The probability of the central interval of the expected value.
        model, **keywords
            For a loaded result: what the file lacks, as in `extend`.

        Returns
        -------
        DataFrame
            A column for each axis, then estimate, low and high, and perhaps observed and
            log_density.

        Examples
        --------
        >>> result = nbp.sample(nbp.zoo.hpf, counts, missing=held_out)
        >>> result.predict(observed=counts)["log_density"].mean()
        """
        import pandas as pd

        interval, program = ends(level), self._program(model, keywords)
        found = {each.name: each for each in program.factorisations if not each.layer}
        if (name := site or next(iter(found))) not in found or (len(found) > 1 and not site):
            raise ValueError(f"site is {site!r}. Pass one of {listing(list(found))}.")
        axes, own = found[name].axes, None
        if cells is None:
            at = program.factorised[name].missing_cells()
        else:
            at, own = cells_of(cells, axes, self._coords, "cells")
        if not len(at[0]):
            raise ValueError(f"{name} has no missing cell, and none is given. Pass some as cells.")
        y = _values(own if observed is None else observed, at, tuple(axes.values()))
        columns = predicted(program, name, self._whole_draws(program, name), at, y, interval)
        places = {
            axis: np.asarray(self._coords[axis])[each] if axis in self._coords else each
            for axis, each in zip(axes, at, strict=True)
        }
        table = pd.DataFrame(places | columns)
        if y is not None:
            table.insert(len(table.columns) - 1, "observed", y.astype(np.int64))
        return table

    def _program(self, model: str | Model | None, keywords: dict[str, Any]) -> Program:
        call = self._call(model, keywords)
        if model is not None or keywords:
            require_same_model(self._saved, call)
        return read_model(resolve_model(call.model), *call.given(), finds_factors=True)

    def _whole_draws(self, program: Program, name: str) -> dict[str, NDArray]:
        """(draw, ...) the sites that an observed one reads, as they were sampled."""
        record, names = self._record, sorted(program.terms[name].parents)
        is_thinned = not record.thinned.keys().isdisjoint(names)
        numbers = record.kept if is_thinned else np.arange(record.num_draws)
        step = -(-len(numbers) * record.num_chains // _MOST_DRAWS)
        draws = (
            record.thinned[n].kept[:, ::step]
            if n in record.thinned
            else record.sites[n][:, numbers[::step]]
            for n in names
        )
        return {n: x.reshape(-1, *x.shape[2:]) for n, x in zip(names, draws, strict=True)}


def _values(given: Any, at: tuple[NDArray, ...], shape: tuple[int, ...]) -> NDArray | None:
    if given is None:
        return None
    values = values_at(given, at) if np.shape(given) == shape else np.asarray(given)
    if values.shape != at[0].shape:
        raise ValueError(
            f"observed has shape {np.shape(given)}. Pass {len(at[0]):,} values, one for each cell, "
            f"or an array of shape {shape}."
        )
    if not ((values := values.astype(float)) >= 0).all() or (values % 1 != 0).any():
        raise ValueError(
            "observed holds a value that is no count. Pass whole numbers of 0 or more."
        )
    return values
