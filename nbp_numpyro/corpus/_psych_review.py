"""The Psychological Review abstracts, on which Zhou and Carin compare their models."""

import hashlib
import os
import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import sparse

from ._corpus import Corpus

_URL = "https://mingyuanzhou.github.io/Softwares/NBP_PFA_v1.zip"
_ARCHIVE_SHA256 = "cdefdac16e0951ca0c21e83d7c4c514b47c20caa6d38abd343f57bd6dac7f7f1"
_INNER_FOLDER = "NBP_PFA_v1"
_SHA256 = {
    "bagofwords_psychreview.mat": (
        "3ae9ca3ce11700fff0f60c1dd0ff932b79451eac64b888a47e6091cbcf3ac97b"
    ),
    "words_psychreview.mat": "2cee4c20133a3ed81b0d2ed5c73a63fb1727dd682d4b920a715803fb7f04088c",
}
_MIN_DOCUMENTS = 5


def load_psych_review(folder: str | os.PathLike[str] | None = None) -> Corpus:
    """Load the paper's corpus: 1,281 abstracts, 2,566 terms and 71,279 tokens.

    Steyvers and Griffiths published it with their Topic Modeling Toolbox. As in the paper, only
    the terms found in five or more documents are kept. One document is empty.

    Parameters
    ----------
    folder : path, optional
        A folder that holds ``bagofwords_psychreview.mat`` and ``words_psychreview.mat``. By
        default the first author's archive is downloaded once into the user's cache folder, or
        into the folder that the environment variable ``NBP_CACHE`` names.

    Raises
    ------
    OSError
        If the files cannot be found or downloaded.
    ValueError
        If they do not have the published checksums.
    """
    from io import BytesIO

    from scipy.io import loadmat

    contents = _download() if folder is None else _read_folder(Path(folder).expanduser())
    variables = {}
    for name, content in contents.items():
        if hashlib.sha256(content).hexdigest() != _SHA256[name]:
            raise ValueError(
                f"{name} in {folder or _URL} does not have the published checksum. Get it again "
                f"from {_URL}, or read a file of your own with read_corpus."
            )
        variables.update(loadmat(BytesIO(content), squeeze_me=True))
    rows, columns = (variables[name].astype(np.int32) - 1 for name in ("DS", "WS"))
    shape = rows.max() + 1, len(variables["WO"])
    counts = sparse.csr_array((np.ones(len(rows), np.int32), (rows, columns)), shape=shape)
    kept = np.flatnonzero((counts > 0).sum(axis=0) >= _MIN_DOCUMENTS)
    corpus = Corpus.from_counts(counts[:, kept], variables["WO"][kept])
    dropped = f"{shape[1] - len(kept):,} terms in fewer than {_MIN_DOCUMENTS} documents"
    notes = ("source", "Psychological Review abstracts"), ("dropped", dropped)
    return replace(corpus, _notes=notes)


def _read_folder(folder: Path) -> dict[str, bytes]:
    for place in (folder, folder / _INNER_FOLDER):
        if all((place / name).is_file() for name in _SHA256):
            return {name: (place / name).read_bytes() for name in _SHA256}
    raise FileNotFoundError(
        f"{folder} does not hold both {' and '.join(_SHA256)}. Unpack them there from {_URL}, "
        "or name no folder to have them downloaded."
    )


def _download() -> dict[str, bytes]:
    import pooch

    cache = os.environ.get("NBP_CACHE") or pooch.os_cache("nbp-numpyro")
    try:
        path = pooch.retrieve(
            _URL, f"sha256:{_ARCHIVE_SHA256}", fname=f"{_INNER_FOLDER}.zip", path=cache
        )
    except (OSError, ValueError) as error:
        raise OSError(
            f"could not download and verify {_URL} ({error}). Get the archive another way, "
            "unpack it, and give its folder to load_psych_review."
        ) from error
    with zipfile.ZipFile(path) as archive:
        return {name: archive.read(f"{_INNER_FOLDER}/{name}") for name in _SHA256}
