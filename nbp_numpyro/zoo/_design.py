"""A formula's design matrix, with the levels, knots and centres of the training documents."""

import re
from collections import defaultdict
from typing import Any

import formulaic
import numpy as np
import pandas as pd
from formulaic.errors import FormulaicError
from formulaic.transforms import TRANSFORMS
from numpy.typing import NDArray
from scipy.linalg import solve_triangular

from ..corpus import listing, plural
from ._covariates import Categories, Numbers, covariate, documents_in
from ._errors import MetadataError
from ._formula import OPTIONS, Expression, parse_formula

_MAX_LEVELS = 200
_COLUMN = re.compile(r"v(\d+)(?:\[(T\.)?(\d+)\])?")
# What is left of a column that the earlier ones explain, as a share of its spread and of its size.
_COLLINEAR, _ROUNDING = 1e-7, 1e-13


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
        self._training = frame
        self._states: dict[Expression, dict[str, Any]] = defaultdict(dict)
        self._numbers: dict[str, Numbers] = {}
        self._categories = {
            label: found
            for label, factor in self.formula.factors.items()
            if (found := self._as_categories(factor)) is not None
        }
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
        return list(self._categories.values())

    def reading(self, column: str) -> Categories | Numbers:
        """How the formula reads one of its columns."""
        found = [each for each in self._categories.values() if each.name == column]
        return found[0] if found else self._numbers[column]

    def _as_categories(self, factor: Expression) -> Categories | None:
        if factor.function not in ("C", "column"):
            return None
        (name,) = factor.columns
        if factor.function == "C":
            found = Categories.of(self._training, name, **factor.options)
        elif isinstance(found := covariate(self._training, name), Numbers):  # type: ignore[assignment]
            return None
        if len(found.levels) > _MAX_LEVELS:
            raise MetadataError(
                f"The column {name!r} has {len(found.levels):,} levels, too many for a coefficient "
                f"each. Write (1 | {name}), or merge them into at most {_MAX_LEVELS}."
            )
        return found

    def _build(self, frame: pd.DataFrame) -> Any:
        data, bases = pd.DataFrame(index=pd.RangeIndex(len(frame))), {}
        for number, (label, factor) in enumerate(self.formula.factors.items()):
            if found := self._categories.get(label):
                codes = pd.Categorical(found.codes(frame), range(len(found.levels)))
                data[f"v{number}"] = codes
            elif factor.function in OPTIONS:
                values = self._finite(label, factor.arguments[0], frame)
                bases[f"v{number}"] = self._basis(label, factor, values)
            else:
                data[f"v{number}"] = self._finite(label, factor, frame)
        try:
            return formulaic.Formula(self.formula.skeleton).get_model_matrix(
                data, context=bases, output="numpy", na_action="ignore"
            )
        except FormulaicError:
            raise ValueError(
                f"Cannot read the formula {self.formula.text!r}: an operator or a bracket is "
                "missing or out of place. Write it like '~ party * year + region'."
            ) from None

    def _finite(self, label: str, expression: Expression, frame: pd.DataFrame) -> NDArray:
        with np.errstate(all="ignore"):
            values = np.broadcast_to(self._evaluate(expression, frame), len(frame)).astype(float)
        if (bad := ~np.isfinite(values)).any():
            raise MetadataError(
                f"{label} is not finite for {documents_in(pd.Series(bad, frame.index))}. Change "
                "the formula or the column."
            )
        return values

    def _evaluate(self, expression: Expression, frame: pd.DataFrame) -> Any:
        function, (first, *_) = expression.function, expression.arguments
        if function == "number":
            return first
        if function == "column":
            if first not in self._numbers:
                self._numbers[first] = Numbers.of(self._training, first)
            return self._numbers[first].values(frame)
        arguments = [self._evaluate(argument, frame) for argument in expression.arguments]
        if function in ("center", "scale"):
            return TRANSFORMS[function](np.atleast_1d(*arguments), _state=self._states[expression])
        return arguments[0] if function == "I" else 1.0 * getattr(np, function)(*arguments)

    def _basis(self, label: str, factor: Expression, values: NDArray) -> dict[int, NDArray]:
        """A spline's or a polynomial's columns. The first call fixes its knots."""
        function, options, state = factor.function, dict(factor.options), self._states[factor]
        if not state:
            state["distinct"] = len(np.unique(values))
        if function != "poly":
            # Beyond the training documents a spline says nothing, so it keeps its last value.
            options["extrapolation"] = "extend" if function == "cc" else "clip"
        if function == "s":
            function, df = "bs", options.get("df", min(10, max(state["distinct"] - 1, 1)))
            options |= {"df": df, "degree": min(3, df)}
        if function in ("cr", "cc"):
            options = {"df": 4, "constraints": "center", **options}
        if state["distinct"] <= options.get("df", options.get("degree", 1)):
            raise MetadataError(
                f"{label} needs more than the {plural(state['distinct'], 'distinct value')} of "
                f"{listing(factor.columns)}. Lower its df or degree, or use C() for categories."
            )
        try:
            basis = TRANSFORMS[function](values, **options, _state=state.setdefault("own", {}))
        except ValueError as error:
            raise ValueError(f"Cannot make {label} in the formula: {error}") from None
        columns = np.asarray(basis).T if function == "poly" else basis.values()
        return {number: np.asarray(column) for number, column in enumerate(columns, 1)}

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
