"""Seed words, fixed topics and exposures, from flags and files."""

import os
import re
from collections.abc import Sequence
from typing import Any

from ..corpus import Corpus, match_labels, read_seed_words, read_weights, seeds_of_lines
from ..zoo import checked_topics, topics_in_rows


def seed_words_of(given: Sequence[str]) -> dict[str, list[str]]:
    """Each of `given` is NAME=WORD,WORD, or a file."""

    def source(text: str) -> Any:
        is_inline = re.search("[=:\uff1a]", text) and not os.path.isfile(os.path.expanduser(text))
        return dict(seeds_of_lines([text])) if is_inline else text

    return read_seed_words(*map(source, given))


def fixed_topics_of(path: str, only: str | None, corpus: Corpus | None) -> Any:
    """The table in a file, or those of its topics that `only` names between commas."""
    table = checked_topics(path) if corpus is None else topics_in_rows(path, corpus)
    if only is None:
        return table
    match = match_labels(filter(None, map(str.strip, only.split(","))), table.index, "term")
    if match.missing:
        raise ValueError(f"{path} has no topic {match.named()}. Correct --only-topics.")
    return table.iloc[match.places]


def exposure_of(path: str, corpus: Corpus | None) -> Any:
    """The table in a file, with the terms as its columns."""
    table, terms = read_weights(path), () if corpus is None else corpus.vocabulary
    is_named = hasattr(table, "columns")
    return (
        table.T
        if is_named and table.index.isin(terms).sum() > table.columns.isin(terms).sum()
        else table
    )
