"""Stems, by the Snowball project's algorithms."""

from collections.abc import Iterable
from typing import Any

from ._messages import option

_RELATIVES = {"croatian": "serbian"}


def stemmer_of(choice: Any) -> str | None:
    """Return the algorithm for a language, or None if no language is given."""
    if choice is None or choice is False:
        return None
    import snowballstemmer

    name = str(choice).lower()
    known = sorted(snowballstemmer.algorithms())
    if (name := _RELATIVES.get(name, name)) not in known:
        raise ValueError(
            f"{option('stem')} has no stemmer for {name!r}. Leave it out, give a "
            f"{option('tokenizer')} that stems, or name one of: {', '.join(known)}."
        )
    return name


def stems(words: Iterable[str], algorithm: str) -> list[str]:
    import snowballstemmer

    stem = snowballstemmer.stemmer(algorithm).stemWord  # It has state, so threads cannot share it.
    return [stem(word) or word for word in words]
