"""The methods of `Fit` that predict documents and tokens."""

from __future__ import annotations

import warnings
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ..corpus import Corpus, listing, plural
from ..zoo import Model
from ._structure import Structure
from .predict import _held_out as _predict
from .predict import _replicates, _transform
from .predict._bursts import Burstiness
from .predict._priors import Prior, typical_prior
from .predict._rerun import CannotRerun
from .predict._upper_prior import UpperPrior

if TYPE_CHECKING:
    import pandas as pd

    from .predict._new_documents import NewDocuments


class Prediction(Structure):
    """What does the fit expect of other data?"""

    def overdispersion_check(self, seed: int = 0) -> pd.DataFrame:
        """Compare variance-to-mean ratios across documents with those of simulated corpora.

        The rows are document lengths, topic counts and term counts. The columns are the median
        observed and replicated ratios, the latter's 90% interval, `p_value` (the share of
        replicates above the observed ratio) and a verdict. "overdispersed" means that the data vary
        more than the model allows. For term counts, the remedy is `bursty_nb`, or `burstiness=` in
        any other model. Under burstiness the first two rows leave repeats out.
        """
        from .diagnose._overdispersion import overdispersion_check

        return overdispersion_check(self._record, seed)

    def posterior_predictive(self, num_draws: int = 20, *, seed: int = 0) -> list[Corpus]:
        """Corpora simulated from the fitted topics, with the training documents' labels.

        Each comes from one posterior draw of theta and phi. Under a Dirichlet layer the documents
        keep their lengths; otherwise those are Poisson, plus any repeats. Theta follows each
        document closely, so these flatter the model: `overdispersion_check` is the sterner test.
        """
        return _replicates.replicates(self._record, num_draws, seed)

    @cached_property
    def _term_weights(self) -> NDArray:
        return _transform.term_weights(self.topics)

    @cached_property
    def _burstiness(self) -> Burstiness | None:
        return Burstiness.of(self._alignment, self.topics)

    @cached_property
    def _typical_prior(self) -> Prior:
        return typical_prior(self._alignment)

    @cached_property
    def _new_documents(self) -> NewDocuments:
        return self._rerunning(None, {})

    def _rerunning(self, model: str | Model | None, keywords: dict[str, Any]) -> NewDocuments:
        from .predict._new_documents import NewDocuments

        try:
            call = self._call(model, keywords)
        except ValueError as error:
            raise CannotRerun(f"the model cannot be run. {str(error).rstrip('.')}") from error
        return NewDocuments(self._alignment, call)

    def _require_known(self, keywords: dict[str, Any]) -> None:
        known = [*self._saved.settings["keywords"], *self._saved.settings["unsaved"]]
        if unknown := [name for name in keywords if name not in known]:
            raise TypeError(
                f"{listing(unknown)} is not among the keywords that the model was fitted with. "
                "Give the new documents' covariates as their metadata."
            )

    def _prior(self, new: Corpus, model: str | Model | None, keywords: dict[str, Any]) -> Prior:
        """The warning points at the caller of a `Fit` method."""
        prior, is_lacking = self._typical_prior, np.ones(new.num_documents, bool)
        if keywords:
            self._require_known(keywords)
        if not self._record.reads_documents or not new.num_documents:
            return prior
        try:
            rerun = self._rerunning(model, keywords) if model or keywords else self._new_documents
            if rerun.is_even:
                return prior
            found, cause = rerun.prior(new)
            is_lacking = np.isnan(found.dispersion[:, 0])
            prior = Prior(*np.where(is_lacking[:, None], prior, found))
        except CannotRerun as error:
            cause = str(error)
        if is_lacking.any():
            warnings.warn(
                f"{is_lacking.sum():,} of {plural(len(is_lacking), 'new document')} got the prior "
                f"of a typical training document, without covariates or labels, because {cause}.",
                stacklevel=3,
            )
        return prior

    @cached_property
    def _upper_prior(self) -> UpperPrior:
        return UpperPrior(self._alignment, self.units[0])

    def _given_units(self, new: Corpus, prior: Prior) -> Prior:
        if not self.units or not new.num_documents:
            return prior
        fresh = _transform.without_repeats(new.counts, self._term_weights, prior, self._burstiness)
        return self._upper_prior(fresh, self._term_weights, prior)

    def transform(
        self,
        new: Any,
        *,
        iterations: int = _transform.ITERATIONS,
        model: str | Model | None = None,
        **keywords: Any,
    ) -> NDArray:
        """(document, topic) proportions of new documents. Rows sum to 1.

        Each gets the prior that the fitted model gives it, so covariates and labels in
        `new.metadata` count, and a forbidden topic gets exactly 0. A document with no known term
        gets that prior's mean. Nothing is random, and the rest of the batch has no say.

        Parameters
        ----------
        new
            Texts, token lists, a count matrix, a DataFrame or a `Corpus`. Texts are tokenised as
            the training texts were, and labelled terms are matched by name.
        iterations
            Passes over each document.
        model, **keywords
            For a loaded fit whose model reads metadata: what the file lacks, as in `extend`.

        Warns
        -----
        UnknownTermsWarning
            If some terms are outside the fit's vocabulary. It carries their counts.
        UserWarning
            If the model reads metadata but cannot be run on some documents, and why. They get the
            prior of a typical training document.
        """
        corpus = _transform.encoded(self.corpus, new)
        prior = self._given_units(corpus, self._prior(corpus, model, keywords))
        fresh = _transform.without_repeats(
            corpus.counts, self._term_weights, prior, self._burstiness
        )
        return _transform.proportions(fresh, self._term_weights, prior, iterations)

    def completion_perplexity(
        self,
        new: Any,
        *,
        fraction: float = 0.5,
        seed: int = 0,
        model: str | Model | None = None,
        **keywords: Any,
    ) -> float:
        """The per-token perplexity of whole new documents, by document completion.

        The known tokens of each are divided as by `Corpus.split(fraction, seed)`. The first part
        goes to `transform`, and its proportions times `topics` predict the second. Under
        burstiness, so do its own terms.
        """
        seen, hidden = _transform.halves(_transform.encoded(self.corpus, new), fraction, seed)
        prior = self._given_units(seen, self._prior(seen, model, keywords))
        return _transform.completion_perplexity(
            seen.counts, hidden.counts, self.topics, prior, self._burstiness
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
