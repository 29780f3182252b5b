"""What a layer was given, and the means by which the sampler sees its sites."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Integral
from typing import Any, Literal, NamedTuple

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array

from ..corpus import Corpus, Outline
from ._groups import GaussianGroups
from ._scales import Scales

Data = Corpus | GaussianGroups
LAYER_TAG = "nbp_layer"
MAX_TOPICS = 32767  # Token assignments are 16-bit.
# Entered around each site of a layer, inside all of the user's handlers, which could otherwise
# hide the site from whoever reads the model.
WATCHER: ContextVar[Callable[..., AbstractContextManager]] = ContextVar(
    "watcher", default=lambda *_: nullcontext()
)
IS_LATER: ContextVar[Callable[["Layer"], bool]] = ContextVar("is_later", default=lambda _: False)


@contextmanager
def _apart(role: str) -> Iterator[None]:
    try:
        yield
    except AssertionError as error:
        raise ValueError(
            f"A second likelihood layer declares the site {role!r} again. Call it under "
            "`with numpyro.handlers.scope(prefix='other'):`."
        ) from error


@dataclass(frozen=True, eq=False)
class Layer:
    """`kind` is the law of the topic counts n with theta integrated out."""

    kind: Literal["negative_binomial", "dirichlet_multinomial", "poisson"]
    data: Data
    num_topics: int
    arguments: dict[str, Any]
    # (leading topic, term) probabilities of the topics that are not learned.
    fixed: np.ndarray | None = None
    names: tuple[str | None, ...] = ()  # of the leading topics
    # Whether `num_topics` only bounds a number that the model infers.
    is_truncated: bool = True
    prevalence: str | None = None
    scaling: dict[str, Any] = field(default_factory=dict, kw_only=True)  # as in `Options.scales`

    @cached_property
    def scales(self) -> Scales | None:
        """Read on use, since a model that is run only for its priors may have other documents."""
        return Scales.of(self.data, **self.scaling) if self.scaling else None  # type: ignore[arg-type]

    @cached_property
    def is_later(self) -> bool:
        """Whether the model has called another layer. The sites of this one are then its own."""
        return IS_LATER.get()(self)

    def sample(self, role: str, fn: dist.Distribution, obs: Any = None) -> Array:
        if self.is_later:
            with _apart(role):
                return numpyro.sample(role, fn, obs=obs)  # type: ignore[return-value]
        with WATCHER.get()(self, role, fn, obs):
            return numpyro.sample(role, fn, obs=obs, infer={LAYER_TAG: (self, role)})

    @property
    def shape(self) -> tuple[int, int]:
        return self.data.num_documents, self.num_topics


class Factors(NamedTuple):
    """What a layer returns. Later sites may use any of it, and the sampler stays exact.

    Attributes
    ----------
    theta
        (document, topic) weights.
    phi
        (topic, term) probabilities, or None with Gaussian atoms.
    proportions
        (document, topic) `theta`, with rows that sum to 1.
    """

    theta: Array
    phi: Array | None

    @property
    def proportions(self) -> Array:
        totals = self.theta.sum(-1, keepdims=True)
        return self.theta / jnp.where(totals > 0, totals, 1.0)


def layer_tag(message: dict[str, Any]) -> tuple[Any, str]:
    """The layer that declared a site, or None, and the site's role in it."""
    return (message.get("infer") or {}).get(LAYER_TAG, (None, ""))


def check_num_topics(num_topics: Any) -> None:
    if not isinstance(num_topics, Integral) or not 1 <= int(num_topics) <= MAX_TOPICS:
        raise ValueError(f"num_topics is {num_topics!r}. Pass an integer from 1 to {MAX_TOPICS}.")


def document_lengths(data: Data) -> np.ndarray:
    """(document,) tokens, or observations, in each."""
    return data._lengths if isinstance(data, GaussianGroups | Outline) else data.counts.sum(axis=1)


def check_data(data: Any) -> None:
    if not isinstance(data, Data):
        raise TypeError(
            f"A topic model needs a Corpus, not {type(data).__name__}. "
            "Build one with Corpus.from_counts, Corpus.from_texts or read_corpus."
        )
