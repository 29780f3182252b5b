"""The answers of a model whose own code factorises a rate."""

from ._result import Factorisations
