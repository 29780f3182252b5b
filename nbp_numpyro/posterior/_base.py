"""What every answer of a fit rests on: its record and its aligned topics."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import NDArray

from ..corpus import Corpus, listing
from ..runs import Call, Job, Saved
from ..zoo import Model
from .align import _means
from .align._topics import Alignment, align
from .describe import _names

if TYPE_CHECKING:
    import pandas as pd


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
    def _term_sums(self) -> NDArray:
        return _means.term_sums(self._alignment)

    @cached_property
    def topics(self) -> NDArray:
        """(topic, term) probabilities, largest topic first. Rows sum to 1. Read-only.

        A topic is averaged over the draws that have it, and only over those. It is listed if it
        lasts in at least one chain; `topic_table` tells how well the chains agree on it.
        """
        return _read_only(_means.topics(self._alignment, self._term_sums))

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

    @cached_property
    def topic_names(self) -> tuple[str | None, ...]:
        """The name of each row of `topics`, or None where it has none.

        Names come from `seed_words`, `fixed_topics` and `rename_topics`. If any topic has one,
        tables show it beside the topic's number.
        """
        saved = self._saved.settings.get("given_names")
        given = _names.located(saved, self.topics) if saved else {}
        return tuple(given.get(row, name) for row, name in enumerate(self._model_names))

    @property
    def _model_names(self) -> list[str | None]:
        names = dict(enumerate(self._record.topic_names))
        return [names.get(index) for index in self.topic_indices.tolist()]

    def rename_topics(self, names: Mapping[int | str, str | None] | Sequence[str | None]) -> Self:
        """This fit with other names for its topics. `save` and `extend` keep them.

        Parameters
        ----------
        names
            From a topic's number or present name to its new name, or to None for no name. Or a
            list with a name for each topic.

        Examples
        --------
        >>> fit = fit.rename_topics({0: "economy", "sport": "football"})
        """
        pairs = zip(_names.renamed(self.topic_names, names), self._model_names, strict=True)
        return self._with_names(
            [
                _names.described(new, topic, self.topics)
                for topic, (new, own) in enumerate(pairs)
                if new != own
            ]
        )

    def _with_names(self, given: list[dict[str, Any]]) -> Self:
        settings = {**self._saved.settings, "given_names": given}
        other = copy(self)  # With the answers that it has computed, none of which holds a name.
        other._saved = replace(self._saved, settings=settings)
        vars(other).pop("topic_names", None)
        return other

    def _passing_names(self, longer: Self) -> Self:
        """A fit that carries on from this one, with the names that the user gave."""
        if not (given := self._saved.settings.get("given_names")):
            return longer
        found = _names.located(given, longer.topics)
        if lost := [each["name"] for each in given if each["name"] not in (None, *found.values())]:
            warnings.warn(
                f"With the new draws, no topic is like those named {listing(lost)}. Read the "
                "topics again, and name them with rename_topics.",
                stacklevel=3,
            )
        return longer._with_names(
            [_names.described(name, topic, longer.topics) for topic, name in found.items()]
        )

    def _named(self, table: pd.DataFrame) -> pd.DataFrame:
        """With a column `name`, if any topic has one. `topic` is a column or else the index."""
        if any(self.topic_names):
            topics = table.get("topic", table.index)
            names = np.array([name or "" for name in self.topic_names], object)
            table.insert(int("topic" in table), "name", names[topics])
        return table
