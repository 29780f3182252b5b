"""The command `regress`."""

from __future__ import annotations

from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .._writing import replacing
from ..corpus import covariates_from_arguments
from ._console import note, say
from ._files import FIT, REPORT, new_folder, require_free, save, write_csv
from ._reading import chosen_rows, corpus_of

if TYPE_CHECKING:
    import pandas as pd

_TABLES = ("summary", "coefficients", "group_effects", "rootogram", "predictions", "fold_changes")
_FILES = (FIT, REPORT, *(f"{name}.csv" for name in _TABLES))
# The flags that only some models take.
_OPTIONS = {
    "nb_regression": ("dispersion", "zero_inflation", "prior_scale", "predict"),
    "lognormal_nb": ("prior_scale", "predict"),
    "nb_genes": ("size_factors", "metadata"),
}


def regress(args: Namespace) -> None:
    folder = args.out and Path(args.out).expanduser()
    if folder:
        require_free([folder / name for name in _FILES], args.overwrite)
    flags = dict.fromkeys(name for names in _OPTIONS.values() for name in names)
    given = {name: getattr(args, name) for name in flags if getattr(args, name) is not None}
    for name in given.keys() - _OPTIONS[args.model]:
        takers = " or ".join(model for model, names in _OPTIONS.items() if name in names)
        raise ValueError(f"--{name.replace('_', '-')} is for --model {takers}. Leave it out.")
    given.pop("metadata", None)
    new = given.pop("predict", None)
    operands: tuple[Any, Any]
    if args.model == "nb_genes":
        operands = corpus_of(args), args.formula
        say(operands[0].describe() + "\n")
    else:
        frame = covariates_from_arguments(args.file, args)
        operands = args.formula, frame[chosen_rows(frame, args)].reset_index(drop=True)
        say(f"{len(operands[1]):,} rows of {', '.join(map(str, operands[1].columns))}\n")
    if new is not None:
        if not folder:
            raise ValueError("--predict writes predictions.csv. Pass --out DIR too.")
        new = covariates_from_arguments(new, args, like=operands[1])

    from ..posterior import sample
    from ._options import sampling_options

    if not folder:
        note("The results will be printed but not saved. To keep them, pass --out DIR.")
    result = sample(args.model, *operands, **sampling_options(args), **given)
    folder = folder and _write(result, new, folder, args.overwrite)
    say(f"\n{result.summary()}\n")
    say(_headline(result).to_string(index=False, float_format="{:.3g}".format))
    if folder:
        written = [name for name in _FILES if (folder / name).exists()]
        say(f"\nWrote {', '.join(written)} in {folder}\nOpen {folder / REPORT} in a browser.")


def _headline(result: Any) -> pd.DataFrame:
    if hasattr(result, "fold_changes"):
        table = result.fold_changes()
        return table.loc[(table["log2_fold_change"] / table["sd"]).abs().nlargest(10).index]
    return result.coefficients()[["part", "coefficient", "ratio", "ratio_low", "ratio_high"]]


def _write(result: Any, new: Any, folder: Path, overwrite: bool) -> Path:
    from ..report import write_report

    if not overwrite and any((folder / name).exists() for name in _FILES):
        folder = new_folder(folder.resolve())  # Another run has written there in the meantime.
    save(result, folder / FIT, overwrite)
    for name in _FILES[2:]:  # An earlier run's tables must not pass for this one's.
        (folder / name).unlink(missing_ok=True)

    def write(name: str, table: pd.DataFrame) -> None:
        with replacing(folder / f"{name}.csv", overwrite) as file:
            write_csv(table, file)

    write("summary", result.summary().table.reset_index())
    write_report(result, folder / REPORT, overwrite=overwrite)
    if hasattr(result, "fold_changes"):
        write("fold_changes", result.fold_changes())
        return folder
    write("coefficients", result.coefficients())
    write("rootogram", result.rootogram())
    if any(each.groups for each in result._predictors.values()):
        write("group_effects", result.group_effects())
    rows = result._frame if new is None else new
    write("predictions", rows.join(result.predict(new), lsuffix="_given"))
    return folder
