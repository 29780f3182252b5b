"""A scikit-learn estimator around `nbp.fit`."""

from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .corpus import Corpus, require
from .posterior import fit
from .runs import Length
from .zoo import Model

require("sklearn", "sklearn", "NBTopicModel")

from sklearn.base import (  # noqa: E402
    BaseEstimator,
    ClassNamePrefixFeaturesOutMixin,
    TransformerMixin,
)
from sklearn.utils import Tags, check_random_state  # noqa: E402
from sklearn.utils.validation import (  # noqa: E402
    check_is_fitted,
    check_non_negative,
    validate_data,
)

__all__ = ["NBTopicModel"]
_OPTIONS = ("eta", "burstiness", "prevalence", "seed_words", "fixed_topics")


class NBTopicModel(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):
    """A negative binomial process topic model, from term counts to topic proportions.

    Parameters
    ----------
    num_topics
        The truncation K. The fit keeps the active topics, so the output may have fewer columns.
    model
        A name in the zoo, a function, or "path/to/file.py:function".
    eta
        The topics' concentration, or a distribution from which to learn it. None leaves the
        model's own default.
    burstiness, prevalence, seed_words, fixed_topics
        As in `nbp.poisson_factors`. A formula reads the `metadata` that each method takes.
    vocabulary
        The terms of the columns, by which seed words and fixed topics are matched. By default those
        of a DataFrame. In a pipeline, give the vectoriser the same list.
    model_keywords
        The model's other keywords, such as ``{"c": 2.0}``.
    num_warmup, num_samples, num_chains, engine, progress_bar
        As in `nbp.fit`, but with one chain and no bar, as suits a search over many fits.
    random_state
        An integer is the `seed` of `nbp.fit`. None or a `RandomState` draws one.

    Attributes
    ----------
    components_ : ndarray, shape (topic, term)
        The active topics, largest first. Rows sum to 1.
    n_components_ : int
        The number of active topics.
    posterior_ : Fit
        The whole fit, with its diagnostics and tables.

    Examples
    --------
    >>> pipeline = make_pipeline(CountVectorizer(min_df=5), NBTopicModel(100, random_state=0))
    >>> proportions = pipeline.fit_transform(texts)
    """

    # With scikit-learn's routing enabled, pipelines and searches pass `metadata` on unasked.
    __metadata_request__fit = {"metadata": True}
    __metadata_request__transform = {"metadata": True}
    # A pipeline always offers `sample_weight`, if only as None. A real one is refused.
    __metadata_request__score = {"metadata": True, "sample_weight": None}

    def __init__(
        self,
        num_topics: int = 400,
        *,
        model: str | Model = "gamma_nb",
        eta: Any = None,
        burstiness: Any = None,
        prevalence: str | None = None,
        seed_words: Mapping[str, Iterable[str]] | None = None,
        fixed_topics: Any = None,
        vocabulary: Sequence[str] | None = None,
        model_keywords: Mapping[str, Any] | None = None,
        num_warmup: Length = 1000,
        num_samples: Length = 1500,
        num_chains: int = 1,
        engine: str = "auto",
        progress_bar: bool = False,
        random_state: int | np.random.RandomState | None = None,
    ) -> None:
        self.num_topics = num_topics
        self.model = model
        self.eta = eta
        self.burstiness = burstiness
        self.prevalence = prevalence
        self.seed_words = seed_words
        self.fixed_topics = fixed_topics
        self.vocabulary = vocabulary
        self.model_keywords = model_keywords
        self.num_warmup = num_warmup
        self.num_samples = num_samples
        self.num_chains = num_chains
        self.engine = engine
        self.progress_bar = progress_bar
        self.random_state = random_state

    def fit(self, X: Any, y: Any = None, metadata: Any = None) -> "NBTopicModel":
        """Sample the posterior given (document, term) counts `X`. `y` is ignored.

        `metadata` is a DataFrame or a mapping of columns, with a row for each document.
        """
        corpus = self._corpus(X, metadata, reset=True)
        if self.seed_words is not None and self._terms is None:
            raise ValueError(
                "seed_words needs the terms of the columns. Pass vocabulary=, or X as a DataFrame."
            )
        options = {name: getattr(self, name) for name in _OPTIONS}
        seed = self.random_state
        if not isinstance(seed, Integral):
            seed = check_random_state(seed).randint(2**31 - 1)
        self.posterior_ = fit(
            corpus,
            self.model,
            num_topics=self.num_topics,
            num_warmup=self.num_warmup,
            num_samples=self.num_samples,
            num_chains=self.num_chains,
            engine=self.engine,
            progress_bar=self.progress_bar,
            seed=int(seed) % 2**31,  # type: ignore[arg-type]
            **{name: value for name, value in options.items() if value is not None},
            **(self.model_keywords or {}),
        )
        self.components_ = self.posterior_.topics
        self.n_components_ = self._n_features_out = len(self.components_)
        return self

    def transform(self, X: Any, metadata: Any = None) -> NDArray:
        """The (document, topic) proportions of counts `X`. Rows sum to 1."""
        check_is_fitted(self, "posterior_")
        return self.posterior_.transform(self._corpus(X, metadata, reset=False))

    def fit_transform(self, X: Any, y: Any = None, metadata: Any = None) -> NDArray:
        """`fit` and then `transform`, both with `metadata`."""
        return self.fit(X, y, metadata).transform(X, metadata)

    def perplexity(self, X: Any, metadata: Any = None) -> float:
        """The perplexity of new documents, as `Fit.completion_perplexity`. Lower is better."""
        check_is_fitted(self, "posterior_")
        return self.posterior_.completion_perplexity(self._corpus(X, metadata, reset=False))

    def score(self, X: Any, y: Any = None, metadata: Any = None) -> float:
        """The mean log probability of a held-out token, -log `perplexity`. Higher is better."""
        return -float(np.log(self.perplexity(X, metadata)))

    def get_feature_names_out(self, input_features: Any = None) -> NDArray:
        """Each topic's name, or else its number after "nbtopicmodel"."""
        numbered = super().get_feature_names_out(input_features)
        pairs = zip(self.posterior_.topic_names, numbered, strict=True)
        return np.array([name or number for name, number in pairs], object)

    @property
    def _terms(self) -> Any:
        columns = getattr(self, "feature_names_in_", None)
        return columns if self.vocabulary is None else self.vocabulary

    def _corpus(self, X: Any, metadata: Any, reset: bool) -> Corpus:
        return Corpus.from_counts(self._counts(X, reset), self._terms, metadata=metadata)

    def _counts(self, X: Any, reset: bool) -> Any:
        counts = validate_data(self, X, reset=reset, accept_sparse="csr")
        check_non_negative(counts, type(self).__name__)
        return counts

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = tags.input_tags.positive_only = True
        return tags
