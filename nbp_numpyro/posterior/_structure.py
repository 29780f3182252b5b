"""The methods of `Fit` for the layers above its topics, and for the periods after its last."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any

from ..zoo import Model
from ._base import FitBase
from .align._topics import Alignment
from .align._units import UnitLayer, align_units, unit_layers

# The modules that make tables are imported on use, so that sampling does not wait for pandas.
if TYPE_CHECKING:
    import pandas as pd


class Structure(FitBase):
    """Which topics go together, and what comes next?"""

    @cached_property
    def _unit_alignments(self) -> list[Alignment]:
        return align_units(self._record)

    @cached_property
    def units(self) -> tuple[UnitLayer, ...]:
        """The layers above the topics, as in `belief_net`, from the bottom up; often none.

        Each has the arrays `topics`, `terms`, `below`, `shares` and `stability`, with one row a
        unit. Units have one numbering in all chains: from 0, largest first.
        """
        return unit_layers(self._alignment, self._unit_alignments, self.topics)

    def unit_table(self, n: int = 10) -> pd.DataFrame:
        """One row a unit, indexed by layer and unit. The topics are layer 1, and are not listed.

        share, stability
            As in `topic_table`.
        parent
            The unit of the layer above that accounts for the most of it.
        topics
            Its leading topics, up to `n`, until they hold 80% of its weight.
        terms
            Its `n` most probable terms.
        """
        from .describe._contents import unit_table

        if not self.units:
            raise ValueError(
                f"This fit of {self.model} has no layer of exchangeable units above its topics. "
                "Fit belief_net, with widths such as (32, 8)."
            )
        return unit_table(self.units, self.corpus, n)

    def forecast(
        self,
        periods: Any = 1,
        *,
        level: float = 0.9,
        seed: int = 0,
        model: str | Model | None = None,
        **keywords: Any,
    ) -> pd.DataFrame:
        """Each topic's expected proportion in periods after the last fitted one.

        For each draw the model's gamma chains run on, so the interval holds their drift to come.
        The model needs a keyword `time` that names a column, as `dynamic_nb` has. Any other
        covariates are averaged over the training documents.

        Parameters
        ----------
        periods
            How many, each one typical gap after the last. Or a list of the column's values; for a
            fitted period among them, the row is its posterior.
        level
            The probability of the pointwise interval from `low` to `high`.
        model, **keywords
            For a loaded fit: what the file lacks, as in `extend`.

        Returns
        -------
        DataFrame
            The columns are topic, the time column, estimate, low and high.
        """
        from .predict._forecast import forecast

        call = self._call(model, keywords)
        return self._named(forecast(self._alignment, call, periods, level, seed))
