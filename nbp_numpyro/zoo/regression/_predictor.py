"""A linear predictor, with the levels, knots and scales of the table that was fitted."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...corpus import listing, plural
from .._covariates import Categories, Numbers, documents_in
from .._design import Design
from .._errors import MetadataError
from ._formula import Grouping, Parts

_IN_ROWS = {
    "The documents' metadata": "The table",
    "Give the corpus": "Give the table",
    "corpus = corpus.subset(corpus.metadata[": "frame = frame.loc[(frame[",
    "].notna())": "].notna())]",
    "training documents": "fitted rows",
    "of the metadata": "of the table",
    "document": "row",
}


@contextmanager
def in_rows() -> Iterator[None]:
    """Formulas speak of documents, and a regression's user has rows. Quoted names stay."""
    try:
        yield
    except ValueError as error:
        words = "|".join([r"(?<!\w)'[^']*'", *map(re.escape, _IN_ROWS)])
        raise type(error)(re.sub(words, lambda m: _IN_ROWS.get(m[0], m[0]), str(error))) from None


class Columns:
    """A design. `standard` columns have a spread of 1, and with `is_centred` a mean of 0.

    Coefficients in the columns' own units are `rotation` @ those of the standard columns.
    """

    def __init__(self, terms: str, frame: pd.DataFrame, is_centred: bool = True) -> None:
        words = re.sub(r"\s", "", terms)
        self.design = None if words == "1" else Design(terms, frame)
        self.names = self.design.names if self.design else ["Intercept"]
        self.matrix = self.design.matrix if self.design else np.ones((len(frame), 1))
        self.has_intercept = self.names[0] == "Intercept" and not np.ptp(self.matrix[:, 0])
        is_slope = np.arange(len(self.names)) >= self.has_intercept
        self.centre = self.matrix.mean(0) * is_slope * (is_centred and self.has_intercept)
        # An indicator's effect is a difference between two groups, however rare one of them is.
        is_indicator = np.isin(self.matrix, (0, 1)).all(0)
        self.spread = np.sqrt(((self.matrix - self.centre) ** 2).mean(0))
        self.spread[is_indicator] = 1
        self.rotation = np.diag(1 / self.spread)
        self.rotation[0] -= self.centre / self.spread

    def standard(self, frame: pd.DataFrame) -> NDArray:
        """(row, coefficient)."""
        matrix = self.design(frame) if self.design else np.ones((len(frame), 1))
        return (matrix - self.centre) / self.spread


class Groups:
    """One group effect. Its `levels` are the combinations that the fitted table has."""

    def __init__(self, grouping: Grouping, frame: pd.DataFrame, name: str) -> None:
        self.name, self.is_correlated = name, grouping.is_correlated
        # Without a correlation, where a slope's column is 0 is part of the model.
        self.columns = Columns(grouping.terms, frame, is_centred=grouping.is_correlated)
        self._readings = [Categories.of(frame, column) for column in grouping.columns]
        seen = np.unique(self._cells(frame), axis=0)
        self._places = {cell: place for place, cell in enumerate(map(tuple, seen.tolist()))}
        self.levels = [
            ":".join(
                str(each.levels[code]) for each, code in zip(self._readings, cell, strict=True)
            )
            for cell in self._places
        ]

    def _cells(self, frame: pd.DataFrame) -> NDArray:
        return np.column_stack([each.codes(frame, admits_new=True) for each in self._readings])

    def codes(self, frame: pd.DataFrame) -> NDArray:
        """(row,) places in `levels`, or -1 for a new one."""
        return np.array([self._places.get(tuple(cell), -1) for cell in self._cells(frame).tolist()])

    def warn_of_new(self, frame: pd.DataFrame, is_new: NDArray) -> None:
        cells = frame.loc[is_new, [each.name for each in self._readings]].astype(str).to_numpy()
        new = list(dict.fromkeys(map(":".join, cells)))
        warnings.warn(
            f"The fitted rows have no {self.name} {listing(new)}. "
            "Each is predicted as a new group, with an effect like the others'.",
            stacklevel=5,
        )


class Predictor:
    """The right-hand side of one formula. `prefix` begins the names of its sites."""

    def __init__(self, parts: Parts, frame: pd.DataFrame, prefix: str = "") -> None:
        self.prefix, self.fixed = prefix, Columns(parts.fixed, frame)
        self._offsets = {text: self._offset_design(text, frame) for text in parts.offsets}
        self.groups: list[Groups] = []
        for grouping in dict.fromkeys(parts.groupings):
            name = ":".join(grouping.columns)
            while name in (each.name for each in self.groups):
                name += "_again"
            self.groups.append(Groups(grouping, frame, name))

    @contextmanager
    def _naming(self, text: str) -> Iterator[None]:
        try:
            yield
        except MetadataError as error:
            message = str(error).replace(f"I({text.replace('`', '')})", f"offset({text})")
            remedy = "An exposure must be above 0: leave out the rows where it is not."
            raise MetadataError(
                message.replace("Change the formula or the column.", remedy)
            ) from None

    def _offset_design(self, text: str, frame: pd.DataFrame) -> Design:
        with self._naming(text):
            return Design(f"0 + I({text})", frame, is_estimated=False)

    def offset(self, frame: pd.DataFrame) -> NDArray:
        """(row,)."""
        total = np.zeros(len(frame))
        for text, design in self._offsets.items():
            with self._naming(text):
                total += design(frame)[:, 0]
        return total

    def arrays(self, frame: pd.DataFrame) -> dict[str, Any]:
        """What the program's `linear` takes."""
        groups = [
            {
                "name": each.name,
                "codes": each.codes(frame),
                "size": len(each.levels),
                "design": each.columns.standard(frame),
                "rotation": each.columns.rotation,
                "is_correlated": each.is_correlated,
            }
            for each in self.groups
        ]
        return {
            "prefix": self.prefix,
            "design": self.fixed.standard(frame),
            "rotation": self.fixed.rotation,
            "has_intercept": bool(self.fixed.has_intercept),
            "offset": self.offset(frame),
            "groups": groups,
        }

    def coords(self) -> dict[str, list[str]]:
        found = {f"{self.prefix}coefficient": self.fixed.names}
        for each in self.groups:
            name = self.prefix + each.name
            found |= {f"{name}_level": each.levels, f"{name}_term": each.columns.names}
        return found

    def empty_cells(self, frame: pd.DataFrame, counts: NDArray) -> list[str]:
        """The levels, and the cells of interactions, in which every count is 0."""
        if (design := self.fixed.design) is None:
            return []
        found = []
        for reading in design.categories:
            totals = np.bincount(reading.codes(frame), counts, len(reading.levels))
            found += [f"{reading.name} = {reading.levels[i]}" for i in np.flatnonzero(totals == 0)]
        for name, column in zip(design.names, design.matrix.T, strict=True):
            is_listed = "[" in name and ":" not in name
            if not is_listed and np.ptp(column) and len(np.unique(column)) == 2:
                ends = column.min(), column.max()
                found += [f"{name} = {x:g}" for x in ends if not counts[column == x].any()]
        return found


def counts_in(frame: pd.DataFrame, name: str) -> NDArray:
    """(row,) the response."""
    values = Numbers.of(frame, name)
    if values.origin is not None:
        raise MetadataError(f"The response {name!r} holds dates. Name a column of counts.")
    counts = values.values(frame)
    for is_bad, what in ((counts < 0, "negative"), (counts % 1 != 0, "not a whole number")):
        if is_bad.any():
            rows = documents_in(pd.Series(is_bad, frame.index))
            raise MetadataError(
                f"The response {name!r} is {what} for {rows}: {counts[is_bad][0]:g}. Give counts. "
                "For a rate, give the counts behind it and add offset(log(exposure))."
            )
    if not counts.any():
        raise MetadataError(
            f"The response {name!r} is 0 in all {plural(len(counts), 'row')}, so there is nothing "
            "to fit. Check the column."
        )
    return counts.astype(np.int64)
