"""A corpus as plain arrays and JSON. Saved fits hold this form, so it may only ever be added to.

Arrays: `data`, `indices` and `indptr` are the CSR counts. Strings NAME are stored as
NAME_utf8 (their bytes, joined) and NAME_ends (where each ends); `vocabulary`,
`document_ids` and `texts` are stored so, or absent if there are none.

Description: `version`, `shape`, `notes` (for `describe`), `tokenizing` (null, or the
fields of `Tokenizing` but for the function) and `metadata`, which gives each column's
`name` and `kind`. `readings` holds what typing learned of the columns, and `edition` is that of the
rules for terms and labels; 0.1 and 0.2 wrote neither.
Column i has the array metadata_i, as follows.

========  ===================================================================
plain     NumPy's numbers, booleans, datetime64 or timedelta64
nullable  the values, with a mask in metadata_i_missing
zoned     datetime64 in UTC, with its `zone`
period    pandas' ordinals, with their `dtype`
category  the codes, with the column metadata_i_categories
interval  only the columns metadata_i_left and metadata_i_right
cells     strings of JSON: null, ["value", x], or ["date", "time" or
          "datetime", ISO text]. What JSON cannot hold is kept as its text.
========  ===================================================================
"""

from __future__ import annotations

import datetime
import json
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from ._counts import canonical_counts
from ._labels import is_missing
from ._tokenizing import Tokenizing
from ._words import EDITION

Arrays = Mapping[str, np.ndarray]
_VERSION = 1
_RULES = {"splitter": str, "lowercase": bool, "min_length": int, "numbers": bool, "addresses": bool}
_LATER_RULES: dict[str, Any] = {
    "edition": 1,
    "is_turkic": False,
    "stemmer": None,
    "passage_length": None,
}
_CLOCKS = {"datetime": datetime.datetime, "date": datetime.date, "time": datetime.time}


def _pack_strings(name: str, strings: Iterable[str]) -> dict[str, np.ndarray]:
    # NumPy's own strings are padded to the longest, and lose trailing NULs.
    encoded = [string.encode("utf-8", "surrogatepass") for string in strings]
    return {
        f"{name}_utf8": np.frombuffer(b"".join(encoded), np.uint8),
        f"{name}_ends": np.cumsum([len(string) for string in encoded], dtype=np.int64),
    }


def _unpack_strings(name: str, arrays: Arrays) -> tuple[str, ...] | None:
    if f"{name}_ends" not in arrays:
        return None
    data, ends = arrays[f"{name}_utf8"].tobytes(), arrays[f"{name}_ends"].tolist()
    return tuple(data[i:j].decode("utf-8", "surrogatepass") for i, j in pairwise([0, *ends]))


def _cell_to_json(value: Any) -> str:
    if is_missing(value):
        return "null"
    for tag, kind in _CLOCKS.items():
        if isinstance(value, kind):
            return json.dumps([tag, value.isoformat()])  # type: ignore[attr-defined]

    def plain(other: Any) -> Any:
        is_numpy = isinstance(other, np.ndarray | np.number | np.bool_)
        return other.tolist() if is_numpy else str(other)

    try:
        return json.dumps(["value", value], default=plain)
    except (TypeError, ValueError):
        return json.dumps(["value", str(value)])


def _cell_from_json(text: str) -> Any:
    tag, value = json.loads(text) or ("value", None)
    return value if tag == "value" else _CLOCKS[tag].fromisoformat(value)  # type: ignore[attr-defined]


def _zone_name(zone: datetime.tzinfo) -> str:
    name = getattr(zone, "key", None) or getattr(zone, "zone", None)
    offset = zone.utcoffset(None)
    return name or str(datetime.timezone(offset or datetime.timedelta(0)))


def pack_column(name: str, values: Any, arrays: dict[str, np.ndarray]) -> dict[str, Any]:
    """Add a column's arrays under `name`, and return the description that restores it."""
    import pandas as pd

    column = pd.Series(values)
    dtype = column.dtype
    if isinstance(dtype, pd.SparseDtype):
        return pack_column(name, column.sparse.to_dense(), arrays)
    if isinstance(dtype, pd.ArrowDtype):
        return pack_column(name, pd.array(column.to_numpy(object, na_value=None).tolist()), arrays)
    if isinstance(dtype, pd.CategoricalDtype):
        arrays[name] = column.cat.codes.to_numpy()
        categories = pack_column(f"{name}_categories", dtype.categories, arrays)
        return {"kind": "category", "ordered": bool(dtype.ordered), "categories": categories}
    if isinstance(dtype, pd.IntervalDtype):
        left = pack_column(f"{name}_left", column.array.left, arrays)
        right = pack_column(f"{name}_right", column.array.right, arrays)
        return {"kind": "interval", "closed": dtype.closed, "left": left, "right": right}
    if isinstance(dtype, pd.DatetimeTZDtype):
        arrays[name] = column.dt.tz_convert(None).to_numpy()
        return {"kind": "zoned", "zone": _zone_name(dtype.tz)}
    if isinstance(dtype, pd.PeriodDtype):
        arrays[name] = column.array.asi8
        return {"kind": "period", "dtype": str(dtype)}
    if isinstance(dtype, np.dtype) and dtype.kind != "O":
        arrays[name] = column.to_numpy()
        return {"kind": "plain"}
    if dtype.kind in "biuf":
        arrays[name] = column.to_numpy(dtype.numpy_dtype, na_value=0)
        arrays[f"{name}_missing"] = column.isna().to_numpy()
        return {"kind": "nullable", "dtype": str(dtype)}
    arrays.update(_pack_strings(name, map(_cell_to_json, column)))
    return {"kind": "cells", "nullable_text": str(dtype) == "string"}


def unpack_column(name: str, arrays: Arrays, spec: Mapping[str, Any]) -> Any:
    import pandas as pd

    def part(key: str) -> Any:
        return pd.Index(unpack_column(f"{name}_{key}", arrays, spec[key]))

    match spec["kind"]:
        case "plain":
            return arrays[name]
        case "category":
            return pd.Categorical.from_codes(arrays[name], part("categories"), spec["ordered"])
        case "interval":
            return pd.arrays.IntervalArray.from_arrays(part("left"), part("right"), spec["closed"])
        case "zoned":
            return pd.Series(arrays[name]).dt.tz_localize("UTC").dt.tz_convert(spec["zone"])
        case "period":
            return pd.arrays.PeriodArray(arrays[name], pd.api.types.pandas_dtype(spec["dtype"]))
        case "nullable":
            return pd.Series(arrays[name], dtype=spec["dtype"]).mask(arrays[f"{name}_missing"])
        case "cells":
            cells = [_cell_from_json(text) for text in _unpack_strings(name, arrays) or ()]
            if spec["nullable_text"]:
                return pd.Series(cells, dtype="string")
            is_text = all(cell is None or isinstance(cell, str) for cell in cells)
            return pd.Series(cells, dtype=None if is_text else object)
    raise ValueError(f"unknown kind of metadata {spec['kind']!r}")


def to_arrays(corpus: Any) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
    """Return the arrays and the JSON-able description of a corpus."""
    counts, rules = corpus.counts, corpus._tokenizing
    arrays = {"data": counts.data, "indices": counts.indices, "indptr": counts.indptr}
    labels = {"vocabulary": corpus._terms, "document_ids": corpus._ids, "texts": corpus.texts}
    for name, strings in labels.items():
        if strings is not None:
            arrays.update(_pack_strings(name, strings))
    columns = () if corpus._metadata is None else corpus._metadata.items()
    info: dict[str, Any] = {
        "version": _VERSION,
        "shape": [corpus.num_documents, corpus.num_terms],
        "metadata": [
            {"name": name, **pack_column(f"metadata_{position}", column, arrays)}
            for position, (name, column) in enumerate(columns)
        ],
        "tokenizing": None,
        "edition": EDITION,
        "notes": [list(note) for note in corpus._notes],
    }
    if corpus._metadata is not None:
        from .columns import facts_of

        info["readings"] = facts_of(corpus._metadata)
    if rules is not None:
        settings = {name: kind(getattr(rules, name)) for name, kind in _RULES.items()}
        info["tokenizing"] = {
            **settings,
            "stop_words": sorted(rules.stop_words),
            "compounds": list(rules.compounds),
            "phrases": [list(map(list, pairs)) for pairs in rules.phrases],
            "shown": dict(rules.shown),
            **{name: getattr(rules, name) for name in _LATER_RULES},
        }
    return arrays, info


def _unpack_fields(arrays: Arrays, info: Mapping[str, Any]) -> dict[str, Any]:
    buffers = arrays["data"], arrays["indices"], arrays["indptr"]
    matrix = sparse.csr_array(buffers, shape=tuple(info["shape"]))
    columns = {
        spec["name"]: unpack_column(f"metadata_{position}", arrays, spec)
        for position, spec in enumerate(info["metadata"])
    }
    rules = info["tokenizing"]
    if rules is not None:
        rules = {"addresses": True, "compounds": [], "phrases": [], **rules}  # Not in 0.1.0.
        rules = Tokenizing(
            **{name: rules[name] for name in _RULES},
            **{name: rules.get(name, before) for name, before in _LATER_RULES.items()},
            shown=tuple(sorted(rules.get("shown", {}).items())),
            stop_words=frozenset(rules["stop_words"]),
            compounds=tuple(rules["compounds"]),
            phrases=tuple(tuple((a, b) for a, b in pairs) for pairs in rules["phrases"]),
        )
    elif "edition" not in info:  # Its seeds and fixed topics must match the terms as they did.
        rules = Tokenizing("given", lowercase=False, edition=1)
    return {
        "counts": canonical_counts(matrix),
        "_tokenizing": rules,
        "_notes": tuple((label, value) for label, value in info["notes"]),
        "_metadata": columns or None,
        "_terms": _unpack_strings("vocabulary", arrays),
        "_ids": _unpack_strings("document_ids", arrays),
        "texts": _unpack_strings("texts", arrays),
    }


def restore_readings(metadata: Any, info: Mapping[str, Any]) -> None:
    """Have the columns of a restored table read as they were when it was saved."""
    if metadata is not None:
        from .columns import with_facts

        with_facts(metadata, info.get("readings", {name: {"old": True} for name in metadata}))


@contextmanager
def unpacked(arrays: Arrays, info: Mapping[str, Any]) -> Iterator[tuple[dict[str, Any], Any]]:
    """The fields and the metadata that `to_arrays` took apart. An error in their use is damage."""
    if info.get("version", _VERSION) != _VERSION:
        raise ValueError(
            f"the corpus was saved in format {info['version']}, but this release reads format "
            f"{_VERSION}. Upgrade nbp-numpyro."
        )
    try:
        fields = _unpack_fields(arrays, info)
        metadata = fields.pop("_metadata")
        yield fields, metadata
    except (KeyError, TypeError, ValueError) as error:
        raise ValueError(f"the saved corpus is damaged ({error!r}). Use another copy.") from error
