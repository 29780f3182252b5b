"""What the token engines take and give."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..corpus import Corpus
from ..program import log_hazard, log_product
from ..zoo import Data

# So heavy a prior that the counts of 2^31 tokens move a topic by less than float32 resolves.
FIXED_MASS = 2.0**56
# In place of a topic: under burstiness, a token that only repeats an earlier one of its entry.
REPEAT = -1
# The tokens of an entry that take about as long to draw as a binomial for each topic.
MOST_SINGLY = 256


class Tokens(NamedTuple):
    """A corpus as tokens in document order. What follows the last token is padding."""

    lengths: Any  # (document,)
    documents: Any  # (token,)
    items: Any  # (token,) terms, or (token, dimension) real values

    @property
    def valid(self) -> Array:
        return jnp.arange(len(self.documents)) < self.lengths.sum()


def tokens_of(data: Data) -> Tokens:
    if not isinstance(data, Corpus):
        return Tokens(data._lengths.astype(np.int32), data._groups.astype(np.int32), data._values)
    counts = data.counts
    lengths = counts.sum(axis=1).astype(np.int32)
    documents = np.repeat(np.arange(len(lengths), dtype=np.int32), lengths)
    return Tokens(lengths, documents, np.repeat(counts.indices.astype(np.int32), counts.data))


class Weights(NamedTuple):
    """The prior on theta at one draw of the sites, in factored form.

    Given the topic counts n, theta has mean (n + R) scale, or R alone where the model gives theta
    itself. R is `exp(log_document + log_topic)`, times `cell`.
    """

    log_document: Any  # (document, 1)
    log_topic: Any  # (1, topic)
    cell: Any  # (document, topic): None, a boolean mask, or a log
    log_scale: Any  # broadcasts to (document, topic)
    log_eta: Any  # (1,) or (term,)
    # None, or (leading topic, term): the log of the eta that those topics have in place of the
    # shared one. A fixed topic's is its probabilities times `FIXED_MASS`, and may hold -inf.
    own_eta: Any = None
    # None, or the logit of p, (document, 1) or (1, term). A token with i others before it in its
    # (document, term) entry is then a repeat with weight i q, for q = -log(1 - p), beside each
    # topic's theta phi. No table counts a repeat.
    burstiness: Any = None

    def log_dispersion(self, rows: Any = slice(None)) -> Array:
        cell = [] if self.cell is None else [self.cell[rows]]
        return log_product([self.log_document[rows], self.log_topic, *cell])

    def eta_table(self, num_terms: int) -> Array:
        """(1, topic) or (term, topic), within limits that keep its sums inside float32."""

        def exp(logs: Array) -> Array:
            return jnp.where(logs > -jnp.inf, jnp.exp(jnp.clip(logs, -65.0, 65.0)), 0)

        own = self.own_eta
        rows = len(self.log_eta) if own is None else num_terms
        eta = jnp.broadcast_to(exp(self.log_eta)[:, None], (rows, self.log_topic.size))
        return eta if own is None else eta.at[:, : len(own)].set(exp(own).T)

    def log_repeat(self) -> tuple[Array, Array]:
        """log q, as a (document,) and a (1,) or (term,) part, over the document's largest scale."""
        log_q, units = log_hazard(self.burstiness), self.log_scale.max(1)
        by_document, by_term = (log_q[:, 0], jnp.zeros(1)) if log_q.shape[1] == 1 else (0, log_q[0])
        return jnp.broadcast_to(by_document - units, len(self.log_document)), by_term


def is_factored(weights: Weights) -> bool:
    """Whether R and P are each a document's part times a topic's part."""
    return weights.cell is None and min(weights.log_scale.shape) == 1


class Repeats(NamedTuple):
    """How many tokens are repeats."""

    by_document: Any  # (document,)
    by_term: Any  # (term,), or None unless the terms differ in burstiness


def count_repeats(weights: Weights, documents: Array, terms: Array, flags: Array) -> Repeats:
    """From each token's document and term, and whether it is a repeat."""

    def tally(places: Array, size: int) -> Array:
        return jnp.zeros(size, jnp.int32).at[places].add(flags.astype(jnp.int32))

    width = weights.burstiness.shape[1]
    by_term = tally(terms, width) if width > 1 else None
    return Repeats(tally(documents, len(weights.log_document)), by_term)


def repeat_weights(tokens: Tokens, weights: Weights, rows: Any, peaks: Array) -> Array | None:
    """(token,) i q, in units of the (document,) `exp(peaks)`, or None without burstiness."""
    if weights.burstiness is None:
        return None
    documents, terms, places = tokens.documents, tokens.items, jnp.arange(len(tokens.items))
    opens = (documents != jnp.roll(documents, 1)) | (terms != jnp.roll(terms, 1))
    earlier = places - lax.cummax(jnp.where(opens, places, 0))
    log_q = log_hazard(weights.burstiness)
    logs = (
        (log_q[rows, 0] - peaks)[documents]
        if log_q.shape[1] == 1
        else log_q[0, terms] - peaks[documents]
    )
    return jnp.where(earlier > 0, earlier * jnp.exp(jnp.minimum(logs, 60.0)), 0.0)


class InDocumentOrder(NamedTuple):
    """A (document, topic) table as its tokens, which a CPU holds in this order."""

    documents: Array
    columns: Array
    ranks: Array
    topics: Array  # the columns in 16 bits, with `REPEAT` where a rank is -1 for that reason


class Assigned(NamedTuple):
    """The result of a token step. A *rank* is how many earlier tokens share a token's cell."""

    topics: Array  # (token,) in document order
    topic_totals: Array  # (topic,)
    # Each is a table of counts, or its tokens' rows, columns and ranks in any order.
    by_document: Any  # (document, topic)
    by_term: Any  # (topic, term); None where there are no terms
    atoms: dict[str, Array] = {}
    repeats: Repeats | None = None
    info: dict[str, Array] = {}  # what the step reports, as an update does

    @property
    def is_tallied(self) -> bool:
        """Whether `topics` holds the tally of `EntryEngine` instead."""
        return np.ndim(self.topics) == 2


def ranked(rows: Array, columns: Array, width: int, valid: Array) -> tuple[Array, Array, Array]:
    """The row, column and rank of every token, sorted by cell. Those not `valid` get rank -1."""
    cells = rows.astype(jnp.uint32) * width + columns.astype(jnp.uint32)
    cells = lax.sort(jnp.where(valid, cells, jnp.uint32(2**32 - 1)), is_stable=False)
    places, valid = jnp.arange(len(cells)), cells != jnp.uint32(2**32 - 1)
    starts = lax.cummax(jnp.where(cells != jnp.roll(cells, 1), places, 0))
    cells = jnp.where(valid, cells, 0)
    rank = jnp.where(valid, places - starts, -1)
    return (cells // width).astype(jnp.int32), (cells % width).astype(jnp.int32), rank
