"""Corpora: counts of terms in documents, and the ways to get them."""

from ._corpus import Corpus
from ._psych_review import load_psych_review
from ._stdlib import load_stdlib_docstrings

__all__ = ["Corpus", "load_psych_review", "load_stdlib_docstrings"]
