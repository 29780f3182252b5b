"""Columns of numbers that describe the documents, and stand beside their counts."""

import re
from statistics import median

from ..._looks import listed, words
from ..._messages import listing, settling, warn
from .._request import Request
from ._features import among_annotations
from ._table import Table

_EDGE = 6  # columns at either end of the counts
_TIME = re.compile(r"(1[5-9]|20)\d\d((0[1-9]|1[0-2])([0-2]\d|3[01])?)?(\.0)?|1\d{9}(\d{3})?")
_YEAR = listed("year yr date jahr année annee año ano anno jaar år rok год 年 年份")
# A vocabulary holds these words too, but then most documents lack them.
_USUAL = _YEAR + listed("age month day week wave rating stars score income length weight")
_CLASSES = listed("label class target group treatment treated condition batch gender sex")


def attributes(table: Table, counted: list[int], request: Request) -> list[int]:
    """Return the columns of years and dates, and warn of others that may be no terms."""
    if len(counted) < 3:
        return []
    given = request.options.get("column_types", {})
    ends = dict.fromkeys([*counted[:_EDGE], *counted[-_EDGE:], *among_annotations(table, counted)])
    free = [i for i in ends if any(table.sample[i]) and table.names[i] not in given]
    some = counted[:: len(counted) // 200 + 1]
    cells = [cell for i in some for cell in table.sample[i][:100]]
    is_small = median(map(len, cells)) < 3
    times = [
        i
        for i in free
        if all(_TIME.fullmatch(cell) for cell in table.sample[i] if cell not in ("", "NA"))
        and (is_small or set(_YEAR).intersection(words(table.names[i])))
    ]
    rest = [i for i in counted if i not in times]
    is_sparse = sum(cell in ("", "0", "0.0") for cell in cells) > len(cells) / 10
    if odd := _unlike_terms(table, rest, [i for i in free if i not in times], is_sparse):
        name = table.names[odd[0]]
        warn(
            request.notes,
            f"{listing([table.names[i] for i in odd])} may describe the documents, but is counted "
            f"as a term. Say which with {settling(name, 'number')}, or 'count' for a term.",
        )
    return times


def _unlike_terms(table: Table, counted: list[int], free: list[int], is_sparse: bool) -> list[int]:
    """Those that words part from the rest, and those that are named or sized like a covariate."""
    parted, names = among_annotations(table, counted), [table.names[i] for i in counted]
    inner = names[_EDGE:-_EDGE]
    is_sorted = len(inner) > 3 and inner == sorted(inner)

    def is_odd(i: int) -> bool:
        cells, name = table.sample[i], table.names[i].lower()
        is_full = is_sparse and len(cells) >= 10 and not {"", "0", "0.0"}.intersection(cells)
        is_astray = is_sorted and (name > inner[0] if i < counted[_EDGE] else name < inner[-1])
        if name in _USUAL + _CLASSES:
            return is_full or is_astray or (name in _CLASSES and i in (counted[0], counted[-1]))
        return is_full and min(map(len, cells)) > 2

    return [i for i in free if i in parted or is_odd(i)]
