"""The files that commands write, none of which replaces an earlier one unasked."""

from __future__ import annotations

import itertools
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO

import pandas as pd
from numpy.typing import NDArray

from .._writing import replacing
from ..report import csv_cell, write_report, write_table

if TYPE_CHECKING:
    from ..posterior import Fit, Result

FIT, TOPICS, PROPORTIONS, REPORT = RESULTS = (
    "fit.nbp",
    "topics.csv",
    "proportions.csv",
    "report.html",
)
# Written only for a fit with a formula, and for one with fixed topics.
EFFECTS, EXPOSURES = OPTIONAL = "effects.csv", "exposures.csv"
_IMAGES = (".png", ".pdf", ".svg")


def numbered(path: Path, suffix: str = "") -> Iterator[Path]:
    """`path`, then `path`-2, `path`-3, ..., each with `suffix`."""
    yield path.with_name(path.name + suffix)
    for number in itertools.count(2):
        yield path.with_name(f"{path.name}-{number}{suffix}")


def new_folder(path: Path) -> Path:
    """Make the first of `numbered(path)` that does not exist."""
    candidates = numbered(path)
    while True:
        try:
            (folder := next(candidates)).mkdir()
            return folder
        except FileExistsError:
            continue


def require_free(paths: Sequence[Path], overwrite: bool) -> None:
    """Fail before any long work if these files of one folder could not be written."""
    for path in paths:
        if path.is_dir():
            raise IsADirectoryError(f"{path} is a folder, where a file is to go. Change --out.")
        if path.exists() and not overwrite:
            raise FileExistsError(f"{path} exists. Choose another --out, or pass --overwrite.")
    folder = next(parent for parent in paths[0].absolute().parents if parent.exists())
    try:
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise OSError(
            f"cannot write in {folder} ({error.strerror}). Choose another --out."
        ) from None


def output_file(out: str, overwrite: bool, *inputs: str | Path) -> Path:
    """The file that `--out` names, once it is known to be free and not to be an input."""
    path = Path(out).expanduser()
    sources = (Path(source).expanduser() for source in inputs)
    if path.exists() and any(source.exists() and path.samefile(source) for source in sources):
        raise ValueError(f"{path} is an input of this command. Choose another --out.")
    require_free([path], overwrite)
    return path


def save(result: Result, path: Path, overwrite: bool) -> None:
    """Save a finished run. If that fails, keep it in the first other place that will take it."""
    try:
        return result.save(path, overwrite=overwrite)
    except OSError as error:
        failure = f"cannot write {path} ({error.strerror or error})."
    for place in (Path.cwd, lambda: Path(tempfile.gettempdir()), Path.home):
        with suppress(OSError, RuntimeError):
            spare = next(p for p in numbered(place() / "nbp-rescued", ".nbp") if not p.exists())
            result.save(spare)
            break
    else:
        raise OSError(f"{failure} No other folder would take it. Free some space, and run again.")
    raise OSError(
        f"{failure} The fit is safe in {spare}. Move it to where there is room: `nbp report` and "
        "nbp.load read it."
    )


def write_results(fit: Fit, folder: Path, overwrite: bool) -> Path:
    """Write a fit with its tables and report, and return the folder that they went to."""
    if not overwrite and any((folder / name).exists() for name in (*RESULTS, *OPTIONAL)):
        # Another run has written there in the meantime. Neither result is to be lost.
        folder = new_folder(folder.resolve())
    save(fit, folder / FIT, overwrite)
    with replacing(folder / TOPICS, overwrite) as file:
        write_csv(fit.topic_table().reset_index(), file)
    with replacing(folder / PROPORTIONS, overwrite) as file:
        write_proportions(fit.proportions, fit.corpus.document_ids, fit.topic_names, file)
    for name in OPTIONAL:  # An earlier fit's tables must not pass for this one's.
        (folder / name).unlink(missing_ok=True)
    write_report(fit, folder / REPORT, overwrite=overwrite)
    if fit._formula:
        write_table(fit.effects(), folder / EFFECTS, overwrite=overwrite)
    if fit._record.layer.get("num_fixed"):
        write_table(fit.exposures(), folder / EXPOSURES, overwrite=overwrite)
    return folder


def write_proportions(
    proportions: NDArray, ids: Sequence[str], names: Sequence[str | None], file: TextIO
) -> None:
    """One row a document: its id, then its (topic,) proportions."""
    row = ",".join(["%.6g"] * proportions.shape[1])
    header = (f"topic_{k}_{name}" if name else f"topic_{k}" for k, name in enumerate(names))
    file.write(",".join(["id", *map(csv_cell, header)]) + "\n")
    # Whole rows at a time, which is several times as fast as pandas on so wide a table.
    for name, values in zip(ids, proportions, strict=True):
        file.write(f"{csv_cell(name)},{row % tuple(values.tolist())}\n")


def write_csv(frame: pd.DataFrame, file: TextIO) -> None:
    write_table(frame.reset_index(drop=True), file, format="csv")


def plot_file(name: str, overwrite: bool, out: Path | None, *inputs: str | Path) -> Path:
    """The file that `--plot` names."""
    path = output_file(name, overwrite, *inputs)
    if path.suffix.lower() not in _IMAGES or (out and path.resolve() == out.resolve()):
        raise ValueError(f"--plot is {path}. Name a file of its own: {', '.join(_IMAGES)}.")
    return path


def write_figure(figure: Any, path: Path, overwrite: bool) -> None:
    from matplotlib import pyplot

    with replacing(path, overwrite, binary=True) as file:
        figure.savefig(file, format=path.suffix[1:].lower(), dpi=150)
    pyplot.close(figure)
