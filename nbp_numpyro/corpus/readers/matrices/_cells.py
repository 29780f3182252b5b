"""Counts of cells or samples, which are the documents: AnnData, 10x, loom and BIOM."""

from collections.abc import Mapping
from typing import Any

from scipy import sparse

from ...._threads import ignoring
from ..._counts import canonical_counts
from ..._labels import as_strings
from ..._limits import check_expansion, check_shape
from ..._messages import blaming_damage, listing, option, require
from ..._source import Source
from .. import _names
from .._request import Content, Request
from ._arrays import checked_matrix
from ._sidecars import genes_only


def _layer(data: Any, name: str, request: Request) -> Content:
    holder = data.raw if name == "raw" and name not in data.layers else data
    matrix = holder.X if name == "X" or holder is not data else data.layers[name]
    if hasattr(matrix, "to_memory"):
        matrix = matrix.to_memory()
    terms, ids = as_strings(holder.var_names, "var"), as_strings(data.obs_names, "obs")
    counts = canonical_counts(checked_matrix(matrix), terms, ids)
    content = Content(counts=counts, terms=terms, ids=ids, metadata=data.obs.reset_index(drop=True))
    column = _names.find_named(list(holder.var), ("featuretypes", "featuretype", "modality"))
    kinds = [] if column is None else list(map(str, holder.var.iloc[:, column]))
    return genes_only(content, kinds, request)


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
            content = _layer(data, name, request)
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


def _strings(group: Any, *names: str) -> list[str]:
    """Return the first of these lists that the group has, or an empty one."""
    return next((list(as_strings(group[name][:], name)) for name in names if name in group), [])


def _by_document(group: Any, terms: list[str], ids: list[str], request: Request) -> Content:
    buffers = tuple(group[name][:] for name in ("data", "indices", "indptr"))
    request.note("layout", "documents in columns (as the format has them)")
    matrix = checked_matrix(sparse.csr_array(buffers, shape=(len(ids), len(terms))))
    return Content(counts=matrix, terms=terms, ids=ids)


def _read_tenx(file: Any, runs: list[str], request: Request) -> Content:
    """Before version 3, Cell Ranger wrote a group for each genome."""
    name = (request.get("layer") if runs != ["matrix"] else None) or (
        runs[0] if len(runs) == 1 else None
    )
    if name not in runs:
        raise ValueError(f"its genomes are {listing(runs)}. Choose one with {option('layer')}.")
    request.note("layer", name)
    with blaming_damage("10x HDF5"):
        group = file[name]
        terms = _strings(group, "features/name", "gene_names", "genes", "features/id")
        content = _by_document(group, terms, _strings(group, "barcodes"), request)
        return genes_only(content, _strings(group, "features/feature_type"), request)


def _read_loom(file: Any, request: Request) -> Content:
    """Its matrix is dense, so it is read some cells at a time."""
    layers, wanted = ["X", *file.get("layers", ())], request.get("layer") or "X"
    if wanted not in layers:
        raise ValueError(f"it has no layer {wanted!r}. Set {option('layer')}: {listing(layers)}.")
    request.note("layout", "documents in columns (as the format has them)")
    with blaming_damage("loom"):
        matrix = file["matrix" if wanted == "X" else f"layers/{wanted}"]
        blocks = [
            sparse.csr_array(matrix[:, i : i + 512].T) for i in range(0, matrix.shape[1], 512)
        ]
        return Content(
            counts=sparse.vstack(blocks),
            terms=_strings(file["row_attrs"], "Gene", "var_names", "gene_names") or None,
            ids=_strings(file["col_attrs"], "CellID", "obs_names", "cell_names") or None,
        )


def read_biom_json(table: Mapping[str, Any], request: Request) -> Content:
    """Read version 1 of the BIOM format, whose rows are the features."""
    with blaming_damage("BIOM"):
        terms, ids = ([str(entry["id"]) for entry in table[side]] for side in ("rows", "columns"))
        if table["matrix_type"] == "sparse":
            rows, columns, values = zip(*table["data"], strict=True)
            matrix = sparse.coo_array((values, (rows, columns)), shape=(len(terms), len(ids)))
        else:
            matrix = sparse.coo_array(table["data"])
    request.note("layout", "BIOM, documents in columns (as the format has them)")
    return Content(counts=matrix.T, terms=terms, ids=ids)


def read_hdf5(source: Source, request: Request) -> Content:
    """Read an HDF5 file by the layout that its groups show."""
    purpose = "Reading HDF5 files"
    h5py = require("h5py", "anndata", purpose)
    if source.compression:
        raise ValueError(f"it is an HDF5 file inside {source.compression}. Decompress it first.")
    with blaming_damage("HDF5"):
        file = h5py.File(source.path, "r")
    with file:
        _check_size(file, source.size)
        if runs := [
            name for name in file if f"{name}/barcodes" in file and f"{name}/indptr" in file
        ]:
            return _read_tenx(file, runs, request)
        if all(name in file for name in ("matrix", "row_attrs", "col_attrs")):
            return _read_loom(file, request)
        if "observation/ids" in file and "sample/matrix" in file:
            with blaming_damage("BIOM"):
                terms, ids = _strings(file, "observation/ids"), _strings(file, "sample/ids")
                return _by_document(file["sample/matrix"], terms, ids, request)
        if "mod" in file or not ("obs" in file and "var" in file):
            raise ValueError(
                f"it is an HDF5 file of another layout, with the groups {listing(list(file))}. "
                "Save the counts as .h5ad or Matrix Market."
            )
    anndata = require("anndata", "anndata", purpose)
    with blaming_damage("AnnData"), ignoring():
        data = anndata.read_h5ad(source.path)
    return read_anndata(data, request)
