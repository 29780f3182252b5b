"""A model's arguments as JSON and plain arrays, so that a saved run holds them without a pickle."""

import hashlib
import inspect
import json
import sys
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from numpy.typing import NDArray
from scipy import sparse

from ..corpus import Corpus, pack_column, unpack_column

_SEQUENCES = {"list": list, "tuple": tuple}


class _Unpackable(TypeError):
    """A value that is code, or of a type that a file cannot hold."""


@dataclass(frozen=True, eq=False)
class Packed:
    """Values by name. Each has a JSON description, which names its arrays."""

    described: dict[str, Any] = field(default_factory=dict)
    arrays: dict[str, NDArray] = field(default_factory=dict)

    @classmethod
    def of(cls, values: Mapping[str, Any]) -> "Packed":
        """Those of `values` that can be packed."""
        packed = cls()
        for name, value in values.items():
            arrays: dict[str, NDArray] = {}
            with suppress(_Unpackable, RecursionError):
                packed.described[name] = _pack(value, f"{name}/", arrays)
                packed.arrays.update(arrays)
        return packed

    def value(self, name: str) -> Any:
        return _unpack(self.described[name], f"{name}/", self.arrays)

    def differences(self, other: "Packed") -> list[str]:
        """The names that both hold, with other values."""
        shared = (name for name in self.described if name in other.described)
        return [name for name in shared if self._digest(name) != other._digest(name)]

    def _digest(self, name: str) -> str:
        found = hashlib.sha256(json.dumps(self.described[name]).encode())
        for array in _under(f"{name}/", self.arrays).values():
            # By value, since the default width of an integer differs between platforms.
            found.update(
                np.ascontiguousarray(array, float if array.dtype.kind in "iu" else None).tobytes()
            )
            found.update(str(array.shape).encode())
        return found.hexdigest()


def _under(prefix: str, arrays: Mapping[str, NDArray]) -> dict[str, NDArray]:
    return {key.removeprefix(prefix): x for key, x in arrays.items() if key.startswith(prefix)}


def _is(value: Any, module: str, name: str) -> bool:
    """Without importing a module that the user has not."""
    return isinstance(value, getattr(sys.modules.get(module), name, ()))


def _pack(value: Any, place: str, arrays: dict[str, NDArray]) -> Any:
    def parts(*values: Any) -> list[Any]:
        return [_pack(each, f"{place}{i}/", arrays) for i, each in enumerate(values)]

    value = value.item() if isinstance(value, np.number | np.bool_ | np.str_) else value
    if value is None or type(value) in (bool, int, float, str):
        return value
    if type(value) in (list, tuple):
        return {type(value).__name__: parts(*value)}
    if type(value) is dict:
        return {"dict": parts(list(value), list(value.values()))}
    if type(value) is np.ndarray and value.dtype.kind == "O":
        return {"objects": parts(value.ravel().tolist(), value.shape)}
    if type(value) is np.ndarray or isinstance(value, jax.Array):
        if getattr(value.dtype, "kind", "V") not in "biufcmMSU":
            raise _Unpackable
        arrays[place] = np.asarray(value)
        return {"array": "numpy" if isinstance(value, np.ndarray) else "jax"}
    if sparse.issparse(value):
        cells = value.tocoo()
        name = f"{value.format}_{'matrix' if sparse.isspmatrix(value) else 'array'}"
        return {"sparse": parts(cells.data, tuple(cells.coords), cells.shape), "type": name}
    if _is(value, "jax.experimental.sparse", "BCOO"):
        return {"bcoo": parts(value.data, value.indices, value.shape)}
    if isinstance(value, Corpus):
        own, described = value._to_arrays()
        arrays.update({place + name: array for name, array in own.items()})
        return {"corpus": described}
    if _is(value, "pandas", "DataFrame"):
        columns = [pack_column(f"{place}c{i}", x, arrays) for i, (_, x) in enumerate(value.items())]
        return {"frame": parts(list(value.columns), value.index), "columns": columns}
    if _is(value, "pandas", "Series"):
        return {
            "series": parts(value.name, value.index),
            "column": pack_column(place, value, arrays),
        }
    if _is(value, "pandas", "Index"):
        levels = [value.get_level_values(level) for level in range(value.nlevels)]
        columns = [pack_column(f"{place}c{i}", x, arrays) for i, x in enumerate(levels)]
        return {"index": parts(*value.names), "columns": columns}
    if isinstance(value, dist.Distribution):
        return {"distribution": parts(_parameters(value)), "type": type(value).__name__}
    raise _Unpackable


def _parameters(law: dist.Distribution) -> dict[str, Any]:
    """The keywords that make one of NumPyro's own distributions again."""
    names = [name for name in inspect.signature(type(law).__init__).parameters][1:]
    names = [name for name in names if name != "validate_args"]
    is_plain = set(names) <= set(law.arg_constraints) and all(hasattr(law, name) for name in names)
    if getattr(dist, type(law).__name__, None) is not type(law) or not is_plain:
        raise _Unpackable
    return {name: getattr(law, name) for name in names}


def _unpack(described: Any, place: str, arrays: Mapping[str, NDArray]) -> Any:
    if not isinstance(described, dict):
        return described
    kind, inner = next(iter(described.items()))
    if kind == "array":
        return arrays[place] if inner == "numpy" else jnp.asarray(arrays[place])
    if kind == "corpus":
        return Corpus._from_arrays(_under(place, arrays), inner)
    parts = [_unpack(each, f"{place}{i}/", arrays) for i, each in enumerate(inner)]
    match kind:
        case "list" | "tuple":
            return _SEQUENCES[kind](parts)
        case "dict":
            return dict(zip(*parts, strict=True))
        case "objects":
            return np.fromiter(parts[0], object, len(parts[0])).reshape(parts[1])
        case "sparse":
            layout, _, family = described["type"].partition("_")
            cells = sparse.coo_array if family == "array" else sparse.coo_matrix
            return cells((parts[0], parts[1]), parts[2]).asformat(layout)
        case "bcoo":
            from jax.experimental.sparse import BCOO

            return BCOO((parts[0], parts[1]), shape=parts[2])
        case "distribution" if issubclass(
            law := getattr(dist, described["type"]), dist.Distribution
        ):
            return law(**parts[0])
    return _unpack_table(kind, parts, described, place, arrays)


def _unpack_table(
    kind: str, parts: list[Any], described: dict, place: str, arrays: Mapping[str, NDArray]
) -> Any:
    import pandas as pd

    if kind == "series":
        column = pd.Series(unpack_column(place, arrays, described["column"]), name=parts[0])
        return column.set_axis(parts[1])
    columns = [
        pd.Series(unpack_column(f"{place}c{i}", arrays, each))
        for i, each in enumerate(described["columns"])
    ]
    if kind == "frame":
        frame = pd.DataFrame(dict(enumerate(columns)), range(len(parts[1])))
        return frame.set_axis(parts[0], axis=1).set_axis(parts[1])
    if len(columns) == 1:
        return pd.Index(columns[0], name=parts[0]).rename(parts[0])
    return pd.MultiIndex.from_arrays(columns, names=parts)
