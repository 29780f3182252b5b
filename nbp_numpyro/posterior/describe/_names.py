"""Names that the user gives to topics after a fit.

A name is kept with its topic's leading terms, and not with its number, since more draws can change
the order of the topics.
"""

from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import NDArray

from ...corpus import listing

if TYPE_CHECKING:
    import pandas as pd

Names = tuple[str | None, ...]
_NUM_TERMS = 30
_MAX_CHANGE = 0.5  # in the probabilities of those terms, as a share of their sum


class Labelled(int):
    """A topic's number that prints with its name. So `table.loc[3]` is the same, named or not."""

    name: str

    def __new__(cls, number: int, name: str = "") -> Self:
        self = super().__new__(cls, number)
        self.name = name
        return self

    def __repr__(self) -> str:
        return f"{int(self)}: {self.name}"


def renamed(current: Names, changes: Any) -> Names:
    """`changes` maps topics' numbers or names to new names, or lists a name for each topic."""
    if isinstance(changes, Sequence) and not isinstance(changes, str):
        if len(changes) != len(current):
            raise ValueError(
                f"There are {len(changes)} names for {len(current)} topics. Give one for each, or "
                "a dict such as {0: 'sport'}."
            )
        changes = dict(enumerate(changes))
    if not hasattr(changes, "items"):
        raise ValueError(f"names is {repr(changes)[:60]}. Pass a dict such as {{0: 'sport'}}.")
    names = list(current)
    for topic, name in changes.items():
        if name is not None and not (isinstance(name, str) and name.strip()):
            raise ValueError(f"The name for topic {topic!r} is {name!r}. Pass a text, or None.")
        names[topic_number(current, topic)] = name
    if repeated := sorted({name for name in names if name and names.count(name) > 1}):
        raise ValueError(f"Two topics would be named {listing(repeated)}. Give each its own name.")
    return tuple(names)


def topic_number(names: Names, topic: Any) -> int:
    """The row of a topic that is given by number or by name."""
    if isinstance(topic, str) and topic in names:
        return names.index(topic)
    if isinstance(topic, Integral) and not isinstance(topic, bool) and 0 <= int(topic) < len(names):
        return int(topic)
    known = [name for name in names if name]
    raise ValueError(
        f"There is no topic {topic!r}. Pass a number from 0 to {len(names) - 1}"
        + (f", or one of {listing(known)}." if known else ".")
    )


def described(name: str | None, topic: int, topics: NDArray) -> dict[str, Any]:
    """A name in the form that a fit saves."""
    terms = np.argsort(-topics[topic], kind="stable")[:_NUM_TERMS]
    probabilities = topics[topic, terms].tolist()
    return {"name": name, "topic": topic, "terms": terms.tolist(), "probabilities": probabilities}


def located(given: Sequence[Mapping[str, Any]], topics: NDArray) -> dict[int, str | None]:
    """The topic that each saved name belongs to, leaving out those that have none."""
    if not given:
        return {}
    from scipy.optimize import linear_sum_assignment

    changes = np.array(
        [
            np.abs(topics[:, each["terms"]] - each["probabilities"]).sum(1)
            / sum(each["probabilities"])
            + 1e-9 * (np.arange(len(topics)) != each["topic"])
            for each in given
        ]
    )
    pairs = zip(*linear_sum_assignment(np.minimum(changes, _MAX_CHANGE)), strict=True)
    return {int(k): given[i]["name"] for i, k in pairs if changes[i, k] < _MAX_CHANGE}


def with_names(names: Names, table: "pd.DataFrame") -> "pd.DataFrame":
    """With a column `name`, if any topic has one. `topic` is a column or else the index."""
    if any(names):
        cells = np.array([name or "" for name in names], object)
        place = table.columns.get_loc("topic") + 1 if "topic" in table else 0
        table.insert(place, "name", cells[table.get("topic", table.index)])
    return table


def topic_axis(names: Names) -> "pd.Index":
    """For a table whose cells are all of one kind: the topics' numbers, with any names."""
    import pandas as pd

    if not any(names):
        return pd.RangeIndex(len(names), name="topic")
    labels = [Labelled(k, name) if name else k for k, name in enumerate(names)]
    return pd.Index(labels, object, name="topic")
