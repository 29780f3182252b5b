"""The result of a topic model. Each answer is a function in the folder of its question."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property, partial
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import NDArray

from ..corpus import Corpus, listing, plural
from ..zoo import Model
from ._result import Result, call_of, read_only
from .align import _means
from .align._topics import Alignment, align
from .align._units import UnitLayer, align_units, unit_layers
from .describe import _names
from .export import _topic_draws
from .export._no_loo import refuse_pointwise
from .predict import _held_out, _replicates, _transform
from .predict._reader import Reader

# The modules that make tables are imported on use, so that sampling does not wait for pandas.
if TYPE_CHECKING:
    import pandas as pd

    from .diagnose._reliability import Reliability
    from .diagnose._summary import Summary


class Fit(Result, kind="topics"):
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

    @property
    def corpus(self) -> Corpus:
        """The training documents."""
        return self._record.corpus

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
        return read_only(_means.topics(self._alignment, self._term_sums))

    @cached_property
    def proportions(self) -> NDArray:
        """(document, topic) shares of `topics`. Rows sum to 1. Read-only.

        An empty document gets the shares that the model expects of it.
        """
        return read_only(_means.proportions(self._alignment))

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

    def top_terms(
        self, n: int = 10, *, by: str = "probability", relevance: float = 1.0, group: Any = None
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
        group
            After a fit with `content=`, a level of that column: the topics as it words them. With
            by="contrast", terms are ordered by p log(p / the mean of p over the levels).
        """
        from .describe._contents import top_terms, worded

        topics, by = worded(self._alignment, self.topics, group, by)
        return top_terms(self._alignment, topics, n, relevance, by).set_axis(
            _names.topic_axis(self.topic_names)
        )

    def typical_documents(self, n: int = 3) -> pd.DataFrame:
        """The `n` non-empty documents with the largest proportion of each topic.

        The columns are topic, rank (from 1), document (its row in the corpus), id and proportion.
        """
        from .describe._contents import typical_documents

        return _names.with_names(
            self.topic_names, typical_documents(self.corpus, self.proportions, n)
        )

    def exposures(self, level: float = 0.9, rows: Any = None) -> pd.DataFrame:
        """The tokens that each topic is expected to give each document: a signature's exposure.

        This is theta, with any repeats. Under a Dirichlet layer it is a share of the length.

        Parameters
        ----------
        level
            The probability of the central interval from `low` to `high`.
        rows
            Some documents, as in `Corpus.subset`: a mask, row numbers or ids.

        Returns
        -------
        DataFrame
            The columns are document (its row), id, topic, estimate, low, high and mcse, the Monte
            Carlo error of the estimate.

        Examples
        --------
        >>> fit.exposures(rows=[0, 1])
        """
        from .describe._exposures import exposures

        return _names.with_names(self.topic_names, exposures(self._alignment, level, rows))

    def markers(self, level: float = 0.9) -> pd.DataFrame:
        """For each topic and term, log2 of its probability over the largest in any other topic.

        A topic's terms come in falling order of `low`, so its surest markers are first.

        Parameters
        ----------
        level
            The probability of the central interval from `low` to `high`.

        Returns
        -------
        DataFrame
            The columns are topic, term, log2_fold_change (the median), low, high and
            false_sign_rate: the probability of the other sign, never less than the draws can show.

        Examples
        --------
        >>> fit.markers().groupby("topic").head(10)
        """
        from .describe._markers import markers

        return _names.with_names(self.topic_names, markers(self._alignment, level))

    def topic_correlations(self) -> pd.DataFrame:
        """(topic, topic) correlations of the proportions, across the non-empty documents.

        Each is the mean over the draws that have both topics. Proportions sum to 1, so even
        unrelated topics correlate a little below 0: by -1 / (K - 1), if K topics are equally large.
        """
        from .describe._contents import topic_correlations

        axis = _names.topic_axis(self.topic_names)
        return topic_correlations(self._alignment).set_axis(axis).set_axis(axis, axis=1)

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
            The central 90% interval of its share, widened by its Monte Carlo error, `share_mcse`.
        stability
            From 0 to 1, the mean similarity to it of its match in each draw of each chain. Chains
            that share a start agree by construction, so it is then at most `replication`.
        replication
            From 0 to 1, the mean similarity of its match in independent searches of half of the
            documents.
        r_hat, ess_bulk
            Of its share.
        reliable, doubt
            Whether it is more than noise, independent searches find it, no equally good solution
            lacks it, and the chains agree on it. `doubt` names the first of those that fails.
        coherence
            From -1 to 1, the NPMI of its ten leading terms in the training documents.
        terms
            Those terms.
        found_in
            The share of those searches, each a refit from a random start, that find it.
        """
        return _names.with_names(self.topic_names, self._topic_table.copy())

    @cached_property
    def _summary(self) -> Summary:
        from .diagnose._summary import summarise

        return summarise(self._alignment, self._reliability, self._saved.settings, self._formula)

    @property
    def _formula(self) -> str | None:
        """The model's `prevalence`."""
        formula = self._saved.settings.get("keywords", {}).get("prevalence")
        formula = self._record.layer.get("prevalence") or formula
        return formula if isinstance(formula, str) else None

    def effects(self, formula: str | None = None, *, level: float = 0.9) -> pd.DataFrame:
        """Regress each topic's proportion on covariates: one row a topic and coefficient.

        For each draw, the proportions of the non-empty documents are drawn and regressed, and the
        coefficients' robust sampling laws are pooled over the draws. An estimate of 0.05 is five
        points of a document. With ``(1 | column)``, the intervals are clustered by that column.

        Parameters
        ----------
        formula
            Over `corpus.metadata`, such as "~ party + bs(year, df=5)". By default the model's
            `prevalence`. Effects of a covariate that the model lacked lean towards 0, the more so
            the shorter the documents.
        level
            The probability of the central interval from `low` to `high`.

        Returns
        -------
        DataFrame
            The columns are topic, coefficient, estimate, low, high, r_hat, reliable, doubt, mcse
            and holds_in. `doubt` is the topic's own in `topic_table`, or "estimates differ" if the
            chains disagree on the coefficient alone. `mcse` is the estimate's Monte Carlo error.
            `holds_in` is the share, among the refits that find the topic, in which the effect has
            this sign; NaN if none finds it.
        """
        from .effects._estimates import effects

        if formula is None and self._formula is None:
            raise ValueError(
                "This fit has no prevalence formula. Pass one, as in effects('~ party'), or fit "
                "again with prevalence='~ party'."
            )
        formula = self._formula if formula is None else formula
        return self._judged(
            effects(self._alignment, formula or "", level, self._reliability.refits)
        )

    def prevalence(
        self,
        column: str,
        *,
        by: str | None = None,
        at: Any = None,
        formula: str | None = None,
        level: float = 0.9,
    ) -> pd.DataFrame:
        """Each topic's expected proportion at each value of a column: a trend, or groups' means.

        This is the regression of `effects`, with `column` set to the value for every document, and
        averaged over the documents' other covariates.

        Parameters
        ----------
        column
            Of `corpus.metadata`.
        by
            A second column, for one curve at each of its values.
        at
            The values of `column`. By default all its levels, or 40 points across its range.
        formula
            By default the model's `prevalence`, if that has coefficients for these columns.
            Otherwise the columns stand alone: as categories, or as a spline if they have more than
            12 distinct numbers or dates. The model's group effects still cluster the intervals.
        level
            The probability of the pointwise interval from `low` to `high`.

        Returns
        -------
        DataFrame
            The columns are topic, `column`, `by`, and from estimate to mcse those of `effects`.
        """
        from ..zoo import parse_formula
        from .effects._estimates import prevalence

        columns = [column] if by is None else [column, by]
        if column == by or not all(isinstance(name, str) for name in columns):
            raise ValueError(f"column is {column!r} and by is {by!r}. Name two different columns.")
        own = self._formula
        if formula is None and own and set(columns) <= set(parse_formula(own).columns):
            formula = own
        groups = parse_formula(own).groups if own else ()
        return self._judged(prevalence(self._alignment, columns, formula, at, level, groups))

    def contrast_terms(self, topic: int | str, column: str, n: int = 10) -> pd.DataFrame:
        """For one topic, the `n` terms that each group of documents most favours over the others.

        `topic` is a number or a name. The groups are the values of the metadata's `column`. The
        table's columns are group, rank, term, in_group and elsewhere (the term's share of the
        topic's tokens there), and z, which counts documents and not tokens as the evidence. Among
        thousands of terms, a z of 3 can be chance.
        """
        from .effects._contrasts import contrast_terms

        return contrast_terms(
            self._alignment, _names.topic_number(self.topic_names, topic), column, n
        )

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
            After a fit with `exposure=` by document, that keyword gives the new documents' own.

        Warns
        -----
        UnknownTermsWarning
            If some terms are outside the fit's vocabulary. It carries their counts.
        UserWarning
            If the model reads metadata but cannot be run on some documents, and why. They get the
            prior of a typical training document.
        """
        corpus, reader = _transform.encoded(self.corpus, new), self._reader
        scaled = reader.scaled(corpus, keywords)
        prior = reader.prior(corpus, model, keywords)
        if scaled:
            return reader.scaled_proportions(corpus.counts, scaled, prior, iterations)
        return reader.proportions(corpus, prior, iterations)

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
        scaled = self._reader.scaled(seen, keywords)
        prior = self._reader.prior(seen, model, keywords)
        if scaled:
            return self._reader.scaled_perplexity(seen.counts, hidden.counts, scaled, prior)
        return _transform.completion_perplexity(
            seen.counts, hidden.counts, self.topics, prior, self._reader.burstiness
        )

    def perplexity(self, held_out: Any) -> float:
        """The per-token perplexity of other tokens of the training documents.

        `held_out` is the second part of `corpus.split`, or a count matrix of the same shape.
        Predictions are pooled over draws and chains, as in the paper.
        """
        return _held_out.perplexity(self._record, held_out)

    def term_probabilities(self, rows: Any = None) -> NDArray:
        """(document, term) probabilities behind `perplexity`, for all documents or for `rows`."""
        return _held_out.term_probabilities(self._record, rows)

    @cached_property
    def _unit_alignments(self) -> list[Alignment]:
        return align_units(self._record)

    @cached_property
    def units(self) -> tuple[UnitLayer, ...]:
        """The layers above the topics, as in `belief_net`, from the bottom up; often none.

        Each has the arrays `topics`, `terms`, `below`, `shares` and `stability`, with one row a
        unit. Units have one numbering in all chains: from 0, largest first.
        """
        return unit_layers(self._alignment, self._unit_alignments, self.topics)

    def unit_table(self, n: int = 10) -> pd.DataFrame:
        """One row a unit, indexed by layer and unit. The topics are layer 1, and are not listed.

        share, stability
            As in `topic_table`.
        parent
            The unit of the layer above that accounts for the most of it.
        topics
            Its leading topics, up to `n`, until they hold 80% of its weight.
        terms
            Its `n` most probable terms.
        """
        from .describe._contents import unit_table

        if not self.units:
            raise ValueError(
                f"This fit of {self.model} has no layer of exchangeable units above its topics. "
                "Fit belief_net, with widths such as (32, 8)."
            )
        return unit_table(self.units, self.corpus, n)

    def forecast(
        self,
        periods: Any = 1,
        *,
        level: float = 0.9,
        seed: int = 0,
        model: str | Model | None = None,
        **keywords: Any,
    ) -> pd.DataFrame:
        """Each topic's expected proportion in periods after the last fitted one.

        For each draw the model's gamma chains run on, so the interval holds their drift to come.
        The model needs a keyword `time` that names a column, as `dynamic_nb` has. Any other
        covariates are averaged over the training documents.

        Parameters
        ----------
        periods
            How many, each one typical gap after the last. Or a list of the column's values; for a
            fitted period among them, the row is its posterior.
        level
            The probability of the pointwise interval from `low` to `high`.
        model, **keywords
            For a loaded fit: what the file lacks, as in `extend`.

        Returns
        -------
        DataFrame
            The columns are topic, the time column, estimate, low and high.
        """
        from .predict._forecast import forecast

        call = self._call(model, keywords)
        return _names.with_names(
            self.topic_names, forecast(self._alignment, call, periods, level, seed)
        )

    @cached_property
    def _reader(self) -> Reader:
        call = partial(call_of, self._saved, self._job)
        return Reader(self._alignment, self.topics, self.units, self._saved.settings, call)

    @cached_property
    def draws(self) -> Mapping[str, NDArray]:
        """(chain, draw, ...) each site, as in the posterior of `to_arviz`. Read-only."""
        found = _topic_draws.posterior(self._alignment, self._unit_alignments)[0]
        return MappingProxyType({name: read_only(x) for name, x in found.items()})

    def to_arviz(
        self,
        *,
        factors: bool = False,
        log_likelihood: bool = False,
        predictive: bool = False,
        **ignored: Any,
    ) -> Any:
        """The draws as `InferenceData` (ArviZ 0.x) or a `DataTree` (1.x).

        The posterior has the model's sites, with topics numbered as in `topics`, and the label-free
        traces `token_log_likelihood`, `active_topics` and `total_dispersion`. In a draw that lacks
        a topic, its sites have the values of an unused one. Any names are the coordinate
        `topic_name`. The dimensions `unit2`, `unit3`, ... are numbered as in `units`.

        A large site, such as one number for each of over 500 documents, is stored only in the
        draws that `sample_stats.is_kept` marks. The others repeat the nearest of those, so select
        them before you combine it with another site.

        Parameters
        ----------
        factors
            Whether to add `proportions` (document, topic) and `topics` (topic, term). Every group
            is then cut to the kept draws that are aligned.
        log_likelihood, predictive
            A topic model refuses both. Compare models by `perplexity`, and simulate corpora with
            `posterior_predictive`.
        **ignored
            The keywords of `Result.to_arviz` that go with those two.
        """
        refuse_pointwise(log_likelihood, predictive)
        return _topic_draws.to_arviz(
            self._alignment, self.topic_names, self._unit_alignments, factors
        )

    def _traces(self) -> dict[str, NDArray]:
        """(chain, draw) of each label-free statistic and scalar site."""
        from .diagnose._summary import traces

        return traces(self._record)

    def _with_names(self, given: list[dict[str, Any]]) -> Self:
        settings = {**self._saved.settings, "given_names": given}
        other = copy(self)  # With the answers that it has computed, none of which holds a name.
        other._saved = replace(self._saved, settings=settings)
        vars(other).pop("topic_names", None)
        return other

    def _followed_by(self, longer: Self) -> Self:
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

    def _judged(self, table: pd.DataFrame) -> pd.DataFrame:
        from .diagnose._chains import MAX_R_HAT

        of_topics = self._reliability.doubts[table["topic"]]
        is_sound = (of_topics == "") & (table["r_hat"] <= MAX_R_HAT)
        doubts = np.where(is_sound | (of_topics != ""), of_topics, "estimates differ")
        later = {name: table.pop(name) for name in ("mcse", "holds_in") if name in table}
        table = table.assign(reliable=is_sound, doubt=doubts, **later)
        return _names.with_names(self.topic_names, table)
