"""Negative binomial process topic and count models on NumPyro."""

from importlib import import_module
from typing import Any

from . import _released

_released.install()

__version__ = "0.2.0"

# Names load on first use, so that `nbp --help` and the file readers never import JAX.
_HOMES = {
    "Corpus": "corpus",
    "read_corpus": "corpus",
    "GaussianGroups": "zoo",
    "poisson_factors": "zoo",
    "dirichlet_factors": "zoo",
    "rate_factors": "zoo",
    "NBGibbs": "gibbs",
    "Start": "warmup",
    "UnsupportedModelError": "program",
    "check": "checking",
    "connect_hosts": "engines",
    "explain": "gibbs",
    "Fit": "posterior",
    "Result": "posterior",
    "TruncationWarning": "runs",
    "UnknownTermsWarning": "posterior",
    "compare_topic_counts": "posterior",
    "fit": "posterior",
    "load": "posterior",
    "sample": "posterior",
    "with_rules": "rules",
}
_SUBMODULES = ("corpus", "distributions", "report", "rules", "zoo")
__all__ = [*_HOMES, *_SUBMODULES]


def __getattr__(name: str) -> Any:
    # The estimator needs scikit-learn, so `import *` leaves it out.
    if name in (*_SUBMODULES, "estimator"):
        return import_module(f"{__name__}.{name}")
    if name in _HOMES:
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
