"""Narrowing a vocabulary, with an account of what each setting removed."""

from collections.abc import Sequence
from itertools import compress
from numbers import Integral, Real
from typing import Any

import numpy as np
from scipy import sparse

from ._counts import merge_columns, term_totals
from ._messages import Notes, option, plural


class Tally:
    """Counts (document, term) and their terms, while terms are still being dropped."""

    def __init__(self, counts: sparse.csr_array, terms: Sequence[str]) -> None:
        self.counts = counts
        self.terms = terms
        self.notes: Notes = []
        self._kept = np.ones(len(terms), bool)
        self._totals = term_totals(counts)
        self._emptied_by = ""

    @property
    def totals(self) -> dict[str, int]:
        """The tokens of each term."""
        return dict(zip(self.terms, self._totals.tolist(), strict=True))

    def renamed(self, terms: Sequence[str]) -> "Tally":
        """Give each term another name, and add up those that get the same one."""
        distinct = sorted(set(terms))
        position = {term: i for i, term in enumerate(distinct)}
        targets = np.array([position[term] for term in terms], np.int32)
        return Tally(merge_columns(self.counts, targets, len(distinct)), distinct)

    def drop(self, unwanted: Any, reason: str, remedy: str) -> None:
        """Drop the terms that the mask `unwanted` marks; `remedy` is the option that keeps them."""
        dropped = np.asarray(unwanted, bool) & self._kept
        if not dropped.any():
            return
        self._kept &= ~dropped
        tokens = int(self._totals[dropped].sum())
        amount = f"{plural(int(dropped.sum()), 'term')} ({plural(tokens, 'token')}) {reason}"
        self.notes.append(("dropped", amount))
        if tokens and not self._totals[self._kept].any():
            self._emptied_by = f"dropping the last {amount}. To keep them, set {remedy}."

    def limit(self, min_df: float | None, max_df: float | None, max_terms: int | None) -> None:
        """Apply the document-frequency limits and then the vocabulary cap."""
        size = self.counts.shape[0]
        frequency = np.bincount(self.counts.indices, minlength=len(self.terms))
        if min_df is not None:
            least = as_documents(min_df, size, "min_df")
            reason = f"in fewer than {least:g} documents"
            self.drop(frequency < least, reason, f"a lower {option('min_df')}")
        if max_df is not None:
            most = as_documents(max_df, size, "max_df")
            reason = f"in more than {most:g} documents"
            self.drop(frequency > most, reason, f"a higher {option('max_df')}")
        if max_terms is not None:
            if not isinstance(max_terms, Integral) or max_terms < 1:
                raise ValueError(f"{option('max_terms', max_terms)} must be 1 or more.")
            order = np.argsort(np.where(self._kept, -self._totals, 1), kind="stable")
            rare = np.ones(len(self.terms), bool)
            rare[order[:max_terms]] = False
            reason = f"beyond the {max_terms:,} most frequent"
            self.drop(rare, reason, f"a higher {option('max_terms')}")

    def refuse_if_emptied(self) -> None:
        """Name the setting that removed the last tokens, if one did."""
        if self._emptied_by:
            raise ValueError(f"no tokens are left after {self._emptied_by}")

    def kept(self) -> tuple[sparse.csr_array, tuple[str, ...]]:
        """Return the counts and terms that remain."""
        terms = tuple(compress(self.terms, self._kept.tolist()))
        if self._kept.all():
            return self.counts, terms
        targets = np.where(self._kept, np.cumsum(self._kept) - 1, -1)
        return merge_columns(self.counts, targets, len(terms)), terms


def as_documents(limit: Any, size: int, name: str) -> float:
    """Turn a limit into documents: an integer is a number of them, and a float a share."""
    if isinstance(limit, Integral) and int(limit) >= 0:
        return int(limit)
    if isinstance(limit, Real) and 0 <= float(limit) <= 1:
        return round(float(limit) * size, 6)
    raise ValueError(
        f"{option(name, limit)} must be a whole number of documents, or a share from 0.0 to 1.0."
    )


def default_min_df(num_documents: int) -> int:
    """Keep every term of a small corpus; in a large one the rarest are mostly noise."""
    return 1 if num_documents < 1_000 else 2 if num_documents < 10_000 else 5
