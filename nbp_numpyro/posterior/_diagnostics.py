"""The methods of `Fit` that tell how far it can be trusted."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

from numpy.typing import NDArray

from ._base import FitBase

# The modules that make tables are imported on use, so that sampling does not wait for pandas.
if TYPE_CHECKING:
    import pandas as pd

    from .diagnose._reliability import Reliability
    from .diagnose._summary import Summary


class Diagnostics(FitBase):
    """Which topics can be trusted?"""

    @cached_property
    def _reliability(self) -> Reliability:
        from .diagnose._reliability import judge_topics

        return judge_topics(self._alignment, self._term_sums, self._saved.settings)

    @cached_property
    def _topic_table(self) -> pd.DataFrame:
        from .diagnose._topic_table import topic_table

        return topic_table(self._alignment, self.topics, self._reliability)

    def topic_table(self) -> pd.DataFrame:
        """One row a topic. The first call searches halves of the corpus, to see what recurs.

        name, model_index
            Where topics have names, or the model tells them apart: see `topic_indices`.
        tokens, share
            Its mean size, counting 0 in draws that lack it.
        share_low, share_high
            The central 90% interval of its share.
        stability
            From 0 to 1, the mean similarity to it of its match in each draw of each chain. Chains
            that share a start agree by construction, so it is then at most `replication`.
        replication
            From 0 to 1, the mean similarity of its match in independent searches of half of the
            documents.
        r_hat, ess_bulk
            Of its share, over the kept draws.
        reliable, doubt
            Whether it is more than noise, independent searches find it, no equally good solution
            lacks it, and the chains agree on it. `doubt` names the first of those that fails.
        coherence
            From -1 to 1, the NPMI of its ten leading terms in the training documents.
        terms
            Those terms.
        """
        return self._named(self._topic_table.copy())

    @cached_property
    def _summary(self) -> Summary:
        from .diagnose._summary import summarise

        return summarise(self._alignment, self._reliability, self._saved.settings)

    def summary(self) -> Summary:
        """Which topics are reliable, whether the chains agree, and what to do next.

        Print the result, or read its `converged`, `verdict`, `advice` and `table`.
        """
        return replace(self._summary, table=self._summary.table.copy())

    def _traces(self) -> dict[str, NDArray]:
        """(chain, draw) of each label-free statistic and scalar site."""
        from .diagnose._summary import traces

        return traces(self._record)
