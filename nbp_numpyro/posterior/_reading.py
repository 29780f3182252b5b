"""The methods of `Fit` that tell what its topics are about."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ._base import FitBase
from .describe._names import Labelled

# The modules that make tables are imported on use, so that sampling does not wait for pandas.
if TYPE_CHECKING:
    import pandas as pd


class Reading(FitBase):
    """What are the topics about?"""

    def top_terms(
        self, n: int = 10, *, by: str = "probability", relevance: float = 1.0
    ) -> pd.DataFrame:
        """The `n` leading terms of each topic: one row a topic, one column a rank from 1.

        Parameters
        ----------
        by
            "probability" orders terms by phi, and "lift" by phi / overall, where `overall` is the
            term's probability in the corpus. "frex" (Bischof and Airoldi 2012) orders them by the
            harmonic mean of two ranks within the topic: of phi, and of phi's share among topics.
        relevance
            With "probability", orders by ``relevance * log(phi) + (1 - relevance) * log(lift)``.
            About 0.6 demotes the terms that all topics use.
        """
        from .describe._contents import top_terms

        return top_terms(self._alignment, self.topics, n, relevance, by).set_axis(
            self._topic_axis()
        )

    def typical_documents(self, n: int = 3) -> pd.DataFrame:
        """The `n` non-empty documents with the largest proportion of each topic.

        The columns are topic, rank (from 1), document (its row in the corpus), id and proportion.
        """
        from .describe._contents import typical_documents

        return self._named(typical_documents(self.corpus, self.proportions, n))

    def topic_correlations(self) -> pd.DataFrame:
        """(topic, topic) correlations of the proportions, across the non-empty documents.

        Each is the mean over the draws that have both topics. Proportions sum to 1, so even
        unrelated topics correlate a little below 0: by -1 / (K - 1), if K topics are equally large.
        """
        from .describe._contents import topic_correlations

        axis = self._topic_axis()
        return topic_correlations(self._alignment).set_axis(axis).set_axis(axis, axis=1)

    def _topic_axis(self) -> pd.Index:
        """For a table whose cells are all of one kind: the topics' numbers, with any names."""
        import pandas as pd

        if not any(self.topic_names):
            return pd.RangeIndex(len(self.topics), name="topic")
        labels = [Labelled(k, name) if name else k for k, name in enumerate(self.topic_names)]
        return pd.Index(labels, object, name="topic")
