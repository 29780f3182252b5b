"""What multiplies a layer's rate: known exposures, and each level's own scale for each term.

    rate_jv = exposure_jv  batch[level of j, v]  sum_k theta_jk phi_kv content[level of j, k, v]

A layer with any of them writes that rate out, and is sampled as a model's own factorisation is.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array
from numpy.typing import NDArray
from scipy import sparse

from ..corpus import Corpus, listing, match_labels
from ._errors import MetadataError

SCALE_TAG = "nbp_scale"
_PSEUDO_COUNT = 5.0  # with which the search's guess of a batch's scale leans to 1
_SOME_DOCUMENTS = 500


@dataclass(frozen=True, eq=False)
class Scales:
    """The mappings have the keys "batch" and "content", where those are given."""

    columns: Mapping[str, Any]  # their `Categories`
    codes: Mapping[str, NDArray]  # (document,) levels
    exposure: NDArray | None  # broadcasts to (document, term)

    @classmethod
    def of(cls, corpus: Corpus, exposure: Any = None, **columns: Any) -> "Scales":
        from ._design import Categories  # On use, since it loads pandas.

        found: dict[str, Any] = {}
        for role, name in columns.items():
            if name is not None and (not isinstance(name, str) or name not in corpus.metadata):
                known = listing(list(map(str, corpus.metadata.columns))) or "none"
                raise MetadataError(f"{role} is {name!r}. Name a column of the metadata: {known}.")
            found |= {} if name is None else {role: Categories.of(corpus.metadata, name)}
        return cls(found, {}, None).of_documents(corpus, exposure)

    def of_documents(self, corpus: Corpus, exposure: Any) -> "Scales":
        """The same levels, for these documents and their exposure."""
        for role, column in self.columns.items():
            if column.name not in corpus.metadata:
                raise MetadataError(
                    f"The model has {role}={column.name!r}, and the documents have no such column. "
                    "Pass a Corpus whose metadata has it."
                )
        codes = {role: each.codes(corpus.metadata) for role, each in self.columns.items()}
        table = None if exposure is None else _exposure(exposure, corpus)
        return replace(self, codes=codes, exposure=table)

    def rate(self, theta: Array, phi: Array) -> Array:
        """(document, term), with a site for each kind of level."""
        if "content" in self.columns:
            by_level = phi * self._sample("content", phi.shape)
            rate = (theta[:, :, None] * by_level[self.codes["content"]]).sum(1)
        else:
            rate = theta @ phi
        if "batch" in self.columns:
            rate *= self._sample("batch", phi.shape[1:])[self.codes["batch"]]
        return rate if self.exposure is None else rate * self.exposure

    def _sample(self, role: str, shape: tuple[int, ...]) -> Any:
        column, axes = self.columns[role], ["topic", "term"][-len(shape) :]
        a = numpyro.sample(f"{role}_shape", dist.Gamma(4.0, 1.0))
        infer = {SCALE_TAG: (role, (column.name, *axes)), "event_dims": [f"{role}_level", *axes]}
        prior = dist.Gamma(a, a).expand((len(column.levels), *shape)).to_event()
        return numpyro.sample(role, prior, infer=infer)

    def exposure_at(self, documents: NDArray, terms: NDArray) -> NDArray:
        table = np.ones((1, 1)) if self.exposure is None else self.exposure
        return table[documents * (table.shape[0] > 1), terms * (table.shape[1] > 1)]

    def seen(self, counts: sparse.csr_array) -> sparse.csr_array:
        """Without the cells that an exposure of 0 leaves out."""
        cells = counts.tocoo()
        return _with_values(cells, cells.data * (self.exposure_at(*cells.coords) > 0))

    def evened(self, counts: sparse.csr_array) -> sparse.csr_array:
        """Counts in which a search finds no batch and no exposure, for it knows of neither.

        Each is thinned to what it would be at a low value of its term's multiplier.
        """
        cells = self.seen(counts).tocoo()
        chances, (documents, terms) = np.ones(cells.nnz), cells.coords
        if self.exposure is not None and min(self.exposure.shape) > 1:
            means = np.maximum(self.exposure.mean(1), np.finfo(np.float32).tiny)
            step = -(-len(means) // _SOME_DOCUMENTS)
            some = np.ma.masked_equal(self.exposure[::step] / means[::step, None], 0)
            low = np.quantile(some.filled(some.max()), 0.25, 0, method="lower")
            chances = low[terms] * means[documents] / self.exposure_at(documents, terms)
            chances = np.minimum(chances, 1)
        if (codes := self.codes.get("batch")) is not None:
            shape = (len(self.columns["batch"].levels), counts.shape[1])
            sums = sparse.coo_array(
                (cells.data * chances, (codes[documents], terms)), shape
            ).toarray()
            expected = np.outer(sums.sum(1), sums.sum(0)) / max(sums.sum(), 1)
            ratios = (sums + _PSEUDO_COUNT) / (expected + _PSEUDO_COUNT)
            ratios = np.quantile(ratios, 0.25, 0, method="lower") / ratios
            chances *= np.minimum(ratios, 1)[codes[documents], terms]
        return _with_values(cells, np.random.default_rng(0).binomial(cells.data, chances))


def _with_values(cells: sparse.coo_array, values: NDArray) -> sparse.csr_array:
    table = sparse.csr_array((values.astype(cells.dtype), cells.coords), cells.shape)
    table.eliminate_zeros()
    return table


def _exposure(given: Any, corpus: Corpus) -> NDArray:
    given, shape = _in_order(given, corpus), corpus.counts.shape
    try:
        table = np.array(given.toarray() if sparse.issparse(given) else given, np.float32, ndmin=2)
    except (TypeError, ValueError) as error:
        raise ValueError("exposure holds no numbers. Pass a known array, or a table.") from error
    if table.ndim > 2 or any(n not in (1, m) for n, m in zip(table.shape, shape, strict=True)):
        raise ValueError(
            f"exposure has shape {np.shape(given)} but must broadcast to {shape}. "
            "Give one number for each term or each cell, or a column with one a document."
        )
    if (is_wrong := ~((table >= 0) & np.isfinite(table))).any():
        row, term = np.argwhere(is_wrong)[0]
        places = [f"document {corpus.document_ids[row]!r}"] * (len(table) > 1)
        places += [f"the term {corpus.vocabulary[term]!r}"] * (table.shape[1] > 1)
        raise ValueError(
            f"exposure is {table[row, term]:g} for {' and '.join(places) or 'all cells'}. Pass "
            "finite numbers of 0 or more, where 0 leaves a cell out."
        )
    if not table.any():
        raise ValueError("exposure is 0 throughout, which leaves every cell out.")
    return table


def _in_order(given: Any, corpus: Corpus) -> Any:
    """A DataFrame's or a Series's labels matched to the terms, and to the documents' ids."""
    axes = getattr(given, "axes", ())
    wanted = {"term": corpus.vocabulary, "document": corpus.document_ids}
    for axis, (what, names) in zip(reversed(range(len(axes))), wanted.items(), strict=False):
        if (
            len(labels := axes[axis]) == 1
            or labels.dtype.kind in "iu"
            and len(labels) == len(names)
            and (labels == range(len(names))).all()
        ):
            continue
        match = match_labels(names, labels, "term" if what == "term" else "id")
        if len(set(match.known)) < len(labels):
            raise ValueError(f"exposure has two {what}s of one name. Merge or rename them.")
        if match.missing:
            raise ValueError(
                f"exposure has no {what} {match.named()}. Label its columns with the terms, and "
                "its rows with the documents' ids."
            )
        given = given.take(match.places, axis=axis)
    return given
