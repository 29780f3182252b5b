"""Corpora: counts of terms in documents, and the ways to get them."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ._account import preparation_of
    from ._arguments import add_reading_arguments, corpus_from_arguments, covariates_from_arguments
    from ._corpus import Corpus
    from ._encode import encode
    from ._lookup import match_terms, word_finder
    from ._matching import match_labels, nearest, with_nearest
    from ._messages import listing, plural, require, settling
    from ._outline import Outline
    from ._psych_review import load_psych_review
    from ._read import read_corpus
    from ._selecting import selected_rows
    from ._stdlib import load_stdlib_docstrings
    from ._storage import pack_column, unpack_column
    from .columns import (
        Column,
        Unreadable,
        column_of,
        level_codes,
        missing_in,
        places_in_cycle,
        typed,
        typed_table,
    )
    from .readers import read_covariates, read_seed_words, read_weights, seeds_of_lines

__all__ = ["Corpus", "load_psych_review", "load_stdlib_docstrings", "read_corpus"]
# The command builds its help from `_arguments`, and should not wait for SciPy to do so.
_MODULES = {
    "Corpus": "_corpus",
    "load_psych_review": "_psych_review",
    "load_stdlib_docstrings": "_stdlib",
    "read_corpus": "_read",
    "selected_rows": "_selecting",
    # For the package's other folders.
    "Outline": "_outline",
    "add_reading_arguments": "_arguments",
    "corpus_from_arguments": "_arguments",
    "covariates_from_arguments": "_arguments",
    "preparation_of": "_account",
    "encode": "_encode",
    **dict.fromkeys(("read_covariates", "read_seed_words", "read_weights"), "readers"),
    "seeds_of_lines": "readers",
    **dict.fromkeys(("match_labels", "nearest", "with_nearest"), "_matching"),
    **dict.fromkeys(("match_terms", "word_finder"), "_lookup"),
    "listing": "_messages",
    "pack_column": "_storage",
    "plural": "_messages",
    "require": "_messages",
    "settling": "_messages",
    **dict.fromkeys(("Column", "Unreadable", "column_of", "level_codes", "missing_in"), "columns"),
    **dict.fromkeys(("places_in_cycle", "typed", "typed_table"), "columns"),
    "unpack_column": "_storage",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
