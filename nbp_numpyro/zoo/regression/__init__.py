"""Count regressions that are given by a formula. Their formulas load pandas, on use."""

from ._genes import nb_genes
from ._models import lognormal_nb, nb_regression
