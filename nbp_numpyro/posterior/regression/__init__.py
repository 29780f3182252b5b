"""The answers of the zoo's regressions, in the user's terms."""

from ._genes import Genes
from ._regression import Regression
