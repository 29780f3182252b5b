"""The result of `fit`."""

from __future__ import annotations

import os
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

from numpy.typing import NDArray

from ..corpus import Corpus, plural
from ..runs import Job, Saved, sample, write_saved
from ..zoo import Model
from . import _arviz, _means, _predict, _transform
from ._alignment import Alignment, align

# The modules that make tables are imported on use, so that sampling does not wait for pandas.
if TYPE_CHECKING:
    import pandas as pd

    from ._summary import Summary


def _read_only(array: NDArray) -> NDArray:
    """Later answers are computed from a cached array, so a caller must not change it."""
    array.flags.writeable = False
    return array


class Fit:
    """The posterior of a topic model. `nbp.fit` and `nbp.load` make one.

    Answers are computed on first use, from all chains. Topics have one numbering in all of them:
    from 0, largest first.
    """

    def __init__(self, saved: Saved, job: Job | None = None) -> None:
        self._saved, self._record, self._job = saved, saved.record, job

    def __repr__(self) -> str:
        active = self._record.stats["active_topics"].mean()
        return (
            f"Fit({self.model}, {plural(self.num_chains, 'chain')} of "
            f"{plural(self.num_draws, 'draw')}, {active:,.0f} of "
            f"{plural(self._record.num_topics, 'topic')} active, {self.corpus!r})"
        )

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

    def top_terms(self, n: int = 10, *, relevance: float = 1.0) -> pd.DataFrame:
        """The `n` leading terms of each topic: one row a topic, one column a rank from 1.

        Terms are ordered by ``relevance * log(phi) + (1 - relevance) * log(phi / overall)``, where
        `overall` is the term's probability in the corpus. 1 orders by probability; about 0.6
        demotes the terms that all topics use.
        """
        from ._tables import top_terms

        return top_terms(self._alignment, self.topics, n, relevance)

    @cached_property
    def _topic_table(self) -> pd.DataFrame:
        from ._tables import topic_table

        return topic_table(self._alignment, self.topics)

    def topic_table(self) -> pd.DataFrame:
        """One row a topic, with these columns.

        tokens, share
            Its mean size, counting 0 in draws that lack it.
        share_low, share_high
            The central 90% interval of its share.
        stability
            From 0 to 1, the mean similarity to it of its match in each draw of each chain. A topic
            that only one of four chains finds scores at most 0.25.
        coherence
            From -1 to 1, the NPMI of its ten leading terms in the training documents.
        terms
            Those terms.
        """
        return self._topic_table.copy()

    def typical_documents(self, n: int = 3) -> pd.DataFrame:
        """The `n` non-empty documents with the largest proportion of each topic.

        The columns are topic, rank (from 1), document (its row in the corpus), id and proportion.
        """
        from ._tables import typical_documents

        return typical_documents(self.corpus, self.proportions, n)

    @cached_property
    def _summary(self) -> Summary:
        from ._summary import summarise

        return summarise(self._alignment)

    def summary(self) -> Summary:
        """Whether the chains agree, how many topics are stable, and what to do next.

        Print the result, or read its `converged`, `verdict`, `advice` and `table`.
        """
        return replace(self._summary, table=self._summary.table.copy())

    def _traces(self) -> dict[str, NDArray]:
        """(chain, draw) of each label-free statistic and scalar site."""
        from ._summary import traces

        return traces(self._record)

    def to_arviz(self) -> Any:
        """The draws as `InferenceData` (ArviZ 0.x) or a `DataTree` (1.x).

        The posterior has the model's sites, with topics numbered as in `topics`, and the label-free
        traces `token_log_likelihood`, `active_topics` and `total_dispersion`. In a draw that lacks
        a topic, its sites have the values of an unused one.
        """
        return _arviz.to_arviz(self._alignment)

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
        job = self._job or Job.of(self._saved, model, keywords)
        job = replace(
            job,
            model=model or job.model,
            keywords={**job.keywords, **keywords},
            optimizer=optimizer or job.optimizer,
            devices=devices or job.devices,
        ).longer(num_samples)
        return Fit(sample(job, progress_bar, saved=self._saved), job)
