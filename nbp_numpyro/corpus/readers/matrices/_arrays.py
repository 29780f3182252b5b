"""Matrices that NumPy and SciPy saved."""

from typing import Any

import numpy as np
from scipy import sparse

from ..._limits import check_shape
from ..._messages import blaming_damage, listing
from ..._source import Source, zip_members
from .._request import Content, Request
from ._sidecars import label_matrix


def checked_matrix(matrix: Any) -> Any:
    """Check a loaded matrix's size and indices, since SciPy's conversions trust both."""
    if matrix.ndim != 2:
        raise ValueError(f"it holds an array of shape {matrix.shape}. Save a 2-D matrix of counts.")
    check_shape(max(matrix.shape), min(matrix.shape), "it")
    if hasattr(matrix, "check_format"):
        try:
            matrix.check_format(full_check=True)
        except ValueError as error:
            raise ValueError(
                f"its matrix has an index out of range ({error}). Save the matrix again."
            ) from error
    return matrix


def read_numpy(source: Source, request: Request) -> Content:
    """Read a sparse or dense matrix from an .npz or .npy file. Pickles are never loaded."""
    members = zip_members(source) if source.head.startswith(b"PK") else None
    if members is not None and "format.npy" not in members and len(members) != 1:
        raise ValueError(
            f"it holds several arrays ({listing(members)}). Save the counts alone, with "
            "scipy.sparse.save_npz."
        )
    with source.open() as file, blaming_damage("NumPy"):
        if members is None:
            matrix = np.lib.format.read_array(file)
        elif "format.npy" in members:
            matrix = sparse.load_npz(file)
        else:
            matrix = np.load(file)[members[0]]
    return label_matrix(checked_matrix(matrix), source, request)


def is_numpy(source: Source) -> bool:
    members = zip_members(source) if source.head.startswith(b"PK\x03\x04") else []
    is_npz = bool(members) and all(member.endswith(".npy") for member in members)
    return is_npz or source.head.startswith(b"\x93NUMPY")
