"""Import paths of earlier releases, and the rule that no folder imports upward by a back door."""

import ast
import importlib
from pathlib import Path

import pytest

import nbp_numpyro as nbp
from nbp_numpyro import _released

PACKAGE = Path(nbp.__file__).parent


@pytest.mark.parametrize(
    "name", ["NBGibbs", "Start", "UnsupportedModelError", "check", "connect_hosts", "explain"]
)
def test_gibbs_offers_what_it_always_did(name):
    gibbs = importlib.import_module("nbp_numpyro.gibbs")
    assert name in gibbs.__all__ and getattr(gibbs, name) is getattr(nbp, name)


@pytest.mark.parametrize("path", _released.MODULES)
def test_a_module_that_is_gone_offers_the_names_of_its_heir(path):
    old, heir = (
        importlib.import_module(f"nbp_numpyro.{each}")
        for each in (path, _released.MODULES[path][0])
    )
    name = next(name for name in vars(heir) if not name.startswith("_"))
    assert getattr(old, name) is getattr(heir, name)
    assert not hasattr(old, "no_such_name")


def test_no_module_imports_the_package_by_a_string():
    """The import linter sees every import statement, also within a function, but no such call."""
    found = []
    for file in sorted(PACKAGE.rglob("*.py")):
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Call) and any(
                call in ast.unparse(node.func) for call in ("import_module", "__import__")
            ):
                given = ast.unparse(node)
                if any(word in given for word in ("nbp_numpyro", "__name__", "_ROOT", "'.")):
                    found.append(file.relative_to(PACKAGE).as_posix())
    # The last two load their own folder's modules late, so that the command starts without JAX.
    assert set(found) == {"__init__.py", "_released.py", "cli/__init__.py", "corpus/__init__.py"}
