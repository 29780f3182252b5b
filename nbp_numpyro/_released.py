"""Import paths of earlier releases, which programs and pickles still name.

The paths are added from outside, as Python imports them. So a folder knows nothing of the names
that it once offered, and need not import the folders that hold them now.
"""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType
from typing import Any

_ROOT = __name__.rpartition(".")[0]

# A module that is gone, and those that hold its names now.
MODULES = {
    "gibbs._start": ("warmup",),
    "gibbs.rules": ("rules", "gibbs._plan", "warmup"),
    "posterior._alignment": ("posterior.align._topics",),
    "posterior._bursts": ("posterior.predict._bursts",),
    "posterior._fitting": ("posterior._running",),
    "posterior._names": ("posterior.describe._names",),
    "posterior._new_documents": ("posterior.predict._new_documents",),
    "posterior._priors": ("posterior.predict._priors",),
    "posterior._reliability": ("posterior.diagnose._reliability",),
    "posterior._rerun": ("posterior.predict._rerun",),
    "posterior._summary": ("posterior.diagnose._summary",),
    "posterior._transform": ("posterior.predict._transform",),
    "posterior._units": ("posterior.align._units",),
    "posterior._upper_prior": ("posterior.predict._upper_prior",),
    "program._units": ("program",),
    "search": ("warmup.search",),
    "search._replication": ("warmup.search._replication",),
}
# A module that is still there, and the present home of each name that has left it.
NAMES = {
    "gibbs": {
        "Start": "warmup",
        "UnsupportedModelError": "program",
        "check": "checking",
        "connect_hosts": "engines",
    },
}


class _Forwarding(Loader):
    """Loads a module, if it is still there, and sends the names that it lacks to their homes."""

    def __init__(self, path: str, loader: Any = None) -> None:
        self._path, self._loader = path, loader

    def __getattr__(self, name: str) -> Any:
        return getattr(self._loader, name)

    def exec_module(self, module: ModuleType) -> None:
        names = NAMES.get(self._path, {})
        if self._loader is not None:
            self._loader.exec_module(module)
        if "__all__" in vars(module):
            vars(module)["__all__"] += names

        def forward(name: str) -> Any:
            homes = (names[name],) if name in names else MODULES.get(self._path, ())
            for home in () if name.startswith("__") else homes:
                if hasattr(found := import_module(f"{_ROOT}.{home}"), name):
                    return getattr(found, name)
            raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")

        vars(module)["__getattr__"] = forward


class _Finder(MetaPathFinder):
    def find_spec(
        self, fullname: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        root, _, inner = fullname.partition(".")
        if root == _ROOT and inner in MODULES:
            return ModuleSpec(fullname, _Forwarding(inner), is_package=True)
        if root == _ROOT and inner in NAMES and (spec := PathFinder.find_spec(fullname, path)):
            spec.loader = _Forwarding(inner, spec.loader)
            return spec
        return None


def install() -> None:
    if not any(isinstance(finder, _Finder) for finder in sys.meta_path):
        sys.meta_path.insert(0, _Finder())
