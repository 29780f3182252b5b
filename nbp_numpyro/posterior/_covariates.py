"""The methods of `Fit` that relate its topics to the documents' metadata."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from ._diagnostics import Diagnostics
from .describe._names import topic_number

# The modules that make tables are imported on use, so that sampling does not wait for pandas.
if TYPE_CHECKING:
    import pandas as pd


class Covariates(Diagnostics):
    """Who writes about what, and when?"""

    @property
    def _formula(self) -> str | None:
        """The model's `prevalence`."""
        formula = self._saved.settings.get("keywords", {}).get("prevalence")
        return formula if isinstance(formula, str) else None

    def effects(self, formula: str | None = None, *, level: float = 0.9) -> pd.DataFrame:
        """Regress each topic's proportion on covariates: one row a topic and coefficient.

        For each draw, the proportions of the non-empty documents are drawn and regressed, and the
        coefficients' robust sampling laws are pooled over the draws. An estimate of 0.05 is five
        points of a document. With ``(1 | column)``, the intervals are clustered by that column.

        Parameters
        ----------
        formula
            Over `corpus.metadata`, such as "~ party + bs(year, df=5)". By default the model's
            `prevalence`. Effects of a covariate that the model lacked lean towards 0, the more so
            the shorter the documents.
        level
            The probability of the central interval from `low` to `high`.

        Returns
        -------
        DataFrame
            The columns are topic, coefficient, estimate, low, high, r_hat, reliable and doubt. The
            last is the topic's own in `topic_table`, or "estimates differ" if the chains disagree
            on the coefficient alone.
        """
        from .effects._estimates import effects

        if formula is None and self._formula is None:
            raise ValueError(
                "This fit has no prevalence formula. Pass one, as in effects('~ party'), or fit "
                "again with prevalence='~ party'."
            )
        formula = self._formula if formula is None else formula
        return self._judged(effects(self._alignment, formula or "", level))

    def prevalence(
        self,
        column: str,
        *,
        by: str | None = None,
        at: Any = None,
        formula: str | None = None,
        level: float = 0.9,
    ) -> pd.DataFrame:
        """Each topic's expected proportion at each value of a column: a trend, or groups' means.

        This is the regression of `effects`, with `column` set to the value for every document, and
        averaged over the documents' other covariates.

        Parameters
        ----------
        column
            Of `corpus.metadata`.
        by
            A second column, for one curve at each of its values.
        at
            The values of `column`. By default all its levels, or 40 points across its range.
        formula
            By default the model's `prevalence`, if that has coefficients for these columns.
            Otherwise the columns stand alone: as categories, or as a spline if they have more than
            12 distinct numbers or dates.
        level
            The probability of the pointwise interval from `low` to `high`.

        Returns
        -------
        DataFrame
            The columns are topic, `column`, `by`, estimate, low, high, r_hat, reliable and doubt.
        """
        from ..zoo import parse_formula
        from .effects._estimates import prevalence

        columns = [column] if by is None else [column, by]
        if column == by or not all(isinstance(name, str) for name in columns):
            raise ValueError(f"column is {column!r} and by is {by!r}. Name two different columns.")
        own = self._formula
        if formula is None and own and set(columns) <= set(parse_formula(own).columns):
            formula = own
        return self._judged(prevalence(self._alignment, columns, formula, at, level))

    def contrast_terms(self, topic: int | str, column: str, n: int = 10) -> pd.DataFrame:
        """For one topic, the `n` terms that each group of documents most favours over the others.

        `topic` is a number or a name. The groups are the values of the metadata's `column`. The
        table's columns are group, rank, term, in_group and elsewhere (the term's share of the
        topic's tokens there), and z, which counts documents and not tokens as the evidence. Among
        thousands of terms, a z of 3 can be chance.
        """
        from .effects._contrasts import contrast_terms

        return contrast_terms(self._alignment, topic_number(self.topic_names, topic), column, n)

    def _judged(self, table: pd.DataFrame) -> pd.DataFrame:
        from .diagnose._summary import MAX_R_HAT

        of_topics = self._reliability.doubts[table["topic"]]
        is_sound = (of_topics == "") & (table["r_hat"] <= MAX_R_HAT)
        doubts = np.where(is_sound | (of_topics != ""), of_topics, "estimates differ")
        return self._named(table.assign(reliable=is_sound, doubt=doubts))
