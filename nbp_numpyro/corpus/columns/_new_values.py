"""New documents' values, read as those of the documents that a model was fitted to."""

from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ._column import Facts, Unreadable
from ._spellings import clean, level_key, marks_no_level
from ._table import column_of, facts_of, with_facts
from ._typing import typed

_MOST_READ = 1000  # levels, that are each tried as a number and as a date


def level_codes(cells: Sequence[Any], levels: Sequence[Any], facts: Facts) -> NDArray:
    """(cell,) the place in `levels` of each cell, or -1.

    A cell is the level that is written like it, or else the only one that it equals, that differs
    from it in case and spaces alone, or that means the same number, truth or date.
    """
    texts = list(map(str, cells))
    distinct = dict(zip(texts, cells, strict=True))
    found = {text: code for code, text in enumerate(map(str, levels))}

    def meaning(wanted: str) -> Callable[[Any], Any]:
        def read(cell: Any) -> Any:
            with suppress(Unreadable):
                column = typed("", pd.Series([cell], dtype=object), wanted, facts=facts)
                value = (column.numbers if column.clock is None else column.clock).item()  # type: ignore[union-attr]
                return value if value == value else None
            return None

        return read

    keys: list[Callable[[Any], Any]] = [
        lambda cell: cell if np.isscalar(cell) else None,
        lambda cell: level_key(str(cell)),
        meaning("number"),
        meaning("date"),
    ]
    for step, key in enumerate(keys):
        rest = [text for text in distinct if text not in found]
        if not rest or (step > 1 and len(rest) + len(levels) > _MOST_READ):
            break
        own = list(map(key, levels))
        times = Counter(own)
        places = {k: code for code, k in enumerate(own) if k is not None and times[k] == 1}
        found |= {text: places[k] for text in rest if (k := key(distinct[text])) in places}
    return np.array([found.get(text, -1) for text in texts], int)


def missing_in(cells: Sequence[Any], codes: NDArray) -> NDArray:
    """(cell,) whether each cell that spells no level marks a missing one."""
    pairs = zip(cells, codes.tolist(), strict=True)
    return np.array([code < 0 and _unless_missing(cell) is None for cell, code in pairs], bool)


def conformed(new: pd.DataFrame, fitted: pd.DataFrame) -> pd.DataFrame:
    """Return `new` with the values of the columns that it shares spelt as in `fitted`.

    What cannot be so spelt is left as it is, for a model that reads it to refuse.
    """
    result, facts = new.copy(), facts_of(new)
    for name in new.columns.intersection(fitted.columns):
        own, values = column_of(fitted, name), new[name]
        if own.kind in ("number", "boolean") and own.stored.dtype.kind in "biuf":
            wanted = "boolean" if own.stored.dtype.kind == "b" else "number"
            with suppress(Unreadable):
                result[name] = typed(name, values, wanted, facts=own.facts).stored
        elif all(isinstance(each.dtype, pd.DatetimeTZDtype) for each in (own.stored, values)):
            result[name] = values.dt.tz_convert(own.zone)
        elif own.kind in ("category", "boolean") and column_of(new, name).kind != "other":
            levels = own.stored.dropna().drop_duplicates().tolist()
            cells = values.astype(object).where(values.notna(), None).tolist()
            # Typed alone, a few documents cannot show that their NA is Namibia.
            if len(marks := facts.get(name, {}).get("missing", ())) == 1 and marks[0] in levels:
                cells = [marks[0] if cell is None else cell for cell in cells]
            spelt = [
                levels[code] if code >= 0 and cell is not None else _unless_missing(cell)
                for cell, code in zip(cells, level_codes(cells, levels, own.facts), strict=True)
            ]
            if spelt != values.tolist() or values.dtype.kind != own.stored.dtype.kind:
                result[name] = pd.Series(spelt, new.index)
    return with_facts(result, facts)


def _unless_missing(cell: Any) -> Any:
    return None if isinstance(cell, str) and marks_no_level(clean(cell)) else cell
