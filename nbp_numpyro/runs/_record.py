"""What a run of a topic model keeps, from which every answer is computed without the model."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.special import logsumexp, softmax

from .._compiling import compiled
from ..corpus import Corpus
from ..engines import REPEAT, Tokens, Weights, tokens_of
from ..program import Units
from ..zoo import Scales
from ._describing import EXPOSURE
from ._draws import Draws

SIZES = "topic sizes"  # in `Record.series`


@compiled(nogil=True)
def _table(rows: NDArray, columns: NDArray, shape: tuple[int, int]) -> NDArray:
    """The tokens in each cell, without repeats."""
    table = np.zeros(shape, np.int32)
    for token in range(len(rows)):
        if rows[token] >= 0 and columns[token] >= 0:
            table[rows[token], columns[token]] += 1
    return table


@dataclass(frozen=True, eq=False)
class Snapshot:
    """One kept draw. Given its assignments, theta and phi are independent, with simple means."""

    tokens: Tokens  # only their `lengths` beside a tally
    num_terms: int
    # (token,) topics, or `REPEAT`, which no table counts. Or a tally: the (document, topic) counts
    # above the (term, topic) ones.
    assignments: NDArray
    weights: Weights
    # False where the model gives theta itself, so that a document's counts do not inform it.
    coupled: bool
    # (topic, term) counts of documents that other hosts hold.
    elsewhere: sparse.csr_array | None = None
    kind: str | None = None  # as in `Factorisation.kind`, where the run stated it
    scales: Scales | None = None
    multipliers: dict[str, NDArray] = field(default_factory=dict)  # its batch and its content

    @property
    def num_topics(self) -> int:
        return self.weights.log_topic.size

    @property
    def tally(self) -> list[NDArray] | None:
        """The (document, topic) and (term, topic) counts, if the draw is kept as those."""
        return np.split(self.assignments, [-self.num_terms]) if self.assignments.ndim == 2 else None

    def topic_sizes(self) -> NDArray:
        """(topic,) tokens of this host's documents."""
        if tally := self.tally:
            return tally[0].sum(0)
        zeros = np.broadcast_to(np.int32(0), self.assignments.shape)
        return _table(zeros, self.assignments, (1, self.num_topics))[0].astype(int)

    def _count(self, rows: NDArray, columns: NDArray, shape: tuple[int, int]) -> sparse.csr_array:
        if shape[0] * shape[1] <= len(rows):  # A sparse table would have to sort the tokens.
            return sparse.csr_array(_table(rows, columns, shape))
        if self.weights.burstiness is not None:
            fresh = self.assignments != REPEAT
            rows, columns = rows[fresh], columns[fresh]
        return sparse.coo_array((np.ones(len(rows), np.int32), (rows, columns)), shape).tocsr()

    def topic_counts(self) -> sparse.csr_array:
        """(document, topic) n_jk."""
        if tally := self.tally:
            return sparse.csr_array(tally[0])
        shape = (len(self.tokens.lengths), self.num_topics)
        return self._count(self.tokens.documents, self.assignments, shape)

    def counts_of(self, rows: NDArray) -> NDArray:
        """(row, topic) n_jk, at a cost that follows only these documents."""
        if tally := self.tally:
            return tally[0][rows]
        lengths = self.tokens.lengths[rows]
        documents = np.repeat(np.arange(len(rows), dtype=np.int32), lengths)
        skipped = np.cumsum(self.tokens.lengths)[rows] - np.cumsum(lengths)
        topics = self.assignments[np.arange(len(documents)) + skipped[documents]]
        return _table(documents, topics, (len(rows), self.num_topics))

    def term_counts(self) -> sparse.csr_array:
        """(topic, term) n_vk, over the whole corpus."""
        if tally := self.tally:
            return sparse.csr_array(tally[1].T)
        counts = self._count(self.assignments, self.tokens.items, (self.num_topics, self.num_terms))
        return counts if self.elsewhere is None else counts + self.elsewhere

    def eta(self) -> NDArray:
        """(term,) that of the topics which have none of their own."""
        return np.broadcast_to(bounded_exp(self.weights.log_eta), self.num_terms)

    def own_eta(self) -> NDArray:
        """(leading topic, term)."""
        own = self.weights.own_eta
        return np.zeros((0, self.num_terms)) if own is None else bounded_exp(own)

    def phi_parts(self) -> tuple[sparse.csr_array, NDArray, NDArray]:
        """Phi is Dirichlet(table + smoothed x `eta()`), with the (topic,) totals given last.

        The sparse table holds the counts and any topic's own eta. `smoothed` is 1 for the others.
        """
        table, own = self.term_counts(), self.own_eta()
        if len(own):
            leading = sparse.csr_array(own)
            leading.resize(table.shape)
            table = table + leading
        smoothed = (np.arange(self.num_topics) >= len(own)).astype(float)
        return table, smoothed, table.sum(axis=1) + smoothed * self.eta().sum()

    def dispersion(self, rows: Any = slice(None)) -> NDArray:
        """(document, topic) R."""
        weights = self.weights
        dispersion = bounded_exp(weights.log_document[rows]) * bounded_exp(weights.log_topic)
        if weights.cell is not None:
            dispersion *= (
                weights.cell[rows]
                if weights.cell.dtype == bool
                else bounded_exp(weights.cell[rows])
            )
        return dispersion

    def scale(self, rows: Any = slice(None)) -> NDArray:
        """What multiplies n + R in the mean of theta: P for an NB. Broadcasts like R."""
        log_scale = self.weights.log_scale
        return bounded_exp(log_scale[rows] if len(log_scale) > 1 else log_scale)

    def bursts(self, rows: Any = slice(None)) -> tuple[NDArray, NDArray]:
        """Under burstiness: p and q = -log(1 - p), each (document, 1) or (1, term).

        Given its count n, an entry's Poisson rate is Gamma(n + theta phi / q, scale p).
        """
        logit = self.weights.burstiness
        odds = bounded_exp(logit[rows] if len(logit) > 1 else logit)
        return odds / (1 + odds), np.log1p(odds)

    def theta(self, rows: Any = slice(None)) -> NDArray:
        """(document, topic) mean of theta."""
        theta = self.dispersion(rows)
        if self.coupled:
            counts = self.topic_counts()[rows].tocoo()
            theta[counts.coords] += counts.data
        theta *= self.scale(rows)
        return theta

    def phi(self) -> NDArray:
        """(topic, term) mean of phi."""
        table, smoothed, totals = self.phi_parts()
        return (table.toarray() + np.outer(smoothed, self.eta())) / totals[:, None]

    def draw_theta(self, rng: np.random.Generator) -> NDArray:
        """(document, topic) a posterior draw."""
        theta = self.dispersion()
        if self.coupled:
            theta = rng.standard_gamma(theta + self.topic_counts().toarray())
        return theta * self.scale()

    def draw_phi(self, rng: np.random.Generator) -> NDArray:
        """(topic, term) a posterior draw."""
        table, smoothed, _ = self.phi_parts()
        return draw_dirichlet(table.toarray() + np.outer(smoothed, self.eta()), rng)


def _pooled(snapshot: Snapshot, shares: dict[str, NDArray], num_fixed: int) -> Snapshot:
    """The same rates, with multipliers whose mean over the levels is 1.

    Only the priors say how phi and the multipliers share a term's weight, unless phi is fixed.
    """
    weights, drawn = snapshot.weights, dict(snapshot.multipliers)
    logs = weights.own_eta.astype(float)
    for role in drawn if not num_fixed else drawn.keys() - {"batch"}:
        mean = np.tensordot(shares[role], drawn[role], 1)
        mean[:num_fixed] = 1
        drawn[role], logs = drawn[role] / mean, logs + np.log(mean)
    gained = logsumexp(logs, 1) - logsumexp(weights.own_eta.astype(float), 1)
    weights = weights._replace(own_eta=logs - gained[:, None], log_topic=weights.log_topic + gained)
    return replace(snapshot, weights=weights, multipliers=drawn)


def draw_dirichlet(shapes: NDArray, rng: np.random.Generator) -> NDArray:
    """One for each row. In logs, since all of a row's gamma draws can be 0."""
    shrink = rng.standard_exponential(shapes.shape) / np.maximum(shapes, 1e-300)
    return softmax(np.log(rng.standard_gamma(shapes + 1)) - shrink, axis=1)


def bounded_exp(logs: NDArray) -> NDArray:
    """In float64, and above 0 unless the log is -inf, so that no row of theta vanishes."""
    return np.where(logs > -np.inf, np.exp(np.clip(logs.astype(float), -150, 150)), 0.0)


@dataclass(frozen=True, eq=False)
class Record(Draws):
    """The draws of a topic model.

    `assignments`, `weights` and `thinned` hold the draws numbered in `kept`, as (chain, kept, ...).
    `stats` has "active_topics", "token_log_likelihood" and "total_dispersion". `topic_axes` gives,
    for each site that has any, the axes that run over topics, counted from the end.
    """

    corpus: Corpus
    topic_axes: dict[str, tuple[int, ...]]
    assignments: NDArray
    weights: Weights
    coupled: bool
    # (chain x kept x topic, term) counts of documents that other hosts hold.
    elsewhere: sparse.csr_array | None = None
    classes: NDArray | None = None  # see `topic_classes`
    topic_names: tuple[str | None, ...] = ()  # of the leading topics, in the model's order
    # Whether the prior on theta may depend on a document's metadata or counts.
    reads_documents: bool = False
    # The sites whose `topic_axes` are guesses of format version 1.
    guessed: tuple[str, ...] = ()
    units: tuple[Units, ...] = ()  # the layers above the topics, from the bottom up
    # The sites that are too large for `sites`.
    thinned: dict[str, NDArray] = field(default_factory=dict)
    # (chain, draw, ...) the mean of each of those, and from format version 3 the slots' `SIZES`.
    series: dict[str, NDArray] = field(default_factory=dict)

    @cached_property
    def kept_sites(self) -> dict[str, NDArray]:
        """(chain, kept, ...) every site."""
        found = {name: draws[:, self.kept] for name, draws in self.sites.items()} | self.thinned
        return dict(sorted(found.items()))

    def mean_trace(self, site: str) -> NDArray:
        """(chain, draw) the mean of a site's entries."""
        if site in self.thinned:
            return self.series[site].astype(float)
        return self.sites[site].mean(tuple(range(2, self.sites[site].ndim)), dtype=float)

    @property
    def layer(self) -> dict[str, Any]:
        """What the run stated of its topics' factorisation: before format version 3, nothing."""
        return next((each for each in self.factorisations if each["is_layer"]), {})

    @cached_property
    def _scale_laws(self) -> dict[str, dict[str, Any]]:
        laws = self.layer.get("factors", ())
        return {each["role"]: each for each in laws if each["role"] in ("batch", "content")}

    @cached_property
    def scales(self) -> Scales | None:
        """What multiplies the layer's rate, if anything does."""
        columns = {role: law["axes"][0] for role, law in self._scale_laws.items()}
        exposure = self.observed.get(EXPOSURE)
        return (
            Scales.of(self.corpus, exposure, **columns) if columns or exposure is not None else None
        )

    def is_label_free(self, site: str) -> bool:
        """Whether a site's draws mean the same in all chains as they stand."""
        of_units = (name for units in self.units for name in units.axes)
        return site not in {*self.topic_axes, *self.unaligned, *of_units}

    @property
    def topic_classes(self) -> NDArray:
        """(topic,) the first topic that each is exchangeable with."""
        return np.zeros(self.num_topics, int) if self.classes is None else self.classes

    @property
    def num_topics(self) -> int:
        """The truncation K."""
        return self.weights.log_topic.shape[-1]

    @property
    def is_tallied(self) -> bool:
        """Whether the assignments are tallies, and not each token's topic."""
        return self.assignments.ndim == 4

    @cached_property
    def tokens(self) -> Tokens:
        """Only their `lengths` beside tallies."""
        if self.is_tallied:
            return Tokens(self.corpus.counts.sum(axis=1), None, None)
        return tokens_of(self.corpus)

    def snapshot(self, chain: int, number: int) -> Snapshot:
        """The `number`-th kept draw of a chain. Under scales, its topics pool the levels."""
        found = self.as_drawn(chain, number)
        return (
            _pooled(found, self._level_shares, self.layer["num_fixed"])
            if found.multipliers
            else found
        )

    @cached_property
    def _level_shares(self) -> dict[str, NDArray]:
        """(level,) of the tokens, for the batch and the content."""
        lengths, codes = self.tokens.lengths, self.scales.codes if self.scales else {}
        return {role: np.bincount(each, lengths) / lengths.sum() for role, each in codes.items()}

    def as_drawn(self, chain: int, number: int) -> Snapshot:
        number %= len(self.kept)
        weights = Weights(*(None if w is None else w[chain, number] for w in self.weights))
        first = (chain * len(self.kept) + number) * self.num_topics
        others = None if self.elsewhere is None else self.elsewhere[first : first + self.num_topics]
        assignments = self.assignments[chain, number]
        kind, laws = self.layer.get("kind"), self._scale_laws.items()
        drawn = {role: self.kept_sites[law["site"]][chain, number] for role, law in laws}
        return Snapshot(
            self.tokens,
            self.corpus.num_terms,
            assignments,
            weights,
            self.coupled,
            others,
            kind,
            self.scales,
            drawn,
        )

    def snapshots(self) -> Iterator[Snapshot]:
        for chain, number in np.ndindex(self.num_chains, len(self.kept)):
            yield self.snapshot(chain, number)
