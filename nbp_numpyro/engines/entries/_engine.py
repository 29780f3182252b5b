"""The engine for large counts: draw theta and phi, then split each entry among the topics.

Its state is not each token's topic, but a *tally*: the (document, topic) counts above the
(term, topic) ones. So neither its time nor its memory follows the total count.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from ...corpus import Corpus
from ...distributions import Stream, log_gamma
from ...program import log_hazard
from .._engine import Guess, check_cells
from .._summed import hamiltonian_move, prior_shapes
from .._tokens import MOST_SINGLY, REPEAT, Assigned, Repeats, Tokens, Weights, repeat_weights
from ..cells import NativeCells

# Logs of the limits on a factor that keep products of two, and their sum, normal in float32.
_LARGEST, _LEAST = 55 * math.log(2), -62 * math.log(2)
_BLOCK_CELLS, _MOST_BLOCKS, _COUNT_CLASSES = 2**15, 2**10, 2**6


class Entries(NamedTuple):
    """A corpus as its entries, in any order."""

    lengths: Any  # (document,)
    frequencies: Any  # (term,)
    documents: Any  # (entry,)
    terms: Any
    counts: Any


@dataclass(frozen=True)
class EntryEngine:
    """An `Engine`."""

    name = "entries"
    needs_cpu, moves_blocks = True, False
    num_topics: int
    num_terms: int
    coupled: bool
    most_singly: int = MOST_SINGLY
    cores: int = 1  # that one step may use
    leapfrogs: int = 0  # of a Hamiltonian move of theta and phi, which reads the dense table

    def describe(self, kept: str, is_factored: Callable[[], bool]) -> tuple[str, str]:
        move = f"move them by {self.leapfrogs} leapfrog steps, " * bool(self.leapfrogs)
        return f"by entry: draw theta and phi, {move}then split each count among topics", ""

    def num_listed(self, corpus: Corpus, /) -> int:
        return corpus.counts.nnz

    def check_size(self, layout: Any) -> None:
        rows = len(layout.lengths) + self.num_terms
        check_cells(rows, self.num_topics, "or fit fewer documents or terms")

    def read(self, corpus: Corpus, /) -> Entries:
        """By blocks of terms that fit the cache, and then by count, which makes branches sure."""
        table = corpus.counts.tocoo()
        block = max(_BLOCK_CELLS // self.num_topics, -(-self.num_terms // _MOST_BLOCKS))
        keys = table.col // block * _COUNT_CLASSES + np.minimum(table.data, _COUNT_CLASSES - 1)
        order = np.argsort(keys.astype(np.uint16), kind="stable")
        arrays = (
            table.sum(axis=1),
            table.sum(axis=0),
            table.row[order],
            table.col[order],
            table.data[order],
        )
        return Entries(*(array.astype(np.int32, copy=False) for array in arrays))

    def layout(self, tokens: Tokens) -> Entries:
        """Every cell of a small corpus, which may be traced."""
        table = jnp.zeros((len(tokens.lengths), self.num_terms), jnp.int32)
        table = table.at[tokens.documents, tokens.items].add(tokens.valid.astype(jnp.int32))
        documents, terms = np.indices(table.shape, np.int32).reshape(2, -1)
        return Entries(
            tokens.lengths, table.sum(0, dtype=jnp.int32), documents, terms, table.ravel()
        )

    def start(self, stream: Stream, entries: Entries, weights: Weights) -> Array:
        """A tally that is uniform over the topics that the model opens to each document."""
        log_theta = jnp.where(weights.log_dispersion() > -jnp.inf, 0.0, -jnp.inf)
        # Without the barrier XLA would work out whole tables, slowly, while compiling.
        logs = jax.lax.optimization_barrier(
            (log_theta, jnp.zeros((self.num_terms, self.num_topics)))
        )
        return self.split(stream, entries, *logs)

    def starter(self, entries: Entries, guess: Guess) -> Callable[[np.random.Generator], NDArray]:
        tables, assign = guess.tables(), jax.jit(self._assign)

        def tally(rng: np.random.Generator) -> NDArray:
            stream = Stream(*rng.integers(2**32, size=2, dtype="u4"))
            with jax.core.eval_context():
                return np.asarray(assign(stream, entries, *tables))

        return tally

    def _assign(
        self, stream: Stream, entries: Entries, theta: Array, phi: Array, spare: Array
    ) -> Array:
        """A tally given theta and phi, but with some lone tokens in proportion to `spare`.

        That is (document, topic), and a row's sum is the chance of it.
        """
        streams, chances = stream.split(3), spare.sum(1)[entries.documents]
        moved = (entries.counts == 1) & (streams[0].uniform(chances.shape) < chances)
        rest, moved = (
            entries._replace(counts=entries.counts - moved),
            entries._replace(counts=moved),
        )
        tally = self.split(streams[1], rest, jnp.log(theta), jnp.log(phi))
        return tally + self.split(streams[2], moved, jnp.log(spare), 0 * phi)

    def state_of(self, tokens: Tokens, topics: Array) -> Array:
        size, fresh = len(tokens.lengths), (tokens.valid & (topics != REPEAT)).astype(jnp.int32)
        tally = jnp.zeros((size + self.num_terms, self.num_topics), jnp.int32)
        return (
            tally.at[tokens.documents, topics].add(fresh).at[size + tokens.items, topics].add(fresh)
        )

    def topics_of(self, stream: Stream, tokens: Tokens, tally: Array, weights: Weights) -> Array:
        """For a small corpus: one more step, token by token."""
        draw_stream, token_stream = stream.split()
        log_theta, log_phi = self.draw(draw_stream, tally, weights)
        logs = log_theta[tokens.documents] + log_phi[tokens.items]
        repeat = repeat_weights(tokens, weights, slice(None), jnp.zeros(len(log_theta)))
        if repeat is not None:
            logs = jnp.column_stack([logs, jnp.log(repeat)])
        drawn = (logs - jnp.log(-jnp.log(token_stream.uniform(logs.shape)))).argmax(1)
        return jnp.where(drawn == self.num_topics, REPEAT, drawn).astype(jnp.int16)

    def step(self, stream: Stream, entries: Any, tally: Array, weights: Weights) -> Assigned:
        draw_stream, split_stream = stream.split()
        logit, repeats, info = weights.burstiness, None, {}
        logs = self.draw(draw_stream, tally, weights)
        if self.leapfrogs:
            table = jnp.zeros((len(entries.lengths), self.num_terms))
            table = table.at[entries.documents, entries.terms].add(entries.counts.astype(float))
            logs, rate = hamiltonian_move(stream.branch(2), table, logs, weights, self.leapfrogs)
            info = {"acceptance_rate_factors": rate}
        tally = self.split(split_stream, entries, *logs, logit)
        by_document, by_term = tally[: -self.num_terms], tally[-self.num_terms :]
        if logit is not None:
            of_terms = entries.frequencies - by_term.sum(1, dtype=jnp.int32)
            of_documents = entries.lengths - by_document.sum(1, dtype=jnp.int32)
            repeats = Repeats(of_documents, of_terms if logit.shape[1] > 1 else None)
        totals = by_document.sum(0, dtype=jnp.int32)
        return Assigned(tally, totals, by_document, by_term.T, repeats=repeats, info=info)

    def draw(self, stream: Stream, tally: Array, weights: Weights) -> tuple[Array, Array]:
        """The logs of (document, topic) theta and (term, topic) phi."""
        log_theta, size = weights.log_dispersion(), len(tally) - self.num_terms
        shapes = prior_shapes(weights, self.num_terms) + tally
        if self.coupled:
            log_theta, log_phi = jnp.split(log_gamma(stream, shapes), [size])
        else:
            log_phi = log_gamma(stream, shapes[size:])
        return log_theta + weights.log_scale, jax.nn.log_softmax(log_phi, axis=0)

    def split(
        self, stream: Stream, entries: Entries, log_theta: Any, log_phi: Any, burstiness: Any = None
    ) -> Array:
        """A tally given the logs of theta and phi, and the logit of any burstiness."""
        (log_theta, of_documents), (log_phi, of_terms) = _peaked(log_theta), _peaked(log_phi)
        # A term that none of a document's topics can give is left to theta.
        tables = (
            jnp.where(log_theta > _LEAST, jnp.exp(log_theta), 0.0),
            jnp.exp(jnp.maximum(log_phi, _LEAST)),
        )
        if burstiness is None:
            of_documents = of_terms = jnp.zeros(0)
        elif burstiness.shape[1] == 1:
            of_documents -= log_hazard(burstiness)
        else:
            of_terms -= log_hazard(burstiness).T
        loops = NativeCells(self.cores, self.most_singly)
        return loops.tally(stream, tables, entries[-3:-1], entries[-1], (of_documents, of_terms))


def _peaked(logs: Array) -> tuple[Array, Array]:
    """Finite logs whose rows each peak at `_LARGEST`, and (row, 1) what was taken from them."""
    logs = jnp.fmin(jnp.fmax(logs, -1e35), 1e35)
    peaks = logs.max(1, keepdims=True)
    return jnp.minimum(logs - peaks, 0.0) + _LARGEST, peaks - _LARGEST
