"""The variables of a MATLAB file, which may hold counts or only their terms."""

import inspect
import struct
import zlib
from typing import Any

import numpy as np

from ..._limits import check_expansion
from ..._messages import blaming_damage
from ..._source import Source

_COMPRESSED = 15


def _check_size(source: Source) -> None:
    """Decompress the variables without keeping them, since SciPy keeps whatever comes out."""
    order, unpacked = "<" if source.head[126:128] == b"IM" else ">", 0
    with source.open() as file:
        file.seek(128)
        while len(tag := file.read(8)) == 8:
            kind, left = struct.unpack(order + "II", tag)
            inflater = zlib.decompressobj()
            while left and (chunk := file.read(min(left, 1 << 14))):
                left -= len(chunk)
                with blaming_damage("MATLAB"):
                    unpacked += len(inflater.decompress(chunk) if kind == _COMPRESSED else chunk)
                check_expansion(source.size, unpacked)


def load_variables(source: Source) -> dict[str, Any]:
    """Return the variables of a MATLAB file."""
    from scipy.io import loadmat

    if source.head.startswith(b"MATLAB 7.3"):
        raise ValueError("it is in MATLAB's 7.3 format. Save it again with save(..., '-v7').")
    _check_size(source)
    keywords = inspect.signature(loadmat).parameters
    with source.open() as file, blaming_damage("MATLAB"):
        # SciPy 1.15 added the keyword, and later versions warn without it.
        variables = loadmat(file, **({"spmatrix": False} if "spmatrix" in keywords else {}))
    return {name: value for name, value in variables.items() if not name.startswith("__")}


def _strings(cells: np.ndarray) -> list[str]:
    """Return the strings of a MATLAB cell array or character matrix."""
    return ["".join(map(str, np.ravel(cell))).strip() for cell in cells.ravel()]


def stored_terms(variables: dict[str, Any]) -> list[str] | None:
    """Return the terms among the variables: WO, or the like."""
    for name in ("WO", "vocab", "vocabulary", "words", "terms"):
        if name in variables and variables[name].dtype.kind in "OU":
            return _strings(variables[name])
    return None
