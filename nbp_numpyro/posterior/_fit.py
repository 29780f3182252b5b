"""The result of `fit`."""

import os
from dataclasses import replace
from typing import Any

from numpy.typing import NDArray

from ..corpus import Corpus
from ..zoo._catalog import Model
from . import _predict, _storage
from ._sampling import Job, sample
from ._storage import Saved


class Fit:
    """The posterior of a topic model. `nbp.fit` and `nbp.load` make one."""

    def __init__(self, saved: Saved, job: Job | None = None) -> None:
        self._saved, self._record, self._job = saved, saved.record, job

    @property
    def corpus(self) -> Corpus:
        """The training documents."""
        return self._record.corpus

    def perplexity(self, held_out: Any) -> float:
        """The per-token perplexity of other tokens of the training documents.

        `held_out` is the second part of `corpus.split`, or a count matrix of the same shape.
        Predictions are pooled over draws and chains, as in the paper.
        """
        return _predict.perplexity(self._record, held_out)

    def term_probabilities(self, rows: Any = None) -> NDArray:
        """(document, term) probabilities behind `perplexity`, for all documents or for `rows`."""
        return _predict.term_probabilities(self._record, rows)

    def save(self, path: str | os.PathLike, *, overwrite: bool = False) -> None:
        """Write the fit, with its corpus, to one file that `nbp.load` reads."""
        _storage.write(self._saved, path, overwrite)

    def extend(
        self,
        num_samples: int,
        *,
        model: str | Model | None = None,
        progress_bar: bool = True,
        optimizer: Any = None,
        devices: Any = None,
        **keywords: Any,
    ) -> "Fit":
        """A new fit, whose chains carry on from these for `num_samples` more sweeps.

        A loaded fit holds no code. Unless its model is in the zoo, pass `model` again, and likewise
        any `optimizer`, `devices` or keyword that was an array.
        """
        job = self._job or Job.of(self._saved, model, keywords)
        job = replace(
            job,
            model=model or job.model,
            keywords={**job.keywords, **keywords},
            optimizer=optimizer or job.optimizer,
            devices=devices or job.devices,
        ).longer(num_samples)
        return Fit(sample(job, progress_bar, saved=self._saved), job)
