"""Reading new documents with a fit's topics, each under the prior that the model gives it."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ...corpus import Corpus, listing, plural
from ...runs import Call
from ...zoo import Model
from ..align._topics import Alignment
from ..align._units import UnitLayer
from . import _transform
from ._bursts import Burstiness
from ._priors import FLOOR, Prior, typical_prior
from ._rerun import CannotRerun
from ._scaled import Scaled
from ._upper_prior import UpperPrior

if TYPE_CHECKING:
    from ._new_documents import NewDocuments


@dataclass(eq=False)
class Reader:
    """`call(model, keywords)` gives the fit's call, with what the user has passed again."""

    alignment: Alignment
    topics: NDArray
    units: Sequence[UnitLayer]
    settings: Mapping[str, Any]
    call: Callable[[str | Model | None, Mapping[str, Any]], Call]

    def prior(self, new: Corpus, model: str | Model | None, keywords: dict[str, Any]) -> Prior:
        return self._given_units(new, self._prior(new, model, keywords))

    def proportions(self, new: Corpus, prior: Prior, iterations: int) -> NDArray:
        fresh = _transform.without_repeats(new.counts, self._term_weights, prior, self.burstiness)
        return _transform.proportions(fresh, self._term_weights, prior, iterations)

    def scaled(self, new: Corpus, keywords: dict[str, Any]) -> Scaled | None:
        """The scales of new documents, if the fit has any. Their exposure leaves `keywords`."""
        if (scales := self.alignment.record.scales) is None:
            return None
        exposure = keywords.pop("exposure", None)
        if exposure is None and (exposure := scales.exposure) is not None and len(exposure) > 1:
            raise ValueError(
                "The fit has an exposure for each document. Pass the new documents' as exposure=, "
                "or exposure=1."
            )
        return Scaled.mean(self.alignment, scales.of_documents(new, exposure))

    def scaled_proportions(
        self, counts: Any, scaled: Scaled, prior: Prior, iterations: int
    ) -> NDArray:
        """A topic that the scales favour gives more tokens for the same theta."""
        found, seen = np.zeros((counts.shape[0], len(self.topics))), scaled.scales.seen(counts)
        for rows, table in scaled.groups(np.arange(len(found))):
            own, masses = prior.take(rows), np.maximum(scaled.masses_of(table, rows), 1e-30)
            scale = np.maximum(own.scale * masses.min(1, keepdims=True) / masses, FLOOR)
            own = Prior(np.broadcast_to(own.dispersion, scale.shape), scale)
            by_term = _transform.term_weights(table)
            found[rows] = _transform.proportions(seen[rows], by_term, own, iterations)
        return found

    def scaled_perplexity(self, seen: Any, hidden: Any, scaled: Scaled, prior: Prior) -> float:
        theta = self.scaled_proportions(seen, scaled, prior, _transform.ITERATIONS)
        test = scaled.scales.seen(hidden).tocoo()
        totals = (theta * scaled.masses(np.arange(len(theta)))).sum(1)
        logs = np.log(scaled.rates_at(theta, *test.coords) / totals[test.row])
        return float(np.exp(-(test.data @ logs) / test.data.sum()))

    @cached_property
    def _term_weights(self) -> NDArray:
        return _transform.term_weights(self.topics)

    @cached_property
    def burstiness(self) -> Burstiness | None:
        return Burstiness.of(self.alignment, self.topics)

    @cached_property
    def _typical_prior(self) -> Prior:
        return typical_prior(self.alignment)

    @cached_property
    def _new_documents(self) -> NewDocuments:
        return self._rerunning(None, {})

    def _rerunning(self, model: str | Model | None, keywords: dict[str, Any]) -> NewDocuments:
        from ._new_documents import NewDocuments

        try:
            call = self.call(model, keywords)
        except ValueError as error:
            raise CannotRerun(f"the model cannot be run. {str(error).rstrip('.')}") from error
        return NewDocuments(self.alignment, call)

    def _require_known(self, keywords: dict[str, Any]) -> None:
        known = [*self.settings["keywords"], *self.settings["unsaved"]]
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
        if not self.alignment.record.reads_documents or not new.num_documents:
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
                stacklevel=4,
            )
        return prior

    @cached_property
    def _upper_prior(self) -> UpperPrior:
        return UpperPrior(self.alignment, self.units[0])

    def _given_units(self, new: Corpus, prior: Prior) -> Prior:
        if not self.units or not new.num_documents:
            return prior
        fresh = _transform.without_repeats(new.counts, self._term_weights, prior, self.burstiness)
        return self._upper_prior(fresh, self._term_weights, prior)
