"""How much likelier each term is in a topic than in any other, with intervals."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._intervals import ends
from ..align._topics import Alignment

_MOST_DRAWS, _LEAST_DRAWS, _AFFORDABLE = 400, 40, 1e8  # The last is draws x topics x terms.
_BLOCK = 2**22
_LEAST_LOG = -100.0  # of a probability, which in a fixed topic can be 0


def markers(alignment: Alignment, level: float) -> pd.DataFrame:
    corpus, size, chances = alignment.record.corpus, alignment.num_topics, ends(level)
    if size < 2:
        raise ValueError("The fit has one topic, and markers compares topics. Fit more of them.")
    count = int(np.clip(_AFFORDABLE / (size * corpus.num_terms), _LEAST_DRAWS, _MOST_DRAWS))
    draws, rng = list(alignment.draws(count)), np.random.default_rng(0)
    laws = ((*each.phi_parts(), each.eta(), slots) for each, slots in draws)
    parts: list[Any] = [(table.tocsc(), *others) for table, *others in laws]
    # (draw, topic) a topic that a draw lacks is taken from another.
    has = np.array([slots >= 0 for _, slots in draws])
    sources = np.column_stack(
        [np.resize(np.flatnonzero(own if own.any() else ~own), count) for own in has.T]
    )
    found, step = np.empty((4, size, corpus.num_terms)), max(_BLOCK // (count * size), 1)
    for first in range(0, corpus.num_terms, step):
        terms = slice(first, first + step)
        shapes = np.array(
            [(t[:, terms].toarray() + np.outer(s, eta[terms]))[at] for t, s, _, eta, at in parts]
        )
        totals = np.array([total[slots] for _, _, total, _, slots in parts])
        places = sources, np.arange(size)
        changes = _changes(_log_phi(shapes[places], totals[places], rng))
        found[:3, :, terms] = np.quantile(changes, [0.5, *chances], 0)
        opposite = (changes * found[0, :, terms] <= 0).sum(0)
        found[3, :, terms] = (opposite + 0.5) / (count + 1)
    order = np.argsort(-found[1], axis=1, kind="stable")
    figures = np.take_along_axis(found, order[None], 2).reshape(4, -1)
    labels = {
        "topic": np.repeat(np.arange(size), corpus.num_terms),
        "term": np.array(corpus.vocabulary, object)[order.ravel()],
    }
    names = "log2_fold_change", "low", "high", "false_sign_rate"
    return pd.DataFrame(labels | dict(zip(names, figures, strict=True)))


def _log_phi(shapes: NDArray, totals: NDArray, rng: np.random.Generator) -> NDArray:
    """Some terms of Dirichlet draws, whose `shapes` sum to `totals` over all terms."""
    shrink = rng.standard_exponential(shapes.shape) / np.maximum(shapes, 1e-30)
    logs = np.log(rng.standard_gamma(shapes + 1)) - shrink
    rest = rng.standard_gamma(np.maximum(totals - shapes.sum(-1), 0))
    whole = np.maximum(np.exp(logs).sum(-1) + rest, 1e-300)
    return np.maximum(logs - np.log(whole)[..., None], _LEAST_LOG)


def _changes(logs: NDArray) -> NDArray:
    """(draw, topic, term) log2 of each topic's probability over the largest of the others'."""
    second, first = np.split(np.partition(logs, -2, axis=1)[:, -2:], 2, axis=1)
    return (logs - np.where(logs == first, second, first)) / np.log(2)
