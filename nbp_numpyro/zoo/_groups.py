"""Grouped real-valued data, with the conjugate prior of its Gaussian atoms."""

import numpy as np
from numpy.typing import ArrayLike, NDArray


class GaussianGroups:
    """Real-valued observations in groups, to pass to a model in place of a corpus.

    A group plays the part of a document and a Gaussian atom that of a topic. For each atom and
    dimension, precision ~ Gamma(`shape`, `rate`) and
    mean ~ Normal(`mean`, 1 / (`strength` precision)). The model's `eta` plays no part.

    Parameters
    ----------
    values
        (observation,) or (observation, dimension).
    groups
        (observation,) labels. Groups are numbered in sorted order, as in `labels`.
    mean, strength, shape, rate
        The atoms' prior: numbers, or one for each dimension. `mean` defaults to that of the data,
        and `rate` to a tenth of their variance.

    Attributes
    ----------
    order
        The sampler holds observations sorted by group: its i-th is `values[order[i]]`.
    """

    def __init__(
        self,
        values: ArrayLike,
        groups: ArrayLike,
        *,
        mean: ArrayLike | None = None,
        strength: ArrayLike = 0.05,
        shape: ArrayLike = 2.0,
        rate: ArrayLike | None = None,
    ) -> None:
        points = np.array(values, dtype=float)
        if points.ndim not in (1, 2) or points.size == 0 or np.shape(groups) != points.shape[:1]:
            raise ValueError(
                f"values has shape {points.shape} and groups {np.shape(groups)}. Pass one row of "
                "values and one group label for each observation, and at least one observation."
            )
        if not np.isfinite(points).all():
            raise ValueError("values holds NaN or infinity. Drop or impute those observations.")
        self.labels, numbers = np.unique(np.asarray(groups), return_inverse=True)
        self.order = np.argsort(numbers, kind="stable")
        self._groups = numbers[self.order]
        self._values = points.reshape(len(points), -1)[self.order]
        variance = self._values.var(0)
        self._prior = (
            self._by_dimension("mean", self._values.mean(0) if mean is None else mean, -np.inf),
            self._by_dimension("strength", strength),
            self._by_dimension("shape", shape),
            self._by_dimension(
                "rate", np.where(variance > 0, variance / 10, 1) if rate is None else rate
            ),
        )

    def _by_dimension(self, name: str, value: ArrayLike, above: float = 0) -> NDArray:
        array, dimensions = np.asarray(value, float), self._values.shape[1:]
        if array.shape not in ((), dimensions) or not np.all((array > above) & np.isfinite(array)):
            kind = "positive" if above == 0 else "finite"
            raise ValueError(f"{name} is {value!r}. Pass a {kind} number, or one a dimension.")
        return np.broadcast_to(array, dimensions)

    @property
    def num_documents(self) -> int:
        """The number of groups."""
        return len(self.labels)

    @property
    def _lengths(self) -> NDArray:
        return np.bincount(self._groups)
