"""The saved-fit format: a zip of a JSON header and NumPy arrays, as in `docs/saving.md`."""

import json
import os
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._threads import ignoring
from .._writing import replacing
from ._layout import Groups, Header, flattened, unflattened
from ._migrations import migrated
from ._packing import Packed

FORMAT, VERSION = "nbp-numpyro fit", 3
Arrays = dict[str, NDArray]


@dataclass(frozen=True, eq=False)
class Saved:
    """A record, with the JSON settings of its run and the arrays from which it can carry on."""

    record: Any  # a `Record` of topics, or a `SiteRecord`
    settings: dict[str, Any]
    chains: Arrays
    arguments: Packed = Packed()  # of the model, where JSON cannot hold them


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
                # Deflating tokens' topics, a byte each, would take many times as long as writing
                # them, and save a tenth.
                is_stored = group == "kept" and array.dtype == np.int8
                entry = zipfile.ZipInfo(name) if is_stored else name
                with archive.open(entry, "w", force_zip64=True) as member:
                    np.lib.format.write_array(member, array, allow_pickle=False)


def _flatten(saved: Saved) -> tuple[Header, Groups]:
    from .. import __version__

    header, groups = flattened(saved.record)
    groups |= {"chains": saved.chains, "arguments": saved.arguments.arrays}
    return {
        "format": FORMAT,
        "version": VERSION,
        "written_by": __version__,
        "settings": saved.settings,
        "arguments": saved.arguments.described,
        **header,
        "arrays": {group: list(arrays) for group, arrays in groups.items()},
    }, groups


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
        except Exception as error:  # A damaged header can make NumPy's parser raise anything.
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
            with ignoring():  # NumPy warns of a header that it has to tidy.
                found = np.lib.format.read_array(member, allow_pickle=False)
            member.read()  # The checksum is compared only at the end of the member.
            return found

    groups = {
        group: {name: array(group, number) for number, name in enumerate(names)}
        for group, names in header["arrays"].items()
    }
    header = migrated(header, groups)
    arguments = Packed(header["arguments"], groups.get("arguments", {}))
    return Saved(unflattened(header, groups), header["settings"], groups["chains"], arguments)
