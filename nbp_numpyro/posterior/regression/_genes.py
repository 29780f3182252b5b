"""The result of `nb_genes`."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .._intervals import described
from .._result import Result

if TYPE_CHECKING:
    import pandas as pd


class Genes(Result, kind="genes"):
    """The posterior of `nb_genes`."""

    def fold_changes(self, level: float = 0.9) -> pd.DataFrame:
        """One row a coefficient and term.

        Parameters
        ----------
        level
            The probability of the central interval from `low` to `high`.

        Returns
        -------
        DataFrame
            The columns are coefficient, term, base_mean (its mean count over the size factors),
            log2_fold_change (for one unit of the column), sd, low, high and false_sign_rate: the
            probability that the change has the other sign. A rate is never given as less than the
            draws can show.
        """
        import pandas as pd

        draws, coords = self.draws["effects"], self._coords
        found = described(draws, level) | {"estimate": self.mean("effects").ravel()}
        opposite = (draws * self.mean("effects") <= 0).sum((0, 1)).ravel()
        given = self._call(None, {}).keywords
        base = (given["counts"] / np.exp(given["offset"])[:, None]).mean(0)
        table = pd.MultiIndex.from_product(
            [coords["coefficient"], coords["gene"]], names=["coefficient", "term"]
        ).to_frame(index=False)
        return table.assign(
            base_mean=np.tile(base, draws.shape[2]),
            **{name: values / np.log(2) for name, values in found.items()},
            false_sign_rate=(opposite + 0.5) / (draws.shape[0] * draws.shape[1] + 1),
        ).rename(columns={"estimate": "log2_fold_change"})
