"""The counts of each topic, where a layer's rate has scales.

Theta and phi are then sites, which the step of a model's own factorisations draws. No update reads
this tally: it serves the start, and the answers of a fit.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ...corpus import Corpus
from ...distributions import Stream
from ...zoo import Scales
from .._tokens import Assigned, Weights
from ..cells import CellSteps, NativeCells
from ._engine import EntryEngine

_LEAST = -40.0  # of a weight's log, beside its row's largest


class ScaledEntries(NamedTuple):
    """`Entries`, each with its row of `content` too."""

    lengths: Any
    frequencies: Any
    documents: Any
    terms: Any
    counts: Any
    rows: Any
    content: Any = None  # (level, topic, term) logs


@dataclass(frozen=True)
class ScaledEngine(EntryEngine):
    scales: Scales = field(kw_only=True)
    steps: CellSteps = field(kw_only=True)

    @property
    def needs_cpu(self) -> bool:  # type: ignore[override]
        return isinstance(self.steps, NativeCells)

    @property
    def name(self) -> str:  # type: ignore[override]
        return "entries" if self.needs_cpu else "blocked"

    def describe(self, kept: str, is_factored: Callable[[], bool]) -> tuple[str, str]:
        return (
            "split by entry, only to be counted",
            "the rate has scales, so theta and phi are sites",
        )

    def read(self, corpus: Corpus, /) -> Any:
        entries = super().read(corpus)
        counts = entries.counts * (self.scales.exposure_at(entries.documents, entries.terms) > 0)
        levels = self.scales.codes.get("content", np.zeros(corpus.num_documents, int))
        rows = (levels[entries.documents] * self.num_terms + entries.terms).astype(np.int32)
        return ScaledEntries(*entries[:-1], counts, rows)

    def step(self, stream: Stream, entries: Any, tally: Array, weights: Weights) -> Assigned:
        tally = self.split(stream, entries, weights.log_dispersion(), weights.own_eta.T)
        by_document, by_term = tally[: -self.num_terms], tally[-self.num_terms :]
        return Assigned(tally, by_document.sum(0, dtype=jnp.int32), by_document, by_term.T)

    def split(
        self, stream: Stream, entries: Any, log_theta: Any, log_phi: Any, burstiness: Any = None
    ) -> Array:
        rows = entries.terms
        if entries.content is not None:
            log_phi = (log_phi + entries.content.swapaxes(1, 2)).reshape(-1, self.num_topics)
            rows = entries.rows
        logs = (jnp.fmax(each, -1e35) for each in (log_theta, log_phi))
        tables = [jnp.exp(jnp.maximum(x - x.max(1, keepdims=True), _LEAST)) for x in logs]
        by_document, by_row = self.steps.split(
            stream, tables, (entries.documents, rows), entries.counts
        )
        by_term = by_row.reshape(-1, self.num_terms, self.num_topics).sum(0, dtype=jnp.int32)
        return jnp.concatenate([by_document, by_term])
