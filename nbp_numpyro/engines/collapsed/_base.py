"""What the two collapsed engines share."""

from collections.abc import Callable
from dataclasses import dataclass

from .._by_token import ByToken


@dataclass(frozen=True)
class Collapsed(ByToken):
    name = "collapsed"
    needs_cpu = moves_blocks = True
    num_topics: int
    num_terms: int
    coupled: bool

    def describe(self, kept: str, is_factored: Callable[[], bool]) -> tuple[str, str]:
        if kept:
            return f"one at a time, given {kept}", f"other sites read {kept}"
        return "collapsed: theta and phi integrated out", ""
