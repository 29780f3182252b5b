"""The methods of `Fit` that tell what its topics are about."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ._base import FitBase

# The modules that make tables are imported on use, so that sampling does not wait for pandas.
if TYPE_CHECKING:
    import pandas as pd


class Reading(FitBase):
    """What are the topics about?"""

    def top_terms(self, n: int = 10, *, relevance: float = 1.0) -> pd.DataFrame:
        """The `n` leading terms of each topic: one row a topic, one column a rank from 1.

        Terms are ordered by ``relevance * log(phi) + (1 - relevance) * log(phi / overall)``, where
        `overall` is the term's probability in the corpus. 1 orders by probability; about 0.6
        demotes the terms that all topics use.
        """
        from ._tables import top_terms

        return top_terms(self._alignment, self.topics, n, relevance)

    def typical_documents(self, n: int = 3) -> pd.DataFrame:
        """The `n` non-empty documents with the largest proportion of each topic.

        The columns are topic, rank (from 1), document (its row in the corpus), id and proportion.
        """
        from ._tables import typical_documents

        return typical_documents(self.corpus, self.proportions, n)
