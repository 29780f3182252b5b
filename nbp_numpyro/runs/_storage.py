"""The saved-fit format: a zip of a JSON header and NumPy arrays, as in `docs/saving.md`."""

import json
import os
import zipfile
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .._writing import replacing
from ..corpus import Corpus
from ..engines import REPEAT, Weights
from ..program import Units
from ._migrations import migrated
from ._record import Record

FORMAT, VERSION = "nbp-numpyro fit", 2
Arrays = dict[str, NDArray]


@dataclass(frozen=True, eq=False)
class Saved:
    """A record, with the JSON settings of its run and the arrays from which it can carry on."""

    record: Record
    settings: dict[str, Any]
    chains: Arrays


def write_saved(saved: Saved, path: str | os.PathLike, overwrite: bool) -> None:
    header, groups = _flatten(saved)
    with (
        replacing(Path(path), overwrite, binary=True) as file,
        zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
    ):
        archive.writestr("header.json", json.dumps(header))
        for group, arrays in groups.items():
            for number, array in enumerate(arrays.values()):
                name, array = f"{group}/{number}.npy", np.asarray(array)
                # Tokens' topics are most of a fit. Deflating them, a byte each, would take many
                # times as long as writing them, and save a tenth.
                is_stored = group == "kept" and array.dtype == np.int8
                entry = zipfile.ZipInfo(name) if is_stored else name
                with archive.open(entry, "w", force_zip64=True) as member:
                    np.lib.format.write_array(member, array, allow_pickle=False)


def _flatten(saved: Saved) -> tuple[dict[str, Any], dict[str, Mapping[str, NDArray]]]:
    from .. import __version__

    record, others = saved.record, saved.record.elsewhere
    topics = record.assignments
    if topics.dtype == np.int16 and record.num_topics <= 128:
        topics = topics.astype(np.int8)
    corpus_arrays, corpus_info = record.corpus._to_arrays()
    groups: dict[str, Mapping[str, NDArray]] = {
        "corpus": corpus_arrays,
        "sites": record.sites,
        "stats": record.stats,
        "kept": {"draws": record.kept, "assignments": topics},
        "weights": {name: w for name, w in record.weights._asdict().items() if w is not None},
        "elsewhere": {} if others is None else {n: getattr(others, n) for n in _CSR},
        "chains": saved.chains,
    }
    header = {
        "format": FORMAT,
        "version": VERSION,
        "written_by": __version__,
        "settings": saved.settings,
        "corpus": corpus_info,
        "dims": record.dims,
        "topic_axes": record.topic_axes,
        "unaligned": record.unaligned,
        "guessed": record.guessed,
        "units": [units._asdict() for units in record.units],
        "topic_classes": record.topic_classes.tolist(),
        "topic_names": record.topic_names,
        "reads_documents": record.reads_documents,
        "coupled": record.coupled,
        "arrays": {group: list(arrays) for group, arrays in groups.items()},
    }
    return header, groups


_CSR = ("data", "indices", "indptr")
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    KeyError,
    TypeError,
    ValueError,
    AttributeError,
)


def read_saved(path: str | os.PathLike) -> Saved:
    path = Path(path)
    if not path.is_file():
        raise FileNotFoundError(
            f"There is no saved fit at {path}. Name the file that `save` wrote."
        )
    foreign = ValueError(
        f"{path} is not a saved fit. Load a file that `fit.save` or `nbp fit --out` wrote."
    )
    with open(path, "rb") as file:
        opening = file.read(41)
        # Every saved fit opens with the zip entry of its header.
        if not opening.startswith(b"PK\x03\x04") or not b"header.json".startswith(opening[30:]):
            raise foreign
        try:
            with zipfile.ZipFile(file) as archive:
                header = json.loads(archive.read("header.json"))
                is_ours = isinstance(header, dict) and header.get("format") == FORMAT
                if is_ours and header["version"] <= VERSION:
                    return _unflatten(header, archive)
        except (*_DAMAGE, MemoryError, NotImplementedError, OSError, RuntimeError) as error:
            raise ValueError(
                f"{path} is truncated or damaged ({error}). Copy it again from where it was saved."
            ) from error
    if not is_ours:
        raise foreign
    raise ValueError(
        f"{path} has format version {header['version']}, from nbp-numpyro "
        f"{header.get('written_by')}, and this release reads up to {VERSION}. Upgrade nbp-numpyro."
    )


def _unflatten(header: dict[str, Any], archive: zipfile.ZipFile) -> Saved:
    def array(group: str, number: int) -> NDArray:
        with archive.open(f"{group}/{number}.npy") as member:
            found = np.lib.format.read_array(member, allow_pickle=False)
            member.read()  # The checksum is compared only at the end of the member.
            return found

    groups = {
        group: {name: array(group, number) for number, name in enumerate(names)}
        for group, names in header["arrays"].items()
    }
    header = migrated(header, groups)
    corpus, others = Corpus._from_arrays(groups["corpus"], header["corpus"]), None
    if parts := groups["elsewhere"]:
        shape = (len(parts["indptr"]) - 1, corpus.num_terms)
        others = sparse.csr_array(tuple(parts[name] for name in _CSR), shape)
        others.check_format(full_check=True)
    topics = groups["kept"]["assignments"]
    record = Record(
        corpus,
        groups["sites"],
        groups["stats"],
        {name: tuple(dims) for name, dims in header["dims"].items()},
        {name: tuple(axes) for name, axes in header["topic_axes"].items()},
        groups["kept"]["draws"],
        topics.astype(np.int16) if topics.dtype == np.int8 else topics,
        Weights(**{"cell": None, **groups["weights"]}),
        header["coupled"],
        others,
        header["unaligned"],
        np.array(header["topic_classes"], int),
        tuple(header["topic_names"]),
        header["reads_documents"],
        tuple(header["guessed"]),
        units=tuple(
            Units(each["links"], each["activity"], {n: tuple(a) for n, a in each["axes"].items()})
            for each in header.get("units", ())
        ),
    )
    _check_bounds(record, groups["chains"]["assignments"])
    return Saved(record, header["settings"], groups["chains"])


def _check_bounds(record: Record, latest: NDArray) -> None:
    """Compiled loops index by these arrays without looking."""
    for states in (record.assignments, latest[:, None]):
        (_check_tallies if record.is_tallied else _check_topics)(record, states)
    classes = record.topic_classes
    if classes.shape != (record.num_topics,) or not np.isin(classes, range(len(classes))).all():
        raise ValueError("its classes of topics do not match its weights")
    if record.weights.log_document.shape[2] != record.corpus.num_documents:
        raise ValueError("its weights do not match its corpus")


def _check_topics(record: Record, topics: NDArray) -> None:
    least = 0 if record.weights.burstiness is None else REPEAT
    if topics.shape[2:] != (record.corpus.num_tokens,):
        raise ValueError("its assignments do not match its corpus")
    if topics.size and not least <= topics.min() <= topics.max() < record.num_topics:
        raise ValueError("a token's topic is out of range")


def _check_tallies(record: Record, tallies: NDArray) -> None:
    totals = np.concatenate([record.corpus.counts.sum(axis=axis) for axis in (1, 0)])
    if tallies.shape[2:] != (len(totals), record.num_topics):
        raise ValueError("its assignments do not match its corpus")
    repeats = totals - tallies.sum(3)
    is_wrong = repeats != 0 if record.weights.burstiness is None else repeats < 0
    if is_wrong.any() or tallies.min(initial=0) < 0:
        raise ValueError("its topics' counts do not add up to its corpus")
