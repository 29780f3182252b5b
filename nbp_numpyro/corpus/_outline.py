"""What a model sees of a corpus that is spread over several hosts."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ._corpus import Corpus


class Outline(Corpus):
    """The shape, vocabulary and metadata of all hosts' documents, without their counts."""

    _lengths: np.ndarray
    _term_totals: np.ndarray

    def __init__(
        self, parts: Sequence[Corpus], lengths: np.ndarray, term_totals: np.ndarray | None = None
    ) -> None:
        """The tokens of each document and of each term, the latter by default those of `parts`."""
        import pandas as pd

        metadata = pd.concat([part.metadata for part in parts], ignore_index=True)
        self.__dict__.update(_lengths=lengths, vocabulary=parts[0].vocabulary, _metadata=metadata)
        if term_totals is None:
            term_totals = np.sum([part.counts.sum(axis=0) for part in parts], axis=0)
        self.__dict__.update(_term_totals=term_totals, _tokenizing=parts[0]._tokenizing)

    @property
    def counts(self) -> Any:  # type: ignore[override]
        raise ValueError(
            "On several hosts a model cannot read corpus.counts, since no host holds them all. "
            "Put what it needs of them, such as each document's length, in the metadata."
        )

    @property
    def num_documents(self) -> int:
        return len(self._lengths)

    @property
    def num_terms(self) -> int:
        return len(self.vocabulary)

    @property
    def num_tokens(self) -> int:  # type: ignore[override]
        return int(self._lengths.sum(dtype=np.int64))
