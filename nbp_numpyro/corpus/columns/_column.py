"""A column with its type."""

import datetime
from dataclasses import dataclass, field
from typing import Any

import pandas as pd
from numpy.typing import NDArray

Facts = dict[str, Any]


@dataclass(frozen=True, eq=False)
class Column:
    """One column of a table, and how it is read.

    Attributes
    ----------
    kind
        "number", "boolean", "date", "duration", "category", "unclear" or "other".
    labels
        The values as they name groups, with one spelling for each level.
    stored
        What a corpus keeps: the labels, unless the column is free text.
    numbers
        (row,) for numbers, booleans, and durations in days. NaN is missing.
    clock, offsets, zone
        For dates: (row,) datetime64[us] as on the wall, (row,) its lead over UTC, and their zone.
    doubt
        Why it is "unclear", and what settles it.
    caution
        A second reading that is plausible, for whoever uses the column.
    facts
        JSON: the "decimal" mark, the "order" of day and month, the spellings taken as "missing",
        a "note" for its description, whether its type was "given", and whether it is "old".
    """

    name: str
    kind: str
    labels: pd.Series
    stored: pd.Series
    numbers: NDArray | None = None
    clock: NDArray | None = None
    offsets: NDArray | None = None
    zone: datetime.tzinfo | None = None
    doubt: str = ""
    caution: str = ""
    facts: Facts = field(default_factory=dict)


class Unreadable(ValueError):
    """A column's cells allow two readings, or lack the one that is wanted."""

    def __init__(self, message: str, strays: list[Any] | None = None) -> None:
        super().__init__(message)
        self.strays = strays or []
