"""Running chains on a corpus, and the answers that their draws give."""

from ._fit import Fit
from ._fitting import fit, load
from ._sampling import TruncationWarning
from ._transform import UnknownTermsWarning

__all__ = ["Fit", "TruncationWarning", "UnknownTermsWarning", "fit", "load"]
