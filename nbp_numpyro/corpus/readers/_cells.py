"""Single-cell counts: AnnData objects, .h5ad files and 10x .h5 files. Cells are the documents."""

import warnings
from typing import Any

from scipy import sparse

from .._counts import canonical_counts
from .._labels import as_strings
from .._limits import check_expansion, check_shape
from .._messages import blaming_damage, listing, option, require
from .._source import Source
from ._arrays import checked_matrix
from ._request import Content, Request
from ._sidecars import genes_only


def _layer(data: Any, name: str) -> Content:
    holder = data.raw if name == "raw" and name not in data.layers else data
    matrix = holder.X if name == "X" or holder is not data else data.layers[name]
    if hasattr(matrix, "to_memory"):
        matrix = matrix.to_memory()
    terms, ids = as_strings(holder.var_names, "var"), as_strings(data.obs_names, "obs")
    counts = canonical_counts(checked_matrix(matrix), terms, ids)
    return Content(counts=counts, terms=terms, ids=ids, metadata=data.obs.reset_index(drop=True))


def read_anndata(data: Any, request: Request) -> Content:
    """Read X; or the layer "counts", where analysis tools keep them once X is normalised."""
    layers = ["X"] * (data.X is not None) + [name for name in data.layers if name]
    layers += ["raw"] * (data.raw is not None)
    wanted = request.get("layer")
    tried = [wanted] if wanted else [name for name in ("X", "counts") if name in layers]
    advice = f"Choose the raw counts with {option('layer')}, from: {listing(layers)}."
    if not tried or tried[0] not in layers:
        raise ValueError(f"it has no layer {wanted or 'X'!r}. {advice}")
    problems = []
    for name in tried:
        try:
            content = _layer(data, name)
        except ValueError as error:
            problems.append(f"in {name}, {error}")
        else:
            request.note("layer", name + " (X does not hold counts)" * bool(problems))
            return content
    raise ValueError(problems[0] + f" {advice}" * (len(layers) > 1))


def _check_size(file: Any, packed: int) -> None:
    items: list[Any] = []
    with blaming_damage("HDF5"):
        file.visititems(lambda _, item: items.append(item))
        sizes = [(item.size or 0) * item.dtype.itemsize for item in items if hasattr(item, "dtype")]
        shapes = [list(map(int, item.attrs["shape"])) for item in items if "shape" in item.attrs]
    for shape in shapes:
        check_shape(max(shape, default=0), 0, "it")
    check_expansion(packed, sum(sizes))


def _read_tenx(group: Any, request: Request) -> Content:
    with blaming_damage("10x HDF5"):
        buffers = tuple(group[name][:] for name in ("data", "indices", "indptr"))
        matrix = sparse.csr_array(buffers, shape=tuple(group["shape"][:][::-1]))
        terms, kinds, ids = (
            list(as_strings(group[name][:], name))
            for name in ("features/name", "features/feature_type", "barcodes")
        )
    return genes_only(Content(counts=checked_matrix(matrix), terms=terms, ids=ids), kinds, request)


def read_hdf5(source: Source, request: Request) -> Content:
    """Read an .h5ad file, or the .h5 file of Cell Ranger 3 and later."""
    purpose = "Reading .h5ad and 10x .h5 files"
    h5py = require("h5py", "anndata", purpose)
    if source.compression:
        raise ValueError(f"it is an HDF5 file inside {source.compression}. Decompress it first.")
    with blaming_damage("HDF5"):
        file = h5py.File(source.path, "r")
    with file:
        _check_size(file, source.size)
        if "matrix/barcodes" in file:
            return _read_tenx(file["matrix"], request)
    anndata = require("anndata", "anndata", purpose)
    with blaming_damage("AnnData"), warnings.catch_warnings(action="ignore"):
        data = anndata.read_h5ad(source.path)
    return read_anndata(data, request)
