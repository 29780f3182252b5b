"""Columns whose dtype already says what they are: NumPy's, pandas' own, or Arrow's."""

import datetime
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._messages import listing, settling
from ._column import Column
from ._spellings import clean, level_key, marks_no_level


def read(name: str, values: pd.Series, wanted: Any) -> Column | None:
    """Return the column if its dtype gives the type that is wanted, or any; else None."""
    own = values.sparse.to_dense() if isinstance(values.dtype, pd.SparseDtype) else values
    kind = own.dtype.kind
    if isinstance(own.dtype, pd.CategoricalDtype):
        return _categories(name, values) if wanted in (None, "category") else None
    if wanted not in (None, "date" if kind == "M" else "number"):
        return None
    if kind in "biuf":
        numbers = own.to_numpy(float, na_value=np.nan)
        # Arrow and polars tell NaN from null, but both are missing.
        labels = own.mask(np.isnan(numbers)) if kind == "f" else own
        return Column(name, "boolean" if kind == "b" else "number", labels, values, numbers)
    if kind == "m" or pd.api.types.infer_dtype(own) == "timedelta":
        days = pd.to_timedelta(own.astype(object) if kind != "m" else own) / pd.Timedelta(days=1)
        return Column(name, "duration", own, values, days.to_numpy(float, na_value=np.nan))
    if kind != "M" or isinstance(own.dtype, pd.ArrowDtype):
        return None
    zone = own.dt.tz
    clock = own.dt.tz_localize(None).to_numpy().astype("M8[us]")
    offsets = None if zone is None else clock - own.dt.tz_convert(None).to_numpy().astype("M8[us]")
    return Column(name, "date", own, values, None, clock, offsets, zone)


def _categories(name: str, values: pd.Series) -> Column:
    """Declared levels stay as they are, but for a blank one."""
    texts = [level for level in values.cat.categories if isinstance(level, str)]
    if blank := [text for text in texts if not clean(text)]:
        values = values.cat.remove_categories(blank)
    used = set(values.unique()) - set(blank)
    keys = pd.Series({text: level_key(text) for text in texts if text in used}, dtype=object)
    odd = [text for text in keys.index if marks_no_level(clean(text)) and text != "-"]
    odd += list(keys.index[keys.duplicated(keep=False)])
    caution = (
        f"The column {name!r} has the levels {listing(odd)}, which may mark a missing value or "
        f"differ only in spelling. If so, correct them. If not, pass {settling(name, 'category')}."
    )
    return Column(name, "category", values, values, caution=caution * bool(odd))


def common_zone(times: Sequence[datetime.datetime]) -> datetime.tzinfo | None:
    """The zone in which to show times: their own, or else the one that is furthest ahead."""
    zoned = [time for time in times if time.tzinfo is not None]
    if not zoned:
        return None
    return max(zoned, key=lambda time: time.utcoffset() or datetime.timedelta(0)).tzinfo
