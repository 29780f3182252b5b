"""The result of `nb_regression` and `lognormal_nb`."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache, cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ... import zoo
from ...runs import check_integer, diagnose
from .._intervals import described, ends
from .._result import Result
from ._counts import Law, laws

if TYPE_CHECKING:
    import pandas as pd

_MOST_BARS, _REPLICATES = 40, 1000


class Regression(Result, kind="regression"):
    """The posterior of a count regression, with answers in the units of the table's columns."""

    def _shows(self, site: str, size: int) -> int:
        return (
            0
            if site.endswith("_raw")
            else size
            if site.endswith("coefficients")
            else super()._shows(site, size)
        )

    @cached_property
    def _frame(self) -> pd.DataFrame:
        return self._prepared.about["frame"]

    @cached_property
    def _predictors(self) -> dict[str, Any]:
        return zoo.predictors_of(self._prepared.about["formulas"], self._frame)

    @cached_property
    def _counts(self) -> NDArray:
        return next(iter(self._record.observed.values()))

    def coefficients(self, level: float = 0.9) -> pd.DataFrame:
        """One row a coefficient, for one unit of its column.

        Parameters
        ----------
        level
            The probability of the central intervals.

        Returns
        -------
        DataFrame
            The columns are part ("mean", "dispersion" or "zero_inflation"), coefficient, estimate,
            sd, low, high, ratio, ratio_low, ratio_high, r_hat and ess_bulk. A ratio is
            exp(estimate): of rates, of dispersions, or of the odds of a structural zero.
        """
        import pandas as pd

        tables = []
        for part, each in self._predictors.items():
            draws = self.draws[f"{each.prefix}coefficients_raw"] @ each.fixed.rotation.T
            table = pd.DataFrame(
                {"part": part, "coefficient": each.fixed.names, **described(draws, level)}
            )
            with np.errstate(over="ignore"):
                table[["ratio", "ratio_low", "ratio_high"]] = np.exp(
                    table[["estimate", "low", "high"]]
                )
            table[["r_hat", "ess_bulk"]] = [diagnose(trace) for trace in np.moveaxis(draws, 2, 0)]
            tables.append(table)
        return pd.concat(tables, ignore_index=True)

    def group_effects(self, level: float = 0.9) -> pd.DataFrame:
        """One row a group's level and term. Their spread is in `summary`, as GROUP_sd.

        Parameters
        ----------
        level
            The probability of the central interval from `low` to `high`.

        Returns
        -------
        DataFrame
            The columns are part, group, level, term, estimate, sd, low and high.
        """
        import pandas as pd

        tables = [
            pd.MultiIndex.from_product(
                [[part], [group.name], group.levels, group.columns.names],
                names=["part", "group", "level", "term"],
            )
            .to_frame(index=False)
            .assign(**described(self.draws[f"{each.prefix}{group.name}_effects"], level))
            for part, each in self._predictors.items()
            for group in each.groups
        ]
        if not tables:
            raise ValueError("The formula has no group effect. Add one, as in + (1 | clinic).")
        return pd.concat(tables, ignore_index=True)

    def predict(self, frame: Any = None, *, level: float = 0.9, seed: int = 0) -> pd.DataFrame:
        """Each row's expected count, and the range of its count.

        Parameters
        ----------
        frame
            A table or a file with the formula's columns, but for the response. By default the
            fitted one. A new level of a group gets an effect like the others', and a warning.
        level
            The probability of the central intervals.
        seed
            Of the simulated counts.

        Returns
        -------
        DataFrame
            With the table's index. `mean` lies between mean_low and mean_high, and a new count
            between low and high.
        """
        import pandas as pd

        from ...corpus import read_covariates

        frame = self._frame if frame is None else read_covariates(frame, like=self._frame)
        found, chances, rng = np.empty((len(frame), 5)), ends(level), _generator(seed)
        for rows, law in self._laws(frame, rng):
            counts = np.quantile(law.counts(rng), chances, 0, method="inverted_cdf")
            found[rows] = np.column_stack(
                [law.mean.mean(0), *np.quantile(law.mean, chances, 0), *counts]
            )
        table = pd.DataFrame(found, frame.index, ["mean", "mean_low", "mean_high", "low", "high"])
        return table.astype({"low": "int64", "high": "int64"})

    def rootogram(self, *, level: float = 0.9, seed: int = 0) -> pd.DataFrame:
        """How often each count was observed, beside how often the model expects it.

        `report.plot_rootogram` draws it. Large counts share a row.

        Parameters
        ----------
        level
            The probability of the central interval of a replicate's frequency.
        seed
            Of the replicates.

        Returns
        -------
        DataFrame
            The columns are first and last (the counts of the row), observed, expected, low and
            high. The last row takes all larger counts too.
        """
        import pandas as pd

        top, rng = int(self._counts.max()) + 1, _generator(seed)
        firsts = np.arange(top + 1)
        if top > _MOST_BARS:
            # Evenly spaced roots of a high degree: single counts at first, then ever wider bins.
            firsts = np.unique(np.geomspace(8, top + 8, _MOST_BARS).round().astype(np.int64) - 8)
        frequencies: Any = 0
        for _, law in self._laws(self._frame, rng, _REPLICATES):
            bars = np.searchsorted(firsts, law.counts(rng), "right") - 1
            frequencies += np.array([np.bincount(each, minlength=len(firsts)) for each in bars])
        low, high = np.quantile(frequencies, ends(level), 0)
        observed = np.bincount(
            np.searchsorted(firsts, self._counts, "right") - 1, None, len(firsts)
        )
        return pd.DataFrame(
            {"first": firsts, "last": np.r_[firsts[1:] - 1, np.inf], "observed": observed}
            | {"expected": frequencies.mean(0), "low": low, "high": high}
        )

    def to_arviz(self, **options: Any) -> Any:
        """As `Result.to_arviz`. A row's lognormal noise is integrated out of its likelihood.

        Given its own noise, a row's count would be too well predicted for `az.loo` to work.
        """
        draws = super().to_arviz(**options)
        if options.get("log_likelihood") and "dispersion" not in self._predictors:
            (found,) = draws.log_likelihood.data_vars.values()
            for rows, law in self._laws(self._frame, _generator(0), numbers=found["draw"].values):
                own = law.log_likelihood(self._counts[rows].astype(float))
                found.values[..., rows] = own.reshape(*found.shape[:2], -1)
        return draws

    def _laws(
        self,
        frame: pd.DataFrame,
        rng: np.random.Generator,
        most: int | None = None,
        numbers: Any = None,
    ) -> Iterator[tuple[slice, Law]]:
        """At the draws `numbers` of each chain; by default at those that hold all sites."""
        record, rows = (
            self._record,
            frame.set_axis(list(map(str, frame)), axis=1).reset_index(drop=True),
        )
        with zoo.in_rows():
            arrays = {part: each.arrays(rows) for part, each in self._predictors.items()}
        for part, each in self._predictors.items():
            for group, own in zip(each.groups, arrays[part]["groups"], strict=True):
                if (own["codes"] < 0).any():
                    group.warn_of_new(rows, own["codes"] < 0)
        if numbers is None:
            is_thinned = any(name.endswith("_effects_raw") for name in record.thinned)
            numbers = record.kept if is_thinned else np.arange(self.num_draws)
            numbers = numbers[:: max(len(numbers) * self.num_chains // (most or 2**62), 1)]

        @cache
        def draws(site: str) -> NDArray | None:
            if site not in self.draws:
                return None
            places = np.searchsorted(record.kept, numbers) if site in record.thinned else numbers
            return np.concatenate(self.draws[site][:, places]).astype(float)

        return laws(arrays, draws, rng)


def _generator(seed: int) -> np.random.Generator:
    check_integer("seed", seed, 0)
    return np.random.default_rng(seed)
