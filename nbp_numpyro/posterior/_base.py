"""What every answer of a fit rests on: its record and its aligned topics."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import Any

from numpy.typing import NDArray

from ..corpus import Corpus
from ..runs import Call, Job, Saved
from ..zoo import Model
from . import _means
from ._alignment import Alignment, align


def _read_only(array: NDArray) -> NDArray:
    """Later answers are computed from a cached array, so a caller must not change it."""
    array.flags.writeable = False
    return array


class FitBase:
    """The part of `Fit` that its groups of methods share."""

    def __init__(self, saved: Saved, job: Job | None = None) -> None:
        self._saved, self._record, self._job = saved, saved.record, job

    @property
    def corpus(self) -> Corpus:
        """The training documents."""
        return self._record.corpus

    @property
    def model(self) -> str:
        """The model's name."""
        return self._saved.settings["model"]

    @property
    def num_chains(self) -> int:
        """The number of chains."""
        return self._record.num_chains

    @property
    def num_draws(self) -> int:
        """The draws of each chain, after warm-up and thinning."""
        return self._record.num_draws

    def _call(self, model: str | Model | None, keywords: Mapping[str, Any]) -> Call:
        """The fit's model and keywords, with those that the user has passed again."""
        if self._job is None:
            return Call.of(self._saved.settings, model, keywords)
        return self._job.call.updated(model, keywords)

    @cached_property
    def _alignment(self) -> Alignment:
        return align(self._record)

    @cached_property
    def topics(self) -> NDArray:
        """(topic, term) probabilities, largest topic first. Rows sum to 1. Read-only.

        A topic is averaged over the draws that have it, and only over those. It is listed if it
        lasts in at least one chain; `topic_table` tells how well the chains agree on it.
        """
        return _read_only(_means.topics(self._alignment))

    @cached_property
    def proportions(self) -> NDArray:
        """(document, topic) shares of `topics`. Rows sum to 1. Read-only.

        An empty document gets the shares that the model expects of it.
        """
        return _read_only(_means.proportions(self._alignment))

    @property
    def topic_indices(self) -> NDArray:
        """(topic,) the index in the model of each row of `topics`, where the model tells it apart.

        Labels, fixed topics and seed words do so. Topics that are exchangeable among themselves
        take their indices in order of size. It is -1 throughout if all topics are exchangeable.
        """
        return self._alignment.indices

    @property
    def topic_names(self) -> tuple[str | None, ...]:
        """The name of each row of `topics`, or None where it has none."""
        names = dict(enumerate(self._record.topic_names))
        return tuple(names.get(index) for index in self.topic_indices.tolist())
