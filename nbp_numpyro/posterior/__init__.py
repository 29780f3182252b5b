"""`Result` and `Fit`: the answers that are computed from the record of a run."""

from typing import TYPE_CHECKING

from ..runs import TruncationWarning
from ._fit import Fit
from ._result import Result
from ._running import fit, load, sample
from ._topic_counts import compare_topic_counts, growing_tables
from .factors import Factorisations
from .predict._transform import UnknownTermsWarning
from .regression import Genes, Regression

if TYPE_CHECKING:
    from .diagnose._verdict import Summary

__all__ = [
    "Fit",
    "Result",
    "TruncationWarning",
    "UnknownTermsWarning",
    "compare_topic_counts",
    "fit",
    "load",
    "sample",
]
