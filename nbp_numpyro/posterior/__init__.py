"""`Fit`: the answers that are computed from the record of a run."""

from typing import TYPE_CHECKING

from ..runs import TruncationWarning
from ._fit import Fit
from ._running import fit, load
from ._topic_counts import compare_topic_counts, growing_tables
from .predict._transform import UnknownTermsWarning

if TYPE_CHECKING:
    from .diagnose._summary import Summary

__all__ = ["Fit", "TruncationWarning", "UnknownTermsWarning", "compare_topic_counts", "fit", "load"]
