"""A formula's design matrix, with the levels, knots and centres of the training documents."""

import re
from typing import Any

import formulaic
import numpy as np
import pandas as pd
import psutil
from formulaic.errors import FormulaicError
from numpy.typing import NDArray
from scipy.linalg import solve_triangular

from ..corpus import listing, plural
from ._covariates import Categories, Numbers, covariate
from ._errors import MetadataError
from ._expressions import OPTIONS, Expression
from ._formula import parse_formula
from ._splines import Basis
from ._values import Values

_MAX_LEVELS, _MAX_COEFFICIENTS = 200, 5000
_BYTES = 32  # for a cell of the design, with the copies that are made of it
_COLUMN = re.compile(r"v(\d+)(?:\[(T\.)?(\d+)\])?")
# What is left of a column that the earlier ones explain, as a share of its spread and of its size.
_COLLINEAR, _ROUNDING = 1e-7, 1e-13


def _is_computed(factor: Expression) -> bool:
    return factor.function == "C" and factor.arguments[0].function != "column"


class Design:
    """The regression that `formula` describes, learned from the documents in `frame`.

    Attributes
    ----------
    names : list of str
        The coefficients.
    terms : array, shape (coefficient,)
        The number of the formula's term that each belongs to.
    matrix : array, shape (document, coefficient)
        The design of `frame`. It has full rank, if its coefficients are to be estimated.
    groups : list of Categories
        The columns that have a group effect.
    """

    def __init__(self, formula: str, frame: pd.DataFrame, *, is_estimated: bool = True) -> None:
        self.formula = parse_formula(formula)
        self._training, self._values = frame, Values(frame)
        self._categories = {
            label: found
            for label, factor in self.formula.factors.items()
            if (found := self._as_categories(label, factor)) is not None
        }
        self._bases = {
            label: Basis(label, factor, self._values, frame)
            for label, factor in self.formula.factors.items()
            if factor.function in OPTIONS and factor.function != "C"
        }
        self._require_room()
        self.groups = [Categories.of(frame, name) for name in self.formula.groups]
        built = self._build(frame)
        self.matrix = np.asarray(built, float)
        self.names = [_COLUMN.sub(self._named, name) for name in built.model_spec.column_names]
        self.terms = np.zeros(len(self.names), int)
        for number, columns in enumerate(built.model_spec.term_indices.values()):
            self.terms[columns] = number
        if is_estimated:
            self._require_full_rank()

    def __call__(self, frame: pd.DataFrame) -> NDArray:
        """The (document, coefficient) design of any documents."""
        return np.asarray(self._build(frame), float)

    @property
    def categories(self) -> list[Categories]:
        """The columns whose levels have coefficients."""
        return [each for each in self._categories.values() if each.name in self._training]

    def reading(self, column: str) -> Categories | Numbers:
        """How the formula reads one of its columns."""
        found = [each for each in self._categories.values() if each.name == column]
        return found[0] if found else self._values.readings[column]

    def _as_categories(self, label: str, factor: Expression) -> Categories | None:
        if factor.function not in ("C", "column"):
            return None
        name = factor.columns[0] if factor.columns else label
        if _is_computed(factor):
            name = label
            found = Categories.of(self._computed(label, self._training), label, **factor.options)
        elif factor.function == "C":
            found = Categories.of(self._training, name, **factor.options)
        elif isinstance(found := covariate(self._training, name), Numbers):  # type: ignore[assignment]
            return None
        if len(found.levels) > _MAX_LEVELS:
            raise MetadataError(
                f"The column {name!r} has {len(found.levels):,} levels, too many for a coefficient "
                f"each. Write (1 | {name}), or merge them into at most {_MAX_LEVELS}."
            )
        return found

    def _computed(self, label: str, frame: pd.DataFrame) -> pd.DataFrame:
        """The column behind a factor such as C(month(date))."""
        values = self._values.finite(label, self.formula.factors[label].arguments[0], frame)
        return pd.DataFrame({label: values if (values % 1).any() else values.astype(np.int64)})

    def _require_room(self) -> None:
        widths = {label: len(found.levels) - 1 for label, found in self._categories.items()}
        widths |= {label: basis.width for label, basis in self._bases.items()}
        size = self.formula.size([widths.get(label, 1) for label in self.formula.factors])
        rows, free = len(self._training), psutil.virtual_memory().available
        if size > _MAX_COEFFICIENTS:
            cause = f"past the limit of {_MAX_COEFFICIENTS:,}"
        elif size > 2 * rows + _MAX_LEVELS:
            cause = f"for {plural(rows, 'document')}"
        elif _BYTES * size * rows > free:
            cause = f"which need {_BYTES * size * rows / 1e9:.1f} GB, and {free / 1e9:.1f} are free"
        else:
            return
        raise MetadataError(
            f"The formula {self.formula.text!r} has about {size:,} coefficients, {cause}. Drop an "
            "interaction, merge levels, or write (1 | column) for a column with many."
        )

    def _build(self, frame: pd.DataFrame) -> Any:
        data, bases = dict[str, Any](), {}
        for number, (label, factor) in enumerate(self.formula.factors.items()):
            if found := self._categories.get(label):
                codes = found.codes(self._computed(label, frame) if _is_computed(factor) else frame)
                data[f"v{number}"] = pd.Categorical(codes, range(len(found.levels)))
            elif label in self._bases:
                bases[f"v{number}"] = self._bases[label](frame)
            else:
                data[f"v{number}"] = self._values.finite(label, factor, frame)
        columns = pd.DataFrame(data, pd.RangeIndex(len(frame)))
        try:
            return formulaic.Formula(self.formula.skeleton).get_model_matrix(
                columns, context=bases, output="numpy", na_action="ignore"
            )
        except FormulaicError:
            raise self.formula.malformed() from None

    def _named(self, match: re.Match) -> str:
        label = list(self.formula.factors)[int(match[1])]
        if match[3] is None:
            return label
        found = self._categories.get(label)
        return f"{label}[{match[2] or ''}{found.levels[int(match[3])] if found else match[3]}]"

    def _require_full_rank(self) -> None:
        matrix = self.matrix
        if not 0 < matrix.shape[1] < len(matrix):
            raise MetadataError(
                f"The formula {self.formula.text!r} has {plural(matrix.shape[1], 'coefficient')} "
                f"for {plural(len(matrix), 'document')}. It needs some, and fewer than documents."
            )
        sizes = np.linalg.norm(matrix, axis=0)
        triangle = np.asarray(np.linalg.qr(matrix, mode="r"))
        least = _COLLINEAR * np.linalg.norm(matrix - matrix.mean(0), axis=0) + _ROUNDING * sizes
        for column in np.flatnonzero(np.abs(triangle.diagonal()) <= least)[:1]:
            weights = solve_triangular(triangle[:column, :column], triangle[:column, column])
            matter = np.abs(weights) * sizes[:column] > 1e-6 * sizes[column]
            others = [self.names[other] for other in np.flatnonzero(matter)]
            cause = f"is collinear with {listing(others)}"
            if others in ([], ["Intercept"]):
                cause = "is the same for every document"
            raise MetadataError(
                f"In the formula {self.formula.text!r}, {self.names[column]!r} {cause}, so its "
                "effect cannot be told apart. Drop a term, merge rare levels, or lower a spline's "
                "df. For groups that lie within the levels of another column, write (1 | column)."
            )
