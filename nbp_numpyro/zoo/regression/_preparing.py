"""From a formula and a table to the arrays of a regression's program, and back from a file."""

import math
import warnings
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ...corpus import listing, read_covariates
from .._errors import MetadataError
from .._prepared import Prepared
from ._formula import parts_of
from ._predictor import Predictor, counts_in, in_rows

PREFIXES = {"mean": "", "dispersion": "dispersion_", "zero_inflation": "zero_"}


def predictors_of(formulas: Mapping[str, str], frame: pd.DataFrame) -> dict[str, Predictor]:
    with in_rows():
        return {
            part: Predictor(parts_of(text, part == "mean"), frame, PREFIXES[part])
            for part, text in formulas.items()
        }


def prepared(formulas: Mapping[str, Any], table: Any, prior_scale: Any) -> Prepared:
    if (
        not isinstance(prior_scale, Real)
        or isinstance(prior_scale, bool)
        or not float(prior_scale) > 0
    ):
        raise ValueError(
            f"prior_scale is {prior_scale!r}. Pass a positive number, or inf for flat priors."
        )
    if not isinstance(formulas["mean"], str):
        raise TypeError(
            "The formula comes first, as a text such as 'visits ~ age', then the table."
        )
    response, frame = parts_of(formulas["mean"], True).response, read_covariates(table)
    frame = frame.set_axis(list(map(str, frame.columns)), axis=1).reset_index(drop=True)
    named = [name for name in frame if any(name in str(text) for text in formulas.values())]
    if twice := [name for name in named if named.count(name) > 1]:
        raise MetadataError(f"The table has two columns named {twice[0]!r}. Rename one.")
    with in_rows():
        counts = counts_in(frame, response or "")
    predictors = predictors_of(formulas, frame)
    if empty := predictors["mean"].empty_cells(frame, counts):
        cause = (
            f"Every count is 0 where {listing(empty)}, so the data give that rate no lower bound"
        )
        if math.isinf(prior_scale):
            raise MetadataError(f"{cause}. Pass a finite prior_scale, or merge the level.")
        warnings.warn(f"{cause}. Its interval's lower end comes from the prior.", stacklevel=2)
    arrays = {part: each.arrays(frame) for part, each in predictors.items()}
    # Where the mean would be if nothing but the offset mattered.
    offset = arrays["mean"]["offset"]
    centre = math.log(counts.sum()) - float(np.logaddexp.reduce(offset))
    return Prepared(
        {
            "counts": counts,
            "response": response,
            "centre": centre,
            "prior_scale": float(prior_scale),
            **arrays,
        },
        {name: labels for each in predictors.values() for name, labels in each.coords().items()},
        {"formulas": dict(formulas), "frame": frame[named]},
    )
