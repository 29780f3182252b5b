"""The result of `fit`."""

from __future__ import annotations

import os
from dataclasses import replace
from typing import Any

from ..corpus import plural
from ..runs import Job, sample, write_saved
from ..zoo import Model
from . import _arviz
from ._covariates import Covariates
from ._diagnostics import Diagnostics
from ._prediction import Prediction
from ._reading import Reading


class Fit(Reading, Covariates, Diagnostics, Prediction):
    """The posterior of a topic model. `nbp.fit` and `nbp.load` make one.

    Answers are computed on first use, from all chains. Topics have one numbering in all of them:
    from 0, largest first.
    """

    def __repr__(self) -> str:
        active = self._record.stats["active_topics"].mean()
        return (
            f"Fit({self.model}, {plural(self.num_chains, 'chain')} of "
            f"{plural(self.num_draws, 'draw')}, {active:,.0f} of "
            f"{plural(self._record.num_topics, 'topic')} active, {self.corpus!r})"
        )

    def to_arviz(self) -> Any:
        """The draws as `InferenceData` (ArviZ 0.x) or a `DataTree` (1.x).

        The posterior has the model's sites, with topics numbered as in `topics`, and the label-free
        traces `token_log_likelihood`, `active_topics` and `total_dispersion`. In a draw that lacks
        a topic, its sites have the values of an unused one. Any names are the coordinate
        `topic_name`. The dimensions `unit2`, `unit3`, ... are numbered as in `units`.
        """
        return _arviz.to_arviz(self._alignment, self.topic_names, self._unit_alignments)

    def save(self, path: str | os.PathLike, *, overwrite: bool = False) -> None:
        """Write the fit, with its corpus, to one file that `nbp.load` reads."""
        write_saved(self._saved, path, overwrite)

    def extend(
        self,
        num_samples: int,
        *,
        model: str | Model | None = None,
        progress_bar: bool = True,
        optimizer: Any = None,
        devices: Any = None,
        **keywords: Any,
    ) -> Fit:
        """A new fit, whose chains carry on from these for `num_samples` more sweeps.

        A loaded fit holds no code. Unless its model is in the zoo, pass `model` again, and likewise
        any `optimizer`, `devices` or keyword that was an array.
        """
        call = self._call(model, keywords)
        job = replace(self._job, call=call) if self._job else Job.of(self._saved, call)
        job = job.longer(self._saved, num_samples, optimizer, devices)
        return self._passing_names(Fit(sample(job, progress_bar, saved=self._saved), job))
