"""Simulating counts from a fit's draws, token by token or cell by cell, whichever are fewer."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ...corpus import Corpus
from ...runs import Record, Snapshot, check_integer
from ..align._topics import spaced
from ._scaled import Scaled

_TINY, _LARGEST_P = np.finfo(float).tiny, 1 - 1e-8
_BLOCK = 2**22  # documents x terms


def replicates(record: Record, num_draws: int, seed: int) -> list[Corpus]:
    check_integer("num_draws", num_draws)
    check_integer("seed", seed, least=0)
    rng = np.random.default_rng(seed)
    return [record.corpus._with_counts(_counts(draw, rng)) for draw in draws_of(record, num_draws)]


def draws_of(record: Record, count: int) -> Iterator[Snapshot]:
    """Evenly spaced kept draws. A short run's each serve several times."""
    num_kept = len(record.kept)
    for place in np.resize(spaced(record.num_chains * num_kept, count), count):
        yield record.snapshot(*divmod(place, num_kept))


def has_fixed_lengths(snapshot: Snapshot, rows: Any = slice(None)) -> bool:
    """Whether the layer takes the lengths as given, as a Dirichlet one does.

    So do rates of the model's own that sum to 1. In a file that states no kind, it shows in the
    scale, 1 / (sum R + length).
    """
    if snapshot.kind not in (None, "poisson"):
        return snapshot.kind == "dirichlet_multinomial"
    totals = snapshot.dispersion(rows).sum(1)
    if snapshot.coupled:
        totals = snapshot.scale(rows)[:, 0] * (totals + snapshot.tokens.lengths[rows])
    return np.allclose(totals, 1, 1e-4)


def _counts(snapshot: Snapshot, rng: np.random.Generator) -> sparse.coo_array:
    theta, lengths = snapshot.draw_theta(rng), snapshot.tokens.lengths
    if snapshot.scales:
        return _scaled_counts(snapshot, theta, rng)
    lengths = lengths if has_fixed_lengths(snapshot) else rng.poisson(theta.sum(1))
    if lengths.sum() > len(lengths) * snapshot.num_terms:
        return by_cell(snapshot, slice(None), theta, lengths, rng)
    documents = np.repeat(np.arange(len(lengths)), lengths)
    terms = terms_of(snapshot, choose(theta, documents, rng), rng)
    shape = (len(lengths), snapshot.num_terms)
    return sparse.coo_array(
        (burst_sizes(snapshot, documents, terms, rng), (documents, terms)), shape
    )


def _scaled_counts(snapshot: Snapshot, theta: NDArray, rng: np.random.Generator) -> Any:
    scaled, blocks = Scaled.of(snapshot), []
    for rows in np.array_split(
        np.arange(len(theta)), len(theta) * snapshot.num_terms // _BLOCK + 1
    ):
        rates, seen = scaled.rates(theta[rows], rows), snapshot.counts_of(rows).sum(1)
        is_fixed = has_fixed_lengths(snapshot, rows)
        blocks.append(
            sparse.coo_array(multinomials(seen, rates, rng) if is_fixed else rng.poisson(rates))
        )
    return sparse.vstack(blocks)


def by_cell(
    snapshot: Snapshot, rows: Any, theta: NDArray, lengths: NDArray, rng: np.random.Generator
) -> sparse.coo_array:
    """(document, term) counts of some documents. Under burstiness their lengths are free."""
    rates = theta @ snapshot.draw_phi(rng)
    if snapshot.weights.burstiness is None:
        return sparse.coo_array(multinomials(lengths, rates, rng))
    p, q = snapshot.bursts(rows)
    p = np.minimum(p, _LARGEST_P)
    return sparse.coo_array(rng.poisson(rng.standard_gamma(rates / q) * p / (1 - p)))


def multinomials(totals: NDArray, weights: NDArray, rng: np.random.Generator) -> NDArray:
    """Each total, split in proportion to its row of `weights`."""
    return rng.multinomial(totals, weights / np.maximum(weights.sum(1, keepdims=True), _TINY))


def burst_sizes(
    snapshot: Snapshot, documents: NDArray, terms: NDArray, rng: np.random.Generator
) -> NDArray:
    """How many tokens each fresh one stands for, with its repeats."""
    if snapshot.weights.burstiness is None:
        return np.ones(len(terms), np.int32)
    p = np.minimum(snapshot.bursts()[0], _LARGEST_P)
    return rng.logseries(p[0, terms] if p.shape[1] > 1 else p[documents, 0])


def choose(weights: NDArray, rows: NDArray, rng: np.random.Generator) -> NDArray:
    """A column for each of `rows`, in proportion to that row of `weights`."""
    ends = np.cumsum(weights, axis=1)
    ends /= np.maximum(ends[:, -1:], _TINY)
    ends += np.arange(len(ends))[:, None]
    found = np.searchsorted(ends.ravel(), rows + rng.random(len(rows)), side="right")
    return np.minimum(found - rows * ends.shape[1], ends.shape[1] - 1)


def urn(groups: NDArray, masses: NDArray, rng: np.random.Generator) -> NDArray:
    """Which draw each one copies, itself if none, in a Pólya urn for each of the sorted `groups`.

    Independent draws from a Dirichlet's mean, copied so, are draws from one Dirichlet vector.
    """
    places, firsts = np.arange(len(groups)), np.searchsorted(groups, groups)
    earlier = places - firsts
    picks = rng.random(len(groups)) * (earlier + masses[groups])
    sources = np.where(picks < earlier, firsts + np.minimum(picks, earlier).astype(int), places)
    while (sources != (further := sources[sources])).any():
        sources = further
    return sources


def terms_of(snapshot: Snapshot, topics: NDArray, rng: np.random.Generator) -> NDArray:
    """A term for each token of `topics`, from one posterior draw of phi."""
    table, _, masses = snapshot.phi_parts()
    order = np.argsort(topics, kind="stable")
    # Each row is scaled to its share of the topic, since a fixed one's would swamp a running sum.
    shares = table.data / np.repeat(masses, np.diff(table.indptr))
    groups, before = topics[order], np.concatenate([[0], np.cumsum(shares)])
    picks = before[table.indptr[groups]] + rng.random(len(groups))
    seen = picks < before[table.indptr[groups + 1]]
    fresh, terms = np.empty((2, len(groups)), int)
    fresh[seen] = table.indices[np.searchsorted(before, picks[seen], side="right") - 1]
    fresh[~seen] = choose(snapshot.eta()[None], np.zeros(np.count_nonzero(~seen), int), rng)
    terms[order] = fresh[urn(groups, masses, rng)]
    return terms
