"""Pointing those who ask ArviZ for a leave-one-out score to what works here."""

import copy
import sys
from functools import cache
from typing import Any

_ADVICE = (
    "A topic model's draws have no log likelihood for az.loo, az.waic or az.compare: each document "
    "has weights of its own, so importance sampling fails and favours too many topics. Compare "
    "models on held-out data: fit.perplexity(test) after corpus.split, "
    "fit.completion_perplexity(new_documents), or nbp.compare_topic_counts."
)


def refuse_pointwise(log_likelihood: bool, predictive: bool) -> None:
    if log_likelihood:
        raise ValueError(_ADVICE)
    if predictive:
        raise ValueError(
            "A layer's predictive draws are whole corpora, which ArviZ cannot hold. Call "
            "fit.posterior_predictive() or fit.overdispersion_check()."
        )


def with_advice(draws: Any) -> Any:
    """ArviZ's `InferenceData` or `DataTree`, which now says why it has no log likelihood."""
    base: Any = type(draws)
    draws.__class__ = _advising(base)
    return draws


@cache
def _advising(base: Any) -> type:
    def missing(self: Any, name: str) -> Any:
        try:
            return getattr(base, "__getattr__", base.__getattribute__)(self, name)
        except AttributeError:
            if name != "log_likelihood":
                raise
        # ArviZ asks with `hasattr`, which would swallow an AttributeError and its advice.
        is_arviz = sys._getframe(1).f_code.co_name.startswith("get_log_likelihood")
        raise (TypeError if is_arviz else AttributeError)(_ADVICE)

    def pickled(self: Any, protocol: int) -> tuple:
        """As ArviZ's own class, so that it opens anywhere."""
        return object.__new__, (base,), *base.__reduce_ex__(self, max(protocol, 2))[2:]

    methods = {"__getattr__": missing, "__reduce_ex__": pickled, "__slots__": ()}
    if not hasattr(base, "__deepcopy__"):  # az.compare works on copies.
        methods["__deepcopy__"] = lambda self, memo: with_advice(
            copy.deepcopy(copy.copy(self), memo)
        )
    return type(base)(base.__name__, (base,), methods)
