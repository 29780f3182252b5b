"""The methods of `Fit` that predict documents and tokens."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any

from numpy.typing import NDArray

from . import _predict, _transform
from ._base import FitBase

if TYPE_CHECKING:
    import pandas as pd


class Prediction(FitBase):
    """What does the fit expect of other data?"""

    def overdispersion_check(self, seed: int = 0) -> pd.DataFrame:
        """Compare variance-to-mean ratios across documents with those of simulated corpora.

        The rows are document lengths, topic counts and term counts. The columns are the median
        observed and replicated ratios, the latter's 90% interval, `p_value` (the share of
        replicates above the observed ratio) and a verdict. "overdispersed" means that the data vary
        more than the model allows.
        """
        from ._overdispersion import overdispersion_check

        return overdispersion_check(self._record, seed)

    @cached_property
    def _transformer(self) -> _transform.Transformer:
        return _transform.Transformer.of(self._alignment, self.topics)

    def transform(self, new: Any, *, iterations: int = _transform.ITERATIONS) -> NDArray:
        """(document, topic) proportions of new documents. Rows sum to 1.

        Nothing is random, and a document's answer does not depend on the rest of the batch. Every
        document gets the fitted prior of a typical training document, so a model's covariates are
        not used. A document with no known term gets that prior's mean.

        Parameters
        ----------
        new
            Texts, token lists, a count matrix, a DataFrame or a `Corpus`. Texts are tokenised as
            the training texts were, and labelled terms are matched by name.
        iterations
            Passes over each document.

        Warns
        -----
        UnknownTermsWarning
            If some terms are outside the fit's vocabulary. It carries their counts.
        """
        counts = _transform.encoded(self.corpus, new).counts
        return self._transformer(counts, iterations)

    def completion_perplexity(self, new: Any, *, fraction: float = 0.5, seed: int = 0) -> float:
        """The per-token perplexity of whole new documents, by document completion.

        The known tokens of each are divided as by `Corpus.split(fraction, seed)`. The first part
        goes to `transform`, and its proportions times `topics` predict the second.
        """
        corpus = _transform.encoded(self.corpus, new)
        return _transform.completion_perplexity(
            self._transformer, self.topics, corpus, fraction, seed
        )

    def perplexity(self, held_out: Any) -> float:
        """The per-token perplexity of other tokens of the training documents.

        `held_out` is the second part of `corpus.split`, or a count matrix of the same shape.
        Predictions are pooled over draws and chains, as in the paper.
        """
        return _predict.perplexity(self._record, held_out)

    def term_probabilities(self, rows: Any = None) -> NDArray:
        """(document, term) probabilities behind `perplexity`, for all documents or for `rows`."""
        return _predict.term_probabilities(self._record, rows)
