"""The prior that a model gives new documents, from their metadata.

A model is any Python function of a corpus, so it is run on the fitted documents followed by the new
ones. The answer is used only if the fitted documents get the prior that they had.
"""

import pickle
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from ...corpus import Corpus, listing
from ...program import Program, constants_of, prior_terms
from ...runs import Call
from ..align._topics import Alignment
from ._priors import Prior, typical_rows
from ._rerun import CannotRerun, Rerun

# In the logs of the fitted documents' prior: a change that is passed over, and the most accepted.
_DRIFT, _MOST_DRIFT = 2e-3, 5e-2
_MOST_CELLS = 20e6  # documents x topics, or entries of counts, in all copies of the fitted corpus
_PROBES = 4  # draws at which two priors are compared


class NewDocuments:
    """Raises `CannotRerun` if the model's prior can be had for no new document."""

    def __init__(self, alignment: Alignment, call: Call) -> None:
        self._alignment, self._corpus = alignment, alignment.record.corpus
        self._rerun, self._frame = Rerun(alignment, call), self._corpus.metadata
        # One cycle through all documents, which changes every column that is not constant.
        order = np.random.default_rng(0).permutation(len(self._frame))
        self._cycle = np.roll(order, 1)[np.argsort(order)]
        moved = self._corpus._take(self._cycle)
        before = self._rerun.prior(self._rerun.program, self._cycle, _PROBES)
        if (
            _drift(before, self._rerun.prior(self._rerun.read(moved), slice(None), _PROBES))
            > _DRIFT
        ):
            raise CannotRerun(
                "the model's prior depends on a document's position, or on arrays from outside the "
                "corpus. Let it take all that it knows of a document from corpus.metadata"
            )
        self._reads_content = self._differs(replace(moved, _metadata=self._corpus._metadata))
        self._columns = self._used(list(self._frame))

    @property
    def is_even(self) -> bool:
        """Whether all documents have the same prior after all."""
        return not (self._reads_content or self._columns)

    def _differs(self, corpus: Corpus) -> bool:
        try:
            tables = constants_of(prior_terms(self._rerun.read(corpus)))
        except (CannotRerun, ValueError):
            return True
        return len(tables) != len(self._constants) or not all(
            a.shape == b.shape and np.allclose(a, b, rtol=1e-6, atol=1e-9, equal_nan=True)
            for a, b in zip(tables, self._constants, strict=True)
        )

    @cached_property
    def _constants(self) -> list[NDArray]:
        return constants_of(prior_terms(self._rerun.program))

    def _used(self, columns: list[str]) -> list[str]:
        """Those of `columns` that the prior reads. Each is moved alone, since two can cancel."""
        moved = self._frame.iloc[self._cycle].reset_index(drop=True)
        changed = (self._frame.assign(**{name: moved[name]}) for name in columns)
        return [
            name
            for name, frame in zip(columns, changed, strict=True)
            if self._differs(replace(self._corpus, _metadata=frame))
        ]

    def prior(self, new: Corpus) -> tuple[Prior, str]:
        """The prior of each of `new`, with NaN for those that have none, and why they have none."""
        # Moving a constant column shows nothing, so it may be read too.
        constant = [
            n for n in new.metadata if n in self._frame and len(set(_keys(self._frame[n]))) == 1
        ]
        columns = list(dict.fromkeys(self._columns + constant))
        frame, size = self._joined_frame(new, columns), len(self._frame)
        # A document that is, to the model, like an earlier one takes that one's prior.
        firsts = np.arange(len(frame))
        if not self._reads_content:
            keys = zip(*(_keys(frame[name]) for name in columns), strict=True)
            seen: dict[tuple, int] = {}
            firsts = np.array([seen.setdefault(key, row) for row, key in enumerate(keys)])
        rows, places = np.unique(firsts[size:], return_inverse=True)
        found = np.full((2, len(rows), self._alignment.num_topics), np.nan)
        is_new, cause = rows >= size, "the model opens none of the fit's topics to them"
        if not is_new.all():
            found[:, ~is_new] = self._rerun.prior(self._rerun.program, rows[~is_new])
        gaps = frame[self._columns].isna()
        gaps = gaps.loc[:, ~gaps[:size].any()].iloc[rows]
        if (has_gap := gaps.any(axis=1).to_numpy()).any():
            cause = f"they have no value in {listing(list(gaps.columns[gaps.any()]))}"
            with suppress(CannotRerun):  # A formula refuses them.
                self._rerun.read(self._joined(new, frame, rows[has_gap], 1))
        if (wanted := is_new & ~has_gap).any():
            try:
                found[:, wanted] = self._appended(new, frame, rows[wanted])
            except CannotRerun as error:
                cause = str(error)
        found[:, ~(np.isfinite(found).all((0, 2)) & found[0].any(1))] = np.nan
        return Prior(*found[:, places]), cause

    def _joined_frame(self, new: Corpus, columns: list[str]) -> pd.DataFrame:
        """The metadata of the fitted and the new documents. What is not read is filled in."""
        given, fitted = new.metadata, self._frame.copy()
        if lacking := [name for name in columns if name not in given]:
            raise CannotRerun(
                f"they have no metadata {listing(lacking)}. Pass a Corpus whose metadata has that"
            )
        added = fitted.iloc[np.zeros(len(given), int)].reset_index(drop=True)
        for name in columns:
            added[name] = given[name]
            if isinstance(fitted[name].dtype, pd.CategoricalDtype):
                known, levels = fitted[name].cat.categories, given[name].dropna().unique()
                fitted[name] = fitted[name].cat.add_categories(
                    [x for x in levels if x not in known]
                )
                added[name] = given[name].astype(object).astype(fitted[name].dtype)
        return pd.concat([fitted, added], ignore_index=True)

    def _joined(self, new: Corpus, frame: pd.DataFrame, rows: NDArray, copies: int) -> Corpus:
        """`copies` of the fitted documents, and then the new ones that are `rows` of `frame`."""
        fitted = self._corpus
        counts = sparse.vstack([fitted.counts, new.counts], format="csr")
        counts.data.flags.writeable = False
        texts = fitted.texts + new.texts if fitted.texts and new.texts else None
        ids = fitted.document_ids + new.document_ids
        both = replace(fitted, counts=counts, texts=texts, _ids=ids, _metadata=frame)
        return both._take(np.r_[np.tile(np.arange(fitted.num_documents), copies), rows])

    def _appended(self, new: Corpus, frame: pd.DataFrame, rows: NDArray) -> Prior:
        """A model may centre or scale by what it sees, so the fitted documents must dominate."""
        typical, fitted = typical_rows(self._alignment), self._corpus
        before = self._rerun.prior(self._rerun.program, typical, _PROBES)

        def read(copies: int) -> tuple[Program, float]:
            program = self._rerun.read(self._joined(new, frame, rows, copies))
            return program, _drift(before, self._rerun.prior(program, typical, _PROBES))

        program, drift = read(1)
        if _DRIFT < drift < np.inf:
            cells = max(fitted.num_documents * self._alignment.record.num_topics, fitted.counts.nnz)
            needed = 2 * drift / _DRIFT * (1 + len(rows) / fitted.num_documents)
            program, drift = read(int(np.clip(needed, 1, max(_MOST_CELLS // cells, 1))))
        if drift > _MOST_DRIFT:
            raise CannotRerun(
                "with them the model gives the fitted documents another prior, as when it numbers "
                "groups or scales a column by what it sees. Do that before making the corpus"
            )
        return self._rerun.prior(program, slice(-len(rows), None))


def _keys(column: pd.Series) -> list[bytes]:
    """Equal only for equal cells, which may be lists or arrays."""
    return [pickle.dumps(cell) for cell in column.tolist()]


def _drift(before: Prior, after: Prior) -> float:
    """The largest change in a log. It is infinite where a topic opens or closes."""
    logs = np.log(np.array([before, after]) + 1e-300)
    change = np.abs(logs[0] - logs[1]).max()
    return float(change) if change < 100 else np.inf
